import numpy as np
import pytest

from bci_synth import Recording, StreamInfo
from bci_synth.core.recording import RecordedStream
from bci_synth.evaluation.inputs.side_jobs import side_jobs
from corpora.errors import InputError
from corpora.progress import no_progress

SAMPLES = np.arange(2000.0).reshape(1000, 2)
INFO = StreamInfo("grid", 1000, ("A", "B"), ("ecog", "ecog"))
RECORDING = Recording("counting", (RecordedStream.from_array(INFO, SAMPLES),))


@pytest.mark.parametrize("most_values", [0, 10**6])
def test_a_shared_recording_gives_the_same_samples_in_any_order(monkeypatch, most_values):
    monkeypatch.setattr("bci_synth.evaluation.inputs.side_jobs._PIECE_VALUES", 70)
    monkeypatch.setattr("bci_synth.evaluation.inputs.side_jobs._MOST_VALUES_KEPT", most_values)
    with side_jobs(2) as jobs:
        [stream] = jobs.shared(RECORDING).streams
        for start, stop in [(50, 51), (0, 7), (7, 50), (51, 333), (990, 1200), (20, 520)]:
            assert np.array_equal(stream.read(start, stop), SAMPLES[start:stop])


def test_one_jobs_error_is_raised_at_the_next_progress_and_ends_the_others():
    def fail():
        raise InputError("No microphone.")

    with pytest.raises(InputError, match="No microphone"), side_jobs(2) as jobs:
        [stream] = jobs.shared(RECORDING).streams
        endless = jobs.start(lambda: all(iter(lambda: len(stream.read(0, 1)), 0)))
        jobs.start(fail).exception()
        jobs.watched(no_progress)("Features", 1, 2)
    assert endless.done()
