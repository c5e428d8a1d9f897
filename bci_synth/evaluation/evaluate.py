"""From a recording or ready-made features to the report."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from bci_synth.core.choices import DecoderName
from bci_synth.core.outputs import make_output_folder, refuse_used_folder
from bci_synth.core.recording import Recording
from bci_synth.evaluation.analysis import Options, analyse
from bci_synth.evaluation.from_file import SUFFIXES, read_feature_file
from bci_synth.evaluation.from_recording import read_recording
from bci_synth.evaluation.inputs import EvaluationRequest
from bci_synth.evaluation.report import write_evaluation
from bci_synth.evaluation.summary import EvaluationSummary
from bci_synth.evaluation.sweep import open_sweep
from bci_synth.settings_file import load_settings, merge, read_settings_table
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress, no_progress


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
    announce: Callable[[str], object] | None = None,
) -> EvaluationSummary:
    """Test whether speech can be decoded, and find the best settings: `bci-synth evaluate`.

    Parameters
    ----------
    source : Recording or path
        A recording, a session's folder, or features in a .npz or .mat file.
    events : sequence of Trial or path, optional
        The trials. By default the recording's markers.
    config, changes : path and dict, optional
        The settings to start from, as for `load_settings`. The profile "thesis" gives the
        published analysis.
    targets : str or path, optional
        Only "articulatory" or "mel"; or a track: "speech", or the path of an EMA file.
    model : str, optional
        Only this decoder. By default ridge and Kalman, or the settings' own if it is another.
    microphone : str or path, optional
        A channel's name or a sound file. By default the recording's own.
    delay_s : float, optional
        How long the features follow a track. By default their analysis window's delay.
    permutations : int
        How often chance is drawn at most. The p-value is never under 1 / (permutations + 1).
    folds : int
        The parts that are held out in turn.
    seed : int
        Of the permutations.
    jobs : int, optional
        How many cores to use. By default all, up to 4.
    scheduler : str, optional
        The address of a Dask cluster to decode on. It is sent the features.
    out : path, optional
        A new or empty folder for report.html and the rest. By default a dated one in results/.
    progress : callable
        Gets a step's name, how much of it is done, and of how much.
    announce : callable, optional
        Gets the held-out score as a sentence, as soon as it is known and before it is tested.

    Returns
    -------
    dict
        What summary.json holds: the `verdict` and what it `shows`; the held-out `r`, and for
        trials `accuracy` (0 to 1) and `response_ms`; `p_value`; the `winner`, a scikit-learn
        `baseline`, and the `folder`. docs/evaluation.md describes the rest.

    Raises
    ------
    InputError
        If an input cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> jaw = np.convolve(random.normal(size=409), np.ones(10), "valid")
    >>> features = np.c_[jaw, -jaw] + random.normal(size=(400, 2))
    >>> np.savez("jaw.npz", features=features, targets=jaw, rate_hz=20)
    >>> summary = evaluate_decoding("jaw.npz", out="jaw")
    >>> summary["shows"], summary["r"] > 0.9
    ('decoding', True)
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
        given = merge(read_settings_table(config), changes or {})
        options = Options(model, permutations, folds, seed, announce or (lambda _: None))
        evaluation = analyse(inputs, settings, given, options, sweep)
    progress("Writing the report", 0, 1)
    summary = write_evaluation(evaluation, folder)
    progress("Writing the report", 1, 1)
    return summary


def _check_options(
    model: str | None,
    delay_s: float | None,
    permutations: int,
    folds: int,
    seed: int,
    jobs: int | None,
) -> None:
    if model not in (None, *(names := get_args(DecoderName))):
        raise InputError(f"The model must be one of {', '.join(names)}, but it is {model!r}.")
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
