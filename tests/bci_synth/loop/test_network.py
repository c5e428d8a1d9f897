"""The network that knows speech, made small, on features that are a known mixture of targets."""

from dataclasses import replace

import numpy as np
import pytest

from bci_synth import (
    calibrate_decoder,
    evaluate_decoding,
    load_settings,
    load_voice,
    open_session,
    replay_session,
    run_session,
)
from bci_synth.core.events import NewExample, NewFit
from bci_synth.decoding.network import mapper, teacher
from bci_synth.decoding.network.model import blend_of
from bci_synth.decoding.network.timing import realign_on_time
from bci_synth.decoding.output.detector import HoldingDetector
from bci_synth.decoding.targets import is_audible
from bci_synth.decoding.training import Recognised
from bci_synth.io.decoders import load_decoder, load_fit, save_fit
from bci_synth.loop.planning.new_run import draft_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.trainer import StartFrom, make_trainer
from bci_synth.settings_layers import merge
from bci_synth.tasks.choice import RUNNING_SPEECH
from bci_synth.tasks.speech.held_out import TextProblem, decode_fold
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS
from corpora.errors import InputError
from tests.bci_synth.loop.test_speech_trainer import MELS, MIXTURE, TEXTS, examples
from tests.release.record import SMALL_VOICE, WORDS

NETWORK = {"model": "network", "targets": "mel"}
WEAK = 0.3 * MIXTURE


def shrink(patch, steps, least_s):
    patch.setattr(teacher, "_BABBLE_MINUTES", 1 if steps < 10 else 4)
    patch.setattr(teacher, "_STATE", 32)
    patch.setattr(teacher, "_HIDDEN", 32)
    patch.setattr(mapper, "_ROUND_STEPS", steps)
    patch.setattr(mapper, "_NEW_S", least_s / 2)
    patch.setattr(mapper, "LEAST_SPEECH_S", least_s)
    patch.setattr("bci_synth.evaluation.analyses.ways.LEAST_SPEECH_S", least_s)


@pytest.fixture
def tiny(monkeypatch):
    """For tests of what goes where, in which the network need not learn."""
    shrink(monkeypatch, steps=2, least_s=1)


def trainer_of(voice="english", **decoder):
    settings = load_settings(None, merge(SPEECH_DEFAULTS, {"decoder": decoder}))
    space = RUNNING_SPEECH.space(load_voice(voice), settings.decoder)
    return make_trainer(settings, space), space


def fitted(mixture, trials=24, **decoder):
    """From the text alone; with the model's inputs and the true targets of new sentences."""
    trainer, space = trainer_of(**decoder)
    taught = [replace(e, trajectory=None) for e in examples(space, range(trials), mixture)]
    trainer.take([StartFrom(taught)])
    new = examples(space, range(100, 110), mixture)
    inputs = trainer.decoder.context.of(np.vstack([each.features for each in new]))
    return trainer.fit(), inputs, np.vstack([each.trajectory for each in new])


def error(fit, inputs, targets):
    """At the best delay, as aligning leaves that open."""
    output, audible = fit.model.predict(inputs), is_audible(targets)
    differences = (np.roll(output, -lag, axis=0) - targets for lag in range(-2, 9))
    return min(np.mean(each[audible, MELS] ** 2) for each in differences)


@pytest.mark.parametrize("model", ["ridge", "network"])
def test_it_says_new_sentences_better_than_the_linear_decoder(model, monkeypatch):
    shrink(monkeypatch, steps=80, least_s=10)
    fit, inputs, targets = fitted(WEAK, model=model, targets="mel")
    linear = fitted(WEAK, mapper="fixed", targets="mel")[0]
    assert error(fit, inputs, targets) < 0.95 * error(linear, inputs, targets)
    assert blend_of(fit.model)["spectrum"] > 0.5


def test_a_network_that_has_learnt_nothing_leaves_the_sound_to_the_linear_decoder(tiny):
    fit, inputs, targets = fitted(MIXTURE, **NETWORK)
    linear = fitted(MIXTURE, mapper="fixed", targets="mel")[0]
    assert blend_of(fit.model)["spectrum"] < 0.4
    assert error(fit, inputs, targets) < 1.05 * error(linear, inputs, targets)


def test_with_no_tuning_the_voice_stays_off(tiny):
    fit, inputs, _ = fitted(0 * MIXTURE, **NETWORK)
    assert fit.model.network and not fit.speech.has_pitch
    assert HoldingDetector(fit.detector, 0).process(inputs).mean() < 0.02


@pytest.mark.parametrize(
    "way", [NETWORK, {"model": "kalman", "targets": "articulatory", "voice": "french"}]
)
def test_frame_by_frame_a_stored_model_gives_what_it_gave_at_once(way, tiny, tmp_path):
    trainer, space = trainer_of(**way)
    taught = examples(space, range(6))
    trainer.take([StartFrom([replace(each, trajectory=None) for each in taught])])
    model = (fit := trainer.fit()).model
    model = replace(model, network=replace(model.network, blend=np.full(28, 0.5)))
    save_fit(replace(fit, model=model), tmp_path / "fit.npz")
    inputs, stored = trainer.decoder.context.of(taught[0].features), load_fit(tmp_path / "fit.npz")
    expected = model.predict(inputs)
    assert expected.shape[1] == len(space.names)
    np.testing.assert_allclose([*map(stored.model.stream().step, inputs)], expected, atol=1e-3)

    order = np.random.default_rng(0).permutation(24)
    columns = (order + 24 * np.arange(5)[:, None]).ravel()
    moved = model.with_inputs(columns).predict(inputs[:, columns])
    np.testing.assert_allclose(moved, expected, atol=1e-3)

    arrays = dict(np.load(tmp_path / "fit.npz"))
    name = next(name for name in arrays if name.endswith("recurrent"))
    np.savez(tmp_path / "fit.npz", **arrays | {name: arrays[name][1:]})
    with pytest.raises(ValueError, match="do not fit each other"):
        load_fit(tmp_path / "fit.npz")


def test_live_it_starts_linear_and_a_new_day_goes_on_from_its_weights(monkeypatch):
    shrink(monkeypatch, steps=2, least_s=12)
    trainer, space = trainer_of(**NETWORK)
    answers = [a for e in examples(space, range(9)) for a in trainer.handle([NewExample(e)])]
    models = [answer.fit.model for answer in answers if isinstance(answer, NewFit)]
    assert blend_of(models[0]) is None and blend_of(models[-1])

    next_day = trainer_of(**NETWORK)[0]
    next_day.take([StartFrom(examples(space, range(9), age=1), models[-1])])
    *_, today = (next_day.handle([NewExample(e)]) for e in examples(space, range(20, 24)))
    before, after = (m.network.weights.recurrent.ravel() for m in (models[-1], today[0].fit.model))
    assert np.corrcoef(before, after)[0, 1] > 0.95 and not np.array_equal(before, after)
    other_start = teacher.Weights.drawn(np.random.default_rng(0), 24, 32, 32, 1).recurrent.ravel()
    assert np.abs(after - before).mean() < np.abs(after - other_start).mean()


def test_the_tested_trials_texts_do_not_reach_the_fit(tiny):
    trainer, space = trainer_of(**NETWORK)
    settings = load_settings(None, {"decoder": trainer.decoder.settings.model_dump()})
    own = [replace(each, trajectory=None) for each in examples(space, range(10))]
    other = [replace(e, trials=(replace(e.trials[0], text=TEXTS[e.number + 50]),)) for e in own]
    outputs = []
    for made in (own, own[:8] + other[8:], other[:1] + own[1:]):
        templates = [space.template(each.trials[0].text) for each in made]
        problem = TextProblem(
            made, np.arange(10), templates, space, settings, None, ["network"], [(4, 0.03)]
        )
        outputs.append(decode_fold(problem, (np.arange(8), np.arange(8, 10))).trials[0].output)
    assert np.array_equal(outputs[0], outputs[1]) and not np.allclose(outputs[0], outputs[2])


@pytest.mark.parametrize(
    ("asked", "way"),
    [
        ({}, ("network", "mel", "learnt")),
        ({"targets": "MEL"}, ("network", "mel", "learnt")),
        ({"model": "Network"}, ("network", "mel", "learnt")),
        ({"targets": "articulatory"}, ("ridge", "articulatory", "learnt")),
        ({"model": "kalman"}, ("kalman", "articulatory", "learnt")),
        ({"mapper": "fixed"}, ("ridge", "articulatory", "fixed")),
    ],
)
def test_the_way_is_the_network_unless_the_user_needs_a_linear_one(asked, way):
    changes = {"voice": "french", "protocol": {"kind": "words"}, "decoder": asked}
    decoder = draft_run(RunRequest(changes=changes)).settings.decoder
    assert (decoder.model, decoder.targets, decoder.mapper) == way


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model network", "learn from trials of text"),
        ("--mapper learnt", "learn from trials of text"),
        ("--protocol words --model network --mapper fixed", "straight from features"),
        ("--protocol words --model network --targets articulatory", "straight from features"),
    ],
)
def test_a_way_that_there_is_not_is_refused(options, message, cli):
    done = cli("run", "--unpaced", *options.split())
    assert done.code and message in done.err


def test_a_session_replays_and_every_command_tells_the_blend(tiny, unpainted, cli, tmp_path):
    changes = merge(WORDS, {"voice": SMALL_VOICE, "protocol": {"repetitions": 4}})
    day = run_session(None, changes, paced=False, out=tmp_path / "day")["folder"]
    assert "Held-out trials gave the network" in (day / "report.html").read_text("utf-8")
    assert replay_session(day, out=tmp_path / "again")["identical"]

    printed = cli("calibrate", day, "--out", "decoder")
    assert "Training the network" in printed.err and "% of the spectrum" in printed.out
    free = {
        "protocol": {"kind": "free"},
        "session": {"duration_s": 3},
        "simulator": WORDS["simulator"],
    }
    run_session(None, free, decoder="decoder", paced=False, out="free")
    assert blend_of(open_session("free").model(1).model) == blend_of(
        load_decoder("decoder").fit.model
    )
    with pytest.raises(InputError, match="needs --targets mel and --mapper learnt"):
        run_session(None, free | {"decoder": {"mapper": "fixed"}}, decoder="decoder", paced=False)

    summary = evaluate_decoding(day, folds=2, permutations=20, listener=None, out="evaluated")
    ways = [
        (way["model"] == "network", way["mapper"], bool(way["blend"])) for way in summary["ways"]
    ]
    assert ways == [(False, "fixed", False), (False, "learnt", True), (True, "learnt", True)]
    best = calibrate_decoder(day, config="evaluated/settings.toml", out="best")
    assert best["decoder"]["model"] == "network"


def test_output_that_is_late_does_not_make_the_targets_later():
    trainer, space = trainer_of(**NETWORK)
    trainer.take([StartFrom([replace(e, trajectory=None) for e in examples(space, range(8))])])
    training = trainer.labeller.label(is_last=True)

    def middle(each):
        return np.mean([np.flatnonzero(trial.phones != "").mean() for trial in each.trials])

    late = {k: Recognised(np.roll(t.targets, 3, axis=0)) for k, t in enumerate(training.trials)}
    assert middle(realign_on_time(training, late)) - middle(training) < 1
    assert middle(training.realign(late)) - middle(training) > 2
