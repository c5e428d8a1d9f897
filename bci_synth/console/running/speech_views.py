"""What the operator sees of running speech: its pitch, and how the last trials went."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from bci_synth.console.running.charts import Chart, Vector
from bci_synth.report.colours import BLUE, GREEN, INK, RED
from calibration.score import TrialResult
from calibration.trials import FRAME_RATE_HZ

_SHOWN_S = 5
_LISTED = 8


class PitchChart(Chart):
    def __init__(self, f0_hz: float) -> None:
        super().__init__()
        self._pitch_hz = np.full(_SHOWN_S * FRAME_RATE_HZ, np.nan)
        self._times_s = np.linspace(-_SHOWN_S, 0, len(self._pitch_hz))
        self._line = self.plot(pen=pg.mkPen(BLUE, width=2), connect="finite")
        self.setRange(xRange=(-_SHOWN_S, 0), yRange=(f0_hz / 2.5, 2 * f0_hz))
        self.setLabel("left", "Hz")

    def add(self, pitch_hz: Vector) -> None:
        """The next frames; NaN where the voice is not voiced."""
        self._pitch_hz = np.r_[self._pitch_hz, pitch_hz][-len(self._times_s) :]
        if np.isfinite(self._pitch_hz).any():
            self._line.setData(self._times_s, self._pitch_hz)
        else:
            self._line.clear()


class LastTrials(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setWordWrap(True)

    def show_results(self, results: Sequence[TrialResult]) -> None:
        self.clear()
        for result in reversed([result for result in results if result.counts][-_LISTED:]):
            text, best = result.trial.text, result.best
            line, colour = f"Not scored: {text}", INK
            if best == text:
                line, colour = f"Right: {text}", GREEN
            elif best:
                line, colour = f"Wrong: {text} (nearer “{best}”)", RED
            item = QListWidgetItem(line)
            item.setForeground(QColor(colour))
            self.addItem(item)
