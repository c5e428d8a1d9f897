"""A recording as a source."""

from bci_synth.sources.framing import read_frames
from bci_synth.sources.recording import Recording
from bci_synth.sources.source import Pacer, Source, Tick


class RecordingSource(Source):
    kind = "recording"
    hears_feedback = False

    def __init__(self, recording: Recording, paced: bool = True) -> None:
        self.name = recording.name
        self.streams = tuple(stream.info for stream in recording.streams)
        self.paced = paced
        self.simulated = recording.simulated
        self.duration_s = recording.duration_s
        self.mains_hz = recording.mains_hz
        self.bad_channels = recording.bad_channels
        self.positions_mm = recording.positions_mm
        self.notes = recording.notes
        self._frames = read_frames(recording)
        self._pacer = Pacer(paced)

    def read(self) -> Tick | None:
        samples = next(self._frames, None)
        return None if samples is None else self._pacer.release(samples, [])
