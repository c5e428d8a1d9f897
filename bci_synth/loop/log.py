"""What happens around the pipeline, as far as the summary tells of it."""

from dataclasses import dataclass, field
from typing import Any

from bci_synth.sources.source import Tick

_MOST_WARNINGS = 1000  # the session's events.jsonl has them all


@dataclass
class Log:
    """What happened around the pipeline."""

    frames: int = 0
    skipped_frames: int = 0
    underruns: int = 0
    late_frames: int = 0
    stopped: bool = False
    realtime_priority: bool = False
    ended: str = ""
    warnings: list[dict[str, Any]] = field(default_factory=list)
    # `found` stays None until the monitor has heard enough to test.
    contamination: dict[str, Any] = field(default_factory=lambda: {"found": None, "p_value": None})

    def add(self, tick: Tick) -> None:
        if not self.ended:
            self.frames += 1
            self.skipped_frames += tick.skipped

    def note(self, time_s: float, kind: str, value: Any) -> None:
        if kind == "warning" and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append({"time_s": time_s, "text": value})
        elif kind == "contamination":
            self.contamination = {"time_s": time_s} | self.contamination | value
        elif kind == "lowest_p_value" and not self.contamination["found"]:
            self.contamination = {"found": None if value is None else False, "p_value": value}
