"""Speech that is several times slower than the voice, in trials that were cut apart."""

from dataclasses import replace

import numpy as np
import pytest

from bci_synth import load_settings, load_voice
from bci_synth.decoding.context import Context
from bci_synth.decoding.network.gru import Weights
from bci_synth.decoding.network.model import Network
from bci_synth.decoding.output.detector import HoldingDetector
from bci_synth.decoding.targets import TargetSpace, is_audible
from bci_synth.loop.trainer import StartFrom, make_trainer
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech.fitting import _without_speech
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS
from calibration import Trial
from calibration.pairing import Example
from calibration.text_lists import built_in_list, read_text_list

MIXTURE = np.random.default_rng(0).normal(0, 1, (7, 16))


def slow_trial(space, number):
    """Its example and its true targets, with a fifth of a second of rest at each end."""
    text = read_text_list(built_in_list("sentences", "en"))[number]
    template, random = space.template(text), np.random.default_rng(number)
    frames = 3 * len(template.values)
    places = np.cumsum(np.exp(0.5 * np.sin(np.arange(frames) / 50 + number)))
    places *= (len(template.values) - 1) / places[-1]
    targets = template.at(np.pad(places, 20, constant_values=-1))
    features = (targets - space.rest)[:, [1, 2, 3, 4, 5, 6, -2]] * [1, 2, 2, 3, 3, 3, 3] @ MIXTURE
    features = np.float32(features + random.standard_normal(features.shape))
    trial = Trial(0, len(targets) / 100, text=text)
    return Example(number, features, np.ones(len(targets), bool), (trial,)), targets


def test_very_many_are_aligned_from_a_sample_and_open_the_gate(monkeypatch):
    monkeypatch.setattr("bci_synth.tasks.speech.aligner._MOST_UNALIGNED", 12)
    space = TargetSpace(load_voice("english"), "mel", prosody=True)
    *taught, (new, said) = (slow_trial(space, number) for number in range(21))
    changes = merge(SPEECH_DEFAULTS, {"decoder": {"targets": "mel", "mapper": "fixed"}})
    trainer = make_trainer(load_settings(None, changes), space)
    trainer.take([StartFrom([example for example, _ in taught])])
    fit = trainer.fit()
    for trial, (_, targets) in zip(trainer.labeller.aligner.trials, taught, strict=True):
        # These features do not lead the sound, so the text is found half a context later.
        assert np.corrcoef(trial.aligned[3:, 1], targets[::2, 1][:-3])[0, 1] > 0.9
    is_open = HoldingDetector(fit.detector).process(Context(4, 3, True).of(new.features))
    assert is_open[is_audible(said)].mean() > 0.9


def test_speech_that_was_aligned_as_rest_does_not_lift_its_upper_levels():
    rest = np.r_[np.random.default_rng(0).normal(0, 0.05, 2000), np.ones(100)]
    assert np.quantile(_without_speech(rest), 0.977) == pytest.approx(0.1, abs=0.02)


def test_a_network_with_a_stride_is_its_copies_taking_turns():
    random = np.random.default_rng(0)
    weights, front = Weights.drawn(random, 2, 4, 3, 2), np.eye(3, 2, dtype=np.float32)
    weights = Weights(*(np.float32(random.normal(size=each.shape)) for each in weights))
    plain = Network(weights, True, front, np.array([[1.0, 1], [0, 0]]), np.ones(2))
    slow, read = (
        Network.from_arrays(replace(plain, stride=3).to_arrays()),
        random.normal(size=(20, 2)),
    )
    state = slow.new_state()
    streamed = np.vstack([slow.sound(part, state) for part in np.split(read, [1, 2, 7, 9])])
    for turn in range(3):
        alone = plain.sound(read[turn::3], plain.new_state())
        assert streamed[turn::3] == pytest.approx(alone, abs=1e-4)
