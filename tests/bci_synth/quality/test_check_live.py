"""`bci-synth check --lsl`, against a real stream."""

import json
from pathlib import Path

import pytest

from bci_synth.settings_file import load_settings

AMPLIFIER = Path(__file__).parents[1] / "loop" / "amplifier.py"


def test_a_live_stream_is_judged_and_its_bad_channel_left_out(lsl_namespace, tmp_path):
    host = lsl_namespace
    host.read_until(host.python(AMPLIFIER, "G"), "publishing")
    ramp_as_ecog = ("--kind", "counter=ecog")
    options = ("--lsl", "G", "--duration-s", 3, *ramp_as_ecog, "--out", "check")
    printed = host.finish(host.cli("check", *options))
    assert "8 of 9 neural channels are usable" in printed

    summary = json.loads((tmp_path / "check" / "summary.json").read_text(encoding="utf-8"))
    (stream,) = summary["streams"]
    assert stream["rate_hz"] == pytest.approx(500, rel=0.01)
    # Sent as 0.02 mV of white noise, which the level, from a median spectrum, reads a fifth low.
    assert stream["level_uv"] == pytest.approx(17, rel=0.15)
    assert summary["contamination"]["found"] is None
    settings = load_settings(tmp_path / "check" / "settings.toml")
    assert list(settings.features.exclude_channels) == summary["bad_channels"] == ["counter"]


def test_a_sound_file_is_refused_before_listening(lsl_namespace, tmp_path):
    (tmp_path / "room.wav").touch()
    command = lsl_namespace.cli("check", "--lsl", "G", "--microphone", "room.wav")
    assert "Give --microphone a channel" in lsl_namespace.finish(command, 2)
