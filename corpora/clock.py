"""The frame clock that speech, trials and features share."""

FRAME_RATE_HZ = 100


def to_frames(seconds: float) -> int:
    """The nearest whole number of 10 ms frames."""
    return round(seconds * FRAME_RATE_HZ)
