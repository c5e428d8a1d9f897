"""Telling speech from hiss, hum, beeps and pulses: only speech keeps changing its spectrum."""

from collections.abc import Sequence

import numpy as np

_WINDOW_S = 0.05
_BAND_EDGES_HZ = (150, 450, 800, 1250, 1800, 2600, 3800)  # around the first three formants
_LOUD_DB = 15  # frames this far under the loud ones still count, and the room's noise does not
_FLOOR = 1e-4  # of a frame's power; what lies under it in a band is leakage or noise
# Noise varies by about 1 dB by chance, and read sentences by 2.5 dB or more.
_SPEECH_VARIETY_DB = 1.7
_CROSSTALK = 0.6  # a channel with under this share of another's variety only overhears it
_STEADY_DB = 6  # between the quiet and the loud frames of a channel that holds only noise


def is_speech(sounds: Sequence[np.ndarray], rate_hz: float) -> bool:
    """Whether these mono sounds, taken together, vary as speech does. One held vowel does not."""
    return _variety_db([_band_power(sound, rate_hz) for sound in sounds]) >= _SPEECH_VARIETY_DB


def is_steady(sound: np.ndarray, rate_hz: float) -> bool:
    """Whether a mono sound keeps one level and one spectrum, as the noise of an idle input does."""
    power = _band_power(sound, rate_hz)
    quiet_db, loud_db = np.percentile(_level_db(power), [2, 98])
    return bool(loud_db - quiet_db < _STEADY_DB) and _variety_db([power]) < _SPEECH_VARIETY_DB


def speech_channel(samples: np.ndarray, rate_hz: float) -> int:
    """The first of (samples, channels) that holds speech or, failing that, any changing sound."""
    varieties_db = np.array([_variety_db([_band_power(x, rate_hz)]) for x in samples.T])
    has_speech = varieties_db >= max(_SPEECH_VARIETY_DB, _CROSSTALK * varieties_db.max())
    if has_speech.any():
        return int(has_speech.argmax())
    return int(np.argmin([is_steady(channel, rate_hz) for channel in samples.T]))


def _band_power(sound: np.ndarray, rate_hz: float) -> np.ndarray:
    """(frames, bands), with at least one frame."""
    length = max(round(_WINDOW_S * rate_hz), 1)
    frames = np.resize(sound, (max(len(sound) // length, 1), length))
    power = np.abs(np.fft.rfft(np.nan_to_num(frames) * np.hanning(length).astype("f4"))) ** 2
    edges = np.rint(np.multiply(_BAND_EDGES_HZ, _WINDOW_S)).astype(int)
    bands = np.split(power, edges, axis=1)[1:-1]
    return np.column_stack([band.sum(axis=1, dtype=float) for band in bands]) + 1e-20


def _level_db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power.sum(axis=1))


def _variety_db(powers: Sequence[np.ndarray]) -> float:
    """How far the shape of a typical loud frame's spectrum lies from the usual shape."""
    loud = np.vstack(
        [p[_level_db(p) >= np.percentile(_level_db(p), 98) - _LOUD_DB] for p in powers]
    )
    shapes_db = 10 * np.log10(loud / loud.sum(axis=1, keepdims=True) + _FLOOR)
    return float(np.median((shapes_db - np.median(shapes_db, axis=0)).std(axis=1)))
