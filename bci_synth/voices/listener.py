"""The words that a speech recogniser, Whisper, hears. It runs on this machine.

Its figures are a recogniser's, which guesses from context, and not those of listeners.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from rapidfuzz.distance import Levenshtein

from corpora.acoustics.analysis import resample
from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.phonetics.espeak import base_language
from corpora.phonetics.spoken_form import number_words, spoken_form

DEFAULT_MODEL = "openai/whisper-base"
_RATE_HZ, _LONGEST_S = 16000, 30
_MOST_DIGITS = 15
_TOKENS_A_SECOND = 10  # more than anyone says; it ends the loops that Whisper can fall into


def listener_is_installed() -> bool:
    return all(find_spec(module) for module in ("torch", "transformers"))


class Listener:
    """Whisper, by its Hugging Face name (downloaded once) or from a folder."""

    def __init__(self, model: Path | str = DEFAULT_MODEL) -> None:
        self.name = str(model)
        if not Path(model).is_dir() and not re.fullmatch(r"\w[\w.-]*/[\w.-]+", self.name):
            raise InputError(f"{model} is no folder, and no model's name like {DEFAULT_MODEL}.")
        import_extra("torch", "listener")
        transformers = import_extra("transformers", "listener")
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()

        def load(local_files_only: bool) -> None:
            where = {"local_files_only": local_files_only}
            self._processor = transformers.WhisperProcessor.from_pretrained(self.name, **where)
            self._model = transformers.WhisperForConditionalGeneration.from_pretrained(
                self.name, use_safetensors=True, **where
            ).float()

        try:
            try:  # with no network, as at a bedside, asking for a newer copy would take minutes
                load(local_files_only=True)
            except (OSError, TypeError):
                load(local_files_only=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"The recogniser {model} cannot be loaded ({str(error).splitlines()[0]}) "
                "Check the name and the connection, or give a folder that holds a Whisper model."
            ) from error

    def hear(self, sound: ArrayLike, rate_hz: float, language: str) -> str:
        """The text heard in mono `sound`, in a `language` such as "en"; "" if it is silent."""
        samples = resample(np.asarray(sound), rate_hz, _RATE_HZ)
        if not np.any(samples):  # Whisper would make words up
            return ""
        samples = samples * (0.5 / np.abs(samples).max())
        return " ".join(self._hear_part(part, language) for part in _parts(samples)).strip()

    def _hear_part(self, samples: np.ndarray, language: str) -> str:
        features = self._processor(samples, sampling_rate=_RATE_HZ, return_tensors="pt")
        config, code = self._model.generation_config, base_language(language)
        known = getattr(config, "lang_to_id", None) or ["<|en|>"]
        if f"<|{code}|>" not in known:
            raise InputError(f"{self.name} does not know the language {language!r}.")
        told = {"language": code, "task": "transcribe"}
        tokens = self._model.generate(
            features.input_features,
            max_new_tokens=8 + round(_TOKENS_A_SECOND * len(samples) / _RATE_HZ),
            **(told if getattr(config, "is_multilingual", True) else {}),
        )
        return str(self._processor.batch_decode(tokens, skip_special_tokens=True)[0]).strip()


@dataclass(frozen=True)
class WordScore:
    words: int  # in the texts
    errors: int  # words that were replaced, missed or added

    @property
    def word_error_rate(self) -> float:
        return self.errors / max(self.words, 1)

    @property
    def words_heard(self) -> float:
        """The share of words: 1 less the word error rate, and no less than 0."""
        return max(0.0, 1 - self.word_error_rate)


def score_words(texts: Sequence[str], heard: Sequence[str], language: str = "en") -> WordScore:
    """Compare what was `heard` with the `texts`, whatever their case and punctuation.

    Numbers and signs count as the words that they stand for. Other spellings must match.
    """
    words = errors = 0
    for text, answer in zip(texts, heard, strict=True):
        said, got = comparable_words(text, answer, language)
        words, errors = words + len(said), errors + Levenshtein.distance(said, got)
    return WordScore(words, errors)


def comparable_words(text: str, answer: str, language: str) -> tuple[list[str], list[str]]:
    """The words of each, in small letters, with numbers and signs spelled out."""
    code = base_language(language)
    said, got = (_words(spoken_form(side, code)) for side in (text, answer))
    said = _without_digits(said, got, code)
    return said, _without_digits(got, said, code)


def _words(text: str) -> list[str]:
    plain = unicodedata.normalize("NFC", text).lower().replace("’", "'").replace("œ", "oe")
    return re.findall(r"\w+(?:'\w+)*", re.sub(r"(?<=\d)[, ](?=000\b)|\xad", "", plain))


def _without_digits(words: list[str], other: list[str], language: str) -> list[str]:
    """Of a number's spellings ("un", "une"), that is taken which the `other` side has nearest."""
    spelled: list[str] = []
    for word in words:
        is_number = word.isdecimal() and len(word) <= _MOST_DIGITS
        ways = [_words(way) for way in number_words(int(word), language)] if is_number else []
        shared = [
            (abs(place - len(spelled)), way)
            for way in ways
            for place in range(len(other))
            if other[place : place + len(way)] == way
        ]
        spelled += min(shared)[1] if shared else ways[0] if ways else [word]
    return spelled


def _parts(samples: np.ndarray) -> list[np.ndarray]:
    """Whisper takes 30 s at most, so a longer sound is cut at its quietest tenths of a second."""
    parts, longest, step = [], _LONGEST_S * _RATE_HZ, _RATE_HZ // 10
    while len(samples) > longest:
        quietest = int(samples[longest // 2 : longest].reshape(-1, step).std(axis=1).argmin())
        cut = longest // 2 + quietest * step + step // 2
        parts.append(samples[:cut])
        samples = samples[cut:]
    return [*parts, samples]
