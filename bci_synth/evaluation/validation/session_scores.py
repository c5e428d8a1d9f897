"""Each held-out session's score: does a decoder from the other days work on this one?"""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
from matplotlib.ticker import PercentFormatter

from bci_synth.core.wording import some_names
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.validation.metrics import Values
from bci_synth.report.colours import BLUE, GREY, INK
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report
from calibration.intervals import interval_of_sums
from calibration.verdict import Verdict, judge, shuffle_test

_SHOWN: Mapping[Verdict, str] = {
    "decoding": "above chance",
    "chance": "no better than chance",
    "too few": "too few trials to tell",
    "runs": "no evidence: cues in runs",
    "leak": "no evidence: sound leaks in",
}


class SessionScore(TypedDict):
    """From a fit on all the other sessions."""

    name: str
    parts: int
    trials: int
    accuracy: float
    interval: Values  # 95%: low, then high
    chance: float
    p_value: float
    shows: Verdict


def score_sessions(
    hits: Values, order: CueOrder, names: Sequence[str], leak: bool, shuffles: int, seed: int
) -> list[SessionScore]:
    """`hits` are as for `shuffle_test`, which is exact here: no fit has seen its session's cues."""
    scores: list[SessionScore] = []
    for number, own in order.sessions.items():
        labels, parts = order.labels[own], order.part_of[own]
        test = shuffle_test(
            hits[own], labels, cross_validated=False, seed=seed, shuffles=shuffles, part_of=parts
        )
        sums = np.c_[hits[own, labels], hits[own].sum(axis=1)]
        runs = number in order.sessions_in_runs
        scores.append(
            {
                "name": names[number],
                "parts": len(set(parts)),
                "trials": len(own),
                "accuracy": test.score,
                "interval": interval_of_sums(lambda totals: totals[:, 0] / totals[:, 1], sums),
                "chance": float(test.chance.mean()),
                "p_value": test.p_value,
                "shows": judge(test.p_value, orders=test.orders, runs=runs, leak=leak),
            }
        )
    return scores


def describe_sessions(
    scores: Sequence[SessionScore], order: CueOrder, names: Sequence[str], refitted: bool = False
) -> list[str]:
    """The findings that come of having several. Only a `refitted` chance repeats an order."""
    if len(names) < 2:
        return []
    findings = [
        f"{each['name']}, decoded from the other sessions: {each['accuracy']:.0%}, where chance "
        f"gives {each['chance']:.0%} (p = {each['p_value']:.2g}): {_SHOWN[each['shows']]}."
        for each in scores
    ]
    if order.sessions_in_runs:
        in_runs = some_names([names[n] for n in order.sessions_in_runs])
        findings.append(f"The runs are in {in_runs}.")
    if unused := [name for number, name in enumerate(names) if number not in order.sessions]:
        findings.append(f"There is no usable trial in {some_names(unused)}.")
    if order.differs_in_cues:
        findings.append(
            "The sessions differ in their cues, so telling the days apart adds to the score. It "
            "adds as much to chance."
        )
    if order.is_repeated:
        allowed = "The overall p allows for that" if refitted else "No p here allows for that"
        findings.append(
            "Sessions cued the same order, so whatever comes at the same time in each can add to "
            f"the score. {allowed}{', the single sessions’ do not' * bool(refitted and scores)}."
        )
    return findings


def add_sessions(report: Report, scores: Sequence[SessionScore]) -> None:
    if not scores:
        return
    names, intervals = [s["name"] for s in scores], np.array([s["interval"] for s in scores])
    accuracy, chance = [s["accuracy"] for s in scores], [s["chance"] for s in scores]
    figure, axes = new_figure(width_in=6.5, height_in=1.2 + 0.3 * len(scores))
    places = np.arange(len(scores))
    colours = [BLUE if each["shows"] == "decoding" else GREY for each in scores]
    axes.hlines(places, *intervals.T, color=colours)
    axes.scatter(accuracy, places, color=colours, zorder=3, clip_on=False)
    axes.vlines(chance, places - 0.35, places + 0.35, color=INK)
    axes.set_yticks(places, [name if len(name) <= 30 else f"…{name[-29:]}" for name in names])
    axes.set(xlabel="Accuracy", xlim=(0, 1), ylim=(len(scores) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    section = report.section("Each session, decoded from the others")
    section.figure(
        "sessions",
        figure,
        "With 95% intervals; blue is above chance. The black line is the session's own chance.",
        {"session": names, "accuracy": accuracy, "interval": intervals, "chance": chance},
    )
    rows = [
        (
            *(each["name"], each["parts"], each["trials"]),
            *(f"{each['accuracy']:.0%}", f"{each['chance']:.0%}", f"{each['p_value']:.2g}"),
            _SHOWN[each["shows"]],
        )
        for each in scores
    ]
    section.table(
        ("Session", "Parts", "Trials", "Accuracy", "By chance", "p", "Verdict"),
        rows,
        "Chance shuffles the session's own cues. p is not corrected for the number of sessions.",
    )
