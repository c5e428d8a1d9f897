"""Which analysis suits held trials or a track, and the decoders that are to be compared."""

from collections.abc import Mapping
from typing import Any

from bci_synth.core.own_code import is_network
from bci_synth.decoding.linear.decoder import filtering_decoders
from bci_synth.evaluation.analyses.linear_trials import LinearTrials, pose_linear
from bci_synth.evaluation.analyses.own_model import as_it_was_trained
from bci_synth.evaluation.analyses.screened_trials import ScreenedProblem, ScreenedTrials
from bci_synth.evaluation.analyses.track import TrackAnalysis, pose_track
from bci_synth.evaluation.inputs.request import Inputs
from bci_synth.evaluation.thesis.least_squares import ThesisAnalysis, pose_thesis
from bci_synth.evaluation.validation.comparison import Comparison
from bci_synth.evaluation.validation.cross_validation import Analysis, Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.settings import Settings
from bci_synth.tasks.choice import HELD_PHONEMES


def choose_analysis(
    inputs: Inputs,
    settings: Settings,
    given: Mapping[str, Any],
    options: Options,
    executor: Executor,
) -> Analysis[Comparison]:
    """`given` are the settings that the user wrote or a session brought. They are kept."""
    features, trials, decoder = inputs.features, inputs.trials, settings.decoder
    written, linear = given.get("decoder", {}), filtering_decoders()
    chooses_context = "lags" not in written and not decoder.lags
    if inputs.rows_are_apart and "memory_s" not in written:
        decoder = decoder.model_copy(update={"memory_s": 0.0})
    models = [options.model or decoder.model]
    HELD_PHONEMES.decoder(decoder.model_copy(update={"model": models[0]}))  # it may refuse
    if is_network(models[0]):
        inputs, decoder = as_it_was_trained(inputs, models[0], decoder, written)
        features, chooses_context = inputs.features, False
    references: list[str] = []
    if options.model is None:
        others = [name for name in linear if name != decoder.model]
        (models if decoder.model in linear else references).extend(others)
    if trials is None:
        assert inputs.track is not None
        track = pose_track(features, inputs.track, models, decoder, options.folds, references)
        return TrackAnalysis(track, chooses_context, options, executor)
    if settings.profile == "thesis":
        thesis = pose_thesis(features, trials, inputs.spaces)
        return ThesisAnalysis(features, thesis, options, executor)
    if models[0] in linear and not trials.by_lag:
        problem = pose_linear(features, trials, inputs.spaces, models, decoder)
        return LinearTrials(features, problem, options, executor)
    screened = ScreenedProblem(
        trials, inputs.spaces, models, references, decoder, chooses_context, features
    )
    return ScreenedTrials(screened, options, executor)
