"""What every study returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.report.page import Report
from bci_synth.studies.inputs import Subject
from calibration.verdict import SIGNIFICANCE


@dataclass(frozen=True)
class StudyResult:
    """`summary` holds the figures, as summary.json does. `write` draws the report."""

    summary: Mapping[str, Any]
    _fill: Callable[[Report], None] = field(repr=False)
    _title: str
    _files: Mapping[str, Callable[[Path], None]] = field(repr=False)
    _left_out: Mapping[str, str] = field(repr=False)  # each bad channel's reason

    def write(self, out: Path | str | None = None) -> Path:
        """Write report.html, summary.json and the rest into a new folder. Returns the page."""
        summary = self.summary
        folder = make_output_folder(out, f"study_{summary['study']}")
        write_summary(folder, summary)
        for name, write in self._files.items():
            write(folder / name)
        report = Report(
            self._title,
            summary["level"],
            summary["verdict"],
            [*summary["findings"], *summary["notes"]],
            summary["source"],
            summary["simulated"],
        )
        self._fill(report)
        if self._left_out:
            report.section("Channels left out").table(("Channel", "Reason"), self._left_out.items())
        return report.write(folder)


def conclude(
    study: str,
    title: str,
    subject: Subject,
    figures: Mapping[str, Any],
    claim: tuple[str, str],
    findings: Sequence[str],
    fill: Callable[[Report], None],
    files: Mapping[str, Callable[[Path], None]] | None = None,
) -> StudyResult:
    """`claim` is what is decoded and its score. `figures["p_value"]` decides whether it holds."""
    p_value = figures["p_value"]
    outcome = "above chance" if p_value < SIGNIFICANCE else "no better than chance"
    summary = {
        "study": study,
        "source": subject.recording.name,
        "simulated": subject.recording.simulated,
        "level": "good" if p_value < SIGNIFICANCE else "warning",
        "verdict": f"{claim[0]} {outcome}: {claim[1]} (p = {p_value:.2g}).",
        "findings": list(findings),
        "notes": subject.notes,
        "bad_channels": list(subject.bad_channels),
        **figures,
    }
    return StudyResult(summary, fill, title, files or {}, subject.bad_channels)
