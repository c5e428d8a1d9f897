"""The fit of running speech, on features that are a known mixture of the targets."""

from dataclasses import replace

import numpy as np
import pytest

from bci_synth import load_settings, load_voice
from bci_synth.core.events import Alert, NewExample, NewFit
from bci_synth.decoding.context import Context
from bci_synth.decoding.output.detector import HoldingDetector
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.trainer import StartFrom, make_trainer
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS
from calibration import Trial
from calibration.pairing import Example
from calibration.text_lists import built_in_list, read_text_list

TEXTS = read_text_list(built_in_list("sentences", "en"))
MIXTURE = np.random.default_rng(0).normal(0, 0.6, (7, 24))
FOLLOWED = [1, 2, 3, 4, 5, 6, -2]  # MELs and the loudness
MELS = slice(1, 7)


@pytest.fixture(scope="module")
def space():
    return TargetSpace(load_voice("english"), "mel", prosody=True)


def examples(space, numbers, mixture=MIXTURE, age=0):
    """With the targets that a microphone would have given."""
    made = []
    for number in numbers:
        said = space.template(TEXTS[number]).values
        targets = np.vstack([np.tile(space.rest, (60, 1)), said, np.tile(space.rest, (40, 1))])
        features = (targets - space.rest)[:, FOLLOWED] * [1, 2, 2, 3, 3, 3, 2] @ mixture
        features += np.random.default_rng(number).standard_normal(features.shape)
        trial = Trial(0.4, len(said) / 100 + 0.4, text=TEXTS[number])
        clean = np.ones(len(targets), bool)
        made.append(Example(number, np.float32(features), clean, (trial,), targets, age=age))
    return made


def trainer_of(space, lessons=(), **decoder):
    changes = merge(SPEECH_DEFAULTS, {"decoder": {"targets": "mel", **decoder}})
    trainer = make_trainer(load_settings(None, changes), space)
    trainer.take([StartFrom(tuple(lessons))])
    return trainer


def error_of(fit, tested):
    errors = [
        (fit.model.predict(Context(4, 3, averaged=True).of(e.features)) - e.trajectory)[
            e.trajectory[:, -2] > 0.3
        ]
        for e in tested
    ]
    return np.mean(np.concatenate(errors)[:, MELS] ** 2)


def test_slow_features_that_hold_nothing_get_no_weight(space):
    random, lessons = np.random.default_rng(0), []
    for example in examples(space, range(24)):
        drift = random.standard_normal((len(example.clean), 8)).cumsum(axis=0) / 15
        lessons.append(replace(example, features=np.float32(np.c_[example.features, drift])))
    weights = trainer_of(space, lessons).fit().model.input_weights().reshape(5, -1).sum(axis=0)
    assert weights[24:].sum() < 0.01 * weights.sum() and weights[:24].all()


def test_a_gate_that_has_seen_little_rest_stays_shut_in_more_of_it(space):
    shares = []
    for first in range(0, 48, 8):
        fit = trainer_of(space, examples(space, range(first, first + 8), 0 * MIXTURE)).fit()
        rest = np.random.default_rng(first).standard_normal((3000, 24), np.float32)
        shares.append(
            HoldingDetector(fit.detector).process(Context(4, 3, averaged=True).of(rest)).mean()
        )
    assert np.mean(shares) < 0.001


def test_a_few_trials_of_a_new_day_overrule_the_features_that_have_changed(space):
    today = MIXTURE.copy()
    today[:, :3], today[:, 3:6] = 0, -today[:, 3:6]
    old, new = examples(space, range(30), age=1), examples(space, range(30, 36), today)
    on_top = trainer_of(space, old)
    [refit] = on_top.handle([NewExample(example) for example in new])
    assert isinstance(refit, NewFit)
    flat = np.ptp(on_top.labeller.aligner.trials[0].features, axis=0) == 0
    assert np.flatnonzero(flat).tolist() == list(range(6))
    assert np.ptp(on_top.examples[0].features, axis=0).all()  # the lessons are saved as they were

    tested, as_one_day = examples(space, range(40, 46), today), [replace(e, age=0) for e in old]
    others = [trainer_of(space, lessons).fit() for lessons in (old, new, as_one_day + new)]
    assert error_of(refit.fit, tested) < min(error_of(fit, tested) for fit in others)


def test_it_warns_once_of_a_full_buffer_and_of_two_speakers(space):
    heard = examples(space, range(12))
    trainer = trainer_of(space, heard[:10], buffer_s=20)
    assert not trainer.news()  # in free speech, nothing is lost
    trainer.take([NewExample(heard[10])])
    [full] = trainer.news()
    trainer.take([NewExample(replace(heard[11], trajectory=None))])
    [mixed] = trainer.news()
    assert isinstance(full, Alert) and "last 20 s" in full.text and "two speakers" in mixed.text
    assert not trainer.news()
