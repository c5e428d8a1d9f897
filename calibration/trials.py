"""A trial, and the clock that trials and frames share."""

from dataclasses import dataclass

from corpora.clock import FRAME_RATE_HZ, to_frames

__all__ = ["FRAME_RATE_HZ", "Trial", "to_frames"]


@dataclass(frozen=True)
class Trial:
    """One stretch of attempted speech: a held phoneme, or a text.

    Parameters
    ----------
    onset_s : float
        Seconds from the recording's first sample.
    duration_s : float
        Its length in seconds.
    phoneme : str
        The phoneme that is held, in IPA or SAMPA; empty in a trial of text.
    text : str
        The words that are said somewhere inside it; empty in a trial of a phoneme.

    Examples
    --------
    >>> Trial(2.0, 3.0, "a").end_s
    5.0
    """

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
