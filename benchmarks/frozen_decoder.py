"""Calibrates on vowels, and scores the frozen decoder on another recording."""

import tempfile
from pathlib import Path

import numpy as np

from bci_synth import (
    calibrate_decoder,
    load_voice,
    open_session,
    run_session,
)
from bci_synth.decoding.targets import TargetSpace
from benchmarks.vowel_participant import VOWELS
from calibration.score import nearest_target

SPACE = TargetSpace(load_voice(), "articulatory")
SILENT = {"audio": {"volume": 0}, "monitor": {"contamination": "off"}}


def hits(profile, calibration, learnt, test, tested):
    """(trials, frames): whether a frozen decoder's output is nearest the cued one of all vowels."""
    with tempfile.TemporaryDirectory() as scratch:
        decoder, run = Path(scratch, "decoder"), Path(scratch, "run")
        calibrate_decoder(calibration, learnt, None, {"profile": profile}, out=decoder)
        free = SILENT | {
            "protocol": {"kind": "free", "gate": "open"},
            "session": {"save_raw": False},
        }
        run_session(None, free, recording=test, decoder=decoder, paced=False, out=run)
        decoded = open_session(run).frames["decoded"]
    nearest = np.array(list(VOWELS))[
        nearest_target(decoded, SPACE.table(list(VOWELS)), SPACE.scale)
    ]
    return [nearest[round(100 * t.onset_s) : round(100 * t.end_s)] == t.phoneme for t in tested]
