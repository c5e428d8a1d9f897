"""The few real recordings that we have. None is of speech from a brain."""

import tempfile

import numpy as np
import soundfile
from scipy.io import loadmat

from bci_synth import KalmanDecoder, RidgeDecoder, evaluate_decoding
from benchmarks.boundary_errors import boundary_errors_s
from benchmarks.outside_data import outside
from corpora.alignment.aligner import align
from corpora.phonetics.phonemes import is_silence
from corpora.readers.labels import read_labels


def muscle(manner):
    folder, changes = outside(f"emg_words/{manner}"), {"features": {"reference": "none"}}
    with tempfile.TemporaryDirectory() as out:
        summary = evaluate_decoding(
            folder / "p.vhdr",
            folder / "events.tsv",
            changes=changes | {"voice": "english"},
            listener=None,
            out=out,
        )
    return (
        f"Facial EMG of four words, {manner} (Carl Kho)",
        "Trials right in `evaluate`; chance is 25%",
        f"{summary['accuracy']:.0%}; scikit-learn's LDA {summary['baseline']['accuracy']:.0%}",
    )


def spike_counts():
    data = loadmat(outside("contdata95.mat"))
    counts, movement = data["Y"].astype(float), data["X"]

    def mean_r(decoder):
        r = []
        for test in np.array_split(np.arange(len(counts)), 5):
            train = np.setdiff1d(np.arange(len(counts)), test)
            decoded = decoder(lags=9).fit(counts[train], movement[train]).predict(counts[test])
            pairs = zip(decoded.T, movement[test].T, strict=True)
            r += [np.corrcoef(*pair)[0, 1] for pair in pairs]
        return np.mean(r)

    return (
        "Motor-cortex spike counts during movement",
        "Mean r over five contiguous folds, with 9 lags",
        f"ridge {mean_r(RidgeDecoder):.3f}; Kalman {mean_r(KalmanDecoder):.3f}",
    )


def french_alignment():
    paths = {path.stem: path for path in sorted(outside("french_read").glob("*.wav"))}
    words = {name: read_labels(path.with_suffix(".words.tsv")) for name, path in paths.items()}
    texts = {
        name: " ".join(x.label for x in words[name] if not is_silence(x.label)) for name in paths
    }
    found = align({name: soundfile.read(path) for name, path in paths.items()}, texts).segments
    errors_s = [
        boundary_errors_s(found.get(name, []), read_labels(path.with_suffix(".phones.tsv")))
        for name, path in paths.items()
    ]
    return (
        "Read French (SPPAS samples, Brigitte Bigi)",
        "Phone edges within 50 ms of the SPPAS aligner's",
        f"{np.mean(np.abs(np.concatenate(errors_s)) <= 0.05 + 1e-9):.1%}",
    )


def table():
    rows = [spike_counts(), muscle("overt"), muscle("mouthed"), french_alignment()]
    return [dict(zip(("Data", "Measure", "Result"), row, strict=True)) for row in rows]
