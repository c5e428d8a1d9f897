"""A trial, and the clock that trials and frames share."""

from dataclasses import dataclass

FRAME_RATE_HZ = 100


def to_frames(seconds: float) -> int:
    """The nearest whole number of 10 ms frames."""
    return round(seconds * FRAME_RATE_HZ)


@dataclass(frozen=True)
class Trial:
    """One stretch of imagined speech. Times count from the recording's first sample."""

    onset_s: float
    duration_s: float
    phoneme: str

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s
