"""Each study, run as a command on ten minutes of its simulated example."""

import json
import subprocess
import sys
import tempfile
from functools import reduce

from bci_synth.studies.example import EXAMPLES, FILES, write_example

DURATION_S = 600
# For each study: what is measured, its place in the summary, and the strength of the responses.
FIGURES = {
    "formants": ("Peak R² of F2/F1", "peak.F2/F1.r_squared", 1),
    "reconstruct": ("Spectrogram r within speech", "spectrogram_r_in_speech", 1),
    "phonemes": ("Phoneme error rate", "window.decoded.phoneme_error_rate", 2),
    "utterances": ("Accuracy of the answers alone", "answers.accuracy", 2),
    "spikes": ("Matthews correlation for overt speech", "conditions.mcc.overt", 1),
}


def measure(study: str, key: str, strength: float) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_example(study, duration_s=DURATION_S, strength=strength, seed=1, out=scratch)
        command = [sys.executable, "-m", "bci_synth", "study", study, folder / "recording.nwb"]
        for option in EXAMPLES[study][1]:
            command += [f"--{option}", folder / FILES[option]]
        subprocess.run([*command, "--out", folder / "result"], check=True, capture_output=True)
        summary = json.loads((folder / "result" / "summary.json").read_text(encoding="utf-8"))
    return reduce(dict.get, key.split("."), summary)


def table() -> list[dict[str, str]]:
    return [
        {
            "Study": f"`{study}`",
            "Measure": name,
            "No response": f"{measure(study, key, 0):.2f}",
            "With a response": f"{measure(study, key, strength):.2f} at strength {strength}",
        }
        for study, (name, key, strength) in FIGURES.items()
    ]
