"""A voice: a target for each phoneme, and the mapper from articulation to sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.outputs import write_json
from bci_synth.core.stored import read_versioned, reading
from bci_synth.synthesis.mapper import Mapper
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.phonemes import normalise_phoneme

FORMAT_VERSION = 1
_BUILT_IN = Path(__file__).with_name("builtin_voice")
_FACTS = {
    "name": str, "language": str, "credit": str, "licence": str, "synthetic": bool, "rate_hz": int,
    "alpha": float, "f0_hz": float, "phonemes": tuple, "articulator_names": tuple,
}  # fmt: skip
_TARGETS = ("articulatory", "mel", "voicing")


@dataclass(frozen=True, eq=False)
class Voice:
    """What the loop speaks with. The targets have one row for each of `phonemes`."""

    name: str
    language: str
    credit: str
    licence: str
    synthetic: bool  # made from a simulated speaker, not from a person
    rate_hz: int
    alpha: float  # the MELs' frequency warping
    f0_hz: float
    phonemes: tuple[str, ...]
    articulator_names: tuple[str, ...]  # such as "tongue_tip_x"; x is forward and y is up
    articulatory: np.ndarray  # (phonemes, articulators), mm
    mel: np.ndarray  # (phonemes, 25)
    voicing: np.ndarray  # (phonemes,): 0 noise, 0.5 a voiced fricative, 1 periodic
    mapper: Mapper

    def index(self, label: str) -> int:
        """The row of a phoneme's targets, however it is spelled."""
        phoneme = (
            label if label in self.phonemes else normalise_phoneme(label, language=self.language)
        )
        if phoneme not in self.phonemes:
            raise InputError(
                f"The voice {self.name!r} has no /{phoneme}/. "
                f"It has: {' '.join(self.phonemes) or 'no phonemes, as its corpus had no labels'}."
            )
        return self.phonemes.index(phoneme)

    def spell(self, label: str) -> str:
        """A phoneme as this voice spells it."""
        return self.phonemes[self.index(label)]


def in_voice_spelling(trials: Sequence[Trial], voice: Voice) -> list[Trial]:
    return [replace(trial, phoneme=voice.spell(trial.phoneme)) for trial in trials]


def save_voice(voice: Voice, folder: Path | str) -> None:
    """Write voice.json and voice.npz into a folder."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = {name: getattr(voice, name) for name in _TARGETS}
    arrays |= voice.mapper.to_arrays()
    np.savez_compressed(folder / "voice.npz", **arrays)
    facts = {name: getattr(voice, name) for name in _FACTS}
    write_json(folder / "voice.json", {"format_version": FORMAT_VERSION, **facts})


def load_voice(folder: Path | str | None = None) -> Voice:
    """The voice in a folder that `bci-synth voice build` wrote; by default the built-in one."""
    folder = _BUILT_IN if folder is None else Path(folder)
    if not (folder / "voice.json").is_file():
        raise InputError(
            f"{folder} is not a voice: it has no voice.json. "
            "Give the folder that `bci-synth voice build` wrote."
        )
    with reading(f"The voice in {folder}", "Copy or build it again."):
        facts = read_versioned(folder / "voice.json", FORMAT_VERSION)
        with (folder / "voice.npz").open("rb") as file, np.load(file) as stored:
            arrays = {name: stored[name].astype(np.float64) for name in stored.files}
        voice = Voice(
            **{name: kind(facts[name]) for name, kind in _FACTS.items()},
            **{name: arrays[name] for name in _TARGETS},
            mapper=Mapper.from_arrays(arrays),
        )
        _check(voice, arrays)
    return voice


def _check(voice: Voice, arrays: dict[str, np.ndarray]) -> None:
    """Fail now, rather than in the middle of a session."""
    rows, columns = len(voice.phonemes), len(voice.articulator_names)
    mel = voice.mapper.predict(voice.mapper.inputs.of_held(np.zeros((1, columns)), np.ones(1)))
    shapes = voice.articulatory.shape, voice.mel.shape, voice.voicing.shape
    if shapes != ((rows, columns), (rows, mel.shape[1]), (rows,)):
        raise ValueError("its targets do not match its phonemes and articulators")
    if not all(np.isfinite(array).all() for array in (mel, *arrays.values())):
        raise ValueError("it holds numbers that are not finite")
    if not (8000 <= voice.rate_hz <= 48000 and 0 <= voice.alpha < 1 and 30 <= voice.f0_hz <= 1000):
        raise ValueError("rate_hz, alpha or f0_hz is out of range")
