"""Live streams as a source: ECoG, microelectrodes and markers at their own rates, on one clock."""

import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.events import Alert, Button
from bci_synth.core.frames import Tick
from bci_synth.core.framing import samples_in
from bci_synth.core.recording import RecordedStream, Recording, note_on_guesses
from bci_synth.core.source import BACKLOG_S, Source, backlog_warning
from bci_synth.core.streams import NEURAL_KINDS, VOLTAGE_KINDS
from bci_synth.io.formats.description import qualify_shared_labels
from bci_synth.io.formats.kinds import microvolts_per
from bci_synth.io.formats.montage import settle_montage
from bci_synth.io.lsl.cues import CueReader, TriggerChannel
from bci_synth.io.lsl.inlets import Connection, MarkerInlet, SignalInlet
from bci_synth.io.lsl.network import configure_lsl, find_streams
from bci_synth.settings import InputSettings
from calibration.labels import switch_label
from calibration.protocols.base import Cue
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_FRAME_S = 1 / FRAME_RATE_HZ
_GO_ON_WITHOUT_S = 2.0
_LOOK_ELSEWHERE_S = 1.0
_STALLS_TOLD = 3


class LslSource(Source):
    """The first neural stream counts out the frames; the others add what they took until then.

    So two amplifiers' clocks can drift without any delay building up. While the first stream
    stalls, skipped frames keep the session's time, and carry what the other streams send.
    """

    kind = "lsl"

    def __init__(self, settings: InputSettings, language: str = "fr") -> None:
        configure_lsl(settings.lsl_peers)
        self._settings = settings
        with ThreadPoolExecutor() as pool:
            found = find_streams(settings.lsl, settings.lsl_wait_s)
            self._connections = list(pool.map(Connection, found))
        self.name = ", ".join(connection.name for connection in self._connections)
        markers = [c for c in self._connections if c.description.holds_markers]
        signals = self._open_signals([c for c in self._connections if c not in markers])
        self._signals = sorted(signals, key=lambda inlet: not inlet.info.columns(*NEURAL_KINDS))
        if not signals or not self._signals[0].info.columns(*NEURAL_KINDS):
            raise InputError(
                f"None of the streams {self.name} has a neural channel. Add the amplifier's "
                "stream with --lsl, or declare its channels under [input.kinds]."
            )
        self.streams = tuple(inlet.info for inlet in self._signals)
        self._cues = cues = CueReader(language, settings.codes)
        self._markers = [MarkerInlet(connection, cues) for connection in markers]
        self._triggers = [
            TriggerChannel(cues, info, column)
            for info in self.streams
            for column in info.columns("trigger")
        ]
        # The participant's switch neither marks trials nor is their button.
        has_codes = bool(self._triggers) and not all(map(switch_label, settings.codes.values()))
        others = [c.description for c in markers if not c.description.is_switch]
        self.has_markers = has_codes or any(not other.is_button for other in others)
        self.has_button = bool(others)
        description = self._signals[0].connection.description
        self.simulated, self.mains_hz = description.simulated, description.mains_hz
        self._stalls: Counter[str] = Counter()
        self._told: set[str] = set()  # of the streams that are stalled
        self._frames = 0
        self._time_s = np.nan  # up to which frames have been handed out
        self._stalled: set[str] = set()  # the streams that send nothing just now
        # Of the first stream: skipped frames stand in for it until its held-up samples have come.
        self._standing_in = self._catching_up = False

    def _open_signals(self, connections: Sequence[Connection]) -> list[SignalInlet]:
        """Their channels get the names and kinds that an XDF file of them would have."""
        settings, notes = self._settings, list[str]()
        for table in ("microvolts_per_unit", "rates_hz"):
            for name in sorted(set(getattr(settings, table)) - {c.name for c in connections}):
                raise InputError(
                    f"[input.{table}] names {name!r}, but it takes a stream: {self.name}."
                )
        streams = [connection.description.signal() for connection in connections]
        for stream in streams:
            stream.rate_hz = settings.rates_hz.get(stream.name, stream.rate_hz)
        qualify_shared_labels(streams)
        montage = settle_montage(self.name, streams, settings.kinds, notes)
        inlets = []
        for connection, stream, info in zip(connections, streams, montage.streams, strict=True):
            given = settings.microvolts_per_unit.get(stream.name)
            factors = [
                given or microvolts_per(channel.unit) if kind in VOLTAGE_KINDS else 1.0
                for channel, kind in zip(stream.channels, info.kinds, strict=True)
            ]
            if None in factors:
                notes.append(
                    f"Stream {info.name!r} states no voltage unit; its samples are taken as µV."
                )
            inlets.append(SignalInlet(connection, info, [factor or 1.0 for factor in factors]))
        self.guesses, self.former_names = montage.guesses, montage.former_names
        self.notes = (*notes, *note_on_guesses(montage.guesses))
        self.positions_mm = {
            c.name: c.position_mm for stream in streams for c in stream.channels if c.position_mm
        }
        return inlets

    @override
    def start(self) -> None:
        for connection in self._connections:
            connection.open()
        first, deadline = self._signals[0], time.perf_counter() + self._settings.lsl_wait_s
        while not first.clock.count:
            first.poll(wait_s=_FRAME_S)
            if time.perf_counter() > deadline:
                raise InputError(
                    f"The stream {first.info.name!r} sends no samples. Start the amplifier."
                )
        for inlet in self._signals:
            inlet.clock.arrived_s = time.perf_counter()

    @override
    def observe(self, cue: Cue, sound: NDArray[np.float32]) -> None:
        self._cues.is_paused = cue.phase == "paused"

    @override
    def closing_notes(self) -> list[str]:
        notes = [note for inlet in self._signals for note in inlet.clock.totals()]
        often = [(name, count) for name, count in self._stalls.items() if count > _STALLS_TOLD]
        return notes + [f"Stream {name!r} stalled {count} times in all." for name, count in often]

    @override
    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    @override
    def read(self) -> Tick | None:
        first = self._signals[0]
        needed = samples_in(self._frames, first.info.rate_hz)
        while True:
            missing = 1 if self._standing_in else needed - first.held
            first.poll(wait_s=_FRAME_S / 2 if missing > 0 else 0, fewest=missing)
            now_s = time.perf_counter()
            if self._standing_in:
                # What was held up belongs to time that skipped frames have already covered. It
                # may come in many lots, so only a sample from after that time ends the stall.
                if (covered := first.count_until(self._time_s + _FRAME_S)) < first.held:
                    self._standing_in = False
                    return self._tick(covered, skipped=True)
            elif first.held >= needed:
                self._frames += 1
                return self._tick(needed, skipped=False)
            if now_s - first.clock.arrived_s > self._settings.lsl_give_up_s:
                self.ended = "stream lost"
                return None
            if np.isnan(self._time_s):
                self._time_s = first.clock.arrived_s
            is_overdue = first.clock.stalled(now_s) or (self._standing_in and first.clock.is_late)
            if is_overdue and first.clock.newest_due_s(now_s) > self._time_s + _FRAME_S:
                self._standing_in = True
                return self._tick(first.held, skipped=True)

    def _tick(self, count: int, skipped: bool) -> Tick:
        first, *others = self._signals
        tick = Tick({}, {}, skipped=skipped)
        tick.samples[first.info.name], newest_s = first.take(count)
        tick.times_s[first.info.name] = newest_s
        self._time_s = self._time_s + _FRAME_S if skipped or not count else newest_s
        for inlet in others:
            inlet.poll()
            taken = inlet.take(inlet.count_until(self._time_s))
            tick.samples[inlet.info.name], tick.times_s[inlet.info.name] = taken
        tick.events += [event for inlet in self._markers for event in inlet.take(self._time_s)]
        tick.events += [event for channel in self._triggers for event in channel.take(tick.samples)]
        warnings = self._watch_for_stalls(tick) + self._watch_for_backlog(tick)
        for connection in self._connections:
            warnings += [connection.warnings.popleft() for _ in range(len(connection.warnings))]
        tick.events += [Alert(text) for text in warnings]
        return tick

    def _watch_for_stalls(self, tick: Tick) -> list[str]:
        warnings, now_s = [], time.perf_counter()
        for inlet in self._signals:
            name, quiet_s = inlet.info.name, now_s - inlet.clock.arrived_s
            is_due = inlet.clock.count > 0 or quiet_s > _GO_ON_WITHOUT_S
            stalled = is_due and inlet.clock.stalled(now_s)
            inlet.connection.wanted_back = stalled and quiet_s > _LOOK_ELSEWHERE_S
            if stalled != (name in self._stalled):
                self._stalled ^= {name}
                self._stalls[name] += stalled
            # Of a stream that keeps stalling, only the long stalls are news.
            is_news = self._stalls[name] <= _STALLS_TOLD or quiet_s > _GO_ON_WITHOUT_S
            was_told = name in self._told
            if (stalled and is_news and not was_told) or (was_told and not stalled):
                self._told ^= {name}
                how = "has ended" if inlet.connection.lost else "has stalled"
                state = f"{how}; waiting for it" if stalled else "is back"
                warnings.append(f"Stream {name!r} {state}.")
            if stalled and quiet_s < _GO_ON_WITHOUT_S and inlet.info.columns(*NEURAL_KINDS):
                tick.skipped = True
        for marker in self._markers:
            if marker.connection.lost != (marker.connection.name in self._stalled):
                self._stalled ^= {name := marker.connection.name}
                state = "has ended" if marker.connection.lost else "is back"
                warnings.append(f"Stream {name!r} {state}.")
                if marker.connection.lost:
                    tick.events.append(Button(False))
        return warnings

    def _watch_for_backlog(self, tick: Tick) -> list[str]:
        first = self._signals[0]
        late_s = first.held / first.info.rate_hz
        begins = late_s > BACKLOG_S + first.clock.usual_pause_s and not self._catching_up
        self._catching_up = (self._catching_up or begins) and late_s >= _FRAME_S
        tick.skipped |= self._catching_up
        return [backlog_warning(late_s)] if begins else []


def capture(
    names: Sequence[str], seconds: float, settings: InputSettings | None = None
) -> Recording:
    """Some seconds of live streams, in memory, each at the rate that its timestamps show."""
    settings = (settings or InputSettings()).model_copy(update={"lsl": tuple(names)})
    with closing(LslSource(settings)) as source:
        source.start()
        ticks: list[Tick] = []
        while len(ticks) < seconds * FRAME_RATE_HZ and (tick := source.read()):
            ticks.append(tick)
    streams = []
    for info in source.streams:
        parts = [
            (t.samples[info.name], t.times_s[info.name]) for t in ticks if len(t.samples[info.name])
        ]
        if len(parts) < 2:
            raise InputError(f"The stream {info.name!r} sent no samples. Is the amplifier running?")
        counts = np.cumsum([len(samples) for samples, _ in parts])
        times_s = np.array([time_s for _, time_s in parts]) - parts[0][1]
        real_hz = float(1 / np.polyfit(counts, times_s, 1)[0])
        samples = np.concatenate([part for part, _ in parts])
        stream = RecordedStream.from_array(replace(info, rate_hz=real_hz), samples)
        streams.append(replace(stream, nominal_rate_hz=info.rate_hz))
    warnings = [event.text for tick in ticks for event in tick.events if isinstance(event, Alert)]
    return Recording(
        source.name, tuple(streams), mains_hz=source.mains_hz, simulated=source.simulated,
        positions_mm=source.positions_mm, notes=(*source.notes, *warnings, *source.closing_notes()),
        guesses=source.guesses, former_names=source.former_names,
    )  # fmt: skip
