"""A new run while it is being planned, before its source is opened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from bci_synth.core.recording import Recording
from bci_synth.io.decoders import SavedDecoder
from bci_synth.settings import Settings
from bci_synth.settings_layers import Rank, Resolved
from bci_synth.synthesis.voice import Voice
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.phonetics.phonemes import ORAL_VOWELS

_ENGLISH_VOWELS = ("ɑ", "i", "u", "ɪ", "æ", "ɛ", "ɝ", "ɔ")


@dataclass(frozen=True)
class Draft:
    resolved: Resolved
    voice: Voice
    decoder: SavedDecoder | None = None
    recording: Recording | None = None
    trials: Sequence[Trial] = ()
    left_out: Sequence[tuple[Trial, str]] = ()  # each with its reason
    has_own_source: bool = False

    @property
    def settings(self) -> Settings:
        return self.resolved.settings

    @property
    def is_simulated(self) -> bool:
        return self.recording is None and not (self.settings.input.lsl or self.has_own_source)

    def suggesting(self, origin: str, **table: Any) -> Self:
        """With these settings, wherever nobody has set another."""
        return replace(self, resolved=self.resolved.over(Rank.USUAL, origin, **table))

    def settling(self, origin: str, **table: Any) -> Self:
        """With these settings, whatever anybody has set."""
        return replace(self, resolved=self.resolved.over(Rank.SETTLED, origin, **table))

    def noting(self, note: str) -> Self:
        return replace(self, resolved=self.resolved.noting(note))

    def with_language_of_voice(self) -> Self:
        """For the participant's screen, unless somebody has set another."""
        return self.suggesting("the voice", screen={"language": self.voice.language})

    def with_phonemes_of_voice(self, strict: bool) -> Self:
        """In the voice's spelling. If `strict`, one that the voice lacks is refused.

        Otherwise a list that the voice cannot say gives way to the vowels that it has.
        """
        voice, listed = self.voice, self.settings.protocol.phonemes
        source = self.resolved.sources.get("protocol.phonemes")
        if not (strict or (source and set(listed) <= set(voice.phonemes))):
            listed = usual_phonemes(voice, listed)
        phonemes = tuple(dict.fromkeys(map(voice.spell, listed)))
        if len(phonemes) < 2:
            raise InputError(
                "protocol.phonemes must name at least two of the voice's: "
                f"{' '.join(voice.phonemes)}."
            )
        if phonemes == self.settings.protocol.phonemes:
            return self
        return self.settling("the voice", protocol={"phonemes": phonemes})


def usual_phonemes(voice: Voice, listed: Sequence[str] = ORAL_VOWELS) -> tuple[str, ...]:
    """Those that the voice has of this list, or for an English voice of its own vowels."""
    wanted = _ENGLISH_VOWELS if voice.language == "en" else listed
    return tuple(phoneme for phoneme in wanted if phoneme in voice.phonemes)
