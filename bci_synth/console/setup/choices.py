"""From the settings file, earlier sessions and the fields to the request for the next session."""

import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from bci_synth.console.backend.earlier import (
    CODE,
    EXCLUDED,
    VOLUME,
    Values,
    decoder_needs,
    left_in,
    taken_over,
    voice_by_name,
)
from bci_synth.console.setup.form import SetupForm
from bci_synth.core.voice_names import anchored_voice
from bci_synth.io.sessions.layout import HEADER
from bci_synth.io.sessions.reader import open_session
from bci_synth.loop.planning.carrying import every_range, session_of
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.planning.resuming import left_since
from bci_synth.loop.planning.session_before import damage_note, first_readable, sessions_heard
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, nest, read_settings_table, saved_table
from bci_synth.settings_layers import dotted
from bci_synth.tasks.choice import RUNNING_SPEECH
from calibration.protocols.traits import traits_of
from corpora.errors import InputError

_OF_THE_PARTICIPANT = {
    CODE: "the code",
    VOLUME: "the volume",
    "audio.device": "the loudspeaker",
    EXCLUDED: "the excluded channels",
    "voice": "the voice",
    "screen.language": "the language",
    "screen.vowel_point": "the moving point",
    "protocol.phonemes": "the phonemes",
}
# The simulated participant of a first try has one cortex for every step, and is clear enough to
# reach the last.
_CLIMBER = {**RUNNING_SPEECH.simulator, "follows": "movement", "tuning": 4}
_RANGES = "features.exclude_frequencies"
_AS_THE_VOICE = {"screen.language": ""}  # the field's value until somebody chooses a language
_OF_ONE_SESSION = ("session.name", "session.notes")
_KEPT_UNLESS_NAMED = (*_OF_THE_PARTICIPANT, *_OF_ONE_SESSION, "input.lsl")  # by a settings file


class SetupChoices:
    """The request names every field's value, so whatever carries over must first reach a field.

    A setting is settled once somebody has chosen it: by hand, in the file, or in the last session.
    Methods that change fields return a sentence on what they took, and from where.
    """

    def __init__(self, form: SetupForm, named: Values) -> None:
        self._form = form
        self.config: Path | None = None
        self._named = named  # the user's own code, which only the command line can name
        self._in_file: Values = {}  # what it says beyond the defaults
        self._by_hand_in_file: set[str] = set()
        self._seed: int | None = None  # in place of the one that an earlier session's file holds
        self._shown = form.values()  # whatever differs from this was changed by hand
        self._settled: set[str] = set()
        self._whose = ""  # the code of the session that the page goes on from
        self._once_there: set[str] = set()  # channels that earlier sessions left out
        self._decoder: Values = {}
        self._fieldless: Values = {}  # carried over, and only valid with these streams:
        self._fieldless_streams: set[str] = set()
        self._repetitions: dict[str, int] = {}  # by list of texts; phonemes have none
        self._counted = ""  # which of those the field is of
        self.file_is_whole = False  # a saved file names every setting, which leaves no profile

    @property
    def decodes_speech(self) -> bool:
        return bool((self._decoder or self._in_file).get("decoder.running_speech"))

    def begin(self, config: Path | None) -> str:
        self._show(dotted(Settings(profile="bedside").model_dump()) | _AS_THE_VOICE)
        if config:
            return self.open_file(config)
        return self.recall()

    def open_file(self, config: Path) -> str:
        """It fills the page anew, but for what would undo the participant's settings."""
        settings, now = load_settings(config), self._note_edits()
        written = dotted(read_settings_table(config))
        in_file = dotted(settings.model_dump(exclude_defaults=True))
        # Defaults fill a saved file, and say nothing against what was settled.
        said = set(in_file) if "format_version" in written else set(written)
        values = dotted(settings.model_dump())
        if "screen.language" not in written:
            values |= _AS_THE_VOICE
        beside = config.parent  # the settings.toml of a session does not know how that ended
        of_session = config.name == "settings.toml" and (beside / HEADER).is_file()
        if of_session:
            values["voice"] = voice_by_name(values["voice"])
        kept = self._settled.intersection(_KEPT_UNLESS_NAMED) - (said - {VOLUME})
        self._show(taken_over(now, values, kept) | {CODE: values[CODE] or now[CODE]})
        self.config, self._in_file = config, in_file
        self.file_is_whole = "format_version" in written
        self._settled |= {*in_file, *({VOLUME} & said)}
        self._by_hand_in_file = set() if self.file_is_whole else said
        if "protocol.repetitions" not in written and settings.protocol.traits.repetitions:
            self._show({"protocol.repetitions": settings.protocol.traits.repetitions})
        self._seed = _new_seed() if of_session else None
        told = self._take(beside, left_in(beside)) if of_session else ""
        elsewhere = [beside.resolve().parent] if of_session else []
        later = self.choose_decoder() if self._decoder else self.recall(*elsewhere)
        overruled = (self._decoder.keys() & in_file.keys()) - self._by_hand_in_file - {"voice"}
        if any(self._decoder[name] != in_file[name] for name in overruled):
            later += (
                " The decoder keeps its own features and model: empty “Decoder” for the file's."
            )
        if in_file.get("decoder.running_speech"):
            later += " It is for trials of text: open another file for phonemes."
        self._form.kind_with_texts = settings.protocol.kind if settings.protocol.texts else ""
        return f"{told} {later}".strip()

    def suggest_repetitions(self) -> None:
        """Phonemes, words and sentences each keep their own number of trials."""
        traits, field = traits_of(self._form.kind.value), self._form.repetitions
        self._repetitions[self._counted], self._counted = field.value(), traits.text_list
        usual = traits.repetitions or Settings().protocol.repetitions
        field.setValue(self._repetitions.get(self._counted, usual))

    def settle_volume(self) -> None:
        """It has been heard, so nothing but the slider may raise it now."""
        self._settled.add(VOLUME)

    def recall(self, *elsewhere: Path) -> str:
        """Take over from the latest session with this code, or like the page with none.

        Until a code says that it is the same participant, only a lower volume is taken.
        """
        told = self._leave_participant()
        parents = [self._form.parent_folder, *elsewhere]
        latest, damaged = first_readable(sessions_heard(parents, self._shown[CODE]))
        taken = self._take_latest(latest) if latest else ""
        return " ".join(filter(None, [told, taken, *map(damage_note, damaged)]))

    def _leave_participant(self) -> str:
        """Another code starts afresh, but for the volume, the loudspeaker and the user's file."""
        code = self._note_edits()[CODE].casefold()
        if not code or self._whose.casefold() in ("", code):
            return ""
        whose, self._whose = self._whose, ""
        theirs = set(_OF_THE_PARTICIPANT) - {CODE, VOLUME, "audio.device"}
        theirs -= {"voice"} if self._decoder else set()
        usual = dotted(Settings().model_dump()) | _AS_THE_VOICE
        usual |= {k: v for k, v in self._in_file.items() if k in self._by_hand_in_file}
        self._show({name: usual[name] for name in theirs})
        self._settled -= theirs - self._by_hand_in_file
        self._fieldless = {}
        return f"What was set for {whose} is cleared."

    def _take_latest(self, latest: Path) -> str:
        now, left = self._shown, left_in(latest)
        if self._decoder and left["voice"] != self._decoder["voice"]:  # it is valid with no other
            del left["voice"], left["protocol.phonemes"]
        if now[CODE] or not left[CODE]:
            self._remember(latest, left)
            return self._take(latest, left)
        told = self._take(latest, {VOLUME: min(left[VOLUME], now[VOLUME])})
        return f"{told} Enter the code {left[CODE]} to go on with that participant.".strip()

    def choose_decoder(self) -> str:
        """Take over from the decoder in the field, and from any later session beside it."""
        self._decoder = {}
        if not (folder := self._form.decoder_folder):
            return ""
        self._decoder, left = decoder_needs(folder), left_in(folder)
        now, settled = self._note_edits(), set(self._settled)
        self._show({"voice": self._decoder["voice"]})
        told = "The voice is now the decoder's. " * (self._shown["voice"] != now["voice"])
        told += self._take(folder, left)
        self._settled = settled | {VOLUME}
        own = (session_of(folder) or folder).resolve()
        told = f"{told} {self.recall(own.parent)}"
        traits = traits_of(self._form.kind.value)
        if traits.cued and self.decodes_speech and not traits.text_list:
            self._show({"protocol.kind": "sentences"})
        if now[CODE] and left.get(CODE, "").casefold() not in ("", now[CODE].casefold()):
            told += f" This decoder is of {left[CODE]}, not of {now[CODE]}."
        return told.strip()

    def take_step(self, changes: Values) -> None:
        """Those of the next step. A list of texts is of the step that it was chosen for."""
        if changes["protocol.kind"] != self._note_edits()["protocol.kind"]:
            changes = changes | {"protocol.text_list": None}
        self._show(changes | {"decoder.learn": True})

    def follow(self, folder: Path, last_set: Values) -> None:
        """After a session of this console. `last_set` may be newer than what reached the disk."""
        left: Values = {}
        with suppress(InputError):
            left = left_in(folder)
            self._remember(folder, left)
        known = self._note_edits() | left
        excluded = dict.fromkeys([*known[EXCLUDED], *last_set[EXCLUDED]])
        self._once_there |= {*excluded, *left.get(_RANGES, ())}
        emptied = dict.fromkeys(_OF_ONE_SESSION, "")
        self._show(left | last_set | {EXCLUDED: list(excluded)} | emptied)
        self._settled |= {*left, *last_set}
        if self._seed is not None:
            self._seed = _new_seed()

    def request(self) -> RunRequest:
        values = self._form.values()
        if not self._form.profile.isEnabledTo(self._form):
            del values["profile"]
        if self._seed is not None:
            values["protocol.seed"] = self._seed
        return RunRequest(
            self.config,
            self._changes(values),
            decoder=self._form.decoder_folder,
            has_button=True,
            channels_elsewhere=frozenset(self._once_there),
        )

    def resuming(self, folder: Path) -> RunRequest:
        """As that session was left, but for a lower volume and exclusions that have come since."""
        session, now = open_session(folder), self._note_edits()
        parents = [self._form.parent_folder, folder.resolve().parent]
        code = session.settings.session.participant
        latest, damaged = first_readable(sessions_heard(parents, code))
        others = [latest] if latest else []
        left = dotted(left_since(session, others))
        changes: Values = {}
        if VOLUME in self._settled and now[VOLUME] < left[VOLUME]:
            changes[VOLUME] = now[VOLUME]
        if "audio.device" in self._settled:
            changes["audio.device"] = now["audio.device"]
        is_theirs = not code or now[CODE].casefold() in ("", code.casefold())
        theirs = {name for info in session.streams for name in info.channels if is_theirs}
        # Those that it had switched off stay so, and can be switched on again.
        if more := theirs.intersection(now[EXCLUDED]).difference(session.switched_off):
            changes[EXCLUDED] = sorted(more.union(left[EXCLUDED]))
        changes |= {name: now[name] for name in _OF_ONE_SESSION if now[name]}
        if not now["session.save_raw"]:
            changes["session.save_raw"] = False
        return RunRequest(
            changes=nest(changes | self._named),
            resume=folder,
            has_button=True,
            together_with=others,
            damaged=damaged,
        )

    def save(self, path: Path) -> None:
        values = self._form.values()
        if self.file_is_whole or self._decoder:
            del values["profile"]
        for name in ("voice", "protocol.text_list"):  # a file's paths start from its own folder
            values[name] = values[name] and anchored_voice(values[name])
        table = saved_table(load_settings(self.config, self._changes(values)))
        if self._seed is not None:
            table["protocol"].pop("seed", None)
        if not values["screen.language"]:
            del table["screen"]["language"]
        table["session"] |= nest({name: values[name] for name in _OF_ONE_SESSION})["session"]
        path.write_text(tomli_w.dumps(table), encoding="utf-8")

    def _changes(self, values: Values) -> dict[str, Any]:
        values = dict(values)  # a field that is hidden must not stand in the session's way
        if not self._form.decoder_folder:
            values["decoder.learn"] = True
        if len(values["protocol.phonemes"]) < 2:
            del values["protocol.phonemes"]
        if not values["screen.language"]:
            del values["screen.language"]
        below: Values = {}
        if set(values["input.lsl"]) == self._fieldless_streams:
            below = {k: v for k, v in self._fieldless.items() if k not in self._in_file}
            ranges = self._fieldless.get(_RANGES, {}), self._in_file.get(_RANGES, {})
            below[_RANGES] = every_range(*ranges)
        is_first_try = not (self.config or self._form.decoder_folder or values["input.lsl"])
        below |= dotted({"simulator": _CLIMBER}) if is_first_try else {}
        kind, in_file = values["protocol.kind"], self._form.kind_with_texts
        of_texts = traits_of(kind).text_list
        if of_texts and in_file and traits_of(in_file).text_list not in ("", of_texts):
            below["protocol.texts"] = ()
        if self._decoder.get("decoder.running_speech") or not of_texts:  # or it only gives trials
            below |= {k: v for k, v in self._decoder.items() if k not in self._by_hand_in_file}
        return nest(below | values | self._named)

    def _take(self, folder: Path, left: Values) -> str:
        before = self._note_edits()
        taken = taken_over(before, left, self._settled)
        self._show(taken)
        self._once_there |= {*left.get(EXCLUDED, ()), *left.get(_RANGES, ())}
        self._settled |= {VOLUME} & set(taken)
        now = self._shown
        changed = [
            title for name, title in _OF_THE_PARTICIPANT.items() if now[name] != before[name]
        ]
        return f"Taken over from {folder.resolve().name}: {', '.join(changed)}." if changed else ""

    def _remember(self, folder: Path, left: Values) -> None:
        self._fieldless = {k: v for k, v in left.items() if k not in self._form.fields}
        self._whose = left[CODE]
        self._fieldless_streams = set(open_session(folder).settings.input.lsl)

    def _note_edits(self) -> Values:
        now = self._form.values()
        self._settled |= {name for name, value in now.items() if value != self._shown[name]}
        self._shown = now
        return now

    def _show(self, values: Values) -> None:
        self._form.show_values(values)
        self._shown = self._form.values()


def _new_seed() -> int:
    return secrets.randbelow(10**9)
