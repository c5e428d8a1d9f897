from dataclasses import replace

import numpy as np
import pytest

from bci_synth.decoding.context import Context
from bci_synth.decoding.decoders.kalman import kalman_model
from bci_synth.decoding.decoders.ridge import ridge_model
from bci_synth.decoding.linear.projection import fit_projection
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.evaluation.analyses.linear_trials import LinearTrials, pose_linear
from bci_synth.evaluation.analyses.permuted_fit import fit_trials
from bci_synth.evaluation.analyses.screened_trials import ScreenedProblem, ScreenedTrials
from bci_synth.evaluation.analyses.track import TrackAnalysis, pose_track
from bci_synth.evaluation.inputs.features_and_trials import Track, TrialSet
from bci_synth.evaluation.validation import comparison
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor, open_executor
from bci_synth.settings import DecoderSettings
from calibration.cue_order import relabellings
from corpora.errors import InputError

BOTH = ["ridge", "kalman"]


def pose(data, models=BOTH, sets=np.s_[:], folds=5, **decoder):
    features = replace(data.features, band_sets=data.features.band_sets[sets])
    problem = pose_linear(features, data.trials, [data.space], models, DecoderSettings(**decoder))
    return LinearTrials(features, problem, Options(folds=folds), Executor())


def against_chance(analysis, permutations, executor):
    analysis.options, analysis.executor = Options(permutations=permutations), executor
    return analysis.with_chance(analysis.decode())


def live_projection(data, trials, labels, lags=0, block=45, penalty=None):
    training = TrainingSet(block)
    for trial in trials:
        rows = data.trials.rows[trial]
        targets = np.tile(data.space.table[labels[trial]], (len(rows), 1))
        training.add(str(labels[trial]), Context(lags, 5).of(data.features.values, rows), targets)
    return fit_projection(training, penalty)


@pytest.mark.parametrize(
    "shape",
    [
        {"rounds": 7},
        {"rounds": 2},  # one round to learn from, so nothing can be held out
        {"phonemes": 3, "targets": 5},
        {"phonemes": 6, "targets": 5, "features": 2, "tuned": 2},  # fewer features than directions
    ],
)
def test_every_permutation_gets_the_live_fit(make_trials, shape):
    data = make_trials(**shape)
    analysis = pose(data, sets=np.s_[:1])
    problem = analysis.problem
    labels = relabellings(data.trials.labels, data.trials.stretches, 3)
    training = np.flatnonzero(analysis.fold_of != 1)
    inner, every = data.trials.inner_folds(training), problem.band_sets[0].columns
    [[fits]] = fit_trials(problem.rows, inner, labels, [data.space], [every], None)
    rows = data.features.values[::50]
    for labelling, own in enumerate(labels):
        live = live_projection(data, training, own)
        assert fits.projection(labelling).penalty == live.penalty
        ours = ridge_model(fits.projection(labelling), 45).predict(rows)
        assert ours == pytest.approx(ridge_model(live, 45).predict(rows), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "decoder", "tolerance"),
    [
        ("ridge", {"lags": 1}, 0.02),
        ("ridge", {"memory_s": 0, "penalty": 1.0, "pull": 0.5}, 1e-6),
        ("kalman", {"confine": False}, 0.05),
    ],
)
def test_the_output_is_the_live_decoders_frame_by_frame(make_trials, model, decoder, tolerance):
    data = make_trials()
    problem = pose(data, [model], np.s_[:1], **decoder)
    [outcome] = problem.decode().outcomes

    settings, memory = problem.problem.decoder, 100 * problem.problem.decoder.memory_s
    block, training = max(round(memory), 1), np.flatnonzero(data.trials.stretches != 2)
    fit = live_projection(
        data, training, data.trials.labels, settings.lags, block, settings.penalty
    )
    live = kalman_model(fit, memory, block) if model == "kalman" else ridge_model(fit, memory)
    shaper = OutputShaper(data.space.table, live.metric, settings.confine, settings.pull)
    held_out = data.trials.stretches[outcome.trial_of] == 2
    frames = live.predict(Context(settings.lags, 5).of(data.features.values))[
        outcome.frames[held_out]
    ]
    error = outcome.decoded[held_out] - [shaper.step(frame) for frame in frames]
    assert np.sqrt(np.mean(error**2)) < tolerance * outcome.decoded.std(axis=0).mean()


def test_a_permutation_repeats_every_choice(make_trials):
    data = make_trials(depth=0.03)
    mirrored = data.space._replace(kind="articulatory", table=data.space.table[:, :2] ** 2)
    spaces = [data.space, mirrored._replace(names=("a", "b"), scale=np.ones(2))]

    def headline(trials, permutations):
        problem = pose_linear(data.features, trials, spaces, BOTH, DecoderSettings())
        analysis = LinearTrials(data.features, problem, Options(folds=2), Executor())
        return against_chance(analysis, permutations, Executor()).headline

    labels = relabellings(data.trials.labels, data.trials.stretches, 2)[2]
    names = np.take(data.trials.phonemes, labels)
    relabelled = [
        replace(t, phoneme=name) for t, name in zip(data.trials.trials, names, strict=True)
    ]
    as_if_true = headline(TrialSet(tuple(relabelled), data.trials.phonemes, data.trials.rows), 1)
    for score, other in zip(headline(data.trials, 2), as_if_true, strict=True):
        assert score.chance[1] == pytest.approx(other.value)


def test_no_choice_sees_the_held_out_labels(make_trials):
    data = make_trials(depth=0.05)
    [before] = pose(data).decode().outcomes
    trials = list(data.trials.trials)
    trials[:2] = (replace(trials[i], phoneme=trials[1 - i].phoneme) for i in range(2))
    data.trials = replace(data.trials, trials=tuple(trials))
    [after] = pose(data).decode().outcomes
    first_round = before.trial_of < 4
    assert after.decoded[first_round] == pytest.approx(before.decoded[first_round])
    assert after.decoded[~first_round] != pytest.approx(before.decoded[~first_round])


def test_the_tuned_band_wins_and_more_trials_help(make_trials):
    problem = pose(make_trials(depth=0.1, rounds=6), sets=np.s_[::-1])
    result = against_chance(problem, 20, Executor())
    _, accuracy = result.headline
    assert accuracy.p_value == 1 / 21
    assert accuracy.chance.mean() == pytest.approx(0.25, abs=0.05)
    assert accuracy.interval[0] < accuracy.value < accuracy.interval[1]
    assert [ranked.candidate.bands.name for ranked in result.ranking[-2:]] == ["b", "b"]
    assert result.contribution.argmax() < 6
    curve = problem.learning_curve(result)
    assert curve.accuracy[0] < curve.accuracy[-1] == pytest.approx(result.ranking[0].accuracy)


def test_permuting_stops_once_the_verdict_is_settled(make_trials):
    none, clear = (
        against_chance(pose(make_trials(8, 2, depth=depth), ["ridge"], np.s_[:1]), 100, Executor())
        for depth in (0, 1)
    )
    assert (none.null, len(none.chance[0])) == ("refitted", 20) and none.p_value > 0.05
    assert (clear.null, clear.p_value) == ("beyond doubt", 1 / 101)
    assert clear.headline[1].chance.mean() == pytest.approx(1 / 8, abs=0.04)


def test_the_response_time_is_the_memorys(make_trials):
    data = make_trials(depth=1)
    quick, slow = (
        pose(data, ["ridge"], np.s_[:1], memory_s=memory_s).decode().response_s
        for memory_s in (0.02, 0.45)
    )
    assert quick < 0.05 < 0.15 < slow < 0.5


def test_threads_batches_and_a_dask_cluster_give_the_same(make_trials, monkeypatch):
    from distributed import LocalCluster

    data = make_trials(depth=0.05)
    problem, features = pose(data, sets=np.s_[1:], folds=2), data.features
    decoder, halves = DecoderSettings(), Options(folds=2)
    plain = ScreenedProblem(
        data.trials, [data.space], ["l-curve"], [], decoder, False, problem.features
    )
    track = Track("given", ("x",), np.roll(features.values[:600, :1], 1))
    moving = pose_track(features, track, ["ridge"], decoder, 2)

    def scores(executor):
        [outcome] = against_chance(problem, 5, executor).outcomes
        others = (
            ScreenedTrials(plain, halves, executor).decode(),
            TrackAnalysis(moving, True, halves, executor).decode(),
        )
        ranked = [each.r for other in others for each in other.ranking]
        return np.r_[outcome.decoded.ravel(), outcome.chance.ravel(), ranked]

    alone = scores(Executor())
    assert (scores(Executor(jobs=2)) == alone).all()
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        with open_executor(scheduler=cluster.scheduler_address) as executor:
            assert (scores(executor) == alone).all()
        assert cluster.scheduler.n_tasks >= 2
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        monkeypatch.setattr("bci_synth.evaluation.validation.executor._CONNECT_S", 0.5)
        with (
            pytest.raises(InputError, match="no workers"),
            open_executor(1, cluster.scheduler_address),
        ):
            pass
    monkeypatch.setattr(comparison, "_FIRST_PERMUTATIONS", 2)
    assert scores(Executor()) == pytest.approx(alone)
