"""Windows, and computers without liblsl, through stand-ins. Neither has been tried for real."""

import signal
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from bci_synth import load_settings, load_voice, run_session
from bci_synth.io.audio import speaker
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.realtime import catching_interrupts
from bci_synth.loop.workers import link
from bci_synth.loop.workers.worker import Worker
from corpora import InputError

LONG = "Speakers (Realtek High Definition Audio)"
DEVICES = [
    (LONG[:31], 0, 0.09), (LONG, 1, 0.12), (LONG, 2, 0.003), ("Speakers (Realtek HD)", 3, 0.002),
    ("Headphones (USB)", 0, 0.09), ("Headphones (USB)", 2, 0.003),
]  # fmt: skip


@pytest.fixture
def windows_audio(monkeypatch):
    devices = [
        {"name": name, "index": index, "hostapi": host, "default_low_output_latency": latency_s}
        | {"default_samplerate": 48_000, "max_output_channels": 2}
        for index, (name, host, latency_s) in enumerate(DEVICES)
    ]
    names = ("MME", "Windows DirectSound", "Windows WASAPI", "Windows WDM-KS")
    sounddevice = MagicMock()
    sounddevice.default.device = (0, 0)
    sounddevice.query_hostapis = lambda: [
        {"name": name, "default_output_device": n} for n, name in enumerate(names)
    ]
    sounddevice.query_devices = lambda index=None: devices if index is None else devices[index]
    sounddevice._StreamBase = lambda *_, device, **__: MagicMock(latency=DEVICES[device][2])
    monkeypatch.setattr(speaker, "import_sounddevice", lambda: sounddevice)


@pytest.mark.parametrize(
    ("name", "index"), [("default", 2), ("speakers", 2), (LONG[:31], 2), ("USB", 5), ("1", 1)]
)
def test_the_quickest_host_of_a_device_is_chosen(windows_audio, name, index):
    assert speaker.find_output(name)["index"] == index


def test_two_devices_of_one_host_are_still_a_question(windows_audio):
    with pytest.raises(InputError, match=r"5 \(Headphones \(USB\), Windows WASAPI\)"):
        speaker.find_output("ea")


@pytest.mark.parametrize(("device", "least_ms", "warnings"), [("1", 120, 1), ("2", 0, 0)])
def test_directsounds_buffer_is_counted_and_a_long_latency_is_told_once(
    windows_audio, monkeypatch, device, least_ms, warnings
):
    from bci_synth.io.audio.playback_queue import play

    clock = SimpleNamespace(perf_counter=lambda: now_s)
    monkeypatch.setattr(speaker, "time", clock)
    now_s, voice, told = 1.0, load_voice(), []
    card = speaker.Speaker(load_settings(changes={"audio": {"device": device}}).audio, voice)
    for _ in range(250):
        now_s = card._stream.time = now_s + 0.01
        play(card.queue.shared, np.empty((480, 2), np.float32), now_s, 0)  # "heard just now"
        latency_s = card.play(np.zeros(voice.rate_hz // 100, np.float32), now_s)
        told += card.warnings()
    assert least_ms < 1000 * latency_s < least_ms + 30 and len(told) == warnings


def test_on_windows_a_worker_is_outside_the_consoles_process_group(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", popen := MagicMock())
    monkeypatch.setattr(link, "Link", MagicMock())
    link.start_process("any")
    assert popen.call_args.kwargs["creationflags"] == 512


def test_a_decoder_keeps_its_training_data_when_the_trainer_has_died(monkeypatch, small, tmp_path):
    monkeypatch.setattr(Worker, "finish", lambda *_: [])
    changes = small(protocol={"repetitions": 1})
    summary = run_session(changes=changes, paced=False, out=tmp_path / "run")
    assert len(load_decoder(tmp_path / "run").examples) == summary["trials"] > 0


@pytest.mark.skipif(sys.platform == "win32", reason="SIGUSR1 stands in for SIGBREAK")
def test_ctrl_break_ends_a_run_gently_and_spares_its_workers(monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    with catching_interrupts() as caught:
        signal.raise_signal(signal.SIGBREAK)
    assert caught == ["interrupted"]
    worker = (
        "import os, runpy, signal; signal.SIGBREAK = signal.SIGUSR1;"
        f"runpy.run_path({link.__file__!r})['link_to_parent']();"
        "signal.raise_signal(signal.SIGBREAK); os._exit(0)"
    )
    assert subprocess.run([sys.executable, "-c", worker], stdin=subprocess.DEVNULL).returncode == 0


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("import ctypes; ctypes.CDLL = Mock(side_effect=OSError)", "cannot be loaded here"),
        ("import pylsl; pylsl.util.lib = None; pylsl.resolve_streams = None", "too old"),
    ],
)
def test_a_missing_or_old_liblsl_gives_a_message_and_no_discovery(lsl_namespace, fault, message):
    script = (
        f"from unittest.mock import Mock; from bci_synth.cli.main import main; {fault};"
        "main(['devices', '--peer', '127.0.0.1'])"
    )
    # A fresh interpreter, so that the fault is there for every import.
    printed = lsl_namespace.finish(lsl_namespace.start(sys.executable, "-c", script), 2)
    assert message in printed and "PYLSL_LIB" in printed and "Traceback" not in printed
