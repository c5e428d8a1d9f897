"""From a line of a transcription to the phonemes of its words."""

import re
import unicodedata

from corpora import espeak
from corpora.phonemes import inventory, normalise_labels, normalise_phoneme

# How French vowel lists and nonsense syllables are spelled. espeak-ng would read "in" as English,
# "é" and "y" as the names of letters, and "eu" as a form of avoir.
_FRENCH_VOWELS = {
    "eau": "o", "ain": "ɛ̃", "ein": "ɛ̃", "oeu": "œ", "ou": "u", "au": "o", "eu": "ø", "ai": "ɛ",
    "ei": "ɛ", "an": "ɑ̃", "en": "ɑ̃", "on": "ɔ̃", "in": "ɛ̃", "un": "œ̃", "oe": "œ", "œ": "œ", "a": "a",
    "à": "a", "â": "a", "i": "i", "y": "i", "u": "y", "é": "e", "è": "ɛ", "ê": "ɛ", "e": "ə",
    "o": "o", "ô": "o",
}  # fmt: skip
_FRENCH_CONSONANTS = {
    "ch": "ʃ", "gn": "ɲ", "gu": "g", "qu": "k", "ss": "s", "ç": "s", "j": "ʒ", "r": "ʁ", "y": "j",
} | {letter: letter for letter in "bdfgklmnptvwz"}  # fmt: skip
_VCV = re.compile(f"({'|'.join(_FRENCH_VOWELS)})({'|'.join(_FRENCH_CONSONANTS)})\\1")

# The nearest native sounds to those of a borrowed word, which espeak-ng reads in its own language.
_BORROWED = {
    "fr": {"ɪ": "i", "ʊ": "u", "æ": "a", "ɐ": "a", "ʌ": "œ", "ɒ": "ɔ", "ɜ": "œ", "ɹ": "ʁ", "θ": "s",
           "ð": "z", "x": "ʁ"},
    "en": {"x": "k", "ʁ": "ɹ", "y": "u", "ɬ": "l"},
}  # fmt: skip
_PAUSE = re.compile(r"[;:!?…()«»\"“”—–]|[,.](?!\d)|(?<!\d)[,.]")


def pronounce(text: str, language: str = "fr") -> list[list[str]]:
    """The phonemes of each word. Text in square brackets is taken as phonemes: "[a s a]"."""
    return [word for phrase in pronounce_phrases(text, language) for word in phrase]


def pronounce_phrases(text: str, language: str = "fr") -> list[list[list[str]]]:
    """As `pronounce`, with the words grouped by the punctuation between them."""
    inventory(language)
    text = unicodedata.normalize("NFC", text).replace("’", "'").replace("_", " ")
    phrases = []
    for index, part in enumerate(re.split(r"\[([^\[\]]*)\]", text)):
        if index % 2:
            phrases.append(
                [[normalise_phoneme(label, language=language) for label in part.split()]]
            )
        else:
            phrases += [_phrase(clause, language) for clause in _PAUSE.split(part)]
    return [phrase for phrase in phrases if any(phrase)]


def native_phonemes(sound: str, language: str) -> list[str]:
    """The language's phonemes for one of espeak-ng's sounds, which may hold several ("ɑːɹ")."""
    rest = re.sub(r"\(.*?\)|[ˈˌː\-]", "", sound)
    phonemes = []
    while rest:
        for length in (2, 1):
            head = rest[:length]
            if language == "fr" and length == 2 and not head.endswith("\u0303"):
                continue
            head = _BORROWED[language].get(head, head)
            # A pair of plain letters, such as "el", would pass for ARPAbet.
            plain_pair = len(head) == 2 and head.isascii()
            if not plain_pair and (phoneme := normalise_labels([head], language).get(head)):
                phonemes.append(phoneme)
                break
        rest = rest[length:]
    return phonemes


def _phrase(clause: str, language: str) -> list[list[str]]:
    words = re.findall(r"[\w']+", clause.lower())
    if not words:
        return []
    if language == "fr":
        syllables = [_french_syllable(word) for word in words]
        if all(syllables):
            return syllables
    clause = re.sub(r"[\[\]*#+/<>|]", " ", clause)
    spoken = [
        [phoneme for sound in word.split("_") for phoneme in native_phonemes(sound, language)]
        for word in espeak.transcribe(clause, language).split()
    ]
    return [_with_glides(word) if language == "fr" else word for word in spoken if word]


def _french_syllable(word: str) -> list[str]:
    """The phonemes of a lone vowel or of a VCV such as "oupou"; none for any other word."""
    if word in _FRENCH_VOWELS:
        return [_FRENCH_VOWELS[word]]
    if match := _VCV.fullmatch(word):
        vowel = _FRENCH_VOWELS[match[1]]
        return [vowel, _FRENCH_CONSONANTS[match[2]], vowel]
    return []


def _with_glides(word: list[str]) -> list[str]:
    """espeak-ng writes the glide of "huit" as a vowel."""
    following = [*word[1:], ""]
    return [
        "ɥ" if phoneme == "y" and after == "i" else phoneme
        for phoneme, after in zip(word, following, strict=True)
    ]
