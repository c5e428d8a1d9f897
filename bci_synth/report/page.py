"""One self-contained HTML page that opens with a plain verdict.

report = Report("Signal check", "good", "All 72 channels are usable.", simulated=True)
report.section("Channels").text("...").figure("levels", figure, "Caption.", data={...})
report.write(folder)
"""

import base64
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self
from urllib.parse import quote

import jinja2
import numpy as np
import soundfile
from numpy.typing import ArrayLike
from typing_extensions import override

from bci_synth.core.outputs import write_json
from bci_synth.report.chart import Chart
from corpora.tables import write_table

if TYPE_CHECKING:  # a page without figures must not wait for Matplotlib
    from matplotlib.figure import Figure

PAGE = "report.html"
_GUESSES = "A machine's guesses, and not the participant's words. They may be offensive."
Level = Literal["good", "warning", "bad", "neutral"]


@dataclass(frozen=True)
class Link:
    """A cell of a table, or a line, that leads to a file."""

    text: str
    path: Path

    @override
    def __str__(self) -> str:
        return self.text


@dataclass
class Section:
    """A heading and what stands under it. Each method adds one block and returns the section."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str | Link) -> Self:
        return self._add("text", text=text)

    def note(self, level: Level, text: str) -> Self:
        """A coloured box, for a finding that must not be missed."""
        return self._add("note", level=level, text=text)

    def code(self, text: str) -> Self:
        """Text to copy, such as settings or a command."""
        return self._add("code", text=text)

    def facts(self, facts: Mapping[str, Any]) -> Self:
        """A row of headline figures, each under its name."""
        return self._add("facts", facts={name: _shown(value) for name, value in facts.items()})

    def details(self, details: Mapping[str, str | Link]) -> Self:
        """Lines of text, each beside its name."""
        return self._add("details", details=details)

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = ""
    ) -> Self:
        """Floats show three significant digits; None and NaN show as a dash."""
        cells = [[(_shown(cell), _is_number(cell)) for cell in row] for row in rows]
        numeric = [any(row[column][1] for row in cells) for column in range(len(header))]
        shown = [[text for text, _ in row] for row in cells]
        return self._add("table", header=header, rows=shown, numeric=numeric, caption=caption)

    def guesses(self, rows: Iterable[Sequence[str]]) -> Self:
        """Texts with a recogniser's transcripts, folded away: those can be obscene inventions."""
        return self._add("guesses", title=_GUESSES, header=("Cued", "Guessed"), rows=list(rows))

    def shares(
        self, corner: str, names: Sequence[str], rows: Mapping[str, Sequence[float]], caption: str
    ) -> Self:
        """A table of shares from 0 to 1 under `names`, as percentages, darker where larger."""
        return self._add("shares", corner=corner, names=names, rows=rows, caption=caption)

    def chart(self, chart: Chart, caption: str) -> Self:
        return self._add("chart", svg=chart.svg(), caption=caption)

    def figure(
        self,
        name: str,
        figure: "Figure",
        caption: str = "",
        data: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """Show a figure, saved too as figures/NAME.png, with its `data` as NAME.csv and NAME.json.

        `data` maps headings to columns. A 2-D array becomes the columns HEADING_0, HEADING_1...
        """
        from bci_synth.report.figures import render_png

        name = re.sub(r"[^\w-]+", "_", name)
        png = render_png(figure)
        return self._add("figure", name=name, png=png, caption=caption, data=data)

    def audio(self, label: str, samples: ArrayLike, rate_hz: float, packed: bool = False) -> Self:
        """A player for mono `samples` between -1 and 1. `packed` stores them as FLAC, not WAV."""
        sound = np.clip(np.nan_to_num(np.asarray(samples, np.float64)), -1, 1)
        form = "flac" if packed else "wav"
        return self._add("audio", label=label, sound=sound, rate_hz=round(rate_hz), form=form)

    def _add(self, kind: str, **content: Any) -> Self:
        self.blocks.append({"kind": kind, **content})
        return self


@dataclass
class Report:
    """A page. `verdict` is one plain sentence; `findings` are short lines right under it."""

    title: str
    level: Level
    verdict: str
    findings: Sequence[str] = ()
    subject: str = ""  # what was analysed, such as the recording's name
    simulated: bool = False
    sections: list[Section] = field(default_factory=list)

    def section(self, title: str) -> Section:
        """Add a section at the end, and return it to be filled."""
        self.sections.append(Section(title))
        return self.sections[-1]

    def write(self, folder: Path) -> Path:
        """Write the page, and its figures and their data under figures/. Returns the page."""
        for section in self.sections:
            for block in section.blocks:
                if block["kind"] == "figure":
                    _save_figure(folder / "figures", block, self.simulated)
        page = _template().render(report=self, made=datetime.now(), folder=folder.resolve())
        path = folder / PAGE
        try:
            path.write_text(page, encoding="utf-8", errors="replace")
        except OSError:
            path.unlink(missing_ok=True)  # half a page would pass for all of it
            raise
        return path


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters |= {"sound_file": _sound_file, "address": _address}
    environment.tests["link"] = lambda value: isinstance(value, Link)
    return environment.get_template("page.html")


def _sound_file(block: Mapping[str, Any]) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, block["sound"], block["rate_hz"], "PCM_16", format=block["form"])
    return file.getvalue()


def _address(path: Path, folder: Path) -> str:
    """Relative, so that it still holds when the page and the file are moved together."""
    try:
        return quote(os.fsencode(Path(os.path.relpath(path.resolve(), folder)).as_posix()))
    except ValueError:  # on another drive
        return path.resolve().as_uri()


def _save_figure(folder: Path, block: Mapping[str, Any], simulated: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{block['name']}.png").write_bytes(block["png"])
    if not block["data"]:
        return
    arrays = {heading: np.atleast_1d(values) for heading, values in block["data"].items()}
    write_json(folder / f"{block['name']}.json", {"simulated": simulated, **arrays})
    columns: dict[str, list[Any]] = {}
    for heading, values in arrays.items():
        if values.ndim == 1:
            columns[heading] = values.tolist()
        else:
            columns |= {f"{heading}_{index}": part.tolist() for index, part in enumerate(values.T)}
    length = max(map(len, columns.values()), default=0)
    padded = [column + [None] * (length - len(column)) for column in columns.values()]
    write_table(folder / f"{block['name']}.csv", list(columns), zip(*padded, strict=True))


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.fullmatch(r"\d+%", value))
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _shown(value: Any) -> str | Link:
    if isinstance(value, Link):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            return "–"
        return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 else f"{value:.3g}"
    return "–" if value is None else str(value)
