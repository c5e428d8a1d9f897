"""What a voice holds. `Voice` adds the saying of text, which is built on this."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bci_synth.synthesis.mapper import Mapper
from corpora.errors import InputError
from corpora.phonetics.phonemes import normalise_phoneme

if TYPE_CHECKING:
    from bci_synth.synthesis.speech_model import SpeechModel

# The built-in `english`. Its positions were mimed after its sound, which is clearer without them.
_MIMED_AFTERWARDS = "Synthetic English"


@dataclass(frozen=True, eq=False)
class VoiceTables:
    """`Voice` describes the fields."""

    name: str
    language: str
    credit: str
    licence: str
    synthetic: bool
    rate_hz: int
    alpha: float
    f0_hz: float
    phonemes: tuple[str, ...]
    articulator_names: tuple[str, ...]
    articulatory: np.ndarray
    mel: np.ndarray
    voicing: np.ndarray
    mapper: Mapper
    speech_model: "SpeechModel | None" = None

    @property
    def has_articulation(self) -> bool:
        """False for a voice with MELs only, whose mapper takes no positions."""
        return bool(self.articulator_names)

    @property
    def speaks_by_positions(self) -> bool:
        """Whether its sound goes through the mapper, where no kind of targets is asked for."""
        return self.has_articulation and self.name != _MIMED_AFTERWARDS

    def require_articulation(self) -> None:
        """Raise an `InputError` if the voice has MELs only."""
        if not self.has_articulation:
            raise InputError(
                f"The voice {self.name!r} was built from audio alone, so it has MELs and no "
                "articulatory positions. Use MEL targets, or a voice from EMA, such as french."
            )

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
