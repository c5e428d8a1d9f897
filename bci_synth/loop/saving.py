"""The trainer that a plan calls for, and the saving of what it has learnt."""

from collections.abc import Sequence
from pathlib import Path

from bci_synth.core.model import Fit
from bci_synth.io.decoders import SavedDecoder, save_decoder
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.carrying import settings_to_carry
from bci_synth.loop.planning.plan import Plan, channel_rates
from bci_synth.loop.trainer import Trained, Trainer
from bci_synth.tasks.speech.labeller import SpeechTrainer
from calibration.pairing import Example
from calibration.score import TrialResult
from corpora.readers.labels import Segment, write_tiers


def make_trainer(plan: Plan, pipeline: Pipeline, keep_all: bool = False) -> Trainer | SpeechTrainer:
    """With `keep_all`, no trial of text leaves the buffer: nobody is waiting for a refit."""
    if not plan.settings.decoder.running_speech:
        return Trainer(plan.settings, pipeline.targets.by_phoneme)
    rate_hz = pipeline.microphone[0].rate_hz if pipeline.microphone else None
    return SpeechTrainer(plan.settings, pipeline.targets, rate_hz, keep_all)


def save_fit_of(
    plan: Plan,
    pipelines: Sequence[Pipeline],
    fit: Fit,
    examples: tuple[Example, ...],
    folder: Path,
    simulated: bool = False,
) -> None:
    """A fit on these pipelines' inputs, with all that is saved beside it."""
    settings, extractor = plan.settings, pipelines[-1].extractor
    has_learnt = any(example.number >= 0 for example in examples)
    learnt = [pipeline.fingerprint for pipeline in pipelines if has_learnt]
    decoder = SavedDecoder(
        fit, extractor.features, channel_rates(plan.source.streams, extractor), settings.features,
        settings.decoder, plan.voice, examples, simulated or plan.source.simulated,
        tuple(sorted({*plan.fitted_on, *learnt} - {""})),
        settings_to_carry(settings, pipelines[-1].volume, pipelines[-1].switched_off),
    )  # fmt: skip
    save_decoder(decoder, folder)


def write_alignments(trained: Trained, results: Sequence[TrialResult], folder: Path) -> None:
    """A TextGrid for each trial of text, on the clock of its recording."""
    for result in results:
        if tiers := trained.alignments.get(result.attempt):
            trial = result.trial
            timed = {
                name: [Segment(trial.onset_s + a, trial.onset_s + b, label) for a, b, label in tier]
                for name, tier in tiers.items()
            }
            (folder / "alignments").mkdir(exist_ok=True)
            cue = [Segment(trial.onset_s, trial.end_s, trial.text)]
            write_tiers(
                folder / "alignments" / f"{result.attempt + 1:04d}.TextGrid", {"cue": cue, **timed}
            )
