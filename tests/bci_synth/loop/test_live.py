"""Real processes, real LSL, a real JACK server, real signals and a really full disk."""

import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from bci_synth import open_session, replay_session
from bci_synth.io.decoders import load_decoder

AMPLIFIER = Path(__file__).with_name("amplifier.py")


def amplifier(host, *names):
    process = host.python(AMPLIFIER, *names)
    host.read_until(process, "publishing")
    return process


def tell(process, line, then_s=0.0):
    print(line, file=process.stdin, flush=True)
    time.sleep(then_s)


def start_run(host, *arguments):
    process = host.cli("run", "--out", "run", *arguments)
    host.read_until(process, "Running")
    return process


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def counter_of(session, stream=0):
    return np.fromfile(session.folder / f"raw-{stream}.f32", "<f4").reshape(-1, 9)[:, 0]


def runs_of(flags):
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0]))
    return list(zip(edges[::2], edges[1::2], strict=True))


@pytest.fixture
def config(small, tmp_path):
    (tmp_path / "small.toml").write_text(tomli_w.dumps(small()))
    return tmp_path / "small.toml"


def test_a_live_session_survives_every_fault_of_its_stream_and_replays_identically(
    lsl_namespace, tmp_path
):
    host, first = lsl_namespace, amplifier(lsl_namespace, "G")
    quick = ("--set", "protocol.margins_s=[0, 0]", "--set", "assistance.step=0.4")
    run = start_run(host, "--lsl", "G", "--audio", "none", *quick)
    time.sleep(0.8)
    for phoneme in ("a", "/i/", "A", "u"):
        tell(first, f"marker {phoneme}", 0.6)
    tell(first, "stall")  # the samples come late
    host.read_until(run, "has stalled")
    time.sleep(0.3)
    tell(first, "go")
    host.read_until(run, "is back")
    time.sleep(0.3)
    run.send_signal(signal.SIGSTOP)  # we are late
    time.sleep(0.8)
    run.send_signal(signal.SIGCONT)
    host.read_until(run, "skips to the present")
    time.sleep(0.3)
    tell(first, "reset", 0.3)
    host.read_until(run, "clock of stream 'G-grid' is off by -100")
    first.kill()  # the samples are lost
    host.read_until(run, "waiting for it")
    second = amplifier(host, "G")
    back = ""
    while not ("'G-grid' is back" in back and "'G-cues' is back" in back):
        back += host.read_until(run, "is back")
    tell(second, "marker i", 1.5)
    tell(second, "marker end", 0.1)
    tell(second, "marker finish")
    host.finish(run)

    session = open_session(tmp_path / "run")
    frames, counter = session.frames, counter_of(session)
    assert np.count_nonzero(np.diff(counter) != 1) == 1  # only where the amplifier was restarted
    assert np.nanstd(session.recording().streams[0].read()[:, 1]) == pytest.approx(20, rel=0.1)
    assert len(runs_of(frames["skipped"][:-3])) >= 3
    for start, stop in runs_of(frames["skipped"]):
        assert not session.sound()[160 * (start + 2) : 160 * stop].any()
    assert [result.trial.phoneme for result in session.results] == list("aiaui")
    assert frames["model"].max() >= 1
    assert len({result.assistance for result in session.results}) > 1
    assert session.sound()[-16_000:].any()
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]

    # As a recording, the gap is a gap, and what follows it is where the frames had it.
    placed = session.recording().streams[0].read()[:, 0]
    assert len(runs_of(np.isnan(placed))) == 1
    last = np.flatnonzero(~frames["skipped"])[-1]
    assert abs(placed[5 * last] - counter[frames["counts"][:last].sum()]) <= 16


def test_a_stream_that_ends_for_good_ends_the_run_and_one_of_two_does_not(lsl_namespace, tmp_path):
    first, second = amplifier(lsl_namespace, "G"), amplifier(lsl_namespace, "H")
    ignore = ("--set", "input.lsl_give_up_s=1")
    run = start_run(lsl_namespace, "--lsl", "G", "--lsl", "H-grid", "--audio", "none", *ignore)
    tell(first, "marker a", 1.0)
    second.kill()
    lsl_namespace.read_until(run, "'H-grid' has")
    time.sleep(3)
    first.kill()
    assert "stream lost" in lsl_namespace.finish(run)
    session = open_session(tmp_path / "run")
    assert (np.diff(counter_of(session, 1)) == 1).all()
    last_heard = np.flatnonzero(session.frames["counts"][:, 1])[-1]
    assert session.frames["gain"][:last_heard].any()
    assert not session.frames["gain"][last_heard + 10 : last_heard + 150].any()
    assert session.frames["gain"][last_heard + 200 :].any()


def test_namesakes_and_absent_streams_are_errors_that_say_what_to_do(lsl_namespace):
    amplifier(lsl_namespace, "G", "left"), amplifier(lsl_namespace, "G", "right")
    runs = [
        lsl_namespace.cli(
            "run",
            "--lsl",
            name,
            "--set",
            "input.lsl_wait_s=2",
            "--audio",
            "none",
            "--duration-s",
            "0.2",
        )
        for name in ("G-grid", "absent", "left")
    ]
    assert "give the source id" in lsl_namespace.finish(runs[0], 2)
    assert "'G-grid'" in lsl_namespace.finish(runs[1], 2)
    assert "9 channels at 500 Hz" in lsl_namespace.finish(runs[2])


def test_the_real_recording_arrives_over_lsl_sample_for_sample(
    lsl_namespace, outside_data, tmp_path
):
    from bci_synth import open_recording

    path, table = (
        next((outside_data / "ecog_grip").glob("*.vhdr")),
        outside_data / "ecog_grip" / "events.tsv",
    )
    lsl_namespace.cli("stream", path, "--events", table, "--duration-s", "5.3", "--name", "grip")
    run = lsl_namespace.cli(
        "run", "--lsl", "grip", "--audio", "none", "--set", "input.lsl_wait_s=60", "--out", "run"
    )
    assert "Trials: from the marker stream" in lsl_namespace.finish(run)
    session, original = open_session(tmp_path / "run"), open_recording(path).streams[0]
    received = np.fromfile(session.folder / "raw-0.f32", "<f4").reshape(-1, 10)
    assert len(received) >= 5200
    np.testing.assert_array_equal(received, original.read(0, len(received)))
    assert session.streams[0].kinds == original.info.kinds
    assert session.results[0].trial.onset_s == pytest.approx(2.0, abs=0.1)


def test_another_host_is_found_only_once_it_is_named(
    lsl_namespace, tmp_path, missing_system_package
):
    bedside = lsl_namespace
    if not bedside.pid:
        missing_system_package(
            "network namespaces cannot be made here (Debian: iproute2, util-linux)"
        )
    (tmp_path / "rack").mkdir()
    rack = type(bedside)(tmp_path / "rack", bedside.prefix)
    try:
        wire = f"ip link add near type veth peer name far netns {rack.pid}"
        bedside.finish(
            bedside.start(
                "sh", "-c", f"{wire} && ip addr add 10.77.0.1/30 dev near && ip link set near up"
            )
        )
        rack.finish(
            rack.start("sh", "-c", "ip addr add 10.77.0.2/30 dev far && ip link set far up")
        )
        amplifier(rack, "G")
        common = (
            "run",
            "--lsl",
            "G-grid",
            "--audio",
            "none",
            "--duration-s",
            "1",
            "--set",
            "input.lsl_wait_s=3",
        )
        unnamed, named = (
            bedside.cli(*common),
            bedside.cli(*common, "--peer", "10.77.0.2", "--out", "run"),
        )
        assert "--peer HOST" in bedside.finish(unnamed, 2)
        bedside.finish(named)
    finally:
        rack.close()
    assert (np.diff(counter_of(open_session(tmp_path / "run"))) == 1).sum() >= 400


def test_a_sound_card_gives_a_latency_and_its_failure_does_not_end_the_run(
    lsl_namespace, jack, config, tmp_path
):
    run = start_run(lsl_namespace, config, "--audio", "system", "--duration-s", "4")
    time.sleep(2)
    jack.terminate()
    assert "has stopped" in lsl_namespace.finish(run)
    summary = summary_of(tmp_path / "run")
    assert (summary["ended"], summary["duration_s"], summary["audio_device"]) == (
        "finished",
        4,
        "system",
    )
    assert summary["latency_ms"]["p50"] > 10.6  # JACK's own two periods


def test_ctrl_c_keeps_everything(lsl_namespace, config, tmp_path):
    run = start_run(
        lsl_namespace,
        config,
        "--set",
        "protocol.baseline_s=0.3",
        "--set",
        "protocol.trial_s=1",
        "--set",
        "protocol.rest_s=0.01",
    )
    lsl_namespace.read_until(run, "trial  2")
    time.sleep(0.6)
    run.send_signal(signal.SIGINT)
    assert "--resume run" in lsl_namespace.finish(run)
    assert summary_of(tmp_path / "run")["ended"] == "interrupted"
    assert len(load_decoder(tmp_path / "run").examples) >= 2
    assert not open_session(tmp_path / "run").sound()[-160:].any()


def test_after_kill_9_the_session_opens_and_replays(lsl_namespace, config, tmp_path):
    run = start_run(
        lsl_namespace, config, "--set", "protocol.baseline_s=0.3", "--set", "protocol.trial_s=1"
    )
    lsl_namespace.read_until(run, "trial  2")
    time.sleep(1.0)
    run.kill()
    run.communicate(
        timeout=60
    )  # only returns once the workers, which share its output, have gone too
    assert len(open_session(tmp_path / "run").results) >= 2
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]


def test_a_disk_that_fills_ends_the_run_with_its_decoder_saved(
    lsl_namespace, config, tmp_path, missing_system_package
):
    (tmp_path / "disk").mkdir()
    script = f"""
        mount -t tmpfs -o size=64m tmpfs disk || exit 77
        {sys.executable} -m bci_synth run {config} --out disk/run \
            --set protocol.baseline_s=0.3 --set protocol.trial_s=1 --set protocol.rest_s=0.01 &
        read line; cat /dev/zero > disk/filler; wait $!; code=$?; cp -r disk/run run; exit $code
    """
    run = (
        lsl_namespace.start("unshare", "--mount", "sh", "-c", script) if lsl_namespace.pid else None
    )
    if not run or "Input" not in run.stdout.readline():
        missing_system_package("a small file system cannot be mounted here")
    lsl_namespace.read_until(run, "trial  2")
    tell(run, "fill")
    assert "the disk is full" in lsl_namespace.finish(run, 1)
    assert summary_of(tmp_path / "run")["ended"] == "recording failed"
    assert len(load_decoder(tmp_path / "run").fit.phonemes) >= 2
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]
