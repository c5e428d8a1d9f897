"""What a plain scikit-learn model gets on the same folds, so that a gap to ours shows."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bci_synth.core.model import Matrix, Rows
from bci_synth.decoding.linear.moving_regression import MOST_INPUTS
from bci_synth.evaluation.analyses.track_fold import TrackInputs, TrackProblem
from bci_synth.evaluation.inputs.features_and_trials import Features, TrialSet
from bci_synth.evaluation.validation.comparison import Comparison
from bci_synth.evaluation.validation.cross_validation import Baseline
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Split
from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.tasks.speech.held_out import TextProblem, onset_of

_MOST_FEATURES = 256
_MOST_INPUTS, _MOST_VALUES = 1024, 2.5e7
_ROWS_AT_ONCE = 1024
_BINS, _FEWEST_REPEATS = 10, 4  # of a trial of text, and of each text
_PENALTY = 0.1  # in units of a feature's variance


def trial_baseline(
    features: Features,
    trials: TrialSet,
    comparison: Comparison,
    folds: Sequence[Split],
    executor: Executor,
) -> Baseline:
    """On whole trials. Ours answers with the phoneme that most of a trial's frames are nearest."""
    tasks: list[tuple[Matrix, Rows, Rows]] = []
    for training, tested in folds:
        lag_s = trials.cue_lag_s(training, features)
        if not tasks or trials.by_lag:
            rows = trials.rows_after(lag_s, features.clean)
            means = np.array([features.values[own].mean(axis=0, dtype=float) for own in rows])
        tasks.append((means[:, features.varying], training, tested))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of constant features, and of classes with one trial
        right = sum(executor.run("Baseline", _classify, trials.labels, tasks))
    ours = comparison.nearest_counts(len(trials.phonemes)).argmax(axis=1) == trials.labels
    method = "shrinkage LDA on each trial's mean"
    return Baseline(method, "trial_accuracy", right / len(ours), float(ours.mean()))


def track_baseline(problem: TrackProblem, comparison: Comparison, executor: Executor) -> Baseline:
    """On the winner's bands, with as much of its context as is quick to fit."""
    winner = comparison.winner
    columns = np.flatnonzero(winner.bands.columns)
    lags = max(min(winner.lags, _MOST_INPUTS // len(columns) - 1), 0)
    context = TrackInputs(columns, lags, max(round(winner.lag_s * problem.rate_hz), 1))
    tasks = [(fold, context) for fold in range(len(problem.folds))]
    output = np.concatenate(list(executor.run("Baseline", _regress, problem, tasks)))
    r = float(mean_score(correlation(output, problem.targets)))
    return Baseline(f"ridge with {lags} lags" if lags else "ridge", "r", r, comparison.scores[0])


def shrinkage_lda(labels: Rows) -> LinearDiscriminantAnalysis:
    """From two trials a class, scikit-learn estimates no shrinkage at all, and then guesses."""
    is_estimable = np.bincount(labels).max() > 2
    return LinearDiscriminantAnalysis("lsqr", shrinkage="auto" if is_estimable else 0.5)


def _classify(labels: Rows, task: tuple[Matrix, Rows, Rows]) -> int:
    """How many held-out trials are right."""
    means, training, tested = task
    x, y = means[training], labels[training]
    has_spread = len(set(y)) < len(y) and np.ptp(x, axis=0).any()
    if not has_spread:  # LDA has no covariance to go by, so the nearest trial answers
        distances = np.sum((means[tested, None] - x) ** 2, axis=2)
        return int(np.sum(y[distances.argmin(axis=1)] == labels[tested]))
    selector = SelectKBest(k=min(_MOST_FEATURES, x.shape[1]))
    model = make_pipeline(StandardScaler(), selector, shrinkage_lda(y))
    return int(np.sum(model.fit(x, y).predict(means[tested]) == labels[tested]))


def _regress(problem: TrackProblem, task: tuple[int, TrackInputs]) -> Matrix:
    fold, context = task
    cells = [problem.cells[cell] for cell in problem.training_cells(fold)]
    values = sum(map(len, cells)) * len(context.columns) * (context.lags + 1)
    cells = [cell[:: int(values / _MOST_VALUES) + 1] for cell in cells]
    # This is the largest array of an evaluation, so it is filled and scaled with no copy.
    positions = np.concatenate(cells)
    x = np.empty((len(positions), len(context.columns) * (context.lags + 1)), problem.values.dtype)
    for start in range(0, len(x), _ROWS_AT_ONCE):
        rows = np.s_[start : start + _ROWS_AT_ONCE]
        x[rows] = problem.inputs(positions[rows], context)
    mean = x.mean(axis=0, dtype=float).astype(x.dtype)
    x -= mean
    spread = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    x /= (spread := np.where(spread > 0, spread, np.inf))
    targets = problem.targets[positions].astype(x.dtype)
    model = Ridge(_PENALTY * len(x), copy_X=False).fit(x, targets)
    weights = np.atleast_2d(model.coef_).T / spread[:, None]
    output = problem.project(problem.folds[fold], context, weights)
    return output - mean @ weights + model.intercept_


def text_baseline(problem: TextProblem, folds: Sequence[Split]) -> float | None:
    """Of shrinkage LDA on ten bins of the scored window. None unless the texts are repeated."""
    if np.bincount(problem.labels).min() < _FEWEST_REPEATS:
        return None
    windows = [
        e.features[np.minimum(onset_of(e) + np.arange(problem.window), len(e.clean) - 1)]
        for e in problem.examples
    ]
    bins = max(min(_BINS, problem.window, MOST_INPUTS // windows[0].shape[1]), 1)
    binned = [[b.mean(axis=0) for b in np.array_split(w, bins)] for w in windows]
    x = np.array([np.concatenate(own) for own in binned])
    right = 0
    for training, tested in folds:
        if not 1 < len(set(problem.labels[training])) < len(training):
            return None
        lda = shrinkage_lda(problem.labels[training])
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a rare text
            lda.fit(x[training], problem.labels[training])
        right += np.sum(lda.predict(x[tested]) == problem.labels[tested])
    return float(right / len(x))
