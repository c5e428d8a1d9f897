"""Fits a decoder from a recording, through the same pipeline as a live run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bci_synth.core.events import (
    BadChannels,
    Event,
    Finish,
    StopTrial,
    trial_events,
)
from bci_synth.core.frames import Tick
from bci_synth.core.framing import count_frames
from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.core.recording import Recording
from bci_synth.decoding.speech_alignment import FEWEST_TRIALS
from bci_synth.io.playback import RecordingSource
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.plan import Plan
from bci_synth.loop.planning import RunRequest, plan_run
from bci_synth.loop.speech_trainer import SpeechTrainer
from bci_synth.loop.summary import describe_decoder, list_problems
from bci_synth.loop.summary_types import (
    CalibrationSummary,
)
from bci_synth.loop.trainer import Trained, Trainer
from bci_synth.loop.training import make_trainer, save_fit_of, write_alignments
from bci_synth.quality.channels import MARKED_BAD, find_bad_channels
from bci_synth.quality.contamination import check_contamination, untested
from bci_synth.quality.microphone import find_microphone
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, merge
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

_NO_EVIDENCE = (
    "A fit is no evidence of decoding: `bci-synth evaluate` tests that on the same recording."
)
_LEAK = (
    "Do not use this decoder: sound leaks into the electrodes, so it may decode that and not the "
    "brain. `bci-synth check` names the channels and the frequencies."
)


def calibrate_decoder(
    recording: Recording | Path | str | Sequence[Recording | Path | str],
    events: Sequence[Trial] | Path | str | Sequence[Sequence[Trial] | Path | str] | None = None,
    config: Path | str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    choose_lags: bool = False,
    out: Path | str | None = None,
    progress: Progress = no_progress,
) -> CalibrationSummary:
    """Fit a decoder from a recording and save it, as ``bci-synth calibrate`` does.

    Parameters
    ----------
    recording : Recording or path, or a list of them
        Each is read in blocks, so it may be larger than the memory, and is normalised by itself.
    events : sequence of Trial, or path, optional
        The trials, or a table of them; by default the recording's markers. For several
        recordings, a list with one for each.
    config : path, optional
        A settings file.
    changes : dict, optional
        Settings on top of `config`, nested like the file.
    choose_lags : bool
        Let held-out trials choose `decoder.lags`, if more than the settings' do better.
    out : path, optional
        A new folder for the results; by default a dated one in ``results/``.
    progress : callable, optional
        Called with (step, done, total).

    Returns
    -------
    dict
        What ``summary.json`` holds. Its ``folder`` is the `decoder` to give to `run_session`.

    Examples
    --------
    >>> from bci_synth import load_settings, simulate_recording
    >>> from calibration import Trial
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> trials = [Trial(1 + 4 * k, 3, phoneme) for k, phoneme in enumerate("aiai")]
    >>> recording = simulate_recording(trials, load_settings(changes=small).simulator)
    >>> calibrate_decoder(recording)["decoder"]["phonemes"]
    ('a', 'i')
    """
    recordings = [recording] if isinstance(recording, Recording | Path | str) else list(recording)
    settings = load_settings(config, changes)
    traits = settings.protocol.traits
    silent = {
        "protocol": {"kind": settings.protocol.kind if traits.in_sequences else "open-loop"},
        "audio": {"volume": 0},
        "input": {"lsl": ()},
        "decoder": {"learn": True},
    }
    plans = [
        plan_run(RunRequest(config, merge(changes or {}, silent), each, table, realtime=False))
        for each, table in zip(recordings, tables_for(recordings, events), strict=True)
    ]
    if choose_lags and plans[0].settings.decoder.running_speech:
        raise InputError("For trials of text, `bci-synth evaluate` chooses the lags.")
    plan, folder = plans[-1], make_output_folder(out, "calibrate")
    leak = _test_for_leak(plans, progress)
    pipelines, trainer = _read_all(plans, progress)
    with threadpool_limits(1):
        progress("Fitting", 0, 1)
        if choose_lags and isinstance(trainer, Trainer):
            trainer = trainer.with_best_lags()
            chosen = f"Held-out trials chose decoder.lags = {trainer.settings.decoder.lags}."
            plan = plans[-1] = replace(plan, settings=trainer.settings, notes=(*plan.notes, chosen))
        trained, *news = trainer.finish([])
        progress("Fitting", 1, 1)
    assert isinstance(trained, Trained)
    for pipeline in pipelines:
        pipeline.amend(news)
    results = [result for pipeline in pipelines for result in pipeline.experiment.own_results]
    problems = list_problems([each for part in plans for each in part.left_out], results)
    if trained.fit is None:
        raise InputError(_why_no_fit(plan.settings, problems))
    write_alignments(trained, results, folder)
    simulated = any(each.source.simulated for each in plans)
    save_fit_of(plan, pipelines, trained.fit, trained.examples, folder, simulated)
    summary: CalibrationSummary = {
        "simulated": simulated,
        "source": ", ".join(each.source.name for each in plans),
        "profile": plan.settings.profile,
        "decoder": describe_decoder(plan.settings, trained.fit),
        "trials": sum(result.problem is None for result in results),
        "trial_problems": problems,
        "bad_channels": sorted({name for pipeline in pipelines for name in pipeline.bad_channels}),
        "contamination": leak,
        "verdict": _LEAK if leak["found"] else _NO_EVIDENCE,
        "notes": tuple(dict.fromkeys(note for each in plans for note in each.notes)),
        "folder": folder,
    }
    write_summary(folder, summary)
    return summary


def tables_for(recordings: Sequence[object], events: Any) -> list[Any]:
    """Each recording's trials: one table for all of them, or a list with one for each."""
    if not isinstance(events, list | tuple) or not events or isinstance(events[0], Trial):
        return [events] * len(recordings)
    if len(events) not in (1, len(recordings)):
        raise InputError(f"{len(recordings)} recordings need as many tables, not {len(events)}.")
    return list(events) * (len(recordings) // len(events))


def _read_all(
    plans: Sequence[Plan], progress: Progress
) -> tuple[list[Pipeline], Trainer | SpeechTrainer]:
    """Each recording goes through a pipeline of its own, so each is normalised by itself."""
    pipelines: list[Pipeline] = []
    trainer = None
    for plan in plans:
        earlier = pipelines[-1].experiment.results if pipelines else ()
        pipeline = Pipeline(plan.source.streams, plan.settings, plan.voice, plan.expected, earlier)
        if pipelines and (pipeline.extractor.features, pipeline.targets.names) != (
            pipelines[0].extractor.features,
            pipelines[0].targets.names,
        ):
            raise InputError(
                f"{plan.source.name} and {plans[0].source.name} differ in their channels or in "
                "their kind of trials. Exclude the odd channels under [input.kinds], as other."
            )
        if trainer is None:
            trainer = make_trainer(plan, pipeline, keep_all=True)
        read_into(plan, pipeline, trainer.take, progress)
        pipelines.append(pipeline)
    assert trainer is not None
    return pipelines, trainer


def read_into(
    plan: Plan, pipeline: Pipeline, take: Callable[[list[Event]], None], progress: Progress
) -> None:
    """Run a recording through a pipeline, whose events go to `take`."""
    assert isinstance(plan.source, RecordingSource)
    recording = plan.source.recording
    bad = dict.fromkeys(recording.bad_channels, MARKED_BAD)
    if plan.settings.features.find_bad_channels:
        bad = find_bad_channels(recording)
    table, total = trial_events(plan.trials), count_frames(recording)
    table[0] = [BadChannels(bad), *table.get(0, [])]
    table[total] = [event for event in table.get(total, []) if event == StopTrial()] + [Finish()]
    with threadpool_limits(1):
        for index in range(total + 1):
            tick = plan.source.read() or Tick({}, {}, skipped=True)
            take(pipeline.step(replace(tick, events=table.get(index, []))).events)
            if index % 500 == 0 or index == total:
                progress("Reading", index, total)


def _test_for_leak(plans: Sequence[Plan], progress: Progress) -> dict[str, Any]:
    """The worst finding, where targets come from a microphone."""
    findings = []
    for done, plan in enumerate(plans):
        assert isinstance(plan.source, RecordingSource)
        if name := plan.settings.input.microphone:
            progress("Testing for contamination", done, len(plans))
            microphone = find_microphone(plan.source.recording, name)
            if microphone and (check := check_contamination(plan.source.recording, microphone)):
                findings.append(check.summary())
            progress("Testing for contamination", done + 1, len(plans))
    return min(findings, key=lambda f: f["p_value"], default=untested("no microphone gave targets"))


def _why_no_fit(settings: Settings, problems: Sequence[dict[str, Any]]) -> str:
    causes = ", ".join(sorted({problem["problem"] for problem in problems})) or "none"
    if settings.decoder.running_speech:
        return f"A decoder needs {FEWEST_TRIALS} usable trials of text (problems found: {causes})."
    start_s, end_s = settings.protocol.margins
    return (
        f"A decoder needs usable trials of at least two phonemes (problems found: {causes}). "
        f"The first {start_s:g} s and last {end_s:g} s of a trial are not used; "
        "protocol.margins_s changes that."
    )
