"""Recomputes a session from its raw samples and events."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits
from typing_extensions import override

from bci_synth.core.events import (
    Alert,
    BadChannels,
    Button,
    ChooseNext,
    CodeFailed,
    CueDrawn,
    Discard,
    DropFrequencies,
    Event,
    LeakFound,
    NewFit,
    Pause,
    SetAside,
    Skip,
    StartText,
    StartTrial,
    StopTrial,
    TextScored,
    trial_events,
)
from bci_synth.core.frames import Tick
from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.core.own_code import Named, is_code, is_same, named_by_user
from bci_synth.core.source import Source
from bci_synth.core.streams import fingerprint
from bci_synth.features.extractor import excluded_names
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.reader import Session, open_session
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.own_code import rehearsed
from bci_synth.loop.planning.plan import Plan, check_exclusions, require_compatible
from bci_synth.loop.runner import run_plan
from bci_synth.loop.summary import describe_score
from bci_synth.loop.summary_types import ReplaySummary, RunSummary
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, stored_layer, user_layers
from bci_synth.settings_layers import Rank, dotted, resolve
from bci_synth.synthesis.voice import load_voice
from calibration.score import summarise_score
from calibration.trials import FRAME_RATE_HZ, to_frames
from calibration.verdict import DOUBTS
from corpora.errors import InputError

# What the trainer and the watchdog concluded; with other settings they conclude it anew. A leak
# stands, since it was the sound of that day that leaked.
_DERIVED = {NewFit, TextScored, SetAside, BadChannels, DropFrequencies, Alert, CodeFailed}
_STEERING = {StartTrial, StartText, StopTrial, Button, CueDrawn, Pause, Skip, Discard, ChooseNext}


def replay_session(
    folder: Path | str, changes: Mapping[str, Any] | None = None, *, out: Path | str | None = None
) -> ReplaySummary | RunSummary:
    """Recompute a session from its samples and events, as ``bci-synth replay`` does.

    Parameters
    ----------
    folder : path
        The session.
    changes : dict, optional
        Other settings, nested like a settings file. The same samples and commands then go through
        a new calibration, which the participant did not hear and could not react to.
        A session that ran with your own code needs that named here again, which changes nothing.
    out : path, optional
        A new folder for the results; by default a dated one in ``results/``.

    Returns
    -------
    dict
        What ``summary.json`` holds. ``identical`` says whether frames and sound equal the record.

    Examples
    --------
    >>> from bci_synth import run_session
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> _ = run_session(changes=small | {"session": {"duration_s": 2}}, paced=False, out="run")
    >>> replay_session("run")["identical"]
    True
    """
    return replay(folder, named_by_user(changes), out)


def replay(
    folder: Path | str, changes: Mapping[str, Any], out: Path | str | None
) -> ReplaySummary | RunSummary:
    """`changes` may come from a file, so any code that they name is not taken as the user's."""
    session = open_session(folder)
    session.recording()  # refuses a session without raw samples
    summary: ReplaySummary | RunSummary
    if not _only_names_its_code(changes, session.settings):
        plan = rehearsed(_plan_with(session, changes))
        out = make_output_folder(out, "replay")
        summary = run_plan(plan, out)
        again = open_session(out)
        decoded, sound = session.frames["decoded"], session.sound()
        decoded_alike = np.array_equal(again.frames["decoded"][: len(decoded)], decoded)
        summary["identical"] = decoded_alike and np.array_equal(again.sound()[: len(sound)], sound)
    else:
        pipeline = _pipeline_of(session, load_settings(None, changes, base=session.settings))
        out = make_output_folder(out, "replay")
        summary = _recompute(session, pipeline, out)
    write_summary(out, summary)
    return summary


def _only_names_its_code(changes: Mapping[str, Any], before: Settings) -> bool:
    """The session's own code has to be named again, and that changes nothing."""
    stored = dotted(before.model_dump())
    return all(
        isinstance(value, Named) and is_code(value) and is_same(value, stored[name])
        for name, value in dotted(changes).items()
    )


def _pipeline_of(session: Session, named: Settings) -> Pipeline:
    """With the session's very settings, and the names of code that the user has given again."""
    stored, expected = session.settings, session.header["expected_phonemes"]
    own = {
        "decoder": stored.decoder.model_copy(update={"model": named.decoder.model}),
        "audio": stored.audio.model_copy(update={"synthesiser": named.audio.synthesiser}),
    }
    settings = stored.model_copy(update=own)
    return Pipeline(session.streams, settings, session.voice, expected, session.earlier_results)


def _recompute(session: Session, pipeline: Pipeline, out: Path) -> ReplaySummary:
    recorded, position, first_difference = session.sound(), 0, None
    with (
        threadpool_limits(1),  # as in the run: more threads would round differently
        soundfile.SoundFile(out / layout.SOUND, "w", session.voice.rate_hz, 1, "PCM_16") as file,
    ):
        for tick, record in zip(session.ticks(), session.frames, strict=True):
            frame = pipeline.step(tick)
            sound = layout.to_pcm(frame.sound)
            file.write(sound)
            same = (
                frame.decoded.tobytes() == record["decoded"].tobytes()
                and frame.output.tobytes() == record["output"].tobytes()
                and sound.tobytes() == recorded[position : position + len(sound)].tobytes()
            )
            position += len(sound)
            if not same and first_difference is None:
                first_difference = frame.index / FRAME_RATE_HZ
    seen = session.header["source_kind"] == "recording" and (
        _was_called_training_data(session)
        or pipeline.excerpts.found_in(session.examples(session.header["starts_with_lessons"]))
    )
    score = summarise_score(pipeline.experiment.results, session.last(LeakFound) is not None, seen)
    return {
        "verdict": describe_score(score, session.settings, session.header["simulated"]),
        "identical": first_difference is None,
        "first_difference_s": first_difference,
        "duration_s": len(session.frames) / FRAME_RATE_HZ,
        "simulated": session.header["simulated"],
        "unassisted": score,
        "folder": out,
    }


def _was_called_training_data(session: Session) -> bool:
    """The run may have known by the first sample, where the decoder came without examples."""
    path = session.folder / "summary.json"
    return path.is_file() and DOUBTS["fitted on it"].encode() in path.read_bytes()


class _SessionSource(Source):
    kind = "session"
    realtime = False
    hears_feedback = False

    def __init__(self, session: Session) -> None:
        recording = session.recording()
        self.name, self.streams = recording.name, session.streams
        self.simulated, self.mains_hz = recording.simulated, recording.mains_hz
        self.bad_channels, self.positions_mm = recording.bad_channels, recording.positions_mm
        self.duration_s = len(session.frames) / FRAME_RATE_HZ
        self._stored = session.ticks()
        self._ticks = enumerate(self._stored)
        self._ignored = _DERIVED
        self._cues: dict[int, list[Event]] = {}
        if session.settings.protocol.scheduled:
            # A schedule waits while features are missing, so other settings would shift it away
            # from the cues that the participant saw. Those are given as markers instead.
            self._ignored = _DERIVED | _STEERING
            self._cues = trial_events([result.trial for result in session.results])
            given_up = [to_frames(r.trial.end_s) for r in session.results if not r.counts]
            self._cues |= {end: [Skip()] for end in given_up if self._cues[end] == [StopTrial()]}

    @override
    def close(self) -> None:
        self._stored.close()

    @override
    def read(self) -> Tick | None:
        frame, tick = next(self._ticks, (0, None))
        if tick is None:
            return None
        kept = [event for event in tick.events if type(event) not in self._ignored]
        return replace(tick, events=self._cues.get(frame, []) + kept)


def _plan_with(session: Session, changes: Mapping[str, Any]) -> Plan:
    before = session.settings
    resolved = resolve([stored_layer("the session", before), *user_layers(None, changes)]).over(
        Rank.SETTLED,
        "the replay",
        input={"lsl_markers_out": None},
        audio={"device": "none"},
        session={"save_raw": False},
    )
    settings = resolved.settings
    if _timing(settings) != _timing(before):
        raise InputError("A replay cannot change the protocol, but for its margins_s and gate.")
    check_exclusions(session.streams, settings.features, excluded_names(before.features))
    voice = session.voice if settings.voice == before.voice else load_voice(settings.voice)
    scheduled = session.settings.protocol.scheduled
    expected = before.protocol.labels if scheduled else session.header["expected_phonemes"]
    resolved = resolved.over(Rank.SETTLED, "the replay", protocol={"cues": "markers"})
    plan = Plan(
        _SessionSource(session),
        resolved.settings,
        voice,
        expected=tuple(expected),
        earlier=tuple(session.earlier_results),
        replayed_kind=session.header["source_kind"],
        origins=resolved.origins,
    )
    if not session.header["starts_with_model"]:
        return plan
    fit, examples = session.model(1), session.examples(session.header["starts_with_lessons"])
    plan = replace(plan, fit=fit, examples=tuple(examples))
    if _was_called_training_data(session):
        first = fingerprint(session.streams, next(session.ticks()).samples)
        plan = replace(plan, fitted_on=(first,))
    if voice is not session.voice:
        raise InputError("That session started from a decoder, so its voice cannot be changed.")
    require_compatible(resolved, before.features, before.decoder)
    return plan


def _timing(settings: Settings) -> dict[str, Any]:
    return settings.protocol.model_dump(exclude={"margins_s", "gate"})
