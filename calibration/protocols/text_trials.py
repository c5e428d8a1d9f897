"""The timing of trials of text. It goes by their letters and sounds, and so depends on no voice."""

from collections.abc import Sequence
from functools import lru_cache

from typing_extensions import override

from calibration.protocols.scheduled import ScheduledTrials
from calibration.settings import ProtocolSettings
from corpora.errors import InputError
from corpora.phonetics.languages import guess_language

HIGHLIGHT_AFTER_S = 0.5  # from the trial's onset, and as long again before its end
_READING_S, _SPEAKING_S = 0.03, 0.08  # for each character
_PHONEME_S, _PAUSE_S = 0.11, 0.2  # as slow as that, in ordinary words
_OWN_PACE_SLACK = 1.2


def speaking_s(text: str, settings: ProtocolSettings) -> float:
    """How long the highlight takes to go through a text. "1987" takes longer than it looks."""
    seconds = _SPEAKING_S * len(text)
    if settings.reading == "spoken":
        seconds = max(seconds, _saying_s(text, settings.language or _language(settings.texts)))
    return min((0.2 + seconds) / settings.tempo, 45.0)


_language = lru_cache(maxsize=4)(guess_language)


@lru_cache(maxsize=2**16)
def _saying_s(text: str, language: str) -> float:
    from corpora.phonetics.pronunciation import read_aloud  # it loads espeak-ng

    try:
        words = read_aloud(text, "fr" if language == "fr" else "en", language)
    except InputError:  # brackets with another language's phonemes, whose letters are enough
        return 0.0
    pauses = sum(bool(word.ending) for word in words[:-1])
    return _PHONEME_S * sum(len(word.phonemes) for word in words) + _PAUSE_S * pauses


class TextTrials(ScheduledTrials):
    def __init__(
        self, settings: ProtocolSettings, first_number: int = 0, done: Sequence[str] = ()
    ) -> None:
        super().__init__(settings, first_number, done)
        for text in self.labels:
            speaking_s(text, settings)  # remembered now, so that no frame waits for espeak-ng

    @override
    def cue_s(self, label: str) -> float:
        return self.settings.cue_s + _READING_S * len(label)

    @override
    def trial_s(self, label: str) -> float:
        slack = _OWN_PACE_SLACK if self.settings.timing == "own" else 1.0
        return 2 * HIGHLIGHT_AFTER_S + slack * speaking_s(label, self.settings)
