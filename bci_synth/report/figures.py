"""The reports' figure style. Figures are plain objects: pyplot and its windows are never used."""

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, LogFormatter, NullFormatter

from bci_synth.report.colours import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY

_LABELS_MEASURED = 4
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "text.parse_math": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def new_figure(
    rows: int = 1, columns: int = 1, *, width_in: float = 8.6, height_in: float = 3.2, **grid: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as `pyplot.subplots` returns them. The default fills the page."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        return figure, figure.subplots(rows, columns, **grid)


def render_png(figure: Figure) -> bytes:
    """Draw a figure. A "$" in a channel's name stays a "$": no text is read as mathematics."""
    for axes in figure.axes:
        if legend := axes.get_legend():
            legend.set_frame_on(False)
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):  # it would write mathematics
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                axis.set_minor_formatter(NullFormatter())
    png = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # drawn as a box
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # very long names
        for text in figure.findobj(Text):
            text.set_parse_math(False)
        # Laid out here, or `savefig` would draw everything twice.
        figure.set_dpi(150)
        for axes in figure.axes:
            _measure_few_labels(axes.xaxis)
            _measure_few_labels(axes.yaxis)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})
    return png.getvalue()


def _measure_few_labels(axis: Axis) -> None:
    """Measuring text is most of a layout's work, and of many names only the longest matter."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return
    inner = sorted(axis.get_ticklabels()[1:-1], key=lambda label: -len(label.get_text()))
    for label in inner[_LABELS_MEASURED:]:
        label.set_in_layout(False)
