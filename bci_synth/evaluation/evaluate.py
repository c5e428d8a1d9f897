"""From a recording or ready-made features to the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bci_synth.core.outputs import make_output_folder, refuse_used_folder
from bci_synth.core.recording import Recording
from bci_synth.evaluation import causal, continuous, thesis
from bci_synth.evaluation.comparison import Comparison, LearningCurve
from bci_synth.evaluation.from_file import SUFFIXES, read_feature_file
from bci_synth.evaluation.from_recording import read_recording
from bci_synth.evaluation.inputs import EvaluationRequest, Inputs
from bci_synth.evaluation.report import write_evaluation
from bci_synth.evaluation.result import Evaluation, Method
from bci_synth.evaluation.sweep import Sweep, open_sweep
from bci_synth.evaluation.tuning import Tuning, phoneme_tuning
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, merge, read_settings_table
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

MODELS = ("ridge", "kalman")


def evaluate_decoding(
    source: Recording | Path | str,
    events: Sequence[Trial] | Path | str | None = None,
    config: Path | str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    targets: Path | str | None = None,
    model: str | None = None,
    microphone: Path | str | None = None,
    delay_s: float | None = None,
    permutations: int = 100,
    folds: int = 5,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Path | str | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """What `bci-synth evaluate` does: write the report in `out`, and return the summary.

    source: a recording, a session's folder, or features in a .npz or .mat file.
    events: the trials; by default the recording's markers.
    config, changes: as for `load_settings`. The profile "thesis" gives the published analysis.
    targets: only "articulatory" or "mel", or a track: "speech", or the path of an EMA file.
    model: only "ridge" or "kalman".
    microphone: a channel's name or a sound file; by default the recording's own.
    delay_s: how long the features follow a track; by default their analysis window's delay.
    jobs, scheduler: how many cores to use, or the address of a Dask cluster.
    progress: gets a step's name, how much of it is done, and of how much.
    """
    _check_options(model, delay_s, permutations, folds, seed, jobs)
    settings = load_settings(config, changes)
    request = EvaluationRequest(settings, events, targets, microphone, delay_s)
    if request.is_thesis and model:
        raise InputError("The thesis's analysis is plain least squares. Leave out --model.")
    refuse_used_folder(out)
    with open_sweep(jobs, scheduler, progress) as sweep:
        if not isinstance(source, Recording) and Path(source).suffix.lower() in SUFFIXES:
            inputs = read_feature_file(Path(source), request)
        else:
            inputs = read_recording(source, request, progress)
        folder = make_output_folder(out, "evaluate")
        models = [model] if model else sorted(MODELS, key=lambda m: m != settings.decoder.model)
        results = _analyse(inputs, settings, models, permutations, folds, seed, sweep)
    progress("Writing the report", 0, 1)
    given = merge(read_settings_table(config), changes or {})
    summary = write_evaluation(Evaluation(inputs, settings, given, *results), folder)
    progress("Writing the report", 1, 1)
    return summary


def _analyse(
    inputs: Inputs,
    settings: Settings,
    models: Sequence[str],
    permutations: int,
    folds: int,
    seed: int,
    sweep: Sweep,
) -> tuple[Method, Comparison, Tuning, LearningCurve]:
    features, trials = inputs.features, inputs.trials
    if trials is None:
        assert inputs.track is not None
        moving = continuous.pose_continuous(features, inputs.track, models, settings.decoder, folds)
        comparison, strengths = continuous.compare_continuous(moving, permutations, sweep)
        curve = continuous.continuous_learning_curve(moving, comparison.winner, sweep)
        return "continuous", comparison, Tuning.of(strengths), curve
    tuning = phoneme_tuning(features, trials, seed)
    if settings.profile == "thesis":
        published = thesis.pose_thesis(features, trials, inputs.spaces)
        comparison = thesis.compare_thesis(published, permutations, seed, sweep)
        curve = thesis.thesis_learning_curve(published, comparison.winner, sweep)
        return "thesis", comparison, tuning, curve
    live = causal.pose_causal(features, trials, inputs.spaces, models, settings.decoder, folds)
    comparison = causal.compare_causal(live, permutations, seed, sweep)
    curve = causal.causal_learning_curve(live, comparison.winner, sweep)
    return "causal", comparison, tuning, curve


def _check_options(
    model: str | None,
    delay_s: float | None,
    permutations: int,
    folds: int,
    seed: int,
    jobs: int | None,
) -> None:
    if model not in (None, *MODELS):
        raise InputError(f"The model must be ridge or kalman, but it is {model!r}.")
    limits = {
        "--delay-s": (delay_s, -5, 5),
        "--permutations": (permutations, 1, 10_000),
        "--folds": (folds, 2, 50),
        "--seed": (seed, 0, 2**63),
        "--jobs": (jobs, 1, 1024),
    }
    for name, (value, low, high) in limits.items():
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} must be from {low} to {high}, but it is {value}.")
