import numpy as np
import pytest

from bci_synth import load_settings, run_session, simulate_recording
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.lag_search import best_lags
from bci_synth.decoding.training import FoldDealer, LabelledTrial, Training
from bci_synth.loop.offline.calibrate import calibrate_decoder
from calibration.trials import Trial

NO_MEMORY = {"decoder": {"memory_s": 0}}


@pytest.mark.parametrize(("shared", "lags"), [(0, 4), (30, 0)])
def test_lags_are_taken_where_they_average_noise_away(shared, lags):
    """Noise that lasts through a trial is the same in every lag."""
    random, targets = np.random.default_rng(0), {"a": np.array([1.0]), "i": np.array([-1.0])}
    trials, dealer = [], FoldDealer()
    for phoneme in "ai" * 12:
        features = (1 + shared) * targets[phoneme] + random.normal(0, 5, (200, 2))
        features += random.normal(0, shared, 2)
        rows, fold = np.arange(60, 200), dealer.next(phoneme)
        trials.append(LabelledTrial.of_rows(phoneme, features, rows, targets[phoneme], fold=fold))
    assert best_lags(Training(trials), Context(0, 5), penalty=None, block=1) == lags


def test_a_decoder_runs_with_the_lags_that_it_chose(tmp_path):
    small = {"simulator": {"ecog_channels": 6, "ecog_rate_hz": 500, "micro_channels": 0}}
    trials = [Trial(1 + 2 * k, 1.8, phoneme) for k, phoneme in enumerate("aiiaaiia")]
    recording = simulate_recording(trials, load_settings(changes=small).simulator)
    changes = {"profile": "low-delay"}
    summary = calibrate_decoder(
        recording, None, None, changes, choose_lags=True, out=tmp_path / "a"
    )
    brief = {"session": {"duration_s": 0.5}, "audio": {"device": "none"}}
    run_session(
        None, brief, recording=recording, decoder=tmp_path / "a", paced=False, out=tmp_path / "b"
    )
    lags = load_settings(tmp_path / "b" / "settings.toml").decoder.lags
    assert lags > 0 and f"decoder.lags = {lags}" in summary["notes"][-1]
