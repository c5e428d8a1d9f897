"""Real LSL, from connectors with the faults that their users report."""

import json
from pathlib import Path

import numpy as np
import pytest

from bci_synth import open_recording, open_session
from tests.bci_synth.io.connectors import CHANNELS
from tests.bci_synth.io.writers import RAMP, write_xdf

pytest.importorskip("pyxdf")
# As on Windows, where pylsl cannot pull int64.
RUN = (
    "import pylsl; pylsl.lib.fmt2pull_chunk[7] = None; from bci_synth.cli.main import main; main()"
)


def test_bursts_wrong_stamps_shared_labels_and_codes_still_give_a_decoder(lsl_namespace, tmp_path):
    host = lsl_namespace
    host.read_until(host.python(Path(__file__).with_name("connectors.py")), "publishing")
    (tmp_path / "s.toml").write_text(
        'input.codes = {1 = "a", 2 = "i", 9 = "end"}\nprotocol.margins_s = [0, 0]\n'
    )
    options = ("--lsl", "lab", "--audio", "none", "--duration-s", "4", "--out", "run")
    printed = host.finish(host.python("-c", RUN, "run", "s.toml", *options))
    assert printed.count("The clock of stream") == 2 and printed.count("on a guess") == 1
    assert printed.count("has stalled") <= 2  # a busy computer may hold the sender up
    assert json.loads((tmp_path / "run" / "summary.json").read_text("utf-8"))["decoder"]["saved"]
    session = open_session(tmp_path / "run")
    assert {result.trial.phoneme for result in session.results} == {"a", "i"}
    assert np.nanstd(session.recording().streams[0].read()[:, 0]) == pytest.approx(20, rel=0.1)

    channels = [(label, kind, "0") for label, kind in CHANNELS]
    recorded = [
        (name, "EEG", 500, np.arange(300) / 500, RAMP[:, [0] * 6], channels)
        for name in ("lab-left", "lab-right")
    ]
    in_a_file = open_recording(write_xdf(tmp_path / "r.xdf", recorded))
    assert session.streams == tuple(stream.info for stream in in_a_file.streams)
    assert session.streams[0].kinds == (*["ecog"] * 4, "microphone", "other")
