"""The name of one column of features."""

from typing import NamedTuple


class Feature(NamedTuple):
    channel: str
    band_hz: tuple[float, float]

    @property
    def band(self) -> str:
        return f"{self.band_hz[0]:g}-{self.band_hz[1]:g} Hz"

    @property
    def name(self) -> str:
        return f"{self.channel} {self.band}"
