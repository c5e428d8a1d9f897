"""The key of a listening test: all that its pages must not hold. It stays with the lab."""

from pathlib import Path

from pydantic import BaseModel

from bci_synth.core.outputs import write_json
from bci_synth.core.stored import read_versioned, reading
from corpora.errors import InputError

FORMAT_VERSION = 1  # of the key, and of the files that listeners save
KEY = "key.json"


class KeyClip(BaseModel):
    text: str
    sentence: int  # clips whose texts sound the same have the same number
    session: str  # its folder
    onset_s: float
    silent: bool


class KeyItem(BaseModel):
    clip: int  # an index into the key's clips
    options: list[str]  # none in a transcription


class Key(BaseModel):
    format_version: int = FORMAT_VERSION
    test: str  # random, so that files of another test are known
    simulated: bool
    language: str  # the voice's, and so that of the pages and of the phonemes
    text_language: str
    choices: int | None  # None for a transcription
    decoders: list[str]  # as a paragraph of methods names them
    doubts: list[str]
    clips: list[KeyClip]
    listeners: dict[str, list[KeyItem]]


def save_key(key: Key, folder: Path) -> None:
    write_json(folder / KEY, key.model_dump())


def load_key(folder: Path) -> Key:
    if not (folder / KEY).is_file():
        raise InputError(
            f"{folder} has no {KEY}. Give the folder that `bci-synth listening make` wrote, and "
            "then the listeners' files."
        )
    with reading(str(folder / KEY)):
        key = Key.model_validate(read_versioned(folder / KEY, FORMAT_VERSION))
        if not {item.clip for items in key.listeners.values() for item in items} <= set(
            range(len(key.clips))
        ):
            raise ValueError("a listener has a clip that the key lacks")
        return key
