"""From text to the phonemes of its words."""

import functools
import re
import unicodedata
from typing import NamedTuple

from corpora.errors import InputError
from corpora.phonetics import espeak
from corpora.phonetics.ipa_chart import is_on_chart, nearest_sound
from corpora.phonetics.matching import partners
from corpora.phonetics.phonemes import inventory, is_vowel, normalise_labels, normalise_phoneme
from corpora.phonetics.spoken_form import SILENT_DOT, spoken_form
from corpora.text_files import Verbatim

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
           "ð": "z", "x": "ʁ", "ç": "ʃ"},
    "en": {"x": "k", "ʁ": "ɹ", "y": "u", "ɬ": "l", "œ": "ʌ", "ø": "ɝ"},
}  # fmt: skip
# A full stop after a title, and a mark inside a number or a time, are no pause.
_TITLES = "".join(rf"(?<!\b{title})" for title in ("Mr", "Mrs", "Ms", "Dr", "St", "Prof", "Mme"))
_PAUSE = re.compile(rf"([;!?…()«»\"“”—–]|\n\s*\n|{_TITLES}[,.:](?!\d)|(?<!\d)[,.:](?=\d))")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
# What espeak-ng misreads, spelled so that it does not. A comma stops a wrong liaison.
_RESPELT = {
    "fr": {
        r"\bdos\b": "dô",
        r"€": " euros",
        r"(?<=\d) ?h ?(?:00)?(?=\d|\b)": " heures ",
        r"\b1(?= +heure)": "une",
        r"(?<!vingt) (?=et\b)": ", ",
        r"(?<=[sx])(?<!\b[nv]ous) (?=est\b)": ", ",
    },
    "en": {
        # Only a `Verbatim` text still has its dollar signs here.
        r"\$(\d[\d,]*)\.(\d\d)\b": r"$\1 \2",
        r"\$1(?![.,]?\d)": "1 dollar",
        r"\$(\d+(?:[.,]\d+)*(?: [mb]illion)?)": r"\1 dollars",
    },
}
# espeak-ng takes these spellings for English. Each is tried only in a word that it does so with.
_LOOKS_ENGLISH = {
    "ths?$": "tte", "th(?=i[aeoé])": "tt", "th": "t", "(?<=[^aeiou])y(?!es?$)": "i",
    "'hier$": "'ière", "(?<=')h": "", "(?<=un)t?s$": "", "^dos?$": "dô",
    "(?<=[lpr])sons$": "ssons", "(?<=i)p(?=[èio]d)": "pp", "(?<=[aeo].i)f(?=es?$)": "ff",
    "(?<=ou)ds?$": "", "(?<=s)ieds?$": "ié", "cut$": "cu", "^sem(?=ai)": "seum",
}  # fmt: skip
# Words that are also the names of vowels make a few real phrases, such as "on a eu".
_FRENCH_PHRASE = re.compile(r"((on|y|en) )+a( eu)?( un)?( an)?|(a|ai) eu|((à|en) )?un an")
_PRIMARY, _SECONDARY = 1.0, 0.5

_Sounds = list[tuple[str, float]]  # phonemes, each with its stress


class Word(NamedTuple):
    text: str  # as written
    phonemes: tuple[str, ...]
    stress: tuple[float, ...]  # of each phoneme: 1 primary, 0.5 secondary, 0 none
    ending: str = ""  # the pause after it: "," within a sentence, "." or "?" after one


def read_aloud(text: str, language: str = "fr", written_in: str | None = None) -> list[Word]:
    """The words of a text, in the phonemes of `language`. "[a s a]" is a word given as phonemes.

    A text that is `written_in` another of espeak-ng's languages gets the nearest sounds.
    """
    inventory(language)
    written_in, is_prepared = written_in or language, not isinstance(text, Verbatim)
    base = espeak.base_language(written_in) if is_prepared else written_in
    text = unicodedata.normalize("NFC", text).replace("’", "'").replace("_", " ")
    # Control characters would end the text early, or be taken as commands to espeak-ng.
    text = "".join(" " if _is_control(letter) else letter for letter in text)
    if base == "fr":
        text = re.sub(r"\bM\.(?= +[A-ZÉ])", "Monsieur", text)
    words: list[Word] = []
    for index, part in enumerate(_BRACKETS.split(text)):
        if index % 2:
            words += _bracketed(part, language)
            continue
        spoken = spoken_form(part, base) if is_prepared else part
        for place, piece in enumerate(_PAUSE.split(spoken)):
            if place % 2 == 0:
                words += _clause(piece, language, written_in, is_prepared)
            elif words and words[-1].ending in ("", ","):
                ending = "?" if piece == "?" else "." if piece[0].strip() in ".!…" else ","
                words[-1] = words[-1]._replace(ending=ending)
    return words


def pronounce(text: str, language: str = "fr") -> list[list[str]]:
    """The phonemes of each word."""
    return [list(word.phonemes) for word in read_aloud(text, language)]


def borrowed_words(text: str, written_in: str) -> list[str]:
    """The words that espeak-ng reads by the rules of another language."""
    base = espeak.base_language(written_in)
    words = dict.fromkeys(re.findall(r"[^\W\d][\w'-]*", spoken_form(text, base)))
    if base == "fr":
        return [x for x in words if not _french_syllable(x) and _is_borrowed(_as_french(x), "fr")]
    return [word for word in words if _is_borrowed(word, written_in)]


@functools.cache
def native_phonemes(sound: str, language: str) -> tuple[str, ...]:
    """The language's phonemes for one of espeak-ng's sounds, which may hold several ("ɑːɹ")."""
    rest = unicodedata.normalize("NFD", re.sub(r"\(.*?\)|[ˈˌː\-\d]", "", sound))
    rest = rest.replace("c\u0327", "ç").replace("ɡ", "g")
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
        else:
            if is_on_chart(rest[0]):
                phonemes.append(nearest_sound(rest[0], inventory(language)))
        rest = rest[length:]
    return tuple(phonemes)


def _is_control(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Cs") and letter != "\n"


def _word(text: str, sounds: _Sounds) -> Word:
    return Word(text, tuple(phoneme for phoneme, _ in sounds), tuple(x for _, x in sounds))


def _stress(label: str) -> float:
    return _PRIMARY if "ˈ" in label else _SECONDARY if "ˌ" in label else 0.0


def _bracketed(labels: str, language: str) -> list[Word]:
    """Unless it is marked, the stress is on the last vowel in French, and the first in English."""
    try:
        sounds = [
            (normalise_phoneme(x, language=language), _stress(re.sub(r"(?<=\w\w)1", "ˈ", x)))
            for x in labels.split()
        ]
    except InputError as error:
        raise InputError(
            f"Square brackets mean phonemes, so put the words of [{labels[:40]}] in round ones, "
            f"or leave them out. {error}"
        ) from error
    vowels = [place for place, (x, _) in enumerate(sounds) if is_vowel(x) and x != "ə"]
    if vowels and not any(stress for _, stress in sounds):
        place = vowels[-1 if language == "fr" else 0]
        sounds[place] = sounds[place][0], _PRIMARY
    return [_word(f"[{labels}]", sounds)] if sounds else []


def _clause(clause: str, language: str, written_in: str, is_prepared: bool) -> list[Word]:
    plain = re.findall(r"[\w']+", clause)
    if not plain:
        return []
    is_phrase = is_prepared and _FRENCH_PHRASE.fullmatch(" ".join(plain).lower())
    if language == written_in == "fr" and not is_phrase:
        syllables = [_french_syllable(word.lower()) for word in plain]
        if all(syllables):
            return [
                _word(word, [*((x, 0.0) for x in syllable[:-1]), (syllable[-1], _PRIMARY)])
                for word, syllable in zip(plain, syllables, strict=True)
            ]
    tokens = re.sub(r"[\[\]*#+/<>|]", " ", clause.replace(SILENT_DOT, ".")).split()
    is_french = is_prepared and espeak.base_language(written_in) == "fr"
    spellings = [_as_french(token) for token in tokens] if is_french else tokens
    # In a clause, espeak-ng makes liaisons and weak forms, but it joins some words and spells
    # numbers out. What it makes of each word alone tells whose sounds are whose.
    spoken = _sounds(" ".join(spellings), language, written_in)
    alone = [
        (phoneme, owner)
        for owner, token in enumerate(spellings)
        for phoneme, _ in _sounds(token, language, written_in)
    ] or [("", 0)]
    owned: list[_Sounds] = [[] for _ in tokens]
    places = partners([x for x, _ in spoken], [x for x, _ in alone])
    for sound, place in zip(spoken, places, strict=True):
        owned[alone[place][1]].append(sound)
    return [_word(token, sounds) for token, sounds in zip(tokens, owned, strict=True) if sounds]


def _sounds(text: str, language: str, written_in: str) -> _Sounds:
    for misread, spelling in _RESPELT.get(written_in, {}).items():
        text = re.sub(misread, spelling, text, flags=re.IGNORECASE)
    sounds = []
    for word in espeak.transcribe(text, written_in).split():
        own = [
            (phoneme, _stress(sound) if place == 0 else 0.0)
            for sound in word.split("_")
            for place, phoneme in enumerate(native_phonemes(sound, language))
        ]
        sounds += _with_glides(own) if language == "fr" else own
    return sounds


def _is_borrowed(word: str, written_in: str) -> bool:
    return "(" in espeak.transcribe(word, written_in)


@functools.lru_cache(maxsize=4096)
def _as_french(word: str) -> str:
    """A spelling of the same sounds that espeak-ng reads as French, if there is one."""
    spelling = word.lower()
    for looks_english, french in _LOOKS_ENGLISH.items():
        spelling = re.sub(looks_english, french, spelling)
    helps = spelling != word.lower() and _is_borrowed(word, "fr")
    return spelling if helps and not _is_borrowed(spelling, "fr") else word


def _french_syllable(word: str) -> list[str]:
    """The phonemes of a lone vowel or of a VCV such as "oupou"; none for any other word."""
    if word in _FRENCH_VOWELS:
        return [_FRENCH_VOWELS[word]]
    if match := _VCV.fullmatch(word):
        vowel = _FRENCH_VOWELS[match[1]]
        return [vowel, _FRENCH_CONSONANTS[match[2]], vowel]
    return []


def _with_glides(word: _Sounds) -> _Sounds:
    """espeak-ng writes the glide of "huit" as a vowel."""
    following = [*(phoneme for phoneme, _ in word[1:]), ""]
    return [
        ("ɥ", 0.0) if phoneme == "y" and after == "i" else (phoneme, stress)
        for (phoneme, stress), after in zip(word, following, strict=False)
    ]
