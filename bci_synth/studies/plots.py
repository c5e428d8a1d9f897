"""The kinds of figure that several studies draw."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

_MOST_NAMED = 45


def draw_confusions(axes: Axes, counts: NDArray, names: Sequence[str], title: str) -> None:
    """Each row of (actual, decoded) `counts` as shares of its sum."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    image = axes.imshow(shares, vmin=0, vmax=1, cmap="Blues")
    if len(names) <= _MOST_NAMED:
        short = [name if len(name) <= 22 else name[:21] + "…" for name in names]
        turn = 90 if max(map(len, short)) > 3 else 0
        axes.set_xticks(range(len(names)), short, fontsize=7, rotation=turn)
        axes.set_yticks(range(len(names)), short, fontsize=7)
    axes.set(xlabel="Decoded", ylabel="Actual")
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0.15, 0.04, 0.7)))
