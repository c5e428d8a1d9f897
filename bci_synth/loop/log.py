"""What happens around the pipeline, as far as the summary tells of it."""

from dataclasses import dataclass, field
from typing import Any

from bci_synth.core.events import Alert, LeakFound
from bci_synth.core.frames import Frame, Tick
from bci_synth.loop.summary_types import TimedWarning
from bci_synth.loop.workers.watchdog import LowestPValue

_MOST_WARNINGS = 1000  # the session's events.jsonl has them all


@dataclass
class Log:
    """What happened around the pipeline."""

    frames: int = 0
    skipped_frames: int = 0
    underruns: int = 0
    late_frames: int = 0
    private_frames: int = 0
    speaker_failed: bool = False
    stopped: bool = False
    realtime_priority: bool = False
    ended: str = ""
    warnings: list[TimedWarning] = field(default_factory=list)
    # `found` stays None until the monitor has heard enough to test.
    contamination: dict[str, Any] = field(default_factory=lambda: {"found": None, "p_value": None})

    def add(self, tick: Tick, frame: Frame) -> None:
        if not self.ended:
            self.frames += 1
            self.skipped_frames += tick.skipped and not frame.private
            self.private_frames += frame.private

    def note(self, time_s: float, message: object) -> None:
        match message:
            case Alert(text) if len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append({"time_s": time_s, "text": text})
            case LeakFound(finding):
                self.contamination = {"time_s": time_s} | self.contamination | finding
            case LowestPValue(p_value) if not self.contamination["found"]:
                found = None if p_value is None else False
                self.contamination = {"found": found, "p_value": p_value}
