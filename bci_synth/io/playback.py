"""A recording as a source."""

from typing_extensions import override

from bci_synth.core.frames import Tick
from bci_synth.core.framing import read_frames
from bci_synth.core.recording import Recording
from bci_synth.core.source import Pacer, Source


class RecordingSource(Source):
    kind = "recording"
    hears_feedback = False

    def __init__(self, recording: Recording, realtime: bool = True) -> None:
        self.recording, self.name = recording, recording.name
        self.streams = tuple(stream.info for stream in recording.streams)
        self.realtime = realtime
        self.simulated = recording.simulated
        self.duration_s = recording.duration_s
        self.mains_hz = recording.mains_hz
        self.bad_channels = recording.bad_channels
        self.positions_mm = recording.positions_mm
        self.notes = recording.notes
        self.former_names = recording.former_names
        self._frames = read_frames(recording)
        self._pacer = Pacer(realtime)

    @override
    def read(self) -> Tick | None:
        samples = next(self._frames, None)
        return None if samples is None else self._pacer.release(samples, [])
