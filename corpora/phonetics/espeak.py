"""The two calls that we need from espeak-ng's C library: text to IPA, and phonemes to sound."""

import ctypes
import functools
import re
import sys
import threading
from collections.abc import Sequence

import espeakng_loader
import numpy as np

from corpora.errors import InputError

_VOICES = {"en": "en-us"}
_USUAL_CODES = {"nb": "no", "cmn": "zh"}  # espeak-ng's codes that other libraries spell otherwise
_LANGUAGE_CODE = re.compile(r"[a-z]{2,3}(-[a-z0-9]{1,12}){0,3}")
_SYNCHRONOUS, _UTF8, _PHONEME_INPUT, _PHONEME_EVENT = 2, 1, 0x100, 7
_IPA_EVENTS_AND_NO_EXIT = 0x0001 | 0x0002 | 0x8000
_IPA_WITH_UNDERSCORES = 2 | ord("_") << 8
_RATE_PARAMETER = 1
RATE_HZ = 22050
# espeak-ng's own names for phonemes, where they are not the IPA letter.
_NAMES = {
    "fr": {"ɛ": "E", "ə": "@", "ɔ": "O", "ø": "Y", "œ": "W", "ɑ̃": "A~", "ɔ̃": "O~", "ɛ̃": "E~",
           "œ̃": "W~", "ɥ": "y", "ʃ": "S", "ʒ": "Z", "ɲ": "n^", "ŋ": "N", "ʁ": "r"},
    "en": {"ɑ": "A:", "æ": "a", "ʌ": "V", "ə": "@", "ɔ": "O:", "ɛ": "E", "ɝ": "3:", "ɪ": "I",
           "i": "i:", "ʊ": "U", "u": "u:", "eɪ": "eI", "aɪ": "aI", "ɔɪ": "OI", "oʊ": "oU",
           "aʊ": "aU", "θ": "T", "ð": "D", "ʃ": "S", "ʒ": "Z", "tʃ": "tS", "dʒ": "dZ", "ŋ": "N",
           "ɹ": "r"},
}  # fmt: skip
_ONE_CALLER = threading.Lock()  # the library keeps its state in globals


class _Event(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("unique_identifier", ctypes.c_uint),
        ("text_position", ctypes.c_int),
        ("length", ctypes.c_int),
        ("audio_position_ms", ctypes.c_int),
        ("sample", ctypes.c_int),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),
    )


class _VoiceProperties(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("languages", ctypes.c_char_p),
        ("unused", ctypes.c_void_p * 4),
    )


_Callback = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(_Event)
)


def base_language(language: str) -> str:
    """The usual code without a region: "en" for "en-GB", and "zh" for "cmn"."""
    code = language.lower().partition("-")[0]
    return _USUAL_CODES.get(code, code)


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(espeakng_loader.get_library_path())
    except OSError as error:
        raise InputError(
            f"espeak-ng cannot be loaded ({error}). Reinstall espeakng-loader. On Windows it needs "
            "MSVCP140.dll: install Microsoft's Visual C++ Redistributable."
        ) from error
    data = espeakng_loader.get_data_path()
    # On Windows, the library opens its files by their names in the system's code page.
    path = data.encode("mbcs", "replace") if sys.platform == "win32" else data.encode()
    if library.espeak_Initialize(_SYNCHRONOUS, 0, path, _IPA_EVENTS_AND_NO_EXIT) <= 0:
        raise InputError(
            f"espeak-ng cannot read its data in {data}. Reinstall espeakng-loader, in a folder "
            "whose path is short and has no accents."
        )
    library.espeak_TextToPhonemes.restype = ctypes.c_char_p
    return library


@functools.lru_cache(maxsize=1)
def _speaker(language: str) -> ctypes.CDLL:
    """The library, switched to a language. It has one voice at a time, hence one cached."""
    library, name = _library(), _VOICES.get(language, language).lower()
    if _LANGUAGE_CODE.fullmatch(name) and not (
        library.espeak_SetVoiceByName(name.encode())
        # Some codes, such as en-gb and zh, name no voice, but a voice lists them as its language.
        and library.espeak_SetVoiceByProperties(ctypes.byref(_VoiceProperties(None, name.encode())))
    ):
        return library
    _speaker.cache_clear()  # a failed switch may have left it with no voice
    remedy = "Give a language's code, such as en, fr, nl or de."
    if language in ("en", "fr"):
        remedy = "Reinstall espeakng-loader in a folder with a short path."
    raise InputError(f"espeak-ng has no voice for {language!r}. {remedy}")


def transcribe(text: str, language: str) -> str:
    """IPA, with "_" between sounds and spaces between words; foreign words follow "(en)"."""
    encoded = text.encode()
    cursor = ctypes.c_char_p(encoded)
    clauses = []
    with _ONE_CALLER:
        to_phonemes = _speaker(language).espeak_TextToPhonemes
        while cursor.value is not None:
            clause = to_phonemes(ctypes.byref(cursor), _UTF8, _IPA_WITH_UNDERSCORES)
            clauses.append((clause or b"").decode(errors="ignore"))
    return " ".join(clauses)


def as_phonemes(phonemes: Sequence[str], language: str) -> str:
    """A word of these IPA phonemes of "fr" or "en", as `speak` takes it."""
    return f"[[{'|'.join(_NAMES[language].get(phoneme, phoneme) for phoneme in phonemes)}]]"


def speak(
    text: str, language: str, words_a_minute: int = 150
) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """The waveform at RATE_HZ, and the start in seconds of each IPA sound ("" for a pause)."""
    blocks = [np.zeros(0)]
    starts = []

    def receive(samples: ctypes.Array, count: int, events: ctypes.Array) -> int:
        if count > 0:
            blocks.append(np.ctypeslib.as_array(samples, (count,)) / 32768)
        index = 0
        while (event := events[index]).type:
            if event.type == _PHONEME_EVENT:
                starts.append((event.audio_position_ms / 1000, event.name.decode(errors="ignore")))
            index += 1
        return 0

    callback = _Callback(receive)
    encoded = text.encode()
    size = ctypes.c_size_t(len(encoded) + 1)
    with _ONE_CALLER:
        library = _speaker(language)
        library.espeak_SetSynthCallback(callback)
        library.espeak_SetParameter(_RATE_PARAMETER, words_a_minute, 0)
        library.espeak_Synth(encoded, size, 0, 1, 0, _UTF8 | _PHONEME_INPUT, None, None)
    return np.concatenate(blocks), starts
