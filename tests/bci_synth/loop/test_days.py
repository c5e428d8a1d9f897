"""Several sessions in one decoder, and a baseline that free speech does not move."""

import numpy as np
import pytest

from bci_synth import (
    calibrate_decoder,
    load_settings,
    load_voice,
    open_session,
    replay_session,
    run_session,
    simulate_recording,
)
from bci_synth.decoding.linear.stale_tuning import without_stale_tuning
from bci_synth.decoding.linear.sums import TrialRows
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.trainer import make_trainer
from calibration import Trial
from calibration.pairing import Example
from corpora import InputError

PHONEMES = ["a", "i", "u", "s"]


def session_of(tuning, repeats, random):
    """Trials whose features are a row of `tuning` and noise."""
    return [
        TrialRows(str(label), 0, row + random.normal(0, 0.5, (25, len(row))), np.zeros((25, 1)))
        for _ in range(repeats)
        for label, row in enumerate(tuning)
    ]


def tuning_in(trials):
    means = np.array([trial.x.mean(axis=0) for trial in trials]).reshape(-1, 8, 30).mean(axis=0)
    return means - means.mean(axis=0)


def test_old_trials_lose_the_tuning_of_lost_and_replaced_units_and_keep_the_rest():
    random = np.random.default_rng(0)
    before = random.normal(size=(8, 30))
    after = before * random.uniform(0.8, 1.2, 30)
    after[:, :5], after[:, 5:10] = 0, random.normal(size=(8, 5))
    old, new = session_of(before, 4, random), session_of(after, 1, random)
    trials = without_stale_tuning([old, new])
    assert trials[32:] == new
    assert np.abs(tuning_in(trials[:32])[:, :10]).max() < 0.2
    np.testing.assert_allclose(tuning_in(trials[:32])[:, 10:], tuning_in(old)[:, 10:], atol=0.05)


def test_one_new_trial_is_no_reason_to_forget_anything():
    random = np.random.default_rng(0)
    old, new = (session_of(random.normal(size=(8, 30)), 2, random) for _ in range(2))
    np.testing.assert_array_equal(
        tuning_in(without_stale_tuning([old, new[:1]])[:16]), tuning_in(old)
    )


@pytest.fixture(scope="module")
def tuesday(calibrated, tmp_path_factory):
    changes = {
        "simulator": {"day": 2},
        "protocol": {"repetitions": 1, "trial_s": 1.6, "baseline_s": 2},
        "decoder": {"buffer_s": 4.5},
        "monitor": {"contamination": "off"},
    }
    out = tmp_path_factory.mktemp("days") / "tuesday"
    return run_session(None, changes, decoder=calibrated["folder"], paced=False, out=out)


def test_a_decoder_knows_how_old_its_trials_are_and_says_once_that_some_have_left(tuesday):
    ages = [example.age for example in load_decoder(tuesday["folder"]).examples]
    assert sorted(ages) == [0] * 4 + [1] * 12
    assert sum("leave the buffer" in str(warning) for warning in tuesday["warnings"]) == 1


def test_calibrate_takes_sessions_in_the_order_in_which_they_ran(calibrated, tuesday, tmp_path):
    folders = [tuesday["folder"], calibrated["folder"]]
    changes = {"protocol": {"margins_s": [0.5, 0]}}
    summary = calibrate_decoder(folders, changes=changes, out=tmp_path / "both")
    ages = [example.age for example in load_decoder(summary["folder"]).examples]
    assert sorted(ages) == [0] * 4 + [1] * 16
    with pytest.raises(InputError, match="given twice"):
        calibrate_decoder([folders[0]] * 2, out=tmp_path / "twice")


def test_calibrate_leaves_out_the_channels_that_a_day_lacks(small, tmp_path):
    def day(channels, seed):
        changes = small(simulator={"ecog_channels": channels, "seed": seed})
        return simulate_recording(trials, load_settings(None, changes).simulator)

    trials = [Trial(1 + 2.5 * k, 2, phoneme) for k, phoneme in enumerate("aiai")]
    changes = {"features": {"exclude_channels": ["G02", "G08"]}}
    summary = calibrate_decoder([day(8, 1), day(6, 2)], trials, None, changes, out=tmp_path)
    decoder = load_decoder(tmp_path)
    assert list(decoder.rates_hz) == [f"G0{k}" for k in range(1, 7)]
    assert len(decoder.examples) == 8 and "has them: G07, G08" in " ".join(summary["notes"])


@pytest.fixture(scope="module")
def talker(small, tmp_path_factory):
    """Settings, and a decoder whose running baseline would forget in a few seconds."""
    changes = small(
        simulator={"activation": 4, "tuning": 2},
        features={"normalisation_s": 10},
        protocol={"rest_s": 1.5, "repetitions": 3},
    )
    out = tmp_path_factory.mktemp("talker") / "run"
    return changes, run_session(None, changes, paced=False, out=out)["folder"]


def speak_freely(talker, trials, out):
    changes, decoder = talker
    simulator = load_settings(None, changes).simulator.model_copy(update={"day": 2})
    recording = simulate_recording(trials, simulator)
    free = {"protocol": {"kind": "free", "baseline_s": 2}, "monitor": {"contamination": "off"}}
    run_session(None, free, recording=recording, decoder=decoder, paced=False, out=out)
    frames, space = open_session(out).frames, TargetSpace(load_voice(), "articulatory")
    distances = (frames["decoded"][:, None] - space.table(PHONEMES)) / space.scale
    return frames["gain"] > 0, np.array(PHONEMES)[np.linalg.norm(distances, axis=2).argmin(axis=1)]


def test_neither_a_long_silence_nor_a_long_vowel_fades_into_the_baseline(talker, tmp_path):
    voiced, nearest = speak_freely(talker, [Trial(30, 30, "i")], tmp_path / "free")
    assert voiced[:3000].mean() < 0.02
    assert voiced[5500:6000].mean() > 0.95
    assert np.mean(nearest[5500:6000] == "i") > 0.95
    assert replay_session(tmp_path / "free", out=tmp_path / "again")["identical"]


def test_free_speech_finds_its_baseline_when_the_input_starts_in_speech(talker, tmp_path):
    voiced, nearest = speak_freely(talker, [Trial(0, 4, "a"), Trial(9, 4, "i")], tmp_path / "free")
    assert voiced[600:900].mean() < 0.05
    assert voiced[1000:1300].mean() > 0.9
    assert np.mean(nearest[1100:1300] == "i") > 0.9


def test_an_electrode_with_next_to_no_spikes_gets_no_weight():
    random, settings = np.random.default_rng(0), load_settings()
    trainer = make_trainer(settings, TargetSpace(load_voice(), "articulatory"))
    for number, phoneme in enumerate("ai" * 4):
        features = random.normal(number % 2, 1, (300, 4)).astype(np.float32)
        features[:, 3] = 5 * (np.arange(300) == 150) * (number < 2)
        trainer.labeller.add(Example(number, features, np.ones(300, bool), (Trial(0, 3, phoneme),)))
    weights = trainer.fit().model.input_weights()
    assert weights[:3].all() and not weights[3]
