"""The page that a session of words or sentences leaves."""

from pathlib import Path

from bci_synth.io.sessions.reader import open_session
from bci_synth.loop.summary_types import RunSummary
from bci_synth.report.page import Level, Report
from bci_synth.report.spectrograms import spectrograms

_PLAYED = 8
_AFTER_S = 0.3


def write_speech_report(summary: RunSummary) -> Path:
    """The verdict, the last trials as the participant heard them, and every trial's result."""
    session, working = open_session(summary["folder"]), summary["unassisted"]["working"]
    level: Level = "warning" if working is None else "good" if working else "bad"
    warnings = [f"{line['time_s']:.0f} s: {line['text']}" for line in summary["warnings"][:10]]
    report = Report(
        "Session", level, summary["verdict"], warnings, summary["source"], summary["simulated"]
    )
    results = [result for result in session.results if result.counts]
    sound, rate_hz = session.sound(), session.voice.rate_hz
    heard = report.section("The last trials, as they were heard")
    heard.text("Each was spoken by a decoder that had only learnt from earlier trials.")
    for number, result in list(enumerate(results))[-_PLAYED:]:
        trial = result.trial
        clip = (
            sound[round(trial.onset_s * rate_hz) : round((trial.end_s + _AFTER_S) * rate_hz)]
            / 2**15
        )
        is_new = all(earlier.trial.text != trial.text for earlier in results[:number])
        remarks = ["new in this session" if is_new else "said before"]
        if result.assistance:
            remarks.append(f"assistance {result.assistance:.0%}")
        heard.audio(f"{trial.text} ({', '.join(remarks)})", clip, rate_hz)
        if number == len(results) - 1:
            heard.figure("last_trial", spectrograms({trial.text: clip}, rate_hz))
    problems = {problem["onset_s"]: problem["problem"] for problem in summary["trial_problems"]}
    rows = []
    for number, result in enumerate(results, 1):
        best = next(iter(result.nearest), "")
        fit = "its own" if best == result.trial.text else best or None
        rows.append((number, result.trial.text, fit, problems.get(result.trial.onset_s, "")))
    report.section("Trial by trial").table(
        ("Trial", "Text", "The output fits best", "Not learnt from"), rows
    )
    return report.write(summary["folder"])
