"""Causal high gamma, from the loop's own stages: the same on a recording and live."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bci_synth.settings import FeatureSettings

_BANDS_HZ = tuple(pairwise(np.geomspace(70, 150, 9).round(1).tolist()))
_LIMIT_SD = 3.5


def feature_settings(mains_hz: float | None) -> FeatureSettings:
    return FeatureSettings.model_validate(
        {
            "reference": "median",
            "bands_hz": _BANDS_HZ,
            "band_power": "envelope",
            "envelope_s": 0.015,
            "scale": "log",
            "normalisation_s": 30.0,
            "mains_hz": round(mains_hz) if mains_hz in (50, 60) else None,
        }
    )


def average_bands(features: NDArray[np.float32]) -> NDArray[np.float32]:
    """The extractor's (..., bands x channels) z-scores to (..., channels)."""
    by_band = features.reshape(*features.shape[:-1], len(_BANDS_HZ), -1)
    return by_band.clip(-_LIMIT_SD, _LIMIT_SD).mean(axis=-2)
