"""While the participant has switched off, nothing of theirs is heard, stored or learnt from."""

from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_synth import (
    StreamInfo,
    calibrate_decoder,
    check_signals,
    evaluate_decoding,
    export_nwb,
    load_settings,
    open_recording,
    open_session,
    replay_session,
    simulate_recording,
    start_session,
)
from bci_synth.core import source as source_module
from bci_synth.core.events import Alert, Button, Mute, OtherMarker, Pause, Switch
from bci_synth.core.frames import Tick
from bci_synth.core.source import Source
from bci_synth.loop import runner, switch
from bci_synth.loop.operator import Operator
from bci_synth.loop.planning.new_run import draft_run, plan_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.report import page
from bci_synth.settings_layers import merge
from calibration import Trial

NOW = datetime(2030, 1, 1, tzinfo=UTC)
SIGNATURE = np.float32(1234.5678)
SECRET = "a private thought"
OFF, ON = Switch(False), Switch(True)
TEXT = {
    "voice": "english",
    "simulator": {"ecog_channels": 12, "encoding": "articulatory", "tuned_share": 1, "overt": True},
    "features": {"bands_hz": [[60, 200]], "low_pass_hz": None},
    "decoder": {"mapper": "fixed"},
    "protocol": {
        "kind": "sentences", "texts": ["She sells fish.", "My warm room.", "Pick a big key."],
        "repetitions": 2, "baseline_s": 1, "cue_s": 0, "rest_s": 0.7, "tempo": 1.3,
    },
}  # fmt: skip


class Script(Operator):
    """Sends events by frame, and keeps all that an operator is shown."""

    def __init__(self, events):
        self.events, self.ticks, self.frames, self.audible = events, [], [], []

    def prepare(self, view):
        self.view = view

    def commands(self):
        return list(self.events.get(len(self.frames), ()))

    def show(self, tick, frame):
        self.ticks.append(tick)
        self.frames.append(frame)
        self.audible.append(self.view.pipeline.is_audible)


def run(out, changes, events, alter=lambda frame, tick: None, **request):
    """`alter` may change each tick as it comes from the source."""
    plan = plan_run(RunRequest(None, changes, realtime=False, **request))
    script, read = Script(events), plan.source.read

    def read_altered():
        if tick := read():
            alter(len(script.frames), tick)
        return tick

    plan.source.read = read_altered
    plan = replace(plan, started=NOW)
    script.summary = runner.run_plan(plan, out, script)
    return script


def planting(frames):
    """Other samples in these frames, on every channel, and other presses and markers."""
    random = np.random.default_rng(0)

    def alter(frame, tick):
        if frame in frames:
            for name, samples in tick.samples.items():
                tick.samples[name] = random.normal(0, 300, samples.shape).astype(np.float32)
                tick.samples[name][::2] = SIGNATURE
            if frame == frames[5]:
                tick.events += [Button(True), Button(False), OtherMarker(SECRET)]

    return alter


def contents(folder):
    """Every file's bytes. An NWB file gives its datasets, as its identifiers are random."""
    found = {}
    for path in sorted(folder.rglob("*.*")):
        name = str(path.relative_to(folder))
        if path.suffix != ".nwb":
            found[name] = path.read_bytes()
            continue
        with h5py.File(path) as file:
            file.visit((keys := []).append)
            for key in set(keys) - {"identifier", "file_create_date"}:
                if isinstance(file[key], h5py.Dataset) and not key.endswith("electrodes/group"):
                    values = np.asarray(file[key][()])
                    is_text = values.dtype == object
                    found[f"{name}/{key}"] = (
                        str(values.tolist()).encode() if is_text else values.tobytes()
                    )
    return found


@pytest.fixture
def twins(tmp_path, monkeypatch):
    """Runs a session with each alteration, at the same place and time. Gives what each stored."""
    for module in (runner, source_module):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: 100.0))
    monkeypatch.setattr(page, "datetime", SimpleNamespace(now=lambda: NOW))

    def run_each(changes, events, alterations, **request):
        stored, first_samples, folder = [], {}, tmp_path / "place" / "run"
        for number, alter in enumerate(alterations):

            def alter_first(frame, tick, alter=alter):
                # espeak-ng, and so the simulated talker, never says a text twice alike.
                tick.samples = dict(first_samples.setdefault(frame, tick.samples))
                alter(frame, tick)

            script = run(folder, changes, events, alter_first, **request)
            export_nwb(folder, folder / "session.nwb")
            if "texts" in changes["protocol"]:  # only that one has a microphone to leave out
                export_nwb(folder, folder / "shared.nwb", deidentify=True)
            stored.append(contents(folder))
            folder.parent.rename(tmp_path / str(number))
        return script, tmp_path / str(number) / "run", stored

    return run_each


def differing(first, second):
    return {name for name in {*first, *second} if first.get(name) != second.get(name)}


@pytest.mark.parametrize("kind", ["phonemes", "text", "free", "recording"])
def test_what_happens_while_it_is_off_changes_no_stored_byte(kind, twins, small, calibrated):
    changes, request = small(protocol={"repetitions": 2}, monitor={"contamination": "warn"}), {}
    off, on = 1230, 1460
    if kind == "text":
        changes = merge(changes, TEXT)
    elif kind == "free":
        changes = merge(changes, {"protocol": {"kind": "free", "gate": "detector"}})
        request = {"decoder": calibrated["folder"]}
    elif kind == "recording":
        trials = [Trial(1 + 2.6 * k, 1.6, phoneme) for k, phoneme in enumerate("aiusaius")]
        request = {"recording": simulate_recording(trials, load_settings(None, changes).simulator)}
    alterations = planting(()), planting(range(off, on + 1))
    script, folder, (plain, planted) = twins(
        changes, {off: [OFF], on: [ON]}, alterations, **request
    )

    assert not differing(plain, planted)
    assert {"raw-0.f32", "report.html", "decoder/decoder.npz"} <= set(planted)
    for content in planted.values():
        assert SIGNATURE.tobytes() not in content and SECRET.encode() not in content
    session = open_session(folder)
    assert session.private_stretches_s == [(12.3, 14.71)]
    assert script.summary["private_s"] == 2.41 and not script.summary["skipped_frames"]
    assert "switched off for 2 s" in planted["report.html"].decode()
    assert planted["session.nwb/intervals/invalid_times/stop_time"] == np.float64(14.71).tobytes()
    for tick, frame in zip(script.ticks[off:on], script.frames[off:on], strict=True):
        assert frame.private and not (frame.gain or frame.features.any())
        assert not any(map(len, tick.samples.values()))
    # It was speaking. That fades within 20 ms, and does not come back with the switch.
    assert script.frames[off - 1].gain or kind == "text"
    assert not session.read_sound(off + 2, on + 60).any()
    assert session.read_sound(on + 60, len(session.frames)).any()
    warned = any("still holds" in warning["text"] for warning in script.summary["warnings"])
    assert not any("microphone" in warning["text"] for warning in script.summary["warnings"])
    assert warned == (kind == "recording")
    assert replay_session(folder, out=folder.parent / "replay")["identical"]
    if kind in ("phonemes", "text"):
        [cut] = [result for result in session.results if not result.counts]
        assert cut.trial.onset_s < 12.3 and cut.trial.end_s == pytest.approx(12.3)
        assert cut.attempt not in [example.number for example in session.examples()]
        assert session.results[-1].trial.label == cut.trial.label
        assert script.summary["trials"] == script.view.pipeline.experiment.protocol.planned_trials


def test_that_comparison_sees_a_single_frame_before_the_press(twins, small):
    def nudge(frame, tick):
        if frame == 299:
            tick.samples = {name: samples + 1 for name, samples in tick.samples.items()}

    changes = small(session={"duration_s": 4})
    *_, stored = twins(changes, {300: [OFF]}, (planting(()), nudge))
    assert "raw-0.f32" in differing(*stored)
    assert any(name.startswith("session.nwb") for name in differing(*stored))


@pytest.fixture(scope="module")
def gapped(small, tmp_path_factory):
    """Off from the first frame, for most of the session, and at its end. The electrodes drift."""
    events = {0: [OFF], 300: [ON], 2200: [OFF], 5200: [ON], 6000: [OFF]}

    def drift(frame, tick):
        if frame > 4000:
            tick.samples = {n: x + 900 * np.arange(16, dtype="f4") for n, x in tick.samples.items()}

    changes = small(session={"duration_s": 61}, protocol={"phonemes": ["a", "s"], "repetitions": 5})
    return run(tmp_path_factory.mktemp("gapped") / "run", changes, events, drift)


def test_the_baseline_waits_for_the_switch_and_drift_does_not_ring(gapped):
    phases = [frame.cue.phase for frame in gapped.frames]
    assert set(phases[:311]) == {"paused"} and set(phases[311:511]) == {"baseline"}
    assert all(frame.clean for frame in gapped.frames[5240:5400])
    assert not gapped.summary["warnings"] and gapped.summary["unassisted"]["accuracy"] > 0.8


def test_other_commands_take_it_as_a_gap_on_the_same_clock(gapped, tmp_path):
    folder = gapped.summary["folder"]
    recording = open_recording(folder)
    samples, [name] = recording.streams[0].read(), gapped.ticks[0].samples
    for frame in (311, 2199, 5211, 5999):
        assert np.array_equal(samples[5 * frame : 5 * frame + 5], gapped.ticks[frame].samples[name])
    assert np.isnan(samples[: 5 * 311]).all() and np.isnan(samples[5 * 2200 : 5 * 5211]).all()

    calibrated = calibrate_decoder(folder, out=tmp_path / "calibrate")
    assert calibrated["trials"] == gapped.summary["trials"] and not calibrated["bad_channels"]
    assert any("3 gaps" in note for note in calibrated["notes"])
    evaluated = evaluate_decoding(folder, permutations=20, jobs=1, out=tmp_path / "evaluate")
    assert evaluated["accuracy"] > 0.8
    [stream] = check_signals(recording).streams
    assert all(verdict.good for verdict in stream.verdicts)
    assert np.allclose(stream.gaps, [(0, 3.11), (22, 52.11)], atol=0.01)
    again = replay_session(folder, {"decoder": {"memory_s": 0.2}}, out=tmp_path / "replay")
    assert (again["private_s"], again["trials"]) == (
        gapped.summary["private_s"],
        calibrated["trials"],
    )


def test_it_stays_off_through_every_resumption_until_it_is_switched_on(
    small, tmp_path, monkeypatch
):
    def press(frame, tick):
        tick.events += [Switch()] * (frame == 30)

    second = {"session": {"duration_s": 1}}
    run(tmp_path / "0", small(**second), {}, press)
    (tmp_path / "dead").mkdir()
    run(tmp_path / "dead", second, {}, resume=tmp_path / "0")
    (tmp_path / "dead" / "frames.bin").write_bytes(b"")  # it died before its first frame
    locked = run(tmp_path / "1", second, {10: [ON]}, resume=tmp_path / "dead")
    assert locked.summary["private_s"] == 1 and not (tmp_path / "1/raw-0.f32").stat().st_size
    assert switch.NOT_THEIR_SWITCH in [warning["text"] for warning in locked.summary["warnings"]]
    assert replay_session(tmp_path / "1", out=tmp_path / "replay")["identical"]
    assert export_nwb(tmp_path / "1", tmp_path / "empty.nwb").is_file()

    monkeypatch.setattr(switch, "_LONGEST_UNPACED_FRAMES", 50)
    assert (
        run(tmp_path / "2", {}, {}, resume=tmp_path / "1").summary["ended"] == "left switched off"
    )
    assert (
        run(tmp_path / "3", second, {}, press, resume=tmp_path / "2").summary["private_s"] == 0.41
    )
    assert not run(tmp_path / "4", second, {}, resume=tmp_path / "3").summary["private_s"]


def test_the_experimenters_controls_and_the_switch_leave_each_other_alone(small, tmp_path):
    events = {
        250: [OFF], 260: [Pause(True), Mute(True)], 270: [Pause(False), Mute(False)], 300: [ON],
        500: [Pause(True)], 510: [OFF], 520: [ON], 700: [Pause(False)], 800: [Mute(True)],
    }  # fmt: skip
    script = run(tmp_path, small(session={"duration_s": 9}), events)
    paused = [frame.index for frame in script.frames if frame.cue.phase == "paused"]
    assert paused == [*range(250, 311), *range(500, 700)]
    assert all(
        audible for frame, audible in zip(script.frames, script.audible, strict=True) if frame.gain
    )
    assert [script.audible[k] for k in (100, 240, 280, 320, 450, 600, 750, 850)] == [
        False, True, False, False, True, False, True, False,
    ]  # fmt: skip
    assert open_session(tmp_path).frames["counts"][800:900].all()  # muted, but recorded


def test_a_fault_that_mutes_the_voice_is_told_as_not_heard(small, calibrated, tmp_path):
    def amplify(frame, tick):
        if frame >= 600:
            tick.samples = {name: 20 * samples for name, samples in tick.samples.items()}

    changes = small(protocol={"kind": "free", "gate": "detector"}, session={"duration_s": 9})
    script = run(tmp_path, changes, {}, amplify, decoder=calibrated["folder"])
    assert any("muted" in warning["text"] for warning in script.summary["warnings"])
    assert all(script.audible[300:600]) and not any(script.audible[700:900])


def test_a_script_can_switch(small, tmp_path):
    with start_session(None, small(session={"duration_s": 2}), paced=False, out=tmp_path) as live:
        private = []
        for frame in live:
            private += [frame.index] * frame.private
            if frame.index == 49:
                live.send("switch", False)
            elif frame.index == 99:
                live.send("switch")
    assert private == list(range(50, 111))


def test_a_text_whose_activity_was_still_awaited_is_asked_for_again(small, tmp_path):
    changes = merge(small(session={"duration_s": 4}), TEXT)
    [whole] = run(tmp_path / "whole", changes, {}).view.pipeline.experiment.results
    script = run(tmp_path / "cut", changes, {round(100 * whole.trial.end_s) + 10: [OFF]})
    [result] = script.view.pipeline.experiment.results
    assert whole.counts and (result.trial, result.problem) == (whole.trial, "aborted")
    assert script.view.pipeline.experiment.protocol.trials_left == 6
    assert not list((tmp_path / "cut" / "lessons").iterdir())


@settings(deadline=None, max_examples=60, derandomize=True)
@given(
    presses=st.dictionaries(st.integers(0, 150), st.booleans(), max_size=6),
    late_s=st.lists(st.floats(0, 0.6), min_size=2, max_size=2),
)
def test_no_sample_taken_while_it_was_off_passes_however_late_it_comes(presses, late_s):
    """Each sample's value is its time. Both streams are behind the clock by which keys come."""
    source, clock = Source(), SimpleNamespace()
    source.kind = "lsl"
    source.streams = tuple(StreamInfo(name, 400, (name,), ("ecog",)) for name in "ab")
    gate, passed = switch.ParticipantSwitch(source), []
    presses = {**presses, 151: True}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(switch, "time", SimpleNamespace(perf_counter=lambda: clock.now_s))
        for frame in range(240):
            clock.now_s = frame / 100
            ends_s = {name: clock.now_s - late for name, late in zip("ab", late_s, strict=True)}
            samples = {n: end_s - np.arange(4)[::-1, None] / 400 for n, end_s in ends_s.items()}
            commands = [Switch(presses[frame])] if frame in presses else []
            tick = gate.admit(Tick(samples, ends_s), commands)
            passed += [time_s for piece in tick.samples.values() for time_s in piece[:, 0]]
    for time_s in passed:
        assert [True, *(presses[at] for at in sorted(presses) if at / 100 < time_s)][-1]
    assert all(map(len, tick.samples.values()))


def test_a_bouncing_press_counts_once_and_a_held_button_outlasts_the_stretch():
    source = Source()
    source.kind, source.realtime = "lsl", False
    source.streams = (StreamInfo("a", 400, ("a",), ("ecog",)),)
    gate, told = switch.ParticipantSwitch(source), {}
    sent = dict.fromkeys((5, 7, 40, 200, 202), Switch()) | {100: Button(True)}
    for frame in range(250):
        tick = Tick(
            {"a": np.ones((4, 1))}, {"a": frame / 100}, [sent[frame]] if frame in sent else []
        )
        if events := gate.admit(tick, [ON] * (frame == 120)).events:
            told[frame] = events
    assert told == {
        5: [Switch(False, from_input=True)],
        120: [Alert(switch.NOT_THEIR_SWITCH)],
        211: [Switch(True, from_input=True), Button(True)],
    }


@pytest.mark.parametrize(
    ("changes", "language"),
    [
        ({}, "fr"),
        ({"voice": "english"}, "en"),
        ({"voice": "english", "screen": {"language": "fr"}}, "fr"),
        ({"protocol": {"kind": "sentences", "texts": ["Thank you.", "That is it."]}}, "en"),
    ],
)
def test_the_screen_speaks_the_voices_language_unless_another_is_set(changes, language):
    assert draft_run(RunRequest(None, changes)).settings.screen.language == language
