"""Sounds side by side."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from bci_synth.report.figures import new_figure

_RANGE_DB = 60
_TOP_HZ = 6000


def spectrograms(sounds: Mapping[str, np.ndarray], rate_hz: float) -> Figure:
    """One panel for each sound, under its name."""
    figure, axes = new_figure(1, len(sounds), height_in=1.8, sharey=True, squeeze=False)
    size = round(0.016 * rate_hz)
    for panel, (name, sound) in zip(axes[0], sounds.items(), strict=True):
        padded = np.pad(sound, (0, size))
        hertz, times_s, power = signal.spectrogram(padded, rate_hz, "hann", size, 3 * size // 4)
        level = 10 * np.log10(power + 1e-14)
        top = max(level.max(), -70)  # silence stays white
        extent = (0, times_s[-1], 0, hertz[-1] / 1000)
        low = top - _RANGE_DB
        panel.imshow(
            level, "Greys", vmin=low, vmax=top, extent=extent, origin="lower", aspect="auto"
        )
        panel.set(xlabel="s", ylim=(0, _TOP_HZ / 1000))
        panel.set_title(name, fontsize=9)
    axes[0, 0].set_ylabel("kHz")
    return figure
