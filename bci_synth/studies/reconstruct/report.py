"""The reconstruction study's figures and sounds."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bci_synth.report.channel_map import Positions, channel_map
from bci_synth.report.colours import GREY
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report, Section
from bci_synth.studies.reconstruct import auditory
from calibration.trials import FRAME_RATE_HZ

SOUNDS = {
    "original": "As played",
    "spectrogram": "From the true spectrogram: the best that a reconstruction can sound",
    "reconstructed": "From the cortex",
}


@dataclass(frozen=True)
class Findings:
    spectrogram: NDArray  # (frames, 32), the first seconds
    rebuilt: NDArray
    frequency_r: NDArray
    direct_r: NDArray  # (rates x scales,)
    projected_r: NDArray
    fields: NDArray  # (channels, lags, 32)
    original: NDArray  # the sound of those seconds

    @cached_property
    def sounds(self) -> dict[str, NDArray]:
        """Made only when the result is written, as the vocoder is slow."""
        return {
            "original": self.original,
            "spectrogram": auditory.to_sound(self.spectrogram),
            "reconstructed": auditory.to_sound(self.rebuilt),
        }

    def write_sound(self, name: str, path: Path) -> None:
        soundfile.write(path, self.sounds[name], auditory.RATE_HZ)


def fill_report(figures: dict, found: Findings, positions_mm: Positions, report: Report) -> None:
    section = report.section("Held-out reconstruction")
    figure, panels = new_figure(2, height_in=4, sharex=True)
    titles = ("Heard", "Reconstructed")
    for axes, values, title in zip(panels, (found.spectrogram, found.rebuilt), titles, strict=True):
        _draw(axes, values[: 8 * FRAME_RATE_HZ], title, cmap="magma")
        axes.set_ylabel("Frequency (Hz)")
    panels[1].set_xlabel("Time (s)")
    section.figure("spectrograms", figure, "The first trials. Each panel has its own colour scale.")
    for name, samples in found.sounds.items():
        section.audio(SOUNDS[name], samples, auditory.RATE_HZ)

    _accuracy(report.section("Accuracy"), found)
    if words := figures["identification"]:
        figure, axes = new_figure(height_in=2.4)
        axes.hist(list(words["ranks"].values()), np.linspace(0, 1, 21))
        axes.axvline(0.5, color=GREY, linestyle="--")
        axes.set(xlabel="Identification rank", ylabel="Words")
        report.section("Word identification").figure(
            "identification",
            figure,
            "1 means that a word's mean reconstruction is most like that word. 0.5 is chance.",
            {"word": list(words["ranks"]), "rank": list(words["ranks"].values())},
        )
    _fields(report.section("Receptive fields"), figures["receptive_field_r"], found, positions_mm)


def _accuracy(section: Section, found: Findings) -> None:
    figure, (left, right) = new_figure(1, 2, sharey=True)
    left.semilogx(auditory.CHANNELS_HZ, found.frequency_r, marker=".")
    left.set(xlabel="Frequency (Hz)", ylabel="Correlation", xticks=250 * 2 ** np.arange(5))
    rates_hz = auditory.RATES_HZ[auditory.RATES_HZ > 0]
    data = {"frequency_hz": auditory.CHANNELS_HZ, "r": found.frequency_r, "rate_hz": rates_hz}
    for name, r in (("modulation", found.direct_r), ("spectrogram", found.projected_r)):
        by_rate = r.reshape(len(auditory.RATES_HZ), -1).mean(axis=1)
        data[name] = (by_rate + by_rate[::-1])[len(rates_hz) :] / 2
        right.semilogx(rates_hz, data[name], marker=".", base=2, label=f"From the {name} model")
    right.set_xlabel("Modulation rate (Hz)")
    right.legend(fontsize=8)
    left.set_ylim(bottom=min(left.get_ylim()[0], 0))
    section.figure("accuracy", figure, "Rates are averaged over scales and directions.", data)


def _fields(section: Section, r: dict[str, float], found: Findings, positions: Positions) -> None:
    names, values = list(r), np.array(list(r.values()))
    figure, panels = new_figure(2, 4, height_in=4.2, sharex=True, sharey=True)
    for axes, channel in zip(panels.flat, np.argsort(-values), strict=False):
        limit = np.abs(found.fields[channel]).max() or 1
        title = f"{names[channel]}, r = {values[channel]:.2f}"
        _draw(axes, found.fields[channel], title, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.supxlabel("Time since the sound (s)", fontsize=10)
    figure.supylabel("Frequency (Hz)", fontsize=10)
    section.figure("receptive_fields", figure, "The best predicted channels. Red excites.")
    figure = channel_map(names, values, "Held-out r", positions)
    caption = "How well the sound predicts each channel's high gamma."
    section.figure("channels", figure, caption, {"channel": names, "r": values})


def _draw(axes: Axes, values: NDArray, title: str, **colours: Any) -> None:
    extent = (0.0, len(values) / FRAME_RATE_HZ, -0.5, values.shape[1] - 0.5)
    axes.imshow(values.T, origin="lower", aspect="auto", extent=extent, **colours)
    ticks_hz = np.array([250, 1000, 4000])
    rows = np.interp(np.log(ticks_hz), np.log(auditory.CHANNELS_HZ), np.arange(values.shape[1]))
    axes.set_yticks(rows, ticks_hz.astype(str))
    axes.set_title(title, fontsize=9, loc="left")
