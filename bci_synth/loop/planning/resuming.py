"""The plan that goes on with an interrupted session."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_synth.core import events
from bci_synth.core.recording import Recording
from bci_synth.features.extractor import excluded_names
from bci_synth.io.own_source import OwnSource
from bci_synth.io.sessions.log import open_log, with_earlier_parts
from bci_synth.io.sessions.parts import later_parts
from bci_synth.io.sessions.reader import Session, open_session
from bci_synth.loop.planning.carrying import Table, carried_from, every_exclusion, over_carried
from bci_synth.loop.planning.plan import Plan, check_exclusions, require_compatible
from bci_synth.loop.planning.request import RunRequest, open_source, settle
from bci_synth.loop.planning.session_before import damage_notes
from bci_synth.settings_file import load_settings, stored_layer
from bci_synth.settings_layers import Resolved, resolve
from bci_synth.tasks.draft import Draft
from bci_synth.tasks.experience import with_experience
from calibration.protocols.choice import make_schedule
from corpora.errors import InputError

# What still holds when a session is resumed, beside the controls that become its settings.
_LASTING = (events.ChannelOff, events.ChannelOn, events.LeakFound, events.DropFrequencies)


def plan_resumed(request: RunRequest) -> Plan:
    session = open_session(request.resume or "")
    if request.recording or request.events or request.decoder:
        raise InputError(
            "--resume continues a session as it was: leave out --from, --events and --decoder."
        )
    if (session.header["source_kind"] == OwnSource.kind) != (request.source is not None):
        raise InputError(
            f"{session.folder} must go on with the kind of input that it had: "
            f"{session.header['source_kind']}."
        )
    if session.header["source_kind"] not in ("lsl", "simulator", OwnSource.kind):
        raise InputError(f"{session.folder} was run from a recording. Simply run that again.")
    if session.header["expected_phonemes"]:
        raise InputError(f"{session.folder} followed a trial table. Go on with --decoder instead.")
    carried_over = over_carried(request, left_since(session, request.together_with))
    resolved = _over_session(carried_over, session)
    if resolved.settings.voice != session.settings.voice:
        raise InputError("--resume keeps the session's voice: leave out --voice.")
    resolved = Draft(resolved, session.voice).with_phonemes_of_voice(strict=True).resolved
    require_compatible(resolved, session.settings.features, session.settings.decoder)
    settings, known = resolved.settings, excluded_names(session.settings.features)
    notes = resolved.notes + check_exclusions(session.streams, settings.features, known)
    notes += (*damage_notes(request), *session.losses())
    earlier = (*session.earlier_results, *session.results)
    done = [result.trial.label for result in earlier if result.counts]
    if settings.protocol.scheduled and not make_schedule(settings.protocol, 0, done).trials_left:
        raise InputError(
            f"{session.folder} has finished all of its trials. Go on with --decoder instead."
        )
    newest, examples = session.newest_fit(), tuple(session.examples())
    if newest and not examples and settings.decoder.learn and settings.protocol.traits.cued:
        raise InputError(
            f"The lessons/ of {session.folder} are gone, so it cannot learn on. Add --frozen."
        )
    # Its channels keep the kinds that they had, whatever would be guessed today.
    kinds = {
        n: k for info in session.streams for n, k in zip(info.channels, info.kinds, strict=True)
    }
    as_before = settings.input.model_copy(update={"kinds": kinds | settings.input.kinds})
    with_its_input = settings.model_copy(update={"input": as_before})
    source = open_source(with_its_input, session.voice, None, request)
    if later := later_parts(session.folder):
        notes += (f"That session has been resumed before: {later[-1]} is left out of this one.",)
    if left_off := _switch_if_off(session, later):
        notes += ("The participant had switched off, and it stays so until they switch on.",)
    try:
        if source.streams != session.streams:
            raise InputError(f"The streams or their channels are not those of {session.folder}.")
        resolved = settle(resolved, source, False, request)
        return Plan(
            source,
            resolved.settings,
            session.voice,
            fit=newest and with_experience(newest, examples),
            examples=examples,
            earlier=earlier,
            resumes=session.folder,
            started_from=session.started_from,
            carried=(*session.events_of(*_LASTING), events.StepAssistance(), *left_off),
            notes=(f"Resuming {session.folder} after {len(done)} trials.", *notes),
            origins=resolved.origins,
        )
    except InputError:
        source.close()
        raise


def _switch_if_off(session: Session, later: Sequence[Path]) -> list[events.Switch]:
    """As the participant last left it, in any part. A part may have died before its first frame."""
    parts = with_earlier_parts(session)
    for folder in later:
        with suppress(InputError):  # a run warns of it
            parts.append(open_log(folder))
    switches = [event for part in parts for event in part.events_of(events.Switch)]
    return [event for event in switches[-1:] if not event.on]


def left_since(session: Session, others: Sequence[Recording | Path | str]) -> Table:
    """The lowest volume and every exclusion of it, of its later parts and of `others`."""
    carried = carried_from([session.folder, *others])
    channels, bands = (carried["features"][f"exclude_{x}"] for x in ("channels", "frequencies"))
    theirs = {name for info in session.streams for name in info.channels}
    # Its own switched-off channels come along as events, so that they can be switched on again.
    more = {
        "exclude_channels": theirs.intersection(channels).difference(session.switched_off),
        "exclude_frequencies": {name: bands[name] for name in theirs.intersection(bands)},
    }
    return {
        "audio": {"volume": carried["audio"]["volume"]},
        "features": every_exclusion(session.settings.features.model_dump(), more),
    }


def _over_session(resolved: Resolved, session: Session) -> Resolved:
    """Over the session's settings, with the controls as the experimenter left them."""
    changes: dict[str, Any] = {"session": {"duration_s": None}}  # it only ended that part
    if session.header["format_version"] < 4:  # it is only off there for the sake of its replay
        changes["monitor"] = {"mute_faults": True}
    if learning := session.last(events.SetLearning):
        changes["decoder"] = {"learn": learning.on}
    if (assistance := session.last(events.SetAssistance)) and assistance.level is not None:
        changes["assistance"] = {"mode": "fixed", "level": assistance.level}
    stored = stored_layer("the session", load_settings(None, changes, base=session.settings))
    return resolve([stored, *resolved.layers], resolved.notes)
