"""A trial, and the clock that trials and frames share."""

from dataclasses import dataclass

from corpora.clock import FRAME_RATE_HZ, to_frames

__all__ = ["FRAME_RATE_HZ", "Trial", "to_frames"]


@dataclass(frozen=True)
class Trial:
    """One stretch of imagined speech. Times count from the recording's first sample."""

    onset_s: float
    duration_s: float
    phoneme: str = ""
    text: str = ""

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s

    @property
    def label(self) -> str:
        """What was asked for: the text, or else the phoneme."""
        return self.text or self.phoneme

    def to_json(self) -> dict[str, float | str]:
        """Its fields; `text` only where it has one."""
        return {name: value for name, value in vars(self).items() if name != "text" or value}
