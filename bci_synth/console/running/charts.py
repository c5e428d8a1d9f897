"""The voice as pictures: the mouth from the side, vowel chart, spectrogram and confusions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from scipy import signal
from scipy.interpolate import make_interp_spline

from bci_synth.console.widgets import PHONETIC_FAMILY
from bci_synth.decoding.targets import TargetSpace
from bci_synth.report.colours import BLUE, GREY, INK, ORANGE
from bci_synth.voices.report import formants_hz
from corpora.phonetics.phonemes import is_vowel

Vector = NDArray[np.float64]
_SPECTROGRAM_S = 5.0
_HIGHEST_HZ = 5000


class Chart(pg.PlotWidget):
    """A plot that only shows: no zooming, menu or keyboard focus to get lost in."""

    def __init__(self) -> None:
        super().__init__(background="white", enableMenu=False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setFocusPolicy(pg.QtCore.Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(120, 70)
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(GREY)
            self.getAxis(side).setTextPen(INK)
            self.getAxis(side).enableAutoSIPrefix(False)

    def write(self, text: str, x: float, y: float, colour: str = INK) -> pg.TextItem:
        item = pg.TextItem(text, colour, anchor=(0.5, 0.5))
        item.setPos(x, y)
        self.addItem(item, ignoreBounds=True)
        return item


class Portrait:
    """A point of the decoder's target space, as positions and as formants."""

    def __init__(self, space: TargetSpace) -> None:
        self.voice = voice = space.voice
        self.space = space
        # MELs have no positions; the nearest thing is a linear map through the phonemes' own.
        mel = voice.mel - voice.mel.mean(axis=0)
        movements = voice.articulatory - voice.articulatory.mean(axis=0)
        self._to_positions = np.linalg.pinv(mel, 1e-3) @ movements

    def positions(self, point: Vector) -> Vector:
        if self.space.kind == "articulatory":
            return point[self.space.shape]
        voice = self.voice
        centred = point[self.space.shape] - voice.mel.mean(axis=0)
        return centred @ self._to_positions + voice.articulatory.mean(axis=0)

    def formants_hz(self, point: Vector) -> Vector:
        mel = point[self.space.shape]
        if self.space.kind == "articulatory":
            voicing = point[[self.space.voicing]].clip(0, 1)
            mel = self.voice.mapper.stream().process(mel[None], voicing)[0]
        return formants_hz(mel, self.voice)


class Mouth(Chart):
    """The coils in the sagittal plane, facing right, with the tongue's joined into a line."""

    def __init__(self, portrait: Portrait) -> None:
        super().__init__()
        self._portrait, names = portrait, portrait.voice.articulator_names
        coils = [name[:-2] for name in names if name.endswith("_x") and f"{name[:-2]}_y" in names]
        columns = [[names.index(f"{coil}_{axis}") for axis in "xy"] for coil in coils]
        self._columns = np.array(columns, int).reshape(-1, 2)
        places = portrait.voice.articulatory[:, self._columns]  # (phonemes, coils, 2)
        tongue = [index for index, coil in enumerate(coils) if "tongue" in coil]
        self._tongue = sorted(tongue, key=lambda index: places[:, index, 0].mean())
        self.setAspectLocked()
        self.hideAxis("left")
        self.hideAxis("bottom")
        if not coils:
            self.write("This voice's coordinates are not named COIL_x and COIL_y.", 0.5, 0.5)
        else:
            self._draw_background(coils, places)
        self._target, self._decoded = (
            (
                self.plot(pen=pg.mkPen(colour, width=width), antialias=True),
                self.plot(
                    pen=None, symbol="o", symbolSize=size, symbolBrush=colour, symbolPen=None
                ),
            )
            for colour, width, size in ((ORANGE, 7, 16), (BLUE, 3, 9))
        )

    def show_points(self, decoded: Vector, target: Vector | None) -> None:
        for (line, dots), point in ((self._decoded, decoded), (self._target, target)):
            line.setVisible(point is not None)
            dots.setVisible(point is not None)
            if point is not None:
                places = self._portrait.positions(point)[self._columns]
                dots.setData(*places.T)
                line.setData(*_curve(places[self._tongue]).T)

    def _draw_background(self, coils: Sequence[str], places: Vector) -> None:
        self.plot(
            *places.reshape(-1, 2).T,
            pen=None,
            symbol="o",
            symbolSize=3,
            symbolBrush="#d9dee3",
            symbolPen=None,
        )
        # No corpus gives the palate: this line passes just above the highest that each coil gets.
        under_roof = ("velum", "upper_lip")
        upper = [i for i, coil in enumerate(coils) if i in self._tongue[1:] or coil in under_roof]
        roof = np.column_stack(
            [places[:, upper, 0].mean(axis=0), places[:, upper, 1].max(axis=0) + 3]
        )
        palate = _curve(roof[np.argsort(roof[:, 0])])
        self.plot(*palate.T, pen=pg.mkPen(GREY, width=2), antialias=True)
        for index, coil in enumerate(coils):
            above = coil in ("velum", "upper_lip", "tongue_tip")
            y = places[:, index, 1].max() + 8 if above else places[:, index, 1].min() - 5
            title = coil.replace("tongue_", "").replace("_", " ")
            self.write(title, places[:, index, 0].mean(), y, "#6b7785")
        low, high = places.min(axis=(0, 1)) - 10, places.max(axis=(0, 1)) + 12
        self.setRange(xRange=(low[0], high[0]), yRange=(low[1], high[1]), padding=0)


class VowelChart(Chart):
    """F2 falls to the right and F1 downwards, as phoneticians draw it."""

    def __init__(self, portrait: Portrait, phonemes: Sequence[str]) -> None:
        super().__init__()
        self.places = vowel_places(portrait, phonemes)
        for phoneme, (f1, f2) in self.places.items():
            item = self.write(phoneme, f2, f1)
            item.setFont(pg.QtGui.QFont(PHONETIC_FAMILY, 13))
            item.setZValue(1)
        f1, f2 = np.array([*self.places.values(), (300, 2000), (650, 900)]).T
        self.setRange(xRange=(f2.min(), f2.max()), yRange=(f1.min(), f1.max()), padding=0.15)
        self.invertX()
        self.invertY()
        self.setLabels(left="F1 (Hz)", bottom="F2 (Hz)")
        ring = pg.mkPen(ORANGE, width=3)
        self._target = self.plot(symbol="o", symbolSize=34, symbolBrush=None, symbolPen=ring)
        self._point = self.plot(symbol="o", symbolSize=20, symbolBrush=f"{BLUE}a0", symbolPen=None)

    def show_point(self, formants: Vector, phoneme: str | None) -> None:
        target = self.places.get(phoneme or "")
        for marker, place in ((self._point, formants), (self._target, target)):
            visible = place is not None and bool(np.isfinite(place).all())
            marker.setVisible(visible)
            if place is not None and visible:
                marker.setData(place[1:], place[:1])


class Spectrogram(Chart):
    def __init__(self, rate_hz: int) -> None:
        super().__init__()
        self._size = rate_hz // 100
        # Long enough not to beat with the pitch.
        self._taper = signal.get_window("hann", 3 * self._size) / 3
        self._past = np.zeros(2 * self._size, np.float32)
        bins = 3 * min(_HIGHEST_HZ // 100, self._size // 2)
        self._decibels = np.full((round(_SPECTROGRAM_S * 100), bins), -99.0)
        colours = pg.colormap.get("magma")
        self._image = pg.ImageItem(self._decibels, levels=(-50, 10), colorMap=colours)
        self._image.setRect(-_SPECTROGRAM_S, 0, _SPECTROGRAM_S, self._decibels.shape[1] / 30)
        self.addItem(self._image)
        self.setRange(self._image.mapRectToParent(self._image.boundingRect()), padding=0)
        self.setLabels(left="kHz")

    def add(self, sound: NDArray[np.float32]) -> None:
        sound = np.concatenate([self._past, sound])
        self._past = sound[-len(self._past) :]
        frames = np.lib.stride_tricks.sliding_window_view(sound, len(self._taper))[:: self._size]
        spectra = np.abs(np.fft.rfft(frames * self._taper))[:, : self._decibels.shape[1]]
        self._decibels = np.vstack([self._decibels[len(frames) :], 20 * np.log10(spectra + 1e-5)])
        self._image.setImage(self._decibels, autoLevels=False)


class Confusions(Chart):
    def __init__(self) -> None:
        super().__init__()
        self._image = pg.ImageItem(levels=(0, 1), colorMap=pg.ColorMap([0, 1], ["#f3f5f7", BLUE]))
        self.addItem(self._image)
        self.invertY()
        self.setLabels(left="cued", bottom="nearest")
        for side in ("left", "bottom"):
            self.getAxis(side).setTickFont(pg.QtGui.QFont(PHONETIC_FAMILY, 10))

    def show_table(self, phonemes: Sequence[str], frames: Mapping[str, Mapping[str, int]]) -> None:
        counts = np.array(
            [[frames.get(cued, {}).get(heard, 0) for cued in phonemes] for heard in phonemes]
        )
        self._image.setImage(counts / np.maximum(counts.sum(axis=0), 1), levels=(0, 1))
        for side in ("left", "bottom"):
            ticks = [(i + 0.5, phoneme) for i, phoneme in enumerate(phonemes)]
            self.getAxis(side).setTicks([ticks])
        self.setRange(xRange=(0, len(phonemes)), yRange=(0, len(phonemes)), padding=0)


def vowel_places(portrait: Portrait, phonemes: Sequence[str]) -> dict[str, Vector]:
    """F1 and F2 of those that are vowels."""
    vowels = filter(is_vowel, phonemes)
    places = {vowel: portrait.formants_hz(portrait.space.by_phoneme[vowel]) for vowel in vowels}
    return {phoneme: place for phoneme, place in places.items() if np.isfinite(place).all()}


def _curve(points: Vector) -> Vector:
    if len(points) < 3:
        return points
    spline = make_interp_spline(np.arange(len(points)), points, k=2)
    return spline(np.linspace(0, len(points) - 1, 30))
