"""What de-identifying has removed, and what it cannot remove."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from bci_synth.core.events import Alert, Note, OtherMarker
from bci_synth.core.own_code import is_own
from bci_synth.core.streams import NEURAL_KINDS
from bci_synth.core.wording import counted
from bci_synth.io.sessions.reader import Session, read_examples
from bci_synth.report.methods import listed
from bci_synth.sharing.channels import ChannelChoice
from calibration.learnt_texts import words_of
from calibration.score import TrialResult
from calibration.text_lists import built_in_list, read_text_list

NO_DATE = (1900, 1, 1)  # nobody can take it for the true one


class Disclosure(NamedTuple):
    """The two lists of sentences go into the file, so they quote nothing. The rest is the lab's."""

    removed: list[str]
    may_identify: list[str]
    channels: dict[str, str]  # the new name of each that stayed
    leaking_channels: list[str]
    own_texts: list[str]


def disclose(
    session: Session, channels: ChannelChoice, results: Sequence[TrialResult], kept_events: int
) -> Disclosure:
    """`results` are the trials as they are shared."""
    pairs = list(zip(session.results, results, strict=True))
    texts = dict.fromkeys(own.trial.text for own, _ in pairs if own.trial.text)
    own_texts = [text for text in texts if words_of(text) not in _built_in_texts()]
    withheld = sum(own.trial.text != shared.trial.text for own, shared in pairs)
    return Disclosure(
        removed=list(_removed(session, channels, withheld, kept_events)),
        may_identify=list(_may_identify(session, channels, len(own_texts))),
        channels=channels.names,
        leaking_channels=channels.leaking,
        own_texts=own_texts,
    )


def _removed(
    session: Session, channels: ChannelChoice, withheld: int, kept_events: int
) -> Iterator[str]:
    kinds = [kind for info in session.streams for kind in info.kinds]
    if session.settings.session.save_raw:
        if microphones := kinds.count("microphone"):
            yield f"{counted(microphones, 'microphone channel')}."
        if channels.leaking:
            yield (
                f"{counted(len(channels.leaking), 'neural channel')} that sound leaks into, or "
                "whose stream has a leak that could not be placed."
            )
        if others := sum(kind not in (*NEURAL_KINDS, "microphone") for kind in kinds):
            yield f"{counted(others, 'other channel')}, such as triggers, which may hold anything."
        yield "The names of the input, its streams and its channels, which are numbered instead."
    yield f"The date, the time of day and the time zone. The file is dated {NO_DATE[0]}."
    yield "The participant's code, and the names of the session and of its folder."
    yield "Paths, the names of hosts and devices, and every other setting that is free text."
    logged = Counter(event.kind for event in session.events)
    counts = {
        "note": logged[Note.kind] + bool(session.settings.session.notes),
        "warning": logged[Alert.kind],
        "unused marker": logged[OtherMarker.kind],
    }
    named = sum(logged[each.kind] for each in (Note, Alert, OtherMarker))
    counts["other logged event"] = len(session.events) - kept_events - named
    if things := [counted(count, thing) for thing, count in counts.items() if count]:
        yield f"{listed(things)}."
    if withheld:
        yield f"The text of {counted(withheld, 'trial')}, as it holds the participant's code."


def _may_identify(session: Session, channels: ChannelChoice, own_texts: int) -> Iterator[str]:
    if not session.voice.synthetic:
        yield "The voice was built from a person's recordings. Its sound may be known as theirs."
    if is_own(session.settings.audio.synthesiser) or is_own(session.settings.decoder.model):
        yield "A custom model or synthesiser made the sound. It may have learnt a person's voice."
    if _learnt_from_microphone(session):
        yield (
            "The decoder learnt from a microphone, so the sound and the decoded output may "
            "resemble the participant's own voice."
        )
    if own_texts:
        yield (
            f"{counted(own_texts, 'cued text')} not from the built-in lists, in writing and in "
            "sound. Read them for names, places and events."
        )
    if not session.settings.protocol.traits.cued:
        yield "This is free speech: the sound and the signals hold whatever the participant said."
    elif session.frames["model"].any():
        yield "The decoder also ran between trials, so its output may hold uncued speech."
    if channels.leaking and session.frames["model"].any():
        yield "The decoded output may have drawn on the channels that sound leaks into."
    if channels.leaking and channels.names:
        yield "Since sound reached some channels, a fainter copy of it is likely in others."
    if channels.untested:
        yield (
            f"{counted(len(channels.untested), 'channel')} could not be tested against a "
            "microphone, and may hold the sound of the room."
        )
    if any(name in channels.names for name in session.header["positions_mm"]):
        yield "The electrodes' positions, which could be matched with a scan."
    if channels.names:
        yield (
            "The neural signals themselves. They can be matched with another recording of this "
            "person, and may hold inner speech, or sound too faint for the test."
        )
    yield "The file's own name and its date on the disk, and how few people have such an implant."


def _learnt_from_microphone(session: Session) -> bool:
    """In this session, or in one that its decoder came from."""
    brought = read_examples(session.folder, range(1, session.header["starts_with_lessons"] + 1))
    return bool(session.settings.input.microphone) or any(
        example.trajectory is not None or example.sound is not None for example in brought
    )


@cache
def _built_in_texts() -> set[str]:
    lists = built_in_list("words", "en").parent.glob("*.txt")
    return {words_of(text) for path in lists for text in read_text_list(path)}
