"""The figures of docs/studies.md, all on simulated data.

python -m benchmarks.studies [STUDY]... [--seeds 1 2] [--strength 0] [--duration-s S] [--channels N]

Each study runs as a command on the example's files, so times include starting and the report.
Other options, written as --shift-cost-per-s=10, go to the study.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import reduce
from pathlib import Path

from bci_synth.studies.example import EXAMPLES, FILES, write_example

FIGURES = {
    "formants": ["peak.F2/F1.r_squared", "peak.F2/F1.time_s"],
    "reconstruct": [
        "spectrogram_r",
        "spectrogram_r_in_speech",
        "modulation_r",
        "modulation_r_from_spectrogram",
        "identification.median_rank",
        "identification.p_value",
    ],
    "phonemes": [
        "window.decoded.phoneme_error_rate",
        "slice.decoded.phoneme_error_rate",
        "window.uniform.phoneme_error_rate",
        "window.estimated.phoneme_error_rate",
        "window.decoded.posteriogram_accuracy",
        "slice.decoded.posteriogram_accuracy",
        "window.decoded.confusion_accuracy",
        "slice.decoded.confusion_accuracy",
        "chance.confusion_accuracy",
    ],
    "utterances": [
        f"{kind}.{figure}"
        for kind in ("questions", "answers", "answers_with_context")
        for figure in ("accuracy", "chance", "p_value", "accuracy_rate")
    ],
    "spikes": [
        *(f"conditions.mcc.{name}" for name in ("overt", "covert", "silence")),
        *(f"sentences.overt.across_trials.{x}" for x in ("accuracy", "chance", "p_value")),
        "sentences.overt.leave_one_out.p_value",
        "phonemic.partial_r",
        "phonemic.p_value",
        "phonemic.whole_utterances.weights.phonemic",
        "phase.preferred_deg",
        "phase.p_value",
    ],
}


def measure(study: str, folder: Path, options: list[str]) -> None:
    command = [sys.executable, "-m", "bci_synth", "study", study, str(folder / "recording.nwb")]
    for option in EXAMPLES[study][1]:
        command += [f"--{option}", str(folder / FILES[option])]
    before, started_s = os.times(), time.perf_counter()
    subprocess.run(
        [*command, *options, "--out", folder / "result"], check=True, capture_output=True
    )
    after, wall_s = os.times(), time.perf_counter() - started_s
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    print(f"  CPU {cpu_s:.0f} s, wall {wall_s:.0f} s")
    summary = json.loads((folder / "result" / "summary.json").read_text(encoding="utf-8"))
    for name in ("p_value", *FIGURES[study]):
        print(f"  {name} {reduce(dict.get, name.split('.'), summary):.3g}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(FIGURES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--strength", type=float, default=1.0)
    parser.add_argument("--duration-s", type=float, default=600.0)
    parser.add_argument("--channels", type=int)
    given, options = parser.parse_known_args()
    for study in given.studies:
        for seed in given.seeds:
            print(f"{study}, simulated, seed {seed}, strength {given.strength:g}")
            with tempfile.TemporaryDirectory() as scratch:
                folder = write_example(
                    study,
                    duration_s=given.duration_s,
                    channels=given.channels,
                    strength=given.strength,
                    seed=seed,
                    out=scratch,
                )
                measure(study, folder, options)


if __name__ == "__main__":
    main()
