import numpy as np
import soundfile

from bci_synth import check_signals, load_settings, simulate_recording


def test_a_wav_that_was_never_closed_is_tested_with_a_note(tmp_path):
    soundfile.write(path := tmp_path / "mic.wav", np.random.default_rng(0).random(40_000), 8000)
    data = path.read_bytes()
    path.write_bytes(data[:4] + bytes([36, 0, 0, 0]) + data[8:40] + bytes(4) + data[44:])
    small = load_settings(changes={"simulator": {"ecog_channels": 4, "micro_channels": 0}})
    check = check_signals(simulate_recording([], small.simulator, duration_s=5), microphone=path)
    assert check.contamination and "never closed" in " ".join(check.summary()["notes"])
