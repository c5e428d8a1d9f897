"""What a contamination test found, and the settings that leave it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.wording import some_names

Band = tuple[float, float]

_MARGIN_HZ = 7.5  # half a band, and the spread of a line in the features' window


@dataclass(frozen=True)
class Contamination:
    found: bool
    p_value: float
    channels: tuple[str, ...] = ()  # where the sound was seen
    frequencies_hz: tuple[float, ...] = ()  # centres of 5 Hz bands
    # Ready for the setting [features] exclude_frequencies.
    exclude_frequencies: Mapping[str, tuple[Band, ...]] = field(default_factory=dict)

    def describe(self) -> str:
        """One sentence for the user."""
        if not self.found:
            return f"No acoustic contamination was found ({describe_p(self.p_value)})."
        if not self.channels:
            return f"Sound leaks into the electrodes ({describe_p(self.p_value)})."
        count = f"{len(self.channels)} channel{'s' * (len(self.channels) > 1)}"
        low, high = min(self.frequencies_hz), max(self.frequencies_hz)
        where = f"at {low:g} Hz" if low == high else f"between {low:g} and {high:g} Hz"
        names = some_names(self.channels)
        return f"Sound leaks into {count} ({names}) {where} ({describe_p(self.p_value)})."


def describe_p(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def exclusions(channels: Sequence[str], frequencies_hz: ArrayLike) -> dict[str, tuple[Band, ...]]:
    """Every affected frequency on every affected channel: a leak too faint to see is still one."""
    bands: list[Band] = []
    for centre_hz in np.unique(frequencies_hz).tolist():
        low_hz = centre_hz - _MARGIN_HZ
        if bands and low_hz <= bands[-1][1]:
            low_hz = bands.pop()[0]
        bands.append((low_hz, centre_hz + _MARGIN_HZ))
    return dict.fromkeys(channels, tuple(bands)) if bands else {}
