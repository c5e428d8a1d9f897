"""From a recording or ready-made features to the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from bci_synth.core.choices import DecoderName
from bci_synth.core.outputs import make_output_folder, refuse_used_folder
from bci_synth.core.own_code import is_own, named, named_by_user
from bci_synth.core.recording import Recording
from bci_synth.evaluation.analyses.choice import choose_analysis
from bci_synth.evaluation.analyses.own_model import with_caveats
from bci_synth.evaluation.analyses.texts import TextAnalysis
from bci_synth.evaluation.analyses.ways import compare_ways, whole_way
from bci_synth.evaluation.inputs.cue_order import HoldOut
from bci_synth.evaluation.inputs.from_file import needs_no_pipeline, read_feature_file
from bci_synth.evaluation.inputs.from_recording import read_recordings
from bci_synth.evaluation.inputs.from_texts import read_texts
from bci_synth.evaluation.inputs.request import PHONEME_TARGETS, EvaluationRequest, Inputs
from bci_synth.evaluation.inputs.session_settings import starting_settings, with_timing_of
from bci_synth.evaluation.report.evaluation import Evaluation
from bci_synth.evaluation.report.of_targets import evaluation_of_targets
from bci_synth.evaluation.report.of_texts import evaluation_of_texts
from bci_synth.evaluation.report.page import write_evaluation
from bci_synth.evaluation.report.result import TargetResult
from bci_synth.evaluation.report.text_sound import hear
from bci_synth.evaluation.validation.cross_validation import Options, cross_validate
from bci_synth.evaluation.validation.executor import Executor, open_executor
from bci_synth.loop.offline.recordings import Recordings, Tables, as_list, tables_for
from bci_synth.loop.planning.parts import Part, Source, Sources, open_sources, session_numbers
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings import DecoderSettings, Settings
from bci_synth.settings_file import load_settings, nest, read_settings_table, user_layers
from bci_synth.settings_layers import merge, resolve
from bci_synth.tasks.choice import HELD_PHONEMES, RUNNING_SPEECH, choose_task, require_one_task
from bci_synth.tasks.speech.planning import way_to_sound
from bci_synth.tasks.task import Task
from bci_synth.voices.listener import DEFAULT_MODEL
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

_ONE_SESSION = (
    "--hold-out sessions needs at least two recordings or sessions. A resumed session counts as "
    "one with its parts."
)
_ONE_TRACK = (
    "A track, or a sound file, goes with one recording. Give one; or give several with their "
    "trials (--events for each), and any microphone as a channel's name."
)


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
    hold_out: HoldOut = "trials",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    listener: Path | str | None = DEFAULT_MODEL,
    out: Path | str | None = None,
    progress: Progress = no_progress,
    announce: Callable[[str], object] | None = None,
) -> dict[str, Any]:
    """Test whether speech can be decoded, and find the best settings: `bci-synth evaluate`.

    Parameters
    ----------
    source : Recording or path, or a list of them
        A recording, a session's folder, or a file or folder of binned features. For trials, also
        a list of them. A session brings its other parts, and its settings.
    events : sequence of Trial or path, optional
        The trials. By default the recording's markers. For several, a list with one for each.
    config, changes : path and dict, optional
        The settings to start from, as for `load_settings`. The profile "thesis" gives the
        published analysis.
    targets : str or path, optional
        Only "articulatory" or "mel"; or a track: "speech", or the path of an EMA file.
    model : str, optional
        Only this decoder. By default ridge and Kalman, or the settings' own if it is another.
        Your own is "FILE.py:NAME", "MODULE:NAME" or "FILE.onnx".
    microphone : str or path, optional
        A channel's name or a sound file. By default the recording's own.
    delay_s : float, optional
        How long the features follow a track. By default their analysis window's delay.
    permutations : int
        How often chance is drawn at most. The p-value is never under 1 / (permutations + 1).
    folds : int
        The parts that are held out in turn.
    hold_out : {"trials", "sessions"}
        With "sessions", each input is a fold, and the summary's `sessions` give their scores.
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
        `baseline`, and the `folder`. docs/reference/results.md describes the rest.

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
    model, changes = named(model), named_by_user(changes)
    options = Options(model, permutations, folds, seed, announce or (lambda _: None), hold_out)
    _check_options(options, delay_s, jobs)
    given = merge(read_settings_table(config), changes or {})
    if not (sources := as_list(source)):
        raise InputError("There is nothing to evaluate. Give at least one recording.")
    tables = tables_for(sources, events)
    settings = load_settings(config, changes)
    request = EvaluationRequest(settings, tables[0], targets, microphone, delay_s, hold_out)
    _check_request(request, sources, model)
    refuse_used_folder(out)
    with open_executor(jobs, scheduler, progress) as executor:
        if len(sources) == 1 and _needs_no_pipeline(sources[0], request):
            inputs = read_feature_file(Path(str(sources[0])), request)
            evaluation = _of_targets(inputs, request.settings, given, options, executor)
        else:
            parts, carried, notes = _open(sources, tables, request, given)
            task = _task(parts, request)
            flags = _as_settings(request, model) if task is RUNNING_SPEECH else {}
            asked = RunRequest(config, merge(changes or {}, flags))
            table, departures = starting_settings(parts, carried, asked, task)
            if task is RUNNING_SPEECH:
                evaluation = _of_texts(parts, table, asked, options, executor, listener)
            else:
                settings = load_settings(None, table)
                request = replace(request, settings=with_timing_of(parts, settings, given))
                inputs = read_recordings(parts, request, progress, executor.jobs)
                evaluation = _of_targets(inputs, settings, table, options, executor)
            evaluation = replace(evaluation, notes=[*notes, *departures, *evaluation.notes])
    evaluation = with_caveats(evaluation, model or settings.decoder.model)
    progress("Writing the report", 0, 1)
    summary = write_evaluation(evaluation, make_output_folder(out, "evaluate"))
    progress("Writing the report", 1, 1)
    return summary


def _of_targets(
    inputs: Inputs,
    settings: Settings,
    given: Mapping[str, Any],
    options: Options,
    executor: Executor,
) -> Evaluation:
    validated = cross_validate(choose_analysis(inputs, settings, given, options, executor))
    return evaluation_of_targets(TargetResult(inputs, settings, given, validated))


def _of_texts(
    parts: Sequence[Part],
    table: Mapping[str, Any],
    asked: RunRequest,
    options: Options,
    executor: Executor,
    listener: Path | str | None,
) -> Evaluation:
    resolved = RUNNING_SPEECH.without_foreign_settings(
        resolve(user_layers(asked.config, asked.changes))
    )
    way = way_to_sound(resolved)
    RUNNING_SPEECH.decoder(DecoderSettings(**way))  # it refuses a way that there is not
    inputs = read_texts(parts, _linear(table), _linear(resolved.given), executor.progress)
    analysis = TextAnalysis(inputs.problem, inputs.order, inputs.sessions, options, executor)
    validated = cross_validate(analysis)
    ways = compare_ways(analysis, validated.held_out, way)
    heard = hear(
        inputs, ways or [whole_way(analysis, validated.held_out)], listener, executor.progress
    )
    return evaluation_of_texts(
        inputs, analysis, validated, heard, merge(table, {"decoder": {"mapper": way["mapper"]}})
    )


def _linear(table: Mapping[str, Any]) -> dict[str, Any]:
    """Without a network, which `compare_ways` adds."""
    decoder = dict(table.get("decoder", {}), mapper="fixed")
    if str(decoder.get("model")).strip().lower() == "network":
        del decoder["model"]
    return {**table, "decoder": decoder}


def _open(
    sources: Sequence[Source],
    tables: Sequence[Any],
    request: EvaluationRequest,
    given: Mapping[str, Any],
) -> Sources:
    """A track is of one recording, so for that a resumed session gives only the part named."""
    opened = open_sources(sources, tables, given, whole=not request.needs_one_recording)
    parts = opened.parts
    if request.hold_out == "sessions" and len(session_numbers(parts)) < 2:
        raise InputError(_ONE_SESSION)
    is_track = request.targets == "speech" or not any(part.trials for part in parts)
    if len(parts) == 1 or not is_track or _task(parts, request) is RUNNING_SPEECH:
        return opened
    if len(sources) > 1:
        raise InputError(_ONE_TRACK)
    return open_sources(sources, tables, given, whole=False)


def _task(parts: Sequence[Part], request: EvaluationRequest) -> Task:
    """Against a file of EMA, any recording is only a track."""
    tasks = {p.session: choose_task(request.settings, p.trials) for p in parts if p.trials}
    require_one_task(tasks)
    is_ema = str(request.targets or "mel") not in ("speech", *PHONEME_TARGETS)
    return HELD_PHONEMES if is_ema else next(iter(tasks.values()), HELD_PHONEMES)


def _as_settings(request: EvaluationRequest, model: str | None) -> dict[str, Any]:
    """The options that are settings for trials of text."""
    targets = "mel" if request.targets == "speech" else request.targets
    asked = {
        "decoder.targets": targets,
        "input.microphone": request.microphone,
    }
    texts = {name: str(value) for name, value in asked.items() if value}
    return nest(texts | ({"decoder.model": model} if model else {}))


def _needs_no_pipeline(source: Source, request: EvaluationRequest) -> bool:
    return not isinstance(source, Recording) and needs_no_pipeline(Path(source), request)


def _check_request(
    request: EvaluationRequest, sources: Sequence[Source], model: str | None
) -> None:
    if request.is_thesis and model:
        raise InputError("The thesis's analysis is plain least squares. Leave out --model.")
    if request.hold_out == "sessions" and request.is_thesis:
        raise InputError("The thesis's analysis holds out single trials. Leave out --hold-out.")
    may_hold_days = not isinstance(sources[0], Recording) and Path(sources[0]).is_dir()
    if request.hold_out == "sessions" and len(sources) < 2 and not may_hold_days:
        raise InputError(_ONE_SESSION)
    if len(sources) > 1 and request.needs_one_recording:
        raise InputError(_ONE_TRACK)


def _check_options(options: Options, delay_s: float | None, jobs: int | None) -> None:
    model, hold_out = options.model, options.hold_out
    if hold_out not in get_args(HoldOut):
        raise InputError(f'hold_out must be "trials" or "sessions", but it is {hold_out!r}.')
    if model not in (None, *(names := get_args(DecoderName))) and not is_own(str(model)):
        raise InputError(
            f"The model must be one of {', '.join(names)}, or your own as FILE.py:NAME, "
            f"MODULE:NAME or FILE.onnx, but it is {model!r}."
        )
    limits = {
        "--delay-s": (delay_s, -5, 5),
        "--permutations": (options.permutations, 1, 10_000),
        "--folds": (options.folds, 2, 50),
        "--seed": (options.seed, 0, 2**63),
        "--jobs": (jobs, 1, 1024),
    }
    for name, (value, low, high) in limits.items():
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} must be from {low} to {high}, but it is {value}.")
