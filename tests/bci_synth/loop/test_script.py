"""`start_session`: a script that sees each frame, gives commands, and may bring its own source."""

from types import SimpleNamespace

import numpy as np
import pytest

from bci_synth import (
    StreamInfo,
    load_settings,
    open_session,
    replay_session,
    run_session,
    simulate_recording,
    start_session,
)
from bci_synth.io.own_source import OwnSource
from calibration import Trial
from corpora import InputError

TRIALS = [Trial(2 + 2 * k, 1.6, phoneme) for k, phoneme in enumerate("aiiaai")]


class Amplifier:
    """Gives a recording's samples in chunks of any length, some of them empty."""

    simulated = True

    def __init__(self, recording):
        [stream] = recording.streams
        self.streams, samples = [stream.info], stream.read(0, stream.n_samples)
        cuts = np.cumsum(np.random.default_rng(0).integers(0, 12, len(samples)))
        self.chunks = np.split(samples, cuts[cuts < len(samples)])

    def read(self):
        return {self.streams[0].name: self.chunks.pop(0)} if self.chunks else None


@pytest.fixture(scope="module")
def recording(small):
    return simulate_recording(TRIALS, load_settings(None, small()).simulator)


def test_a_script_sees_every_frame_of_the_session_that_run_session_gives(
    small, calibrated, tmp_path
):
    with start_session(changes=small(), paced=False, out=tmp_path) as live:
        frames = list(live)
    stored = open_session(calibrated["folder"])
    assert np.array_equal([frame.decoded for frame in frames], stored.frames["decoded"])
    assert live.summary["unassisted"] == calibrated["unassisted"]
    assert live.results == stored.results
    assert len(live.feature_names) == len(frames[0].features)
    assert len(live.target_names) == len(frames[0].output)


def test_a_script_cannot_change_the_session_through_a_frame(small, tmp_path):
    changes = small(session={"duration_s": 4})
    with start_session(changes=changes, paced=False, out=tmp_path / "run") as live:
        for frame in live:
            for array in (frame.features, frame.decoded, frame.output, frame.sound):
                with pytest.raises(ValueError, match="read-only"):
                    array[:] = 9
                array.flags.writeable = True
                array[:] = 9
    assert replay_session(tmp_path / "run", out=tmp_path / "again")["identical"]


def test_a_script_that_raises_leaves_a_whole_session_that_has_faded_out(small, tmp_path):
    with (
        pytest.raises(ZeroDivisionError),
        start_session(changes=small(), paced=False, out=tmp_path) as live,
    ):
        for frame in live:
            1 / (len(live.results) < 3 or not frame.gain)
    assert live.summary["ended"] == "stopped" and (tmp_path / "decoder").is_dir()
    sound = open_session(tmp_path).sound()
    assert sound[-800:].any() and not sound[-160:].any()


@pytest.mark.parametrize(
    ("command", "told"),
    [
        (("volumes", 1), "Did you mean 'volume'"),
        (("volume", float("nan")), "finite"),
        (("volume", "loud"), "valid number"),
        (("mute",), "valid boolean"),
        (("skip", 3), "should be None"),
        (("model", None), "no command"),
    ],
)
def test_a_wrong_command_is_refused_where_it_is_given(small, tmp_path, unpainted, command, told):
    with start_session(changes=small(), paced=False, out=tmp_path) as live:
        with pytest.raises(InputError, match=told):
            live.send(*command)
        with pytest.raises(InputError, match="no summary until"):
            _ = live.summary
        live.send("volume", np.float32(0.5))
    assert open_session(tmp_path).volume == 0.5
    with pytest.raises(InputError, match="has ended"):
        live.send("skip")


def test_a_scripts_own_source_and_trials_give_what_a_recording_and_its_table_give(
    small, recording, tmp_path
):
    run_session(None, small(), recording=recording, events=TRIALS, paced=False, out=tmp_path / "a")
    due = {round(100 * trial.onset_s): ("start", trial.phoneme) for trial in TRIALS}
    due |= {round(100 * trial.end_s): ("stop",) for trial in TRIALS}
    changes = small(protocol={"cues": "markers", "short_trials": False}, features={"mains_hz": 50})
    own = {"source": Amplifier(recording), "paced": False, "out": tmp_path / "b"}
    with start_session(changes=changes, **own) as live:
        for frame in live:
            if command := due.get(frame.index + 1):
                live.send(*command)
    theirs, ours = open_session(tmp_path / "a"), open_session(tmp_path / "b")
    assert [result.trial for result in ours.results] == [result.trial for result in theirs.results]
    assert ours.frames["decoded"].std(axis=0).all()
    assert np.array_equal(ours.frames["decoded"], theirs.frames["decoded"])
    assert live.summary["simulated"] and live.summary["ended"] == "input ended"
    assert replay_session(tmp_path / "b", out=tmp_path / "c")["identical"]


@pytest.mark.parametrize(
    ("chunk", "told"), [(np.zeros((5, 3)), "must be (samples, 16)"), ("noise", "must be (samples")]
)
def test_a_source_that_fails_ends_a_session_that_can_be_resumed(
    small, recording, tmp_path, chunk, told
):
    broken, options = Amplifier(recording), {"changes": small(), "paced": False}
    broken.chunks[500] = chunk
    with start_session(**options, source=broken, out=tmp_path / "a") as live:
        list(live)
    assert live.summary["ended"] == "input failed" and told in live.warnings[-1]["text"]
    with pytest.raises(InputError, match="kind of input that it had"):
        run_session(resume=tmp_path / "a", paced=False, out=tmp_path / "b")
    again = {"source": Amplifier(recording), "paced": False, "out": tmp_path / "b"}
    with start_session(resume=tmp_path / "a", **again) as live:
        next(live)
    assert open_session(tmp_path / "b").resumes.name == "a"


def test_an_object_that_is_no_source_is_refused_before_anything_is_written(tmp_path):
    class Mute:
        streams = (StreamInfo("grid", 500, ("A",), ("ecog",)),)

    for source, told in ((object(), "needs `streams`"), (Mute(), "needs a method `read`")):
        with (
            pytest.raises(InputError, match=told),
            start_session(source=source, out=tmp_path / "a"),
        ):
            pass
    assert not (tmp_path / "a").exists()


def test_an_own_sources_frames_are_dated_by_their_samples_however_late_they_are_read(monkeypatch):
    class Late:
        streams, delay_s = (StreamInfo("grid", 100, ("A",), ("ecog",)),), 0.5

        def read(self):
            clock.now_s, frames = arrivals.pop(0)
            return {"grid": np.zeros((frames, 1))}

    clock = SimpleNamespace(perf_counter=lambda: clock.now_s)
    monkeypatch.setattr("bci_synth.io.own_source.time", clock)
    arrivals = [(10.0, 3), (13.0, 1), (13.0, 1)]  # a chunk, and then a backlog
    source = OwnSource(Late(), realtime=True)
    times_s = [source.read().times_s["grid"] for _ in range(5)]
    assert times_s == pytest.approx([9.48, 9.49, 9.5, 9.51, 9.52], abs=1e-3)
