"""The name of one column of features."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from typing_extensions import override

# The band and the measure of a lab's own feature, whose frequencies we do not know.
NO_BAND, BINNED = (0.0, 0.0), "binned"


class Feature(NamedTuple):
    channel: str
    band_hz: tuple[float, float]

    @property
    def band(self) -> str:
        return f"{self.band_hz[0]:g}-{self.band_hz[1]:g} Hz"

    @property
    def name(self) -> str:
        return f"{self.channel} {self.band}"


class MeasuredFeature(Feature):
    """A feature that its channel and band alone do not tell from another: it has a third field."""

    __slots__ = ()

    def __new__(cls, channel: str, band_hz: tuple[float, float], measure: str) -> Self:
        return tuple.__new__(cls, (channel, band_hz, measure))

    @override
    def __repr__(self) -> str:
        return f"MeasuredFeature{tuple(self)}"

    @property
    @override
    def band(self) -> str:
        return BINNED if is_binned(self) else f"{super().band} {tuple(self)[-1]}"


def is_binned(feature: Feature) -> bool:
    """Whether it is a lab's own, and has skipped our signal processing."""
    return tuple(feature)[-1] == BINNED


def make_feature(channel: str, band_hz: Sequence[float], measure: str = "") -> Feature:
    low, high = band_hz
    band = low, high
    return MeasuredFeature(channel, band, measure) if measure else Feature(channel, band)
