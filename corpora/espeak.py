"""The two calls that we need from espeak-ng's C library: text to IPA, and phonemes to sound."""

import ctypes
import functools

import numpy as np

from corpora.errors import InputError
from corpora.extras import import_extra

_VOICES = {"fr": b"fr", "en": b"en-us"}
_SYNCHRONOUS, _UTF8, _PHONEME_INPUT, _PHONEME_EVENT = 2, 1, 0x100, 7
_IPA_EVENTS_AND_NO_EXIT = 0x0001 | 0x0002 | 0x8000
_IPA_WITH_UNDERSCORES = 2 | ord("_") << 8
_RATE_PARAMETER = 1
RATE_HZ = 22050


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


_Callback = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(_Event)
)


@functools.cache
def _library() -> ctypes.CDLL:
    loader = import_extra("espeakng_loader", "corpus")
    library = ctypes.CDLL(loader.get_library_path())
    data = loader.get_data_path()
    if library.espeak_Initialize(_SYNCHRONOUS, 0, data.encode(), _IPA_EVENTS_AND_NO_EXIT) <= 0:
        raise InputError(f"espeak-ng cannot read its data in {data}. Reinstall espeakng-loader.")
    library.espeak_TextToPhonemes.restype = ctypes.c_char_p
    return library


@functools.lru_cache(maxsize=1)
def _speaker(language: str) -> ctypes.CDLL:
    """The library, switched to a language. It has one voice at a time, hence one cached."""
    library = _library()
    if library.espeak_SetVoiceByName(_VOICES[language]):
        raise InputError(
            f"espeak-ng has no voice for {language!r}. Reinstall espeakng-loader in a folder with "
            "a short path."
        )
    return library


def transcribe(text: str, language: str) -> str:
    """IPA, with "_" between sounds and spaces between words; foreign words follow "(en)"."""
    library = _speaker(language)
    encoded = text.encode()
    cursor = ctypes.c_char_p(encoded)
    clauses = []
    while cursor.value is not None:
        clause = library.espeak_TextToPhonemes(ctypes.byref(cursor), _UTF8, _IPA_WITH_UNDERSCORES)
        clauses.append((clause or b"").decode(errors="ignore"))
    return " ".join(clauses)


def speak(text: str, language: str) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """The waveform at RATE_HZ, and the start in seconds of each IPA sound ("" for a pause)."""
    library = _speaker(language)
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
    library.espeak_SetSynthCallback(callback)
    library.espeak_SetParameter(_RATE_PARAMETER, 150, 0)  # words a minute: a reading pace
    encoded = text.encode()
    size = ctypes.c_size_t(len(encoded) + 1)
    library.espeak_Synth(encoded, size, 0, 1, 0, _UTF8 | _PHONEME_INPUT, None, None)
    return np.concatenate(blocks), starts
