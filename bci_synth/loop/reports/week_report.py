"""The page, the table and the summary that compare a folder's sessions."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from bci_synth.core.outputs import write_summary
from bci_synth.core.wording import counted, duration, percent, percent_range
from bci_synth.loop.reports.identity import timed_notes
from bci_synth.loop.reports.listing import Listed
from bci_synth.loop.reports.outcome import CUT_SHORT, Outcome, is_from_recording
from bci_synth.loop.reports.run_report import run_report
from bci_synth.report.chart import Chart, Shape, round_step
from bci_synth.report.colours import GREEN, GREY, INK, ORANGE, RED
from bci_synth.report.page import PAGE, Level, Link, Report, Section
from calibration.understanding import INTELLIGIBLE_ERROR
from corpora.errors import InputError
from corpora.tables import write_table

TABLE = "sessions.csv"
_MOST_TICKS = 30
_BARS = "Bars are 95% intervals."
_FAINT = "#d5dce3"
_Mark = tuple[str, str, Shape]
_WORKING: _Mark = "Working", GREEN, "dot"
_INTELLIGIBLE: _Mark = "Intelligible", GREEN, "dot"
_INFORMATION: _Mark = "Information only", ORANGE, "dot"
_NOT_WORKING: _Mark = "Not working", RED, "cross"
_UNKNOWN: _Mark = "Cannot tell", GREY, "ring"


def write_week(
    folder: Path, sessions: Sequence[Listed], unreadable: Mapping[Path, str], out: Path
) -> dict[str, Any]:
    """Write summary.json, which is returned, sessions.csv and report.html to `out`."""
    rows = [session.to_json() for session in sessions]
    summary = {
        "verdict": _verdict(sessions),
        "findings": _findings(folder, sessions, unreadable),
        "simulated": any(session.outcome.simulated for session in sessions),
        "source": folder,
        "sessions": rows,
        "unreadable": [{"folder": path, "problem": why} for path, why in unreadable.items()],
        "folder": out,
    }
    write_summary(out, summary)
    cells = [[_cell(value) for value in row.values()] for row in rows]
    write_table(out / TABLE, list(rows[0]) if rows else ["number"], cells)
    _week_report(folder, sessions, unreadable, out).write(out)
    return summary


def overview_row(session: Listed) -> dict[str, Any]:
    """What the terminal and the page list of a session."""
    outcome, conclusion = session.outcome, session.outcome.conclusion
    remarks = [
        f"{len(outcome.parts)} parts" if len(outcome.parts) > 1 else "",
        conclusion.ended if outcome.ended_early else "",
        "from a recording" if is_from_recording(outcome.last) else "",
    ]
    return {
        "No.": session.number,
        "Started": f"{session.started:%Y-%m-%d %H:%M}",
        "Code": session.participant,
        "Session": outcome.last.settings.session.name or outcome.parts[0].folder.name,
        "Protocol": outcome.last.settings.protocol.kind,
        "Length": duration(outcome.duration_s),
        "Score": percent(conclusion.unassisted.accuracy),
        "Interval": percent_range(outcome.interval),
        "Chance": percent(conclusion.unassisted.chance),
        "Phoneme error": percent(conclusion.phoneme_error),
        "Response": None if conclusion.response_ms is None else f"{conclusion.response_ms:.0f} ms",
        "Verdict": session.verdict,
        "Remarks": ", ".join(filter(None, remarks)),
    }


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return "; ".join(map(str, value))
    return str(value) if isinstance(value, Path) else value


def _verdict(sessions: Sequence[Listed]) -> str:
    if not sessions:
        return "No session could be read."
    days = {session.started.date() for session in sessions}
    scores = [session.outcome.conclusion.unassisted for session in sessions]
    scored = [score for score in scores if score.accuracy is not None]
    working = sum(bool(score.working) for score in scored)
    next_step = sessions[-1].outcome.summary.get("next_step")
    simulated = sum(session.outcome.simulated for session in sessions)
    which = "simulated data" if simulated == len(sessions) else f"{simulated} on simulated data"
    result = f"The decoder was working in {working} of the {len(scored)} with a score."
    if spoken := [each.outcome for each in sessions if each.outcome.must_be_understood]:
        result = (
            f"There was information in {working} of the {len(scored)} with a score, and "
            f"{sum(each.is_success for each in spoken)} of the {len(spoken)} of text could be "
            "understood."
        )
    return (
        f"{counted(len(sessions), 'session')} on {counted(len(days), 'day')}"
        f"{f' ({which})' if simulated else ''}. {result if scored else 'None has a score.'}"
        + (f" Next: {next_step}" if next_step else "")
    )


def _findings(
    folder: Path, sessions: Sequence[Listed], unreadable: Mapping[Path, str]
) -> list[str]:
    findings = []
    for session in sessions:
        if session.outcome.conclusion.ended == CUT_SHORT:
            findings.append(
                f"Session {session.number} ({_inside(folder, session.outcome.last.folder)}) has no "
                "summary: it crashed, or is still running. It is judged by what it has recorded."
            )
        findings += [
            f"Session {session.number} was resumed more than once from the same point. "
            f"{_inside(folder, path)} is left out of its score."
            for path in session.left_out
        ]
    return findings + [f"{_inside(folder, path)} cannot be read." for path in unreadable]


def _inside(folder: Path, path: Path) -> Path:
    top = folder.resolve()
    return path.relative_to(top) if top in path.parents else path


def _week_report(
    folder: Path, sessions: Sequence[Listed], unreadable: Mapping[Path, str], out: Path
) -> Report:
    findings = _findings(folder, sessions, unreadable)
    all_simulated = bool(sessions) and all(session.outcome.simulated for session in sessions)
    level, verdict = _level(sessions, bool(findings)), _verdict(sessions)
    report = Report("Sessions", level, verdict, findings, str(folder.resolve()), all_simulated)
    groups: dict[tuple[str, bool], dict[str, list[Listed]]] = {}
    spellings: dict[str, str] = {}
    for session in sessions:
        code = spellings.setdefault(session.participant.casefold(), session.participant)
        kinds = groups.setdefault((code, session.outcome.simulated), {})
        kinds.setdefault(session.kind, []).append(session)
    for (participant, simulated), kinds in groups.items():
        who = (participant or "No code") + (" (simulated)" if simulated else "")
        for kind, alike in kinds.items():
            _add_group(report.section(f"{who}: {kind}"), alike, out)
    notes = {
        f"Session {session.number}": "\n".join(f"[{when}] {text}" for when, text in made)
        for session in sessions
        if (made := timed_notes(session.outcome.parts))
    }
    if notes:
        report.section("Notes").details(notes)
    if unreadable:
        problems = {str(_inside(folder, path)): why for path, why in unreadable.items()}
        report.section("Unreadable").details(problems)
    link = Link(f"Every session, for a spreadsheet: {TABLE}", out / TABLE)
    report.section("As a table").text(link)
    return report


def _level(sessions: Sequence[Listed], has_findings: bool) -> Level:
    """Good if nothing is amiss, and each participant's newest session of each kind succeeded."""
    newest = {
        (each.participant.casefold(), each.outcome.simulated, each.kind): each.outcome.is_success
        for each in sessions
        if each.outcome.conclusion.unassisted.accuracy is not None
    }
    return "good" if newest and all(newest.values()) and not has_findings else "warning"


def _add_group(section: Section, sessions: Sequence[Listed], out: Path) -> None:
    _add_scores(section, sessions)
    _add_phoneme_errors(section, sessions)
    _add_response_times(section, sessions)
    rows = [overview_row(session) for session in sessions]
    for row, session in zip(rows, sessions, strict=True):
        del row["Code"]  # the heading has it, and the session's name needs the room
        row["Started"] = f"{session.started:%d %b %H:%M}"
        row["Verdict"] += f" ({remarks})" if (remarks := row.pop("Remarks")) else ""
        if page := _page_of(session, out):
            row["Session"] = Link(row["Session"], page)
    shown = [name for name in rows[0] if any(row[name] for row in rows)]
    section.table(shown, [[row[name] for name in shown] for row in rows])


def _add_scores(section: Section, sessions: Sequence[Listed]) -> None:
    scores = {x: session.outcome.conclusion.unassisted for x, session in enumerate(sessions, 1)}
    points = [(x, 100 * s.accuracy) for x, s in scores.items() if s.accuracy is not None]
    if not points:
        return
    chart = _over_the_days(sessions, 100, "%", 260).titled("Score")
    chart.points("Chance", INK, [(x, 100 * s.chance) for x, s in scores.items() if s.chance], "bar")
    _add_intervals(chart, [session.outcome.interval for session in sessions])
    what = sessions[0].outcome.task.wording.scored
    caption = f"The score: {what} without assistance, in a session's second half. {_BARS}"
    section.chart(_with_verdicts(chart, sessions, points), caption)


def _add_phoneme_errors(section: Section, sessions: Sequence[Listed]) -> None:
    conclusions = [session.outcome.conclusion for session in sessions]
    errors = enumerate((each.phoneme_error for each in conclusions), 1)
    points = [(x, 100 * min(error, 1)) for x, error in errors if error is not None]
    if not points:
        return
    chart = _over_the_days(sessions, 100, "%", 260).titled("Phoneme error")
    level = [(x, 100 * INTELLIGIBLE_ERROR) for x in (0.5, len(sessions) + 0.5)]
    chart.line("Level", INK, level, dashed=True)
    _add_intervals(chart, [each.phoneme_error_interval for each in conclusions])
    caption = f"Of texts that were new to the decoder. Under the line is intelligible. {_BARS}"
    section.chart(_with_verdicts(chart, sessions, points), caption)


def _add_intervals(chart: Chart, intervals: Sequence[tuple[float, float] | None]) -> None:
    for x, limits in enumerate(intervals, 1):
        chart.line("", GREY, [(x, 100 * min(limit, 1)) for limit in limits or ()])


def _add_response_times(section: Section, sessions: Sequence[Listed]) -> None:
    times_ms = (session.outcome.conclusion.response_ms for session in sessions)
    points = [(x, ms) for x, ms in enumerate(times_ms, 1) if ms]
    if not points:
        return
    longest_ms = max(ms for _, ms in points)
    step = round_step(longest_ms, 5)
    chart = _over_the_days(sessions, step * math.ceil(longest_ms / step), " ms", 200)
    chart.titled("Response time")
    section.chart(
        _with_verdicts(chart, sessions, points),
        "The response time from a cue, reaction included. A session has none unless its decoder "
        "clearly responds.",
    )


def _with_verdicts(
    chart: Chart, sessions: Sequence[Listed], points: Sequence[tuple[int, float]]
) -> Chart:
    chart.line("", _FAINT, points)
    marks = {point: _mark_of(sessions[point[0] - 1].outcome) for point in points}
    for mark in (_WORKING, _INTELLIGIBLE, _INFORMATION, _NOT_WORKING, _UNKNOWN):
        name, colour, shape = mark
        chart.points(name, colour, [point for point in points if marks[point] == mark], shape)
    return chart


def _mark_of(outcome: Outcome) -> _Mark:
    if not (working := outcome.conclusion.unassisted.working):
        return _UNKNOWN if working is None else _NOT_WORKING
    if not outcome.must_be_understood:
        return _WORKING
    return _INTELLIGIBLE if outcome.is_success else _INFORMATION


def _over_the_days(sessions: Sequence[Listed], top: float, unit: str, height: int) -> Chart:
    """An empty chart with a place for each session, from 1."""
    places = list(enumerate(sessions, 1))
    ticks = {x: str(session.number) for x, session in places[:: 1 + len(places) // _MOST_TICKS]}
    days = [next(run) for _, run in groupby(places, lambda place: place[1].started.date())]
    chart = Chart((0.5, len(sessions) + 0.5), top, unit, height).x_axis("Session", ticks)
    return chart.stretches([(x - 0.5, f"{session.started:%a %d %b}") for x, session in days])


def _page_of(session: Listed, out: Path) -> Path | None:
    """Its own report. One that has none gets one in `out`, as sessions are never changed."""
    if (own := session.outcome.last.folder / PAGE).is_file():
        return own
    try:
        report = run_report(session.outcome)
    except (InputError, OSError, LookupError, TypeError):  # its voice, sound or summary is damaged
        return None
    (folder := out / f"session-{session.number}").mkdir()
    return report.write(folder)
