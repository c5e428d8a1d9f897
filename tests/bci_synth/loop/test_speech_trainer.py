"""The fit of running speech, on features that are a known mixture of the targets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

from bci_synth import load_settings, load_voice
from bci_synth.core.events import Alert, NewExample, NewFit
from bci_synth.core.model import Fit
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder, Fitted
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.output.detector import HoldingDetector
from bci_synth.decoding.output.pitch import SteadyPitch, with_steady_pitch
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import Recognised
from bci_synth.evaluation.analyses.texts import TextAnalysis
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.validation.cross_validation import Options, cross_validate
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.loop.trainer import StartFrom, make_trainer
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech.held_out import TextProblem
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
    changes = merge(SPEECH_DEFAULTS, {"decoder": {"targets": "mel", "mapper": "fixed", **decoder}})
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


class Wrapped:
    """A model that is no `LinearModel`."""

    def __init__(self, regression):
        self.regression = regression

    def predict(self, inputs):
        return self.regression.predict(inputs)


class Realigning(Decoder):
    """Takes no lags, and aligns the trials again by outputs that it is told."""

    load, outputs = None, None

    def __init__(self, settings, context):
        super().__init__(settings, Context(0, 1))

    def fit(self, training):
        if training.realign:
            training = self.trained_on = training.realign(self.outputs)
        x, y = (
            np.vstack([getattr(t, name)[t.rows] for t in training.trials])
            for name in ("features", "targets")
        )
        return Fitted(Wrapped(Ridge().fit(x, y)))


def test_any_model_can_align_the_trials_again_and_gets_a_gate_and_a_metric(space):
    heard = examples(space, range(6))
    trainer = trainer_of(space, [replace(e, trajectory=None) for e in heard])
    first = trainer.labeller.label(is_last=True).trials
    trainer.decoder = Realigning(trainer.decoder.settings, trainer.decoder.context)
    trainer.decoder.outputs = {
        e.number: Recognised(np.roll(e.trajectory, 10, axis=0)) for e in heard
    }
    fit = trainer.fit()
    for before, after, example in zip(first, trainer.decoder.trained_on.trials, heard, strict=True):
        then, now = (np.flatnonzero(trial.phones != "").mean() for trial in (before, after))
        assert now - then == pytest.approx(10, abs=4)
        said = [phone.label for phone in space.template(example.trials[0].text).phones]
        assert set(after.phones) <= {"", *said} and len(set(after.phones)) > 0.7 * len(set(said))
    assert isinstance(fit.model, Wrapped) and fit.detector and fit.speech.likeness.metric.size


@pytest.mark.parametrize("is_decoded", [True, False])
def test_the_pitch_is_smoothed_alike_inside_a_linear_model_and_after_any_other(is_decoded):
    random, same = np.random.default_rng(0), np.eye(3)
    model = LinearModel(
        random.normal(size=(2, 3)), np.zeros(3), 0.5 * same, same, np.zeros(3), same
    )
    fit = Fit("network", Wrapped(model), None, (), np.zeros((0, 3)))
    inputs, after = random.normal(size=(50, 2)), SteadyPitch(fit, 2, is_decoded)
    expected = model.predict(inputs)
    expected[:, 2] = is_decoded * lfilter([0.2], [1, -0.8], expected[:, 2])
    assert with_steady_pitch(model, 2, is_decoded).predict(inputs) == pytest.approx(expected)
    assert np.array([*map(after.step, model.predict(inputs))]) == pytest.approx(expected)


def test_evaluating_text_names_the_tuned_features_and_draws_a_learning_curve(space):
    mixture = 0.5 * MIXTURE * (np.arange(24) < 6)
    lessons = [replace(e, trajectory=None) for e in examples(space, range(32), mixture)]
    for example in lessons:
        example.features[60:-40, 6:12] += 1  # these follow speech as such
    settings = load_settings(None, merge(SPEECH_DEFAULTS, {"decoder": {"targets": "mel"}}))
    labels, templates = np.arange(32), [space.template(text) for text in TEXTS[:32]]
    problem = TextProblem(lessons, labels, templates, space, settings, None, ["ridge"], [(4, 0.03)])
    order = CueOrder(labels, 0 * labels, 0 * labels)
    validated = cross_validate(TextAnalysis(problem, order, [""], Options(folds=2), Executor()))
    named = set(validated.tuning.named(range(24)))
    assert len(named) >= 5 and named <= set(range(6))
    assert validated.curve.amount.tolist() == [4, 8, 16]
    assert (
        validated.curve.accuracy[-1] == validated.held_out.test.score > validated.curve.accuracy[0]
    )
