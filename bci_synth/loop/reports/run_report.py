"""The report of one run. report.html and the console's result page both show it."""

import json
from textwrap import shorten

from bci_synth.core.wording import counted, duration, some_names
from bci_synth.io.sessions.log import note_on_privacy
from bci_synth.loop.reports.identity import identity_details, moment, timed_notes
from bci_synth.loop.reports.methods import run_methods
from bci_synth.loop.reports.outcome import CUT_SHORT, Outcome
from bci_synth.loop.reports.scores import add_confusions, add_score, add_trials, add_understanding
from bci_synth.loop.reports.sounds import add_sound
from bci_synth.loop.summary import describe_step_response, explain_voice
from bci_synth.report.page import Report
from bci_synth.settings_layers import dotted

_MOST_FINDINGS = 3  # of the warnings, under the verdict
_MOST_WARNINGS = 200


def run_report(outcome: Outcome) -> Report:
    """It covers the parts that the run resumes too, as its score does."""
    settings, first = outcome.last.settings, outcome.parts[0]
    subject = (
        settings.session.participant,
        settings.protocol.traits.title.partition(":")[0],
        f"{first.started:%a %Y-%m-%d %H:%M}",
        duration(outcome.duration_s),
    )
    report = Report(
        settings.session.name or f"Session {outcome.last.folder.resolve().name}",
        outcome.level,
        outcome.conclusion.verdict,
        _findings(outcome),
        " · ".join(filter(None, subject)),
        outcome.simulated,
    )
    for add in (
        add_score,
        add_understanding,
        add_sound,
        add_confusions,
        _add_timing,
        _add_warnings,
        _add_notes,
        add_trials,
        _add_session,
        _add_settings,
        _add_methods,
    ):
        add(report, outcome)
    return report


def _findings(outcome: Outcome) -> list[str]:
    ended, findings = outcome.conclusion.ended, list(explain_voice(outcome.summary))
    if (advice := outcome.summary.get("next_step", "")) not in outcome.conclusion.verdict:
        findings.append(f"Next: {advice}")
    if ended == CUT_SHORT:
        findings.append("The run did not reach its end. This is what it had recorded until then.")
    elif outcome.ended_early:
        findings.append(f"The run ended early: {ended}.")
    if outcome.must_be_understood and "intelligible" not in outcome.summary:
        findings.append("Whether the voice could be understood was not measured.")
    recorded = sum(bool(trial.number) for trial in outcome.trials)
    if recorded < (run := outcome.summary.get("trials", 0)):
        findings.append(f"Only {recorded} of the {run} trials were recorded, and are shown here.")
    if outcome.parts[0].earlier_results:
        findings.append("An earlier part is no longer there: its trials count, but lack sound.")
    if len(outcome.parts) > 1:
        findings.append(
            f"The session was resumed. This report covers its {len(outcome.parts)} parts."
        )
    findings += note_on_privacy(outcome.parts)
    if bad := outcome.conclusion.bad_channels:
        findings.append(f"Bad channels at the end, left out: {some_names(bad)}.")
    texts = list(_warnings(outcome))
    findings += texts[-_MOST_FINDINGS:]
    if len(texts) > _MOST_FINDINGS:
        findings.append(f"{counted(len(texts) - _MOST_FINDINGS, 'more warning')} below.")
    return findings


def _remarks(outcome: Outcome) -> list[str]:
    """What the program said of the set-up. It is logged among the warnings, but is none."""
    return list(outcome.summary.get("notes", ()))


def _warnings(outcome: Outcome) -> dict[str, list[str]]:
    """When each text came."""
    moments: dict[str, list[str]] = {}
    remarks = _remarks(outcome)
    for part in outcome.parts:
        for time_s, text in outcome.warnings_of(part):
            if text not in remarks:
                moments.setdefault(text, []).append(moment(outcome.parts, part, time_s))
    return moments


def _add_warnings(report: Report, outcome: Outcome) -> None:
    section, warnings = report.section("Warnings"), _warnings(outcome)
    if not warnings:
        section.text("None.")
        return
    rows = [(when[0], text, len(when)) for text, when in warnings.items()]
    rest = f"The first {_MOST_WARNINGS} of {len(rows)}: events.jsonl has them all."
    caption = rest if len(rows) > _MOST_WARNINGS else ""
    section.table(("First at", "Warning", "Times"), rows[:_MOST_WARNINGS], caption)


def _add_notes(report: Report, outcome: Outcome) -> None:
    section = report.section("Notes")
    notes: dict[str, str] = {}
    for when, text in timed_notes(outcome.parts):
        notes[when] = f"{notes[when]}\n{text}" if when in notes else text
    if remarks := _remarks(outcome):
        notes["from bci-synth"] = "\n".join(remarks)
    if notes:
        section.details(notes)
    else:
        section.text("None.")


def _add_timing(report: Report, outcome: Outcome) -> None:
    section, summary = report.section("Timing"), outcome.summary
    if not summary:
        section.text("It is summed up at the end of a run, which this one did not reach.")
        return
    spans = {"Computing a frame": summary["compute_ms"]}
    step_response = f"at least {summary['step_response_ms']['estimate']:.0f} ms"
    counts = {"Step response": step_response, "Skipped frames": summary["skipped_frames"]}
    if summary["latency_ms"]["p50"] is not None:
        spans["Latency, from a sample to its sound"] = summary["latency_ms"]
        counts |= {"Late frames": summary.get("late_frames"), "Underruns": summary["underruns"]}
    section.facts(counts).table(
        ("In ms", "Median", "99th percentile", "Longest"),
        [(name, span["p50"], span["p99"], span["max"]) for name, span in spans.items()],
    )
    section.text(
        "The step response is the time from a change in the brain to half of the change in the "
        f"sound. {describe_step_response(summary['step_response_ms'])}"
        + (" These figures are of the last part." if len(outcome.parts) > 1 else "")
    )


def _add_session(report: Report, outcome: Outcome) -> None:
    log = outcome.last
    settings = log.settings
    streams = ", ".join(f"{len(s.channels)} channels at {s.rate_hz:g} Hz" for s in log.streams)
    learning = "learning" if settings.decoder.learn and settings.protocol.traits.cued else "frozen"
    leak = outcome.summary.get("contamination", {}).get("found")
    leak = outcome.conclusion.unassisted.shows == "leak" or leak
    report.section("The session").details(
        identity_details(log)
        | {
            "Ended": outcome.conclusion.ended,
            "Input": f"{log.header['source']}: {streams}",
            "Bad channels": ", ".join(outcome.conclusion.bad_channels) or "none",
            "Sound leak": {True: "found", False: "not found", None: "not tested"}[leak],
            "Decoder": f"{settings.decoder.model}, {settings.decoder.targets} targets, {learning}",
            "Profile": settings.profile,
            "Voice": log.voice.name,
            "Folder": str(log.folder.resolve()),
        }
    )


def _add_settings(report: Report, outcome: Outcome) -> None:
    values = dotted(outcome.last.settings.model_dump(mode="json"))
    origins = outcome.summary.get("settings_from", {})
    rows = [
        (name, shorten(json.dumps(values[name], ensure_ascii=False), 80, placeholder=" ..."), by)
        for name, by in origins.items()
        if name not in ("session.name", "session.notes")  # they have places of their own
    ]
    if rows:
        caption = "Those that are not the default. settings.toml has them all."
        report.section("Settings").table(("Setting", "Value", "From"), rows, caption)


def _add_methods(report: Report, outcome: Outcome) -> None:
    run_methods(outcome).add_to(report.section("Methods"))
