"""A small chart as SVG, for pages that cannot wait a second for Matplotlib.

It keeps to the part of SVG that Qt draws too.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Literal, Self

from bci_synth.report.colours import GREY, INK

Point = tuple[float, float]
Shape = Literal["dot", "ring", "cross", "bar"]

WIDTH = 880
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 14, 52, 44
_LETTER = 6.6  # about how wide one is
_SHAPES = {
    "dot": '<circle cx="{x}" cy="{y}" r="{r}"/>',
    "ring": '<circle cx="{x}" cy="{y}" r="{r}" fill="#fff" stroke-width="2"/>',
    "cross": '<path d="M{x} {y}m-{r} -{r}l{d} {d}m0 -{d}l-{d} {d}" stroke-width="2.5"/>',
    "bar": '<path d="M{x} {y}m-{d} 0h{d}h{d}" stroke-width="2"/>',
}


class Chart:
    """Points and lines between `x_range`, and from 0 to `top`. What has a name is in the legend."""

    def __init__(
        self, x_range: tuple[float, float], top: float, unit: str, height: int = 270
    ) -> None:
        self._x_range, self._top, self.height = x_range, top, height
        self._floor = height - _BOTTOM
        self._legend_x = float(_LEFT)
        self._parts: list[str] = []
        for tick in _round_numbers(0, top, 5):
            y = self._y(tick)
            self._parts.append(f'<path d="M{_LEFT} {y}H{WIDTH - _RIGHT}" stroke="#e8edf1"/>')
            self._text(_LEFT - 8, y + 4, f"{tick:g}{unit}", "end")

    def titled(self, title: str) -> Self:
        """It stands before the legend, so give it first."""
        self._parts.append(f'<text y="14" font-size="14" font-weight="bold">{escape(title)}</text>')
        self._legend_x = 30 + 9 * len(title)
        return self

    def x_axis(self, title: str, ticks: Mapping[int, str] | None = None) -> Self:
        """By default the ticks are at round numbers."""
        for x, text in (ticks or {x: str(x) for x in _round_numbers(*self._x_range, 12)}).items():
            self._text(self._x(x), self._floor + 20, text)
        self._text((_LEFT + WIDTH - _RIGHT) / 2, self._floor + 38, title)
        return self

    def stretches(self, starts: Sequence[tuple[float, str]]) -> Self:
        """Divide the chart at each x, and name what begins there where there is room."""
        places = [self._x(x) for x, _ in starts]
        for x, end, (_, name) in zip(places, [*places[1:], WIDTH], starts, strict=False):
            self._parts.append(f'<path d="M{x} {_TOP - 26}V{self._floor}" stroke="#c5ced6"/>')
            if end - x > _LETTER * len(name) + 6:
                self._text(x + 5, _TOP - 14, name, "start")
        return self

    def line(self, name: str, colour: str, points: Sequence[Point], dashed: bool = False) -> Self:
        if len(points) > 1:
            dashes = ' stroke-dasharray="6 4"' if dashed else ""
            style = f'fill="none" stroke="{colour}" stroke-width="2"{dashes}'
            path = " ".join(f"{self._x(x)},{self._y(y)}" for x, y in points)
            self._parts.append(f'<polyline points="{path}" {style}/>')
            self._name(name, f'<path d="M{self._legend_x} 10h18" {style}/>')
        return self

    def points(
        self, name: str, colour: str, points: Sequence[Point], shape: Shape = "dot", size: float = 5
    ) -> Self:
        def draw(places: Iterable[Point], r: float) -> str:
            marks = "".join(_SHAPES[shape].format(x=x, y=y, r=r, d=2 * r) for x, y in places)
            return f'<g fill="{colour}" stroke="{colour}">{marks}</g>'

        if points:
            self._parts.append(draw(((self._x(x), self._y(y)) for x, y in points), size))
            self._name(name, draw([(self._legend_x + 10, 10)], 4))
        return self

    def svg(self) -> str:
        return (
            f'<svg viewBox="0 0 {WIDTH} {self.height}" font-family="sans-serif" font-size="12">'
            f'<path d="M{_LEFT} {self._floor}H{WIDTH - _RIGHT}" stroke="{GREY}"/>'
            f"{''.join(self._parts)}</svg>"
        )

    def _name(self, name: str, sample: str) -> None:
        if name:
            self._parts.append(sample)
            self._text(self._legend_x + 23, 14, name, "start")
            self._legend_x += 38 + round(_LETTER * len(name))

    def _text(self, x: float, y: float, text: str, anchor: str = "middle") -> None:
        self._parts.append(
            f'<text x="{x}" y="{y:.1f}" text-anchor="{anchor}" fill="{INK}">{escape(text)}</text>'
        )

    def _x(self, x: float) -> float:
        low, high = self._x_range
        return round(_LEFT + (x - low) / (high - low) * (WIDTH - _LEFT - _RIGHT), 1)

    def _y(self, y: float) -> float:
        return round(self._floor - y / self._top * (self._floor - _TOP), 1)


def round_step(span: float, most: int) -> int:
    """The least of 1, 2, 5, 10, 20... that cuts `span` into at most so many pieces."""
    least = max(span / most, 1)
    power = 10 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _round_numbers(low: float, high: float, most: int) -> range:
    step = round_step(high - low, most)
    return range(math.ceil(low / step) * step, math.floor(high) + 1, step)
