"""Every channel's signal and features at a glance, and one channel's trace."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QComboBox, QWidget

from bci_synth.console.backend.messages import Began, Status, Watch
from bci_synth.console.running.charts import Chart
from bci_synth.console.running.controls import Send
from bci_synth.console.widgets import column, label, row, toggle, unfocused
from bci_synth.core.events import ChannelOff, ChannelOn
from bci_synth.report.colours import BLUE, INK, RED

_TRACE_S = 1.0
_COLOURS = pg.ColorMap([0, 0.5, 1], [BLUE, "#f3f5f7", RED])


class ChannelView(QWidget):
    """The top row is each channel's size beside its stream's median; the others are z-scores."""

    def __init__(self, began: Began, send: Send) -> None:
        super().__init__()
        self._send = send
        self._channels = list(dict.fromkeys(feature.channel for feature in began.features))
        bands = list(dict.fromkeys(feature.band for feature in began.features))
        position = {channel: index for index, channel in enumerate(self._channels)}
        cells = [(position[f.channel], 1 + bands.index(f.band)) for f in began.features]
        self._cells = tuple(np.array(cells).T)
        self._homes = {
            name: (info, i) for info in began.streams for i, name in enumerate(info.channels)
        }
        self._shown = {
            info.name: np.array(
                [(i, position[name]) for i, name in enumerate(info.channels) if name in position]
            )
            for info in began.streams
            if set(info.channels) & set(position)
        }
        self._values = np.full((len(self._channels), 1 + len(bands)), np.nan)

        self._map = Chart()
        self._image = pg.ImageItem(self._values, levels=(-3, 3), colorMap=_COLOURS)
        self._map.addItem(self._image)
        self._map.invertY()
        width, height = len(self._channels), 1 + len(bands)
        self._map.setRange(xRange=(0, width), yRange=(0, height), padding=0.005)
        band_ticks = [(i + 0.5, name) for i, name in enumerate(["signal", *bands])]
        self._map.getAxis("left").setTicks([band_ticks])
        self._map.getAxis("left").setWidth(max(92, 8 * max(map(len, bands))))
        step = max(len(self._channels) // 12, 1)
        channel_ticks = [(i + 0.5, name) for i, name in enumerate(self._channels)]
        self._map.getAxis("bottom").setTicks([channel_ticks[::step]])
        self._map.setMinimumHeight(40 + 17 * min(len(bands), 8))
        self._crosses = self._map.plot(
            pen=None, symbol="x", symbolSize=9, symbolBrush=INK, symbolPen=None
        )
        self._cursor = pg.InfiniteLine(0.5, pen=pg.mkPen(INK))
        self._map.addItem(self._cursor)
        self._map.scene().sigMouseClicked.connect(self._pick)

        self.channel = unfocused(QComboBox())
        self.channel.addItems(self._channels)
        self.channel.currentIndexChanged.connect(self._watch)
        self.switch_off = toggle("Switch off", self._switch)
        self._reason = label(style="alert", wrap=True)
        self._trace = Chart()
        self._trace.hideAxis("bottom")
        self._line = self._trace.plot(pen=INK, autoDownsample=True, downsampleMethod="peak")
        self._samples = np.empty(0, np.float32)
        self._switched_off: set[str] = set()
        self._excluded = dict.fromkeys(began.settings.features.exclude_channels, "Excluded")
        self._watch(0)

        chosen = column(row(self.channel, self.switch_off, None), self._reason, self._trace)
        layout = row(self._map, chosen)
        layout.setStretch(0, 3)
        layout.setStretch(1, 1)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)

    def show_status(self, status: Status) -> None:
        self._values[self._cells] = status.features
        for stream, levels_uv in status.levels_uv.items():
            if stream in self._shown:
                columns, places = self._shown[stream].T
                decades = np.log10(np.nan_to_num(levels_uv[columns], posinf=0) + 1e-9)
                self._values[places, 0] = 3 * (decades - np.median(decades))
        self._image.setImage(self._values, autoLevels=False)
        reasons = status.bad_channels | self._excluded
        left_out = {*reasons, *status.switched_off}
        out = [i + 0.5 for i, name in enumerate(self._channels) if name in left_out]
        self._crosses.setData(out, [0.5] * len(out))
        if status.switched_off != self._switched_off:
            self._switched_off = status.switched_off
            self.switch_off.setChecked(self.channel.currentText() in self._switched_off)
        name = self.channel.currentText()
        self._reason.setText(reasons.get(name, ""))
        self._reason.setVisible(name in reasons)
        kept = round(_TRACE_S * self._homes[name][0].rate_hz)
        self._samples = np.concatenate([self._samples, status.trace])[-kept:]
        self._line.setData(np.nan_to_num(self._samples, posinf=0, neginf=0))

    def clear(self) -> None:
        """No samples are coming, so the last ones must not pass for the present."""
        self._values[:], self._samples = np.nan, self._samples[:0]
        self._image.setImage(self._values, autoLevels=False)
        self._line.setData(self._samples)

    def _pick(self, click: Any) -> None:
        x = self._map.getViewBox().mapSceneToView(click.scenePos()).x()
        self.channel.setCurrentIndex(int(np.clip(x, 0, len(self._channels) - 1)))

    def _watch(self, index: int) -> None:
        info, column_in_stream = self._homes[self._channels[index]]
        self._send(Watch(info.name, column_in_stream))
        is_binned = info.kinds[column_in_stream] == "binned"
        self._trace.setLabels(left="per bin" if is_binned else "µV")
        self._cursor.setValue(index + 0.5)
        self._samples = self._samples[:0]
        self.switch_off.setChecked(self._channels[index] in self._switched_off)
        self.switch_off.setEnabled(self._channels[index] not in self._excluded)

    def _switch(self, off: bool) -> None:
        channel = self.channel.currentText()
        self._send(ChannelOff(channel) if off else ChannelOn(channel))
