"""One value for each channel, drawn where its electrode lies."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from bci_synth.report.colours import GREY, INK, RED
from bci_synth.report.figures import new_figure

Positions = Mapping[str, tuple[float, float, float]]

_MAX_NAMED = 150  # beyond this the names would cover each other


def channel_map(
    names: Sequence[str],
    values: ArrayLike,
    label: str,
    positions_mm: Positions | None = None,
    *,
    crossed: Collection[str] = (),
    ringed: Collection[str] = (),
    limits: tuple[float, float] | None = None,
    colormap: str = "viridis",
) -> Figure:
    """Colour each channel by its value, on its position if all are known, else on a grid.

    NaN is grey. Channels in `crossed` (bad ones) get a cross, those in `ringed` a ring.
    """
    points, is_anatomical = _layout(names, positions_mm or {})
    spans = np.ptp(points, axis=0) + 1e-9
    figure, axes = new_figure(height_in=float(np.clip(1.2 + 6.5 * spans[1] / spans[0], 2, 5.5)))
    size = float(np.clip(16_000 / len(names), 8, 260))
    low, high = limits or (None, None)
    x, y = points.T
    colours = np.asarray(values, np.float64)
    shades = colormaps[colormap].with_extremes(bad="#dde3e9")
    dots = axes.scatter(x, y, size, colours, cmap=shades, vmin=low, vmax=high, plotnonfinite=True)
    dots.set(edgecolor=GREY, linewidth=0.6)
    is_ringed = np.array([name in ringed for name in names])
    axes.scatter(
        x[is_ringed], y[is_ringed], s=1.5 * size, color="none", edgecolors=RED, linewidths=1.6
    )
    is_crossed = np.array([name in crossed for name in names])
    axes.scatter(x[is_crossed], y[is_crossed], s=0.6 * size, color=RED, marker="x", linewidths=2)
    if len(names) <= _MAX_NAMED:
        # Only names at the rim can reach past the axes, and measuring the others is slow.
        inside = np.all(np.abs(points - points.min(axis=0) - spans / 2) < 0.4 * spans, axis=1)
        for name, point, is_inside in zip(names, points, inside, strict=True):
            axes.annotate(
                name if len(name) <= 14 else "…" + name[-13:],
                point,
                xytext=(0, -0.62 * math.sqrt(size) - 1),
                textcoords="offset points",
                ha="center",
                va="top",
                fontsize=6.5,
                color=INK,
                in_layout=not is_inside,
            )
    figure.colorbar(dots, ax=axes, label=label, shrink=0.8).ax.spines[:].set_visible(False)
    axes.margins(0.06, max(0.08, 0.35 / len(np.unique(y))))
    axes.set_axis_off()
    if is_anatomical:
        axes.set_aspect("equal", adjustable="datalim")
    where = "Electrode positions, flattened" if is_anatomical else "In order; positions unknown"
    axes.set_title(where, fontsize=8, color=GREY, loc="left", y=1)
    return figure


def _layout(names: Sequence[str], positions_mm: Positions) -> tuple[NDArray[np.float64], bool]:
    """(channels, 2) points, and whether they are real positions."""
    if len(names) > 2 and all(name in positions_mm for name in names):
        points = np.array([positions_mm[name] for name in names], np.float64)
        points -= points.mean(axis=0)
        flat = np.ptp(points, axis=0) == 0
        if flat.sum() == 1:
            return points[:, ~flat], True
        if not flat.all():  # seen from the side on which the electrodes spread most
            return points @ np.linalg.svd(points, full_matrices=False)[2][:2].T, True
    columns = min(len(names), max(8, math.ceil(math.sqrt(2 * len(names)))))
    row, column = np.divmod(np.arange(len(names)), columns)
    return np.column_stack([column, -row]).astype(np.float64), False
