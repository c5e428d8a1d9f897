"""The score's part of a run's report: its figures, its course, its confusions, and every trial."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from bci_synth.core.wording import clock, counted, percent, percent_range
from bci_synth.loop.reports.identity import moment
from bci_synth.loop.reports.outcome import NumberedTrial, Outcome
from bci_synth.report.chart import Chart
from bci_synth.report.colours import BLUE, GREY, INK, ORANGE, SKY
from bci_synth.report.page import Report
from calibration.score import TrialResult, accuracy_and_chance, confusions, second_half
from calibration.understanding import HOPELESS_ERROR, INTELLIGIBLE_ERROR

_MEAN_OF = 8  # trials; more in a long session
_MOST_MISTAKES = 20


def add_score(report: Report, outcome: Outcome) -> None:
    score, response_ms = outcome.conclusion.unassisted, outcome.conclusion.response_ms
    trials = [trial for trial in outcome.trials if trial.number]
    if not any(trial.result.nearest for trial in trials):
        return
    facts = {
        "Without assistance": percent(score.accuracy),
        "95% interval": percent_range(outcome.interval),
        "Chance": percent(score.chance),
        "p-value": None if score.p_value is None else f"{score.p_value:.2g}",
        "Trials in the score": f"{score.trials} of {len(trials)}",
        "Response time": None if response_ms is None else f"{response_ms:.0f} ms",
    }
    report.section("Score").facts({name: fact for name, fact in facts.items() if fact}).chart(
        _course(outcome, trials),
        f"{outcome.task.wording.dot} The score counts the second half of the trials.",
    )


def add_understanding(report: Report, outcome: Outcome) -> None:
    conclusion, heard = outcome.conclusion, outcome.summary.get("recogniser") or {}
    if conclusion.phoneme_error is None:
        return
    facts = {
        "Phoneme error": percent(conclusion.phoneme_error),
        "95% interval": percent_range(conclusion.phoneme_error_interval),
        "New texts": outcome.summary["new_trials"],
        "Words that a recogniser gets": percent(heard.get("words_heard")),
    }
    section = report.section("Can it be understood?")
    section.facts({name: fact for name, fact in facts.items() if fact}).text(
        "The phoneme error counts the phonemes that are replaced, missed or added, in the score's "
        f"trials whose texts the decoder had never learnt. Up to {INTELLIGIBLE_ERROR:.0%} counts "
        f"as intelligible, and up to {HOPELESS_ERROR:.0%} if a speech recogniser gets half of the "
        "words. Those levels come from simulated participants, and not from listeners."
    )
    if guesses := heard.get("guesses"):
        section.guesses(guesses)


def add_confusions(report: Report, outcome: Outcome) -> None:
    table = confusions(second_half([trial.result for trial in outcome.trials]))
    if not table:
        return
    section = report.section("Confusions")
    used = {*table, *(name for row in table.values() for name in row)}
    in_order = (*outcome.last.settings.protocol.phonemes, *sorted(used))
    names = [name for name in dict.fromkeys(in_order) if name in used]
    totals = {cue: sum(row.values()) for cue, row in table.items()}
    if len(names) <= outcome.task.most_in_matrix:
        rows = {
            cue: [table[cue].get(name, 0) / totals[cue] for name in names]
            for cue in names
            if totals.get(cue)
        }
        caption = "Of each cue's frames in the score, the percentage nearest each phoneme."
        section.shares("Cue", names, rows, caption)
        return
    mistakes = Counter(
        {(cue, name): n for cue, row in table.items() for name, n in row.items() if name != cue}
    )
    if not mistakes:
        section.text("None: every trial in the score was taken for what was cued.")
        return
    shown = mistakes.most_common(_MOST_MISTAKES)
    section.table(
        ("Cue", "Taken for", outcome.task.wording.counted),
        [(cue, name, f"{n} of {totals[cue]}") for (cue, name), n in shown],
        f"The commonest {len(shown)} of {len(mistakes)}." if len(shown) < len(mistakes) else "",
    )


def add_trials(report: Report, outcome: Outcome) -> None:
    if not outcome.trials:
        return
    # The last fit sets trials aside after the last frame, so only the summary knows of those.
    late = {
        (line["onset_s"], line["duration_s"]): line["problem"]
        for line in outcome.summary.get("trial_problems", ())
    }
    columns: dict[str, list[object]] = {}
    for number, result, part in outcome.trials:
        trial = result.trial
        row: dict[str, object] = {
            "Trial": number,
            "Time": moment(outcome.parts, part, trial.onset_s) if part else clock(trial.onset_s),
            "Cue": trial.label,
            **outcome.task.describe_result(result),
        }
        if _is_assisted(outcome):
            row["Assistance"] = percent(result.assistance)
        set_aside = late.get((trial.onset_s, trial.duration_s)) if part is outcome.last else None
        row["Not learnt from"] = result.problem or set_aside or ""
        for name, cell in row.items():
            columns.setdefault(name, []).append(cell)
    if not any(columns["Not learnt from"]):
        del columns["Not learnt from"]
    given_up = sum(not trial.number for trial in outcome.trials)
    caption = f"{counted(given_up, 'trial')} given up: not numbered or scored." if given_up else ""
    rows = zip(*columns.values(), strict=True)
    report.section("Trial by trial").table(list(columns), rows, caption)


def _is_assisted(outcome: Outcome) -> bool:
    protocol = outcome.last.settings.protocol
    can_be = outcome.task.knows_targets(protocol)
    return can_be and protocol.traits.feedback and any(t.result.assistance for t in outcome.trials)


def _course(outcome: Outcome, trials: Sequence[NumberedTrial]) -> Chart:
    judged = {n: trial.result for n, trial in enumerate(trials, 1) if trial.result.nearest}
    numbers, results = list(judged), list(judged.values())
    chart = Chart((0.5, len(trials) + 0.5), 100, "%").x_axis("Trial")
    if len(outcome.parts) > 1:
        firsts = [next(run) for _, run in groupby(trials, lambda trial: trial.part)]
        starts = [(n - 0.5, f"Part {outcome.parts.index(p) + 1}") for n, _, p in firsts if n and p]
        chart.stretches(starts)
    size = 4 if len(trials) <= 100 else 2 if len(trials) <= 400 else 1
    dots = [(n, _percent_right([result])) for n, result in judged.items()]
    half = len(trials) // 2
    chart.points("First half", GREY, [dot for dot in dots if dot[0] <= half], size=size)
    chart.points("In the score", SKY, [dot for dot in dots if dot[0] > half], size=size)
    span = max(_MEAN_OF, len(results) // 25)
    means = [
        (numbers[end - 1], _percent_right(results[end - span : end]))
        for end in range(len(results), span - 1, -(span // _MEAN_OF))
    ]
    chart.line("Chance", INK, [(n, 100 / r.choices) for n, r in judged.items()], dashed=True)
    if _is_assisted(outcome):
        levels = [(n, 100 * trial.result.assistance) for n, trial in enumerate(trials, 1)]
        chart.line("Assistance", ORANGE, levels)
    return chart.line(f"Mean of the last {span}", BLUE, means)


def _percent_right(results: Sequence[TrialResult]) -> float:
    return 100 * (accuracy_and_chance(results)[0] or 0.0)
