"""The evaluation's files: report.html, summary.json, settings.toml and the tables."""

from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.outputs import write_summary
from bci_synth.evaluation.inputs.session_settings import keep_voice
from bci_synth.evaluation.report import plots
from bci_synth.evaluation.report.method_text import describe_method
from bci_synth.evaluation.report.result import Evaluation
from bci_synth.evaluation.report.summary import EvaluationSummary, summarise
from bci_synth.evaluation.report.verdict import conclude, describe, describe_targets
from bci_synth.evaluation.validation.comparison import TestedScore
from bci_synth.evaluation.validation.session_scores import add_sessions
from bci_synth.evaluation.validation.tuning import band_modulation
from bci_synth.quality.contamination_report import add_contamination
from bci_synth.report.channel_map import channel_map
from bci_synth.report.page import Report, Section
from corpora.tables import write_table


def write_evaluation(evaluation: Evaluation, folder: Path) -> EvaluationSummary:
    """Write every file, and return the summary."""
    inputs, check = evaluation.inputs, evaluation.inputs.check
    settings = evaluation.settings_toml()
    summary = summarise(evaluation, folder)
    write_summary(folder, summary)
    if settings:
        (folder / "settings.toml").write_text(settings, encoding="utf-8")
        keep_voice(evaluation.settings.voice, folder)
    candidates = summary["candidates"]
    write_table(folder / "candidates.csv", list(candidates[0]), [[*c.values()] for c in candidates])

    spans = inputs.trials.timeline.spans if inputs.trials else ()
    frames = sum(map(len, spans)) or len(inputs.features.clean)
    subject = f"{inputs.name}, {frames / inputs.features.rate_hz:.0f} s"
    if inputs.trials:
        subject += f", {len(inputs.trials.trials)} trials of {len(inputs.trials.phonemes)} "
        subject += "phonemes" if inputs.label == "phoneme" else "classes"
    report = Report("Offline evaluation", *conclude(evaluation), subject, inputs.simulated)
    if check and check.contamination and evaluation.is_contaminated:
        add_contamination(report, check.contamination, check.recording.positions_mm)
    add_sessions(report, evaluation.sessions)
    _add_scores(report.section("Scores"), evaluation)
    _add_choice(report, evaluation, settings)
    _add_output(report, evaluation)
    _add_modulation(report, evaluation)
    _add_contributions(report.section("Bands and electrodes"), evaluation)
    _add_learning_curve(report.section("Learning curve"), evaluation)
    _add_sound(report.section("Listen"), evaluation)
    if check and check.contamination and not evaluation.is_contaminated:
        add_contamination(report, check.contamination, check.recording.positions_mm)
    method = report.section("Method").text(describe_method(evaluation))
    for note in evaluation.notes():
        method.text(note)
    report.write(folder)
    return summary


def _show(section: Section, name: str, plot: plots.Plot, caption: str) -> None:
    section.figure(name, plot[0], caption, plot[1])


def _with_interval(score: TestedScore | None, form: str = "z.2f") -> str | None:
    if score is None:
        return None
    return f"{score.value:{form}} ({score.interval[0]:{form}} to {score.interval[1]:{form}})"


def _add_scores(section: Section, evaluation: Evaluation) -> None:
    comparison = evaluation.comparison
    r, accuracy = comparison.headline
    facts, scores = {}, {"Mean r": r}
    if accuracy:
        facts = {"Accuracy": f"{accuracy.value:.0%}", "By chance": f"{accuracy.chance.mean():.0%}"}
        scores = {"Accuracy": accuracy, **scores}
    if comparison.response_s:
        facts["Response time"] = f"{1000 * comparison.response_s:.0f} ms"
    facts["Mean r"] = f"{r.value:z.2f}"
    facts[f"p of {'r' if evaluation.tested is r else 'accuracy'}"] = f"{evaluation.p_value:.2g}"
    if evaluation.listening and (stoi := evaluation.listening.stoi):
        facts["STOI"] = f"{stoi['decoded']:z.2f}"
    section.facts(facts)
    lowest = f"{1 / (len(r.chance) + 1):.2g}"
    caption = f"With {len(r.chance)} permutations, p cannot be under {lowest}."
    _show(section, "chance", plots.chance_plot(scores), f"The scores against chance. {caption}")
    rows: list[dict[str, Any]] = []
    for outcome in comparison.outcomes:
        mcd = evaluation.distortions[outcome.kind]
        rows.append(
            {
                "": describe_targets(outcome.kind),
                "Accuracy": _with_interval(outcome.accuracy, ".0%"),
                "Mean r": _with_interval(outcome.r),
                "R²": _with_interval(outcome.r_squared),
                "MCD (dB)": mcd
                and "{:.1f} ({:.1f} to {:.1f})".format(mcd.decoded_db, *mcd.interval_db),
                "MCD of an unchanging, average sound (dB)": mcd and f"{mcd.mean_voice_db:.1f}",
            }
        )
    header, *body = ([name, *(row[name] for row in rows)] for name in rows[0] if rows[0][name])
    section.table(
        header,
        body,
        "With 95% intervals. R² can be under 0 where r is not: the output keeps the targets' size.",
    )
    for outcome in comparison.outcomes:
        caption = (
            f"Each of the {describe_targets(outcome.kind)}. Lines: what 95% of permutations stay "
            "under. Blue bars have p < 0.05, uncorrected for their number. A constant target has "
            "no bar."
        )
        _show(section, f"r_{outcome.kind}", plots.each_target_plot(outcome), caption)


def _add_choice(report: Report, evaluation: Evaluation, settings: str | None) -> None:
    ranking = evaluation.comparison.ranking
    if len(ranking) == 1:
        return
    section = report.section("What works best")
    firsts: dict[object, int] = {}
    for place, ((targets, bands, model, lags, _), *_) in enumerate(ranking):
        for choice in (targets, bands, lags, "" if evaluation.method == "thesis" else model):
            firsts.setdefault(choice, place)
    rows = []
    for place in sorted(set(firsts.values())):
        (targets, bands, model, lags, _), r, accuracy, response_s = ranking[place]
        rows.append(
            {
                "Rank": place + 1,
                "Targets": describe_targets(targets).split(" t")[0],
                "Bands": bands.name,
                "Model": model,
                "Lags": lags or None,
                "Mean r": f"{r:z.2f}",
                "Accuracy": None if accuracy is None else f"{accuracy:.1%}",
                "Response (ms)": response_s and round(1000 * response_s),
            }
        )
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    section.table(
        header,
        [[row[name] for name in header] for row in rows],
        f"The best for each choice, of {len(ranking)} candidates; candidates.csv has them all. "
        "The top is optimistic, and differences within the intervals above mean little.",
    )
    if timed := [ranked for ranked in ranking if ranked.response_s]:
        caption = (
            "Up and to the left is better; the winner is ringed. The time runs from the cue, so it "
            "includes the participant's reaction. Candidates near chance have none."
        )
        names = [describe(ranked.candidate) for ranked in timed]
        _show(section, "response", plots.response_plot(timed, names, ranking[0]), caption)
    if settings:
        use = "Use it with: bci-synth run settings.toml --lsl NAME"
        if conclude(evaluation)[0] == "bad":
            use = "Do not use it yet: the problem above may have chosen the winner."
        section.text(f"Saved as settings.toml. {use}")
        section.code(settings)


def _add_output(report: Report, evaluation: Evaluation) -> None:
    inputs, outcome = evaluation.inputs, evaluation.comparison.main_outcome
    targets = describe_targets(outcome.kind)
    if inputs.trials:
        plot = plots.confusion_plot(outcome, inputs.trials.phonemes)
        caption = f"Where each {inputs.label}'s held-out frames land, with {targets}."
        _show(report.section("Confusions"), "confusions", plot, caption)
    first = inputs.speaking[0] if len(inputs.speaking) else 0
    plot = plots.trajectory_plot(outcome, inputs.trials, inputs.features.rate_hz, first)
    when = "the last trials" if inputs.trials else "the first seconds"
    caption = f"The {targets} that vary most, held out, in {when}."
    _show(report.section("Trajectories"), "trajectories", plot, caption)


def _add_modulation(report: Report, evaluation: Evaluation) -> None:
    inputs = evaluation.inputs
    if (change := band_modulation(inputs.features, inputs.speaking, inputs.rest)) is not None:
        _show(
            report.section("Band modulation"),
            "modulation",
            plots.feature_plot(inputs.features, change, "Change (z)", is_signed=True),
            "Speech against rest, in standard deviations at rest; grey is left out. A feature can "
            "follow speech without telling its sounds apart, and the other way round.",
        )
    elif len(inputs.speaking):
        report.section("Band modulation").text("There is too little rest to compare speech with.")


def _add_contributions(section: Section, evaluation: Evaluation) -> None:
    features, tuning, check = evaluation.inputs.features, evaluation.tuning, evaluation.inputs.check
    contribution = evaluation.comparison.contribution
    bands, channels = tuning.named(features.bands), tuning.named(features.channels)
    if channels:
        where = f", in {', '.join(bands)}" if any(bands) else ""
        section.text(f"Tuned, the strongest first: {', '.join(channels)}{where}.")
        section.text("Strong tuning spills into the next band, and through a common reference.")
    else:
        section.text("No single feature is tuned beyond chance, so the maps may show only noise.")
    figure, data = plots.feature_plot(features, tuning.strength, "Tuning", is_signed=False)
    section.figure(
        "tuning",
        figure,
        "The share of each feature's variance that goes with the targets. It is called tuned if it "
        "beats the strongest feature of 95% of the permutations.",
        data | {"p_value": tuning.p_values, "contribution": contribution},
    )
    section.text(
        "The shares below are of the best decoder's squared weights, before selection."
        if evaluation.method == "thesis"
        else "The shares below are of what a decoder with every feature gets right when held out."
    )
    if len(set(features.bands)) > 1:
        plot = plots.band_plot(features, contribution, bands)
        _show(section, "bands", plot, "Each band's share. Tuned ones are blue.")
    names = list(dict.fromkeys(features.channels))
    positions_mm = check.recording.positions_mm if check else {}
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
    name = "Accuracy" if evaluation.method == "causal" else "Mean r"
    chance = 0.0 if evaluation.method == "thesis" else float(evaluation.tested.chance.mean())
    caption = "The best candidate, given less to learn from. If it still rises, record more."
    if evaluation.method == "continuous":
        caption = caption.replace("The best candidate", "Ridge on the chosen inputs")
    if evaluation.method == "thesis":
        caption += " Here whole stretches of time are held out."
    _show(section, "learning_curve", plots.learning_plot(evaluation.curve, name, chance), caption)


def _add_sound(section: Section, evaluation: Evaluation) -> None:
    if (listening := evaluation.listening) is None:
        section.text("The voice cannot speak these targets, so there is nothing to play.")
        return
    section.text(listening.caption)
    for label, sound in listening.sounds.items():
        section.audio(label, sound, evaluation.inputs.voice.rate_hz)
    if stoi := listening.stoi:
        section.text(
            f"STOI is {stoi['decoded']:z.2f} against the recorded speech. The target MELs reach "
            f"{stoi['ceiling']:z.2f}, and the decoded sound out of step {stoi['chance']:z.2f}."
        )
