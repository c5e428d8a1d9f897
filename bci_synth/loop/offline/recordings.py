"""Takes recordings through the pipeline, in silence, to a trainer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bci_synth.core.events import BadChannels, Event, Finish, NewExample, StopTrial, trial_events
from bci_synth.core.frames import Tick
from bci_synth.core.framing import count_frames, frames_of
from bci_synth.core.recording import Recording
from bci_synth.core.streams import NEURAL_KINDS, find_channel
from bci_synth.io.formats.montage import with_kinds
from bci_synth.io.playback import RecordingSource
from bci_synth.loop.offline.features import measure_recording
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.carrying import requested_settings
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.parts import (
    Part,
    latest_session,
    note_on_unshared,
    open_sources,
    require_half_shared,
    session_numbers,
)
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.trainer import Trainer, make_trainer
from bci_synth.quality.channels import MARKED_BAD, find_bad_channels
from bci_synth.quality.contamination import check_microphones, untested, why_untested
from bci_synth.quality.microphone import microphones
from bci_synth.settings_file import load_settings, user_layers
from bci_synth.settings_layers import merge, resolve
from bci_synth.tasks.speech.held import as_utterance
from bci_synth.tasks.speech.planning import voice_for
from calibration.given_sounds import kind_of
from calibration.levelling import level_sessions
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress

Recordings = Recording | Path | str | Sequence[Recording | Path | str]
Tables = Sequence[Trial] | Path | str | Sequence[Sequence[Trial] | Path | str] | None


def plan_sessions(
    recording: Recordings,
    events: Tables,
    config: Path | str | None,
    changes: Mapping[str, Any] | None,
) -> list[Plan]:
    """A plan for each part of each session, oldest first where all tell when they started."""
    named, given = as_list(recording), resolve(user_layers(config, changes)).given
    parts, _, notes = open_sources(named, tables_for(named, events), given)
    started = {part.session: part.stored.started for part in parts if part.stored}
    if all(part.stored for part in parts):
        parts.sort(key=lambda part: started[part.session])
    plans = plan_calibration(parts, [p.folder or p.recording for p in parts], config, changes)
    latest, profile = latest_session(parts), plans[-1].settings.profile
    if latest and "profile" not in given and latest.settings.profile != profile:
        notes.append(
            f"{latest.folder} ran with the profile {latest.settings.profile}, and this decoder has "
            f"{profile}. --profile changes that."
        )
    numbers = session_numbers(parts)
    return [
        replace(
            plan,
            age=len(numbers) - 1 - numbers[part.session],
            notes=(*notes, *plan.notes),
            read_from=part.folder or part.path,
        )
        for plan, part in zip(plans, parts, strict=True)
    ]


def plan_calibration(
    parts: Sequence[Part],
    inputs: Sequence[Recording | Path],
    config: Path | str | None,
    changes: Mapping[str, Any] | None,
) -> list[Plan]:
    """A plan for each part. Where its input is a folder, that session's settings carry over."""
    settings = load_settings(config, changes)
    traits = settings.protocol.traits
    silent = {
        "protocol": {"kind": settings.protocol.kind if traits.in_sequences else "open-loop"},
        "input": {"lsl": ()},
        "decoder": {"learn": True},
    }
    request = RunRequest(
        config,
        merge(changes or {}, silent),
        realtime=False,
        together_with=inputs,
        channels_elsewhere={name for part in parts for name in part.known_channels},
    )
    tables = [part.trials for part in parts]
    if texts := [trial.text for table in tables for trial in table if trial.text]:
        # Beside trials of text, held phonemes are utterances too, and one voice must say them all.
        tables = [list(map(as_utterance, table)) for table in tables]
        carried = requested_settings(request).settings
        if len(parts) > 1 and not carried.voice:
            request = replace(
                request, changes={**request.changes, "voice": voice_for(carried, texts)}
            )
    plans = [
        plan_run(replace(request, recording=each, events=table))
        for each, table in zip(inputs, tables, strict=True)
    ]
    return _on_shared_channels(plans)


def _on_shared_channels(plans: list[Plan]) -> list[Plan]:
    """Without the electrodes that some of the recordings lack."""
    each = [
        [info.channels[k] for info in plan.source.streams for k in info.columns(*NEURAL_KINDS)]
        for plan in plans
    ]
    shared = set(each[0]).intersection(*each)
    if not (odd := set(each[0]).union(*each) - shared):
        return plans
    require_half_shared([plan.source.name for plan in plans], each, len(shared))
    note, narrowed = note_on_unshared(odd), []
    for plan, own in zip(plans, each, strict=True):
        assert isinstance(plan.source, RecordingSource)
        recording = with_kinds(plan.source.recording, dict.fromkeys(set(own) - shared, "other"))
        source = RecordingSource(recording, realtime=False)
        narrowed.append(replace(plan, source=source, notes=(*plan.notes, note)))
    return narrowed


def as_list(recording: Recordings) -> list[Recording | Path | str]:
    return [recording] if isinstance(recording, Recording | Path | str) else list(recording)


def tables_for(recordings: Sequence[object], events: Any) -> list[Any]:
    """Each recording's trials: one table for all of them, or a list with one for each."""
    if not isinstance(events, list | tuple) or not events or isinstance(events[0], Trial):
        return [events] * len(recordings)
    if len(events) not in (1, len(recordings)):
        raise InputError(f"{len(recordings)} recordings need as many tables, not {len(events)}.")
    return list(events) * (len(recordings) // len(events))


def read_all(plans: Sequence[Plan], progress: Progress) -> tuple[list[Pipeline], Trainer]:
    """Each recording goes through a pipeline of its own, so each is normalised by itself."""
    pipelines: list[Pipeline] = []
    trainer = None
    kinds = {kind_of(trial.text) for plan in plans for trial in plan.trials if trial.text}
    must_level = len(plans) > 1 and bool(kinds - {"words"})
    kept: list[Event] = []
    for plan in plans:
        earlier = pipelines[-1].experiment.results if pipelines else ()
        pipeline = Pipeline(plan.source.streams, plan.settings, plan.voice, plan.expected, earlier)
        pipeline.muted = True
        if pipelines and (pipeline.extractor.features, pipeline.targets.names) != (
            pipelines[0].extractor.features,
            pipelines[0].targets.names,
        ):
            raise InputError(
                f"{plan.source.name} and {plans[0].source.name} cannot share a decoder: their "
                "channels differ in order, kind or rate, or only one has a microphone's targets. "
                "`bci-synth info` lists the channels."
            )
        if trainer is None:
            rate_hz = _sound_rate_hz(plans)
            trainer = make_trainer(
                plan.settings, pipeline.targets, sound_rate_hz=rate_hz, keep_all=True
            )
        _read(plan, pipeline, kept.extend if must_level else trainer.take, progress)
        pipelines.append(pipeline)
    assert trainer is not None
    trainer.take(_levelled(kept))
    return pipelines, trainer


def _sound_rate_hz(plans: Sequence[Plan]) -> float | None:
    """Of the first microphone that gives targets."""
    found = (find_channel(p.source.streams, p.settings.input.microphone or "") for p in plans)
    return next((info.rate_hz for info, _ in filter(None, found)), None)


def _levelled(events: Sequence[Event]) -> list[Event]:
    examples = iter(level_sessions([e.example for e in events if isinstance(e, NewExample)]))
    return [NewExample(next(examples)) if isinstance(e, NewExample) else e for e in events]


def _read(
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
    pipeline.extractor.exclude_channels(bad)  # the first block is measured before its events
    index = 0
    with threadpool_limits(1):
        progress("Reading", index, total)
        for blocks, raw in measure_recording(recording, pipeline.extractor):
            for samples, row in zip(frames_of(blocks), raw, strict=True):
                if events := pipeline.learn_from(Tick(samples, {}, table.get(index, [])), row):
                    take([_aged(event, plan.age) for event in events])
                index += 1
            progress("Reading", index, total)
        events = pipeline.step(Tick({}, {}, table[total], skipped=True)).events
        take([_aged(event, plan.age) for event in events])


def _aged(event: Event, age: int) -> Event:
    return NewExample(replace(event.example, age=age)) if isinstance(event, NewExample) else event


def find_leak(plans: Sequence[Plan], progress: Progress) -> dict[str, Any]:
    """The worst finding of every microphone, whether or not it gives the targets."""
    findings, untestable = [], []
    for done, plan in enumerate(plans):
        assert isinstance(plan.source, RecordingSource)
        if sounds := microphones(plan.source.recording):
            progress("Testing for contamination", done, len(plans))
            if check := check_microphones(plan.source.recording, sounds):
                findings.append(check.summary())
            else:
                untestable += sounds
            progress("Testing for contamination", done + 1, len(plans))
    if not findings or (untestable and not any(finding["found"] for finding in findings)):
        latest = plans[-1].source
        assert isinstance(latest, RecordingSource)
        return untested(why_untested(untestable, latest.recording))
    return min(findings, key=lambda finding: finding["p_value"]) | {"reason": None}
