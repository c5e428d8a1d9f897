"""Which channels `export --deidentify` leaves out, against those that sound truly leaks into.

The simulated participant says eight sentences aloud, in about a minute, with a microphone. Their
voice leaks into 6 of 18 ECoG channels at 1 kHz. The session's own monitor is off, so only the
export's test can find the leak. Each row is three participants.
"""

import tempfile
from pathlib import Path

from bci_synth import load_settings, run_session
from bci_synth.sharing.export import export_session
from bci_synth.simulation.simulator import Simulator
from calibration.text_lists import built_in_list, read_text_list

SEEDS, CHANNELS = range(3), 18
LEAKS_UV = (0, 0.5, 2, 20)


def left_out_and_leaky(leak_uv, seed):
    simulator = {"ecog_channels": CHANNELS, "ecog_rate_hz": 1000, "micro_channels": 0}
    simulator |= {"overt": True, "leak_uv": leak_uv, "seed": seed}
    texts = read_text_list(built_in_list("sentences", "en"))[:8]
    changes = {
        "voice": "english",
        "simulator": simulator,
        "decoder": {"learn": False},
        "protocol": {"kind": "sentences", "texts": texts, "silent": True, "seed": seed},
        "monitor": {"contamination": "off", "listener": "none"},
    }
    with tempfile.TemporaryDirectory() as folder:
        session = run_session(None, changes, paced=False, out=Path(folder, "session"))["folder"]
        disclosure = export_session(session, Path(folder, "shared.nwb"), None, deidentify=True)
    truth = Simulator(load_settings(None, {"simulator": simulator}).simulator).leaky_channels
    return set(disclosure.leaking_channels), set(truth)


def table() -> list[dict[str, str]]:
    rows = []
    for leak_uv in LEAKS_UV:
        runs = [left_out_and_leaky(leak_uv, seed) for seed in SEEDS]
        leaky = sum(len(truth) for _, truth in runs)
        found = sum(len(left_out & truth) for left_out, truth in runs)
        wrongly = sum(len(left_out - truth) for left_out, truth in runs)
        rows.append(
            {
                "Leak, µV rms": f"{leak_uv:g}",
                "Leaking channels left out": f"{found} of {leaky}",
                "Clean channels left out": f"{wrongly} of {CHANNELS * len(runs) - leaky}",
            }
        )
    return rows
