"""The one report of an evaluation: report.html, summary.json, settings.toml and the tables."""

from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.outputs import write_summary
from bci_synth.evaluation.inputs.session_settings import keep_voice
from bci_synth.evaluation.report import plots
from bci_synth.evaluation.report.evaluation import Evaluation
from bci_synth.evaluation.validation.session_scores import add_sessions
from bci_synth.quality.contamination_report import add_contamination
from bci_synth.report.channel_map import channel_map
from bci_synth.report.page import Report, Section
from corpora.tables import write_table


def write_evaluation(evaluation: Evaluation, folder: Path) -> dict[str, Any]:
    """Write every file, and return the summary."""
    summary, check = summarise(evaluation, folder), evaluation.leak
    write_summary(folder, summary)
    if evaluation.settings:
        (folder / "settings.toml").write_text(evaluation.settings, encoding="utf-8")
        keep_voice(evaluation.voice, folder)
    if candidates := summary.get("candidates"):
        rows = [list(candidate.values()) for candidate in candidates]
        write_table(folder / "candidates.csv", list(candidates[0]), rows)
    title, simulated = "Offline evaluation", summary["simulated"]
    report = Report(title, *evaluation.conclusion, evaluation.subject, simulated)
    if check and check.contamination and check.is_contaminated:
        add_contamination(report, check.contamination, check.recording.positions_mm)
    add_sessions(report, evaluation.sessions)
    _add_scores(report.section("Scores"), evaluation, summary["permutations"])
    evaluation.add_details(report)
    _add_contributions(report.section("Bands and electrodes"), evaluation)
    _add_learning_curve(report.section("Learning curve"), evaluation)
    evaluation.add_sound(report)
    if evaluation.settings:
        _add_settings(report.section("Settings"), evaluation)
    if check and check.contamination and not check.is_contaminated:
        add_contamination(report, check.contamination, check.recording.positions_mm)
    if evaluation.notes:
        notes = report.section("Notes")
        for text in evaluation.notes:
            notes.text(text)
    evaluation.wording.methods.add_to(report.section("Methods"))
    report.write(folder)
    return summary


def summarise(evaluation: Evaluation, folder: Path) -> dict[str, Any]:
    """summary.json. docs/reference/results.md says what each entry means."""
    provenance, tuning = evaluation.provenance, evaluation.validated.tuning
    return {
        "source": provenance.name,
        "simulated": provenance.simulated,
        "method": evaluation.validated.analysis.method,
        "shows": evaluation.shows,
        **evaluation.conclusion._asdict(),
        "p_value": evaluation.p_value,
        "permutations": len(next(iter(evaluation.scores.values())).chance),
        **evaluation.own_summary,
        "learning_curve": evaluation.validated.curve._asdict(),
        "tuned": {
            "bands": [band for band in tuning.named(provenance.features.bands) if band],
            "channels": tuning.named(provenance.features.channels),
        },
        "hold_out": "sessions" if evaluation.sessions else "trials",
        "sessions": evaluation.sessions,
        "bad_channels": provenance.bad_channels,
        "contamination": provenance.contamination,
        "heard_feedback": provenance.heard_feedback,
        "notes": evaluation.notes,
        "folder": folder,
        "settings": "settings.toml" if evaluation.settings else None,
    }


def _add_scores(section: Section, evaluation: Evaluation, permutations: int) -> None:
    section.facts(evaluation.facts)
    caption = f"With {permutations} permutations, p cannot be under {1 / (permutations + 1):.2g}."
    plot = plots.chance_plot(evaluation.scores)
    plot.add_to(section, "chance", f"The scores against chance. {caption}")


def _add_contributions(section: Section, evaluation: Evaluation) -> None:
    features, tuning = evaluation.provenance.features, evaluation.validated.tuning
    contribution, positions_mm = evaluation.contribution, evaluation.provenance.positions_mm
    bands, channels = tuning.named(features.bands), tuning.named(features.channels)
    if channels:
        where = f", in {', '.join(bands)}" if any(bands) else ""
        section.text(f"Tuned, the strongest first: {', '.join(channels)}{where}.")
        section.text("Strong tuning spills into the next band, and through a common reference.")
    else:
        section.text("No single feature is tuned beyond chance, so the maps may show only noise.")
    figure, data = plots.feature_plot(features, tuning.strength, "Tuning", is_signed=False)
    data |= {"p_value": tuning.p_values, "contribution": contribution}
    called = "It is called tuned if it beats the strongest feature of 95% of the permutations."
    section.figure("tuning", figure, f"{evaluation.wording.tuning} {called}", data)
    section.text(f"The shares below are of {evaluation.wording.shares}.")
    if len(set(features.bands)) > 1:
        plot = plots.band_plot(features, contribution, bands)
        plot.add_to(section, "bands", "Each band's share. Tuned ones are blue.")
    names = list(dict.fromkeys(features.channels))
    shares = dict(zip(names, plots.shares_by(features.channels, names, contribution), strict=True))
    placed = [name for name in names if name in positions_mm]
    maps = {"electrodes": placed, "other_electrodes": [n for n in names if n not in placed]}
    in_use = set(np.array(features.channels)[features.varying])
    for name, group in zip(maps, filter(None, maps.values()), strict=False):
        values = np.array([shares[channel] for channel in group])
        figure = channel_map(
            group,
            100 * values,
            "Share of the decoding (%)",
            positions_mm,
            crossed=set(group) - in_use,
            ringed=channels,
            limits=(0, 100 * max(shares.values()) or 1),
        )
        caption = "Each electrode's share. Tuned ones are ringed, unused ones crossed."
        data = {"channel": group, "share": values, "tuned": [each in channels for each in group]}
        section.figure(name, figure, caption, data)


def _add_learning_curve(section: Section, evaluation: Evaluation) -> None:
    name, chance = evaluation.wording.curve_of
    caption = (
        f"{evaluation.wording.curve}, given less to learn from. If it still rises, record more."
    )
    plot = plots.learning_plot(evaluation.validated.curve, name, chance)
    plot.add_to(section, "learning_curve", caption)


def _add_settings(section: Section, evaluation: Evaluation) -> None:
    use = "Use it with: bci-synth run settings.toml --lsl NAME, or with calibrate --config."
    if evaluation.conclusion.level == "bad":
        use = "Do not use it yet: the problem above may have chosen the winner."
    section.text(f"Saved as settings.toml. {use}").code(evaluation.settings or "")
