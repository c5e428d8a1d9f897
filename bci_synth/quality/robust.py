"""Statistics that a few wild or missing samples cannot upset."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Samples

_MAD_TO_SIGMA = 1.4826  # for normal data (Hampel 1974)
_ENOUGH_SAMPLES = 6000
_ABSURD_UV = 1e15  # its square is near the end of single precision


def robust_sigma(samples: NDArray[Any]) -> NDArray[np.float64]:
    """Each channel's standard deviation, estimated from the median absolute deviation."""
    some = np.ascontiguousarray(samples[:: max(1, len(samples) // _ENOUGH_SAMPLES)].T)
    deviations = np.abs(some - np.median(some, axis=-1, keepdims=True))
    return _MAD_TO_SIGMA * np.median(deviations, axis=-1).astype(np.float64)


def bridge_gaps(samples: NDArray[Any]) -> Samples:
    """Draw straight lines across NaN and absurd samples, so that filters do not ring on them."""
    if not samples.size or -_ABSURD_UV < samples.min() <= samples.max() < _ABSURD_UV:
        return samples
    finite = np.abs(samples) < _ABSURD_UV
    bridged = np.where(finite, samples, 0)
    for column in np.flatnonzero(~finite.all(axis=0) & finite.any(axis=0)):
        known, unknown = np.flatnonzero(finite[:, column]), np.flatnonzero(~finite[:, column])
        bridged[unknown, column] = np.interp(unknown, known, samples[known, column])
    return bridged
