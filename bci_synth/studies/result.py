"""What every study returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.report.page import Report
from bci_synth.studies.inputs import Subject
from calibration.verdict import DOUBTS, judge


@dataclass(frozen=True)
class StudyResult:
    """What a study found. The studies make it; `write` draws the report.

    Parameters
    ----------
    summary : dict
        The figures, as summary.json has them: the `verdict`, what it `shows`, its `p_value`,
        `findings`, `notes`, `bad_channels`, and the study's own.
    _fill, _title, _files, _left_out
        What the report needs. They are for the studies to give.

    Examples
    --------
    >>> from bci_synth import studies
    >>> folder = studies.write_example("reconstruct", duration_s=32, channels=4)
    >>> files = {"events": folder / "events.tsv", "microphone": folder / "audio.wav"}
    >>> result = studies.reconstruct_speech(folder / "recording.nwb", **files)
    >>> result.summary["study"], result.summary["simulated"]
    ('reconstruct', True)
    >>> result.write("report")  # doctest: +SKIP
    PosixPath('report/report.html')
    """

    summary: Mapping[str, Any]
    _fill: Callable[[Report], None] = field(repr=False)
    _title: str
    _files: Mapping[str, Callable[[Path], None]] = field(repr=False)
    _left_out: Mapping[str, str] = field(repr=False)  # each bad channel's reason

    def write(self, out: Path | str | None = None) -> Path:
        """Write report.html, summary.json and the rest into a new folder.

        Parameters
        ----------
        out : path, optional
            A new or empty folder. By default a dated one in results/.

        Returns
        -------
        Path
            That of report.html.
        """
        summary = self.summary
        folder = make_output_folder(out, f"study_{summary['study']}")
        write_summary(folder, summary)
        for name, write in self._files.items():
            write(folder / name)
        conclusion = summary["level"], summary["verdict"], [*summary["findings"], *summary["notes"]]
        report = Report(self._title, *conclusion, summary["source"], summary["simulated"])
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
    *,
    runs: bool = False,
    beats_control: bool = True,
    has_caveat: bool = False,
) -> StudyResult:
    """`claim` is what is decoded and its score. `figures["p_value"]` and the rest go to `judge`.

    If the findings hold a caveat, decoding is shown as a warning.
    """
    p_value = figures["p_value"]
    shows = judge(p_value, runs=runs, beats_control=beats_control)
    score = f"{claim[1]} (p = {p_value:.2g})"
    verdict = f"{claim[0]} {'above' if shows == 'decoding' else 'no better than'} chance: {score}."
    if shows in DOUBTS:
        verdict = f"This is no evidence of decoding, since {DOUBTS[shows]}: {score}."
    is_good = shows == "decoding" and not has_caveat
    summary = {
        "study": study,
        "source": subject.recording.name,
        "simulated": subject.recording.simulated,
        "level": "good" if is_good else "bad" if shows == "runs" else "warning",
        "shows": shows,
        "verdict": verdict,
        "findings": list(findings),
        "notes": subject.notes,
        "bad_channels": list(subject.bad_channels),
        **figures,
    }
    return StudyResult(summary, fill, title, files or {}, subject.bad_channels)
