from types import SimpleNamespace

import numpy as np
import pytest

from bci_synth.core.outputs import write_summary
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Features, Space, select_trials
from bci_synth.evaluation.report.page import summarise
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trials import Trial, to_frames


@pytest.fixture
def no_page(monkeypatch):
    def write_only_summary(evaluation, folder):
        write_summary(folder, summary := summarise(evaluation, folder))
        return summary

    monkeypatch.setattr("bci_synth.evaluation.evaluate.write_evaluation", write_only_summary)


@pytest.fixture(scope="session")
def make_trials():
    """Noisy features of which the first `tuned` follow the targets, in two bands of equal size."""

    def make(phonemes=4, rounds=4, features=24, targets=3, tuned=6, depth=0.3, seed=0):
        random = np.random.default_rng(seed)
        names = [f"p{number}" for number in range(phonemes)]
        order = shuffled_blocks(names, rounds, seed)
        trials = [Trial(3 + 3.5 * i, random.uniform(2, 3), name) for i, name in enumerate(order)]
        table = random.normal(5, 1, (phonemes, targets))
        code = (table - 5) @ random.normal(0, depth, (targets, tuned))
        values = random.normal(1, 1, (to_frames(trials[-1].end_s + 1), features))
        for trial in trials:
            rows = np.s_[to_frames(trial.onset_s) : to_frames(trial.end_s)]
            values[rows, :tuned] += code[names.index(trial.phoneme)]
        is_first = np.arange(features) < features // 2
        sets = [BandSet("both", is_first | True), BandSet("a", is_first), BandSet("b", ~is_first)]
        channels = tuple(f"c{column % (features // 2)}" for column in range(features))
        bands, clean = tuple(np.where(is_first, "a", "b").tolist()), np.ones(len(values), bool)
        return SimpleNamespace(
            features=Features(values, clean, channels, bands, tuple(sets)),
            trials=select_trials(trials, clean, (0.6, 0)),
            space=Space("mel", tuple("xyzuvw"[:targets]), table, np.linspace(1, 2, targets)),
        )

    return make
