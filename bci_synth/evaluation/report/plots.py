"""The evaluation's figures. Each comes with the data that it shows."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bci_synth.evaluation.inputs.features_and_trials import FeatureNames, TrialSet
from bci_synth.evaluation.validation.comparison import DecodedTargets, Ranked, TestedScore
from bci_synth.evaluation.validation.cross_validation import LearningCurve
from bci_synth.evaluation.validation.metrics import Values, confusions
from bci_synth.evaluation.validation.tally import r_of
from bci_synth.report.colours import BLUE, GREY, INK, SKY
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Section
from calibration.verdict import SIGNIFICANCE, permutation_p_value


class Plot(NamedTuple):
    figure: Figure
    data: dict[str, Any]

    def add_to(self, section: Section, name: str, caption: str) -> None:
        section.figure(name, self.figure, caption, self.data)


_MOST_TICKS = 80
_LARGEST_Z = 5.0
_SHOWN_TARGETS, _SHOWN_TRIALS, _SHOWN_S = 4, 16, 8


def chance_plot(scores: Mapping[str, TestedScore]) -> Plot:
    figure, axes = new_figure(1, len(scores), height_in=2.7, squeeze=False)
    data: dict[str, Any] = {}
    for panel, (name, score) in zip(axes[0], scores.items(), strict=True):
        edges = np.histogram_bin_edges(np.r_[score.chance, score.value].round(9), 50)
        panel.hist(score.chance.round(9), edges, histtype="stepfilled", color=GREY, label="chance")
        panel.axvline(score.value, color=BLUE, linewidth=2, label="held out")
        panel.axvspan(*score.interval, color=SKY, alpha=0.25, linewidth=0, label="95% interval")
        panel.set(xlabel=name, ylabel="Permutations")
        panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        if name == "Accuracy":
            panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        data[name] = score.value
        data[f"{name} interval"] = score.interval
        data[f"{name} chance"] = score.chance
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return Plot(figure, data)


def response_plot(timed: Sequence[Ranked], names: Sequence[str], winner: Ranked) -> Plot:
    """Each candidate's accuracy against its response time."""
    times_ms = np.array([1000 * (ranked.response_s or 0) for ranked in timed])
    accuracy = np.array([ranked.accuracy for ranked in timed])
    models = np.array([ranked.candidate.model for ranked in timed])
    figure, axes = new_figure(width_in=6, height_in=3.4)
    for model, marker in zip(dict.fromkeys(models), cycle("ox+")):
        own = models == model
        axes.scatter(times_ms[own], accuracy[own], s=26, marker=marker, label=model)
    if timed[0] is winner:
        axes.scatter(times_ms[0], accuracy[0], s=130, facecolors="none", edgecolors=INK)
    axes.set(xlabel="Response time from the cue (ms)", ylabel="Accuracy")
    axes.set(xlim=(0, 1.1 * times_ms.max()), ylim=(0, 1.05))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend(loc="lower left")
    return Plot(figure, {"candidate": names, "response_ms": times_ms, "accuracy": accuracy})


def each_target_plot(outcome: DecodedTargets) -> Plot:
    r, chance = outcome.r_each, r_of(outcome.chance)
    limit, p_values = np.quantile(chance, 1 - SIGNIFICANCE, axis=0), permutation_p_value(r, chance)
    figure, axes = new_figure(height_in=3)
    places = np.arange(len(r))
    axes.bar(places, np.nan_to_num(r), color=np.where(p_values < SIGNIFICANCE, BLUE, GREY))
    axes.hlines(limit, places - 0.4, places + 0.4, color=INK, linewidth=1.2)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(ylabel="r")
    _name_ticks(axes.xaxis, outcome.names, rotation=45, ha="right", rotation_mode="anchor")
    return Plot(figure, {"target": outcome.names, "r": r, "chance_95": limit, "p_value": p_values})


def confusion_plot(outcome: DecodedTargets, phonemes: Sequence[str]) -> Plot:
    assert outcome.cued is not None and outcome.nearest is not None
    counts = confusions(outcome.cued, outcome.nearest, len(phonemes))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    size_in = float(np.clip(2 + 0.25 * len(phonemes), 3, 6))
    figure, axes = new_figure(width_in=size_in + 1.2, height_in=size_in)
    image = axes.imshow(shares, cmap="Blues", vmin=0)
    percent = PercentFormatter(1, 0)
    figure.colorbar(image, ax=axes, label="Share of frames", format=percent, shrink=0.8)
    axes.set(xlabel="Nearest to the output", ylabel="Cued")
    _name_ticks(axes.xaxis, phonemes, rotation=90 if max(map(len, phonemes)) > 3 else 0)
    _name_ticks(axes.yaxis, phonemes)
    columns = {f"nearest {name}": column for name, column in zip(phonemes, counts.T, strict=True)}
    return Plot(figure, {"cued": phonemes, **columns})


def trajectory_plot(
    outcome: DecodedTargets, trials: TrialSet | None, rate_hz: float, first: int
) -> Plot:
    """The targets that vary most: in the last trials, or for some seconds from frame `first`."""
    columns = np.argsort(-outcome.truth.std(axis=0), kind="stable")[:_SHOWN_TARGETS]
    if trials:
        rows = np.flatnonzero(outcome.trial_of > outcome.trial_of[-1] - _SHOWN_TRIALS)
        parts = np.split(rows, np.flatnonzero(np.diff(outcome.trial_of[rows])) + 1)
        places = [number + np.linspace(-0.42, 0.42, len(part)) for number, part in enumerate(parts)]
    else:
        start = min(int(np.searchsorted(outcome.frames, first)), len(outcome.frames) - 1)
        rows = np.arange(start, min(start + round(_SHOWN_S * rate_hz), len(outcome.frames)))
        parts = np.split(rows, np.flatnonzero(np.diff(outcome.frames[rows]) > 1) + 1)
        places = [outcome.frames[part] / rate_hz for part in parts]
    height_in = 0.9 + 1.1 * len(columns)
    figure, axes = new_figure(len(columns), height_in=height_in, sharex=True, squeeze=False)
    data: dict[str, Any] = {"time_s": outcome.frames[rows] / rate_hz}
    x = _with_breaks(places)
    alone = _with_breaks([np.full(len(part), len(part)) for part in parts]) == 1  # no line shows it
    for panel, column in zip(axes[:, 0], columns, strict=True):
        name = outcome.names[column]
        truth, decoded = (
            _with_breaks([values[part, column] for part in parts])
            for values in (outcome.truth, outcome.decoded)
        )
        lines = panel.plot(x, truth, INK, linewidth=1.3, marker=".", markevery=alone)
        lines += panel.plot(x, decoded, BLUE, linewidth=1, marker=".", markevery=alone)
        panel.set_ylabel(_short(name), fontsize=8)
        data[f"target {name}"] = outcome.truth[rows, column]
        data[f"decoded {name}"] = outcome.decoded[rows, column]
    figure.legend(lines, ["target", "decoded"], loc="outside upper center", ncols=2, frameon=False)
    panel.set_xlabel("Trials" if trials else "Time (s)")
    if trials:
        data["phoneme"] = [trials.trials[trial].phoneme for trial in outcome.trial_of[rows]]
        _name_ticks(panel.xaxis, [data["phoneme"][part[0] - rows[0]] for part in parts])
    return Plot(figure, data)


def feature_plot(features: FeatureNames, values: Values, label: str, is_signed: bool) -> Plot:
    """One value a feature, by band and channel."""
    bands, channels = band_names(features), list(dict.fromkeys(features.channels))
    grid = np.full((len(bands), len(channels)), np.nan)
    shown = np.where(features.varying, values, np.nan)
    column_of = {channel: column for column, channel in enumerate(channels)}
    places = [bands.index(b) for b in features.bands], [column_of[c] for c in features.channels]
    np.fmax.at(grid, places, shown)
    top = np.nanmax(np.abs(np.r_[shown, 1e-9]))
    # A slow band hardly varies within a short rest, and its huge z would wash out all the others.
    is_cut = is_signed and top > _LARGEST_Z
    top = _LARGEST_Z if is_cut else top
    figure, axes = new_figure(height_in=min(1.3 + 0.26 * len(bands), 7))
    style = {"cmap": "RdBu_r", "vmin": -top} if is_signed else {"cmap": "viridis", "vmin": 0}
    image = axes.imshow(
        grid, aspect="auto", origin="lower", vmax=top, interpolation="nearest", **style
    )
    axes.set_facecolor(GREY)
    figure.colorbar(image, ax=axes, label=label, aspect=12, extend="both" if is_cut else "neither")
    _name_ticks(axes.xaxis, channels, rotation=90, fontsize=6.5)
    _name_ticks(axes.yaxis, bands)
    return Plot(figure, {"channel": features.channels, "band": features.bands, "value": shown})


def band_plot(features: FeatureNames, contribution: Values, tuned: Sequence[str]) -> Plot:
    bands = band_names(features)
    shares = shares_by(features.bands, bands, contribution)
    figure, axes = new_figure(width_in=6, height_in=min(0.9 + 0.26 * len(bands), 7))
    axes.barh(range(len(bands)), shares, color=[BLUE if band in tuned else GREY for band in bands])
    axes.set(xlabel="Share of the decoding")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _name_ticks(axes.yaxis, bands)
    is_tuned = [band in tuned for band in bands]
    return Plot(figure, {"band": bands, "share": shares, "tuned": is_tuned})


def learning_plot(curve: LearningCurve, name: str, chance: float) -> Plot:
    is_accuracy = name == "Accuracy"
    figure, axes = new_figure(width_in=6, height_in=2.8)
    axes.plot(curve.amount, curve.accuracy if is_accuracy else curve.r, "o-", label="held out")
    axes.axhline(chance, color=GREY, linestyle="--", label="chance")
    axes.set(xlabel=f"{curve.unit.capitalize()} learnt from", ylabel=name, xlim=(0, None))
    if is_accuracy:
        axes.set_ylim(0, None)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend()
    data = {curve.unit: curve.amount, "r": curve.r}
    return Plot(figure, data if curve.accuracy is None else data | {"accuracy": curve.accuracy})


def band_names(features: FeatureNames) -> list[str]:
    """From the lowest up, where a name starts with its frequency."""

    def low_hz(band: str) -> float:
        first = band.split("-")[0]
        return float(first) if first.replace(".", "", 1).isdecimal() else np.inf

    return sorted(dict.fromkeys(features.bands), key=low_hz)


def shares_by(names: Sequence[str], groups: Sequence[str], contribution: Values) -> Values:
    """Each group's share of what helps the decoder, given each feature's group in `names`."""
    helping = np.maximum((np.array(groups)[:, None] == np.array(names)) @ contribution, 0)
    return helping / (helping.sum() or 1)


def _with_breaks(pieces: Sequence[Values]) -> Values:
    """One line with NaN between its pieces, which is much quicker to draw than a line for each."""
    return np.concatenate([np.r_[piece, np.nan] for piece in pieces])


def _short(name: str) -> str:
    return name if len(name) <= 18 else "…" + name[-17:]


def _name_ticks(axis: Any, names: Sequence[str], **style: Any) -> None:
    every = -(-len(names) // _MOST_TICKS)
    axis.set_ticks(range(0, len(names), every), [_short(name) for name in names[::every]], **style)
