"""What a de-identified file holds. It is built up from what may go in, and not by deleting.

No free text goes in but the cued texts. So a setting or an event that is added to the program
later stays out, unless it is a plain number or is listed here.
"""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel

from bci_synth.core import events
from bci_synth.core.choices import DecoderName
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.sessions.export import NwbContent
from bci_synth.io.sessions.log import LoggedEvent
from bci_synth.io.sessions.reader import Session
from bci_synth.sharing.channels import ChannelChoice, choose_channels, only_channels
from bci_synth.sharing.disclosure import NO_DATE, Disclosure, disclose
from bci_synth.synthesis.voice import load_voice
from calibration.learnt_texts import words_of
from calibration.score import TrialResult
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress

# By their kinds. Their values are numbers or switches.
_PLAIN_EVENTS = {
    "stop", "button", "switch", "pause", "mute", "learn", "skip", "discard", "finish",
    "assistance", "assistance_step", "volume", "model", "forget", "usable",
}  # fmt: skip
_SHORTEST_CODE = 3  # a shorter one, such as "A", is also a word
_WITHHELD = "(withheld)"


def deidentified(
    session: Session, subject: str | None, progress: Progress
) -> tuple[NwbContent, Disclosure]:
    code = session.settings.session.participant
    if subject and code and (subject.casefold() == code.casefold() or _names(subject, code)):
        raise InputError(
            f"{subject!r} gives away the participant's code. Give --subject a new pseudonym, or "
            "leave it out."
        )
    recording, channels = None, ChannelChoice({}, [], [])
    if session.settings.session.save_raw:
        channels = choose_channels(session, session.recording(), progress)
        recording = only_channels(session.recording(), channels.names)
    results = [_trial(result, session) for result in session.results]
    kept_events = list(_events(session, channels.names))
    disclosure = disclose(session, channels, results, len(kept_events))
    simulated, no_date = bool(session.header["simulated"]), datetime(*NO_DATE, tzinfo=UTC)
    # What follows a release's number, as in a lab's own build, may name the lab or the day.
    version = re.match(r"\d+\.\d+\.\d+", session.header["versions"].get("bci-synth", ""))
    content = NwbContent(
        description=f"{'Simulated data' if simulated else 'Data'} of a bci-synth session, "
        "de-identified. Its date is not the true one.",
        started=no_date,
        created=no_date,
        session_id=None,
        subject=subject,
        simulated=simulated,
        mains_hz=session.header["mains_hz"],
        notes={
            "settings": _settings(session, channels.names),
            "versions": {"bci-synth": version and version[0]},
            "removed": disclosure.removed,
            "may_identify": disclosure.may_identify,
        },
        recording=recording,
        sound=session.sound(),
        sound_rate_hz=session.voice.rate_hz,
        frames=session.frames,
        coordinates=_coordinates(session),
        results=results,
        events=kept_events,
        private_stretches_s=session.private_stretches_s,
    )
    return content, disclosure


def _names(text: str, code: str) -> bool:
    words = words_of(code.replace("_", " "))
    return len(code) >= _SHORTEST_CODE and f" {words} " in f" {words_of(text.replace('_', ' '))} "


def _trial(result: TrialResult, session: Session) -> TrialResult:
    trial = result.trial
    phoneme = trial.phoneme if trial.phoneme in session.voice.phonemes else ""
    text = _WITHHELD if _names(trial.text, session.settings.session.participant) else trial.text
    shared = Trial(trial.onset_s, trial.duration_s, phoneme, text)
    right = result.nearest.get(trial.label, 0)
    return TrialResult(
        result.attempt,
        shared,
        {"another": sum(result.nearest.values()) - right, shared.label: right},
        result.choices,
        result.assistance,
        # Other problems can quote an error, with a channel's name or a path in it.
        result.problem and ("not learnt from" if result.counts else result.problem),
    )


def _events(session: Session, names: Mapping[str, str]) -> Iterator[LoggedEvent]:
    for event in session.events:
        values = event.value.values() if isinstance(event.value, dict) else [event.value]
        if event.kind in _PLAIN_EVENTS and all(isinstance(v, int | float | None) for v in values):
            yield event
        elif event.kind in (events.ChannelOff.kind, events.ChannelOn.kind) and event.value in names:
            yield event._replace(value=names[event.value])
        elif event.kind == events.BadChannels.kind:
            yield event._replace(value={names[n]: "bad" for n in event.value if n in names})


def _settings(session: Session, names: Mapping[str, str]) -> dict[str, Any]:
    settings = session.settings
    shared = _without_free_text(settings)
    if not session.header["simulated"]:
        del shared["simulator"]
    del shared["protocol"]["seed"]  # it is unique to a session, and people type dates into it
    model = settings.decoder.model
    shared["decoder"]["model"] = model if model in get_args(DecoderName) else "custom"
    shared["audio"]["synthesiser"] = "mlsa" if settings.audio.synthesiser == "mlsa" else "custom"
    excluded = settings.features.exclude_channels
    shared["features"]["exclude_channels"] = [names[name] for name in excluded if name in names]
    return shared


def _without_free_text(table: BaseModel) -> dict[str, Any]:
    shared = {}
    for name, field in type(table).model_fields.items():
        if isinstance(value := getattr(table, name), BaseModel):
            shared[name] = _without_free_text(value)
        elif _is_plain(field.annotation):
            shared[name] = value
    return shared


def _is_plain(hint: Any) -> bool:
    """Whether a type holds only numbers, switches and choices from our own lists."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _is_plain(parts[0])
    if origin is None:
        return hint in (bool, int, float, NoneType, ...)
    return origin is Literal or all(map(_is_plain, parts))


def _coordinates(session: Session) -> list[str]:
    """A voice from a lab's own corpus has that lab's names for its coils."""
    ours = TargetSpace(load_voice(), "articulatory", prosody=True, with_mel=True).names
    named = enumerate(session.header["coordinates"], 1)
    return [name if name in ours else f"coordinate_{number}" for number, name in named]
