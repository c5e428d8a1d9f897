"""From a recording or ready-made features to the report."""

from collections.abc import Callable, Mapping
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
from bci_synth.evaluation.text_evaluation import analyse_texts
from bci_synth.evaluation.text_report import TextSummary, write_text_evaluation
from bci_synth.io.formats import as_recording
from bci_synth.loop.from_recordings import Recordings, Tables, as_list, plan_calibration, tables_for
from bci_synth.loop.planning import listed_trials
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, merge, nest, read_settings_table
from bci_synth.synthesis.voice import load_voice
from bci_synth.voices.listener import DEFAULT_MODEL
from corpora.errors import InputError
from corpora.progress import Progress, no_progress


def evaluate_decoding(
    source: Recordings,
    events: Tables = None,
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
    listener: Path | str | None = DEFAULT_MODEL,
    out: Path | str | None = None,
    progress: Progress = no_progress,
    announce: Callable[[str], object] | None = None,
) -> EvaluationSummary | TextSummary:
    """Test whether speech can be decoded, and find the best settings: `bci-synth evaluate`.

    Parameters
    ----------
    source : Recording or path
        A recording, a session's folder, or features in a .npz or .mat file. For trials of text,
        also a list of recordings, with a list of `events`.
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
    listener : str or path or None
        For trials of text: the Whisper model to ask, if the ``listener`` extra is installed.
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
    sources = as_list(source)
    source, table = sources[0], tables_for(sources, events)[0]
    of_texts = str(targets or "mel") in ("mel", "articulatory", "speech") and _has_texts(
        source, table, settings
    )
    if len(sources) > 1 and not of_texts:
        raise InputError("Only trials of text can come from several recordings. Give one.")
    request = EvaluationRequest(settings, table, targets, microphone, delay_s)
    if request.is_thesis and model:
        raise InputError("The thesis's analysis is plain least squares. Leave out --model.")
    refuse_used_folder(out)
    options = Options(model, permutations, folds, seed, announce or (lambda _: None))
    given = merge(read_settings_table(config), changes or {})
    if of_texts:
        asked = {"decoder.model": model, "input.microphone": microphone and str(microphone)}
        asked["decoder.targets"] = "mel" if targets == "speech" else targets and str(targets)
        given = merge(given, nest({name: value for name, value in asked.items() if value}))
        plans = plan_calibration(sources, events, None, given)
        with open_sweep(jobs, scheduler, progress) as sweep:
            analysed = analyse_texts(plans, given, options, listener, sweep, progress)
        return write_text_evaluation(analysed, given, make_output_folder(out, "evaluate"))
    with open_sweep(jobs, scheduler, progress) as sweep:
        if _is_feature_file(source):
            inputs = read_feature_file(Path(str(source)), request)
        else:
            inputs = read_recording(source, request, progress)
        folder = make_output_folder(out, "evaluate")
        evaluation = analyse(inputs, settings, given, options, sweep)
    progress("Writing the report", 0, 1)
    summary = write_evaluation(evaluation, folder)
    progress("Writing the report", 1, 1)
    return summary


def _is_feature_file(source: Recording | Path | str) -> bool:
    return not isinstance(source, Recording) and Path(source).suffix.lower() in SUFFIXES


def _has_texts(source: Recording | Path | str, table: Any, settings: Settings) -> bool:
    if _is_feature_file(source):
        return False
    recording = (
        None
        if table is not None
        else as_recording(source, settings.input.kinds, settings.input.codes)
    )
    trials = listed_trials(
        table, recording, load_voice(settings.voice).language, settings.input.codes
    )
    return any(trial.text for trial in trials)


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
