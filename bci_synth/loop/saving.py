"""Saves what a run or a calibration has learnt."""

from collections.abc import Sequence
from pathlib import Path

from bci_synth.core.model import Fit
from bci_synth.io.decoders import SavedDecoder, save_decoder
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.carrying import settings_to_carry
from bci_synth.loop.planning.plan import Plan, channel_rates
from bci_synth.loop.trainer import Trained
from calibration.pairing import Example
from calibration.score import TrialResult
from corpora.readers.labels import Segment, write_tiers

_LABELLING = {"kind", "phonemes", "language", "margins_s", "glide_s", "short_trials", "button"}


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
        fit,
        features=extractor.features,
        rates_hz=channel_rates(plan.source.streams, extractor),
        feature_settings=settings.features,
        settings=settings.decoder,
        voice=plan.voice,
        examples=examples,
        simulated=simulated or plan.source.simulated,
        fitted_on=tuple(sorted({*plan.fitted_on, *learnt} - {""})),
        carried=settings_to_carry(settings, pipelines[-1].volume, pipelines[-1].switched_off),
        labelling=settings.protocol.model_dump(mode="json", include=_LABELLING),
    )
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
