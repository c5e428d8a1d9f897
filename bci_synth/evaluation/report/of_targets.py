"""What the report tells of held trials or of a track."""

from functools import partial
from typing import Any

from bci_synth.evaluation.report import plots
from bci_synth.evaluation.report.evaluation import Conclusion, Evaluation
from bci_synth.evaluation.report.method_text import MethodText, describe_validation
from bci_synth.evaluation.report.paper_methods import methods_of_targets
from bci_synth.evaluation.report.result import TargetResult
from bci_synth.evaluation.report.target_summary import own_summary
from bci_synth.evaluation.report.verdict import conclude, describe, describe_targets
from bci_synth.evaluation.validation.comparison import TestedScore
from bci_synth.evaluation.validation.tuning import band_modulation
from bci_synth.report.page import Report


def evaluation_of_targets(result: TargetResult) -> Evaluation:
    inputs, (r, accuracy) = result.inputs, result.comparison.headline
    spans = inputs.trials.timeline.spans if inputs.trials else ()
    frames = sum(map(len, spans)) or len(inputs.features.clean)
    subject = f"{inputs.name}, {frames / inputs.features.rate_hz:.0f} s"
    if inputs.trials:
        subject += f", {len(inputs.trials.trials)} trials of {len(inputs.trials.phonemes)} "
        subject += "phonemes" if inputs.label == "phoneme" else "classes"
    return Evaluation(
        provenance=inputs.provenance,
        validated=result.validated,
        subject=subject,
        shows=result.shows,
        conclusion=Conclusion(*conclude(result)),
        scores=({"Accuracy": accuracy} if accuracy else {}) | {"Mean r": r},
        p_value=result.p_value,
        facts=_facts(result),
        sessions=result.sessions,
        contribution=result.comparison.contribution,
        wording=_wording(result),
        notes=result.notes(),
        settings=result.settings_toml(),
        voice=result.settings.voice,
        own_summary=own_summary(result),
        add_details=partial(_add_details, result),
        add_sound=partial(_add_sound, result),
        leak=inputs.check,
    )


def _facts(result: TargetResult) -> dict[str, str]:
    (r, accuracy), facts = result.comparison.headline, {}
    if accuracy:
        facts = {"Accuracy": f"{accuracy.value:.0%}", "By chance": f"{accuracy.chance.mean():.0%}"}
    if response_s := result.comparison.response_s:
        facts["Response time"] = f"{1000 * response_s:.0f} ms"
    facts["Mean r"] = f"{r.value:z.2f}"
    facts[f"p of {'r' if result.tested is r else 'accuracy'}"] = f"{result.p_value:.2g}"
    if result.listening and (stoi := result.listening.stoi):
        facts["STOI"] = f"{stoi['decoded']:z.2f}"
    return facts


def _wording(result: TargetResult) -> MethodText:
    comparison, trials, chance = result.comparison, result.inputs.trials, result.tested.chance
    scored = "Frames were scored from 1 s into each trial, or from halfway."
    if trials and trials.by_lag:
        scored = "Trials were scored whole, after the lag that the training trials showed."
    if trials and len(trials.timeline.spans) > 1:
        scored += " Each recording was normalised and shuffled by itself."
    fields = {"folds": comparison.folds, "permutations": len(chance), "scored": scored}
    parts = "sessions" if result.sessions else "folds of whole stretches of time"
    validation = describe_validation(result.method, comparison.null, parts=parts, **fields)
    wording = MethodText(
        methods=methods_of_targets(result, validation),
        tuning="The share of each feature's variance that goes with the targets.",
        shares="what a decoder with every feature gets right when held out",
        curve="The best candidate" if trials else "Ridge on the chosen inputs",
        curve_of=("Accuracy" if trials else "Mean r", float(chance.mean())),
    )
    if result.method != "thesis":
        return wording
    return wording._replace(
        shares="the best decoder's squared weights, before selection",
        curve="The best candidate, with whole stretches of time held out",
        curve_of=("Mean r", 0.0),
    )


def _add_details(result: TargetResult, report: Report) -> None:
    for add in (_add_targets, _add_choice, _add_output, _add_modulation):
        add(report, result)


def _with_interval(score: TestedScore | None, form: str = "z.2f") -> str | None:
    if score is None:
        return None
    return f"{score.value:{form}} ({score.interval[0]:{form}} to {score.interval[1]:{form}})"


def _add_targets(report: Report, result: TargetResult) -> None:
    section, comparison = report.section("By target"), result.comparison
    rows: list[dict[str, Any]] = []
    for outcome in comparison.outcomes:
        mcd = result.distortions[outcome.kind]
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
        plots.each_target_plot(outcome).add_to(section, f"r_{outcome.kind}", caption)


def _add_choice(report: Report, result: TargetResult) -> None:
    ranking = result.comparison.ranking
    if len(ranking) == 1:
        return
    section = report.section("What works best")
    firsts: dict[object, int] = {}
    for place, ((targets, bands, model, lags, _), *_) in enumerate(ranking):
        for choice in (targets, bands, lags, "" if result.method == "thesis" else model):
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
        plots.response_plot(timed, names, ranking[0]).add_to(section, "response", caption)


def _add_output(report: Report, result: TargetResult) -> None:
    inputs, outcome = result.inputs, result.comparison.main_outcome
    targets = describe_targets(outcome.kind)
    if inputs.trials:
        plot = plots.confusion_plot(outcome, inputs.trials.phonemes)
        caption = f"Where each {inputs.label}'s held-out frames land, with {targets}."
        plot.add_to(report.section("Confusions"), "confusions", caption)
    first = inputs.speaking[0] if len(inputs.speaking) else 0
    plot = plots.trajectory_plot(outcome, inputs.trials, inputs.features.rate_hz, first)
    when = "the last trials" if inputs.trials else "the first seconds"
    caption = f"The {targets} that vary most, held out, in {when}."
    plot.add_to(report.section("Trajectories"), "trajectories", caption)


def _add_modulation(report: Report, result: TargetResult) -> None:
    inputs = result.inputs
    if (change := band_modulation(inputs.features, inputs.speaking, inputs.rest)) is not None:
        plots.feature_plot(inputs.features.names, change, "Change (z)", is_signed=True).add_to(
            report.section("Band modulation"),
            "modulation",
            "Speech against rest, in standard deviations at rest; grey is left out. A feature can "
            "follow speech without telling its sounds apart, and the other way round.",
        )
    elif len(inputs.speaking):
        report.section("Band modulation").text("There is too little rest to compare speech with.")


def _add_sound(result: TargetResult, report: Report) -> None:
    section = report.section("Listen")
    if (listening := result.listening) is None:
        section.text("The voice cannot speak these targets, so there is nothing to play.")
        return
    section.text(listening.caption)
    for label, sound in listening.sounds.items():
        section.audio(label, sound, result.inputs.voice.rate_hz)
    if stoi := listening.stoi:
        section.text(
            f"STOI is {stoi['decoded']:z.2f} against the recorded speech. The target MELs reach "
            f"{stoi['ceiling']:z.2f}, and the decoded sound out of step {stoi['chance']:z.2f}."
        )
