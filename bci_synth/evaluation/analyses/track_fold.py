"""One fold of a track: choose on the other folds, fit, then decode it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix, Rows
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import decoder_named
from bci_synth.decoding.decoders.ridge import direction_reliability
from bci_synth.decoding.linear.decoder import filtering_decoder, filtering_decoders
from bci_synth.decoding.linear.lag_search import screen_inputs
from bci_synth.decoding.linear.model import LinearModel, run_filter
from bci_synth.decoding.linear.projection import Projection, fit_projection, whiten
from bci_synth.decoding.linear.ridge_path import FeatureSums, RidgePath
from bci_synth.decoding.linear.sums import Sums, TrainingSet, TrialRows, input_scale
from bci_synth.decoding.training import FOLDS, FoldDealer, LabelledTrial, Training
from bci_synth.evaluation.analyses.permuted_fit import contribution
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Track
from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.evaluation.validation.tally import make_tally
from bci_synth.settings import DecoderSettings

_EXCERPT_FRAMES = 1000  # of each inner fold, on which the Kalman filter is tuned and a model chosen
_FEW_INPUTS = 256
_CHUNK_FRAMES = 2048
_PIECE_S = 5.0  # stands in for a trial
_CURVE_POINTS = 4


class TrackInputs(NamedTuple):
    """A decoder's inputs: some features, and `lags` earlier rows of them, `step` apart."""

    columns: Rows
    lags: int
    step: int


@dataclass(frozen=True, eq=False)
class TrackProblem:
    """All that a job needs. Positions count the usable frames only."""

    track: Track
    band_sets: Sequence[BandSet]
    models: Sequence[str]
    references: Sequence[str]  # models that are ranked beside those, and cannot win
    decoder: DecoderSettings
    rate_hz: float
    values: NDArray[np.floating]  # (frames, features)
    frames: Rows  # at each position
    targets: Matrix  # at each position, less `target_mean`
    target_mean: Matrix
    folds: Sequence[Rows]  # of positions
    cells: Sequence[Rows]  # the positions that are learnt from; as many cells in each fold

    @property
    def own_context(self) -> TrackInputs:
        step = max(round(self.decoder.lag_s * self.rate_hz), 1)
        return TrackInputs(np.arange(self.values.shape[1]), self.decoder.lags, step)

    def inputs(self, positions: Rows, context: TrackInputs) -> NDArray[np.floating]:
        """As `Context.of` gives them."""
        back = np.arange(context.lags + 1) * context.step
        rows = np.maximum(self.frames[positions, None] - back, 0)
        first, last = rows.min(), rows.max()
        span = self.values[first : last + 1].take(context.columns, axis=1)
        return span[rows - first].reshape(len(positions), -1)

    def project(self, positions: Rows, context: TrackInputs, weights: Matrix) -> Matrix:
        """`inputs @ weights`, without holding all the inputs."""
        weights = weights.astype(self.values.dtype)
        parts = [self.inputs(part, context) @ weights for part in _chunks(positions)]
        return np.concatenate(parts, dtype=float)

    def training_cells(self, fold: int) -> Rows:
        fold_of = np.arange(len(self.cells)) * len(self.folds) // len(self.cells)
        return np.flatnonzero(fold_of != fold)


class Summed(NamedTuple):
    problem: TrackProblem
    context: TrackInputs
    cells: Sequence[Sums]


class InnerFit(NamedTuple):
    r: float  # what ridge reaches in the inner folds
    penalty: float


class BandsTried(NamedTuple):
    fitted: list[InnerFit]  # by band set
    tallies: list[Matrix]  # held out, by band set
    contribution: Matrix


class ContextTried(NamedTuple):
    r: float  # in the inner folds
    lags: int
    step: int
    model: str  # the one that the inner folds chose
    outputs: dict[str, Matrix]  # held out, by model
    curve: list[Matrix]  # ridge's tallies, from fewer cells


def sum_cell(problem: TrackProblem, task: tuple[Rows, TrackInputs]) -> Sums:
    """Products are of the features' own precision within a chunk, which is twice as fast."""
    positions, context = task
    size, y = len(context.columns) * (context.lags + 1), problem.targets[positions]
    x, xx, xy = np.zeros(size), np.zeros((size, size)), np.zeros((size, y.shape[1]))
    for part in _chunks(positions):
        inputs = problem.inputs(part, context)
        x += inputs.sum(axis=0, dtype=float)
        xx += inputs.T @ inputs
        xy += inputs.T @ problem.targets[part].astype(inputs.dtype)
    return Sums(len(y), x, y.sum(axis=0), xx, xy, y.T @ y)


def try_bands(summed: Summed, task: tuple[int, str]) -> BandsTried:
    """Each set of bands with one linear model, at the settings' own context."""
    (problem, every, _), (fold, name) = summed, task
    tested, truth = problem.folds[fold], problem.targets[problem.folds[fold]]
    inputs, start = problem.inputs(tested, every), 0.1
    parts, fitted, tallies = np.zeros(len(every.columns)), [], []
    widest = max(problem.band_sets, key=lambda bands: bands.columns.sum())
    for bands in problem.band_sets:
        context = every._replace(columns=np.flatnonzero(bands.columns))
        used = np.flatnonzero(np.tile(bands.columns, every.lags + 1))
        inner = _inner_folds(summed, fold, used)
        if len(used) > _FEW_INPUTS:
            sums = [own for own, _ in inner]
            start = screen_inputs(sums, [len(used)], problem.decoder.penalty, start).penalty
        output, projection = np.zeros_like(truth), _fit(problem, context, inner, start)
        penalty = projection.penalty if projection else start
        fitted.append(InnerFit(_expected_r(projection), penalty))
        if projection is not None:
            model, own = _linear_model(problem, name, projection), inputs.take(used, axis=1)
            output = _run(model, own @ model.weights.astype(own.dtype))
            if bands is widest:
                parts[context.columns] = contribution(projection, own, truth, every.lags)
        tallies.append(make_tally(output, truth))
    return BandsTried(fitted, tallies, parts)


def try_context(summed: Summed, task: tuple[int, Sequence[int], InnerFit]) -> ContextTried:
    """Every model, with the best of some numbers of lags. The first has been `InnerFit` before."""
    (problem, longest, _), (fold, choices, plain) = summed, task
    features, tested = len(longest.columns), problem.folds[fold]
    inner = _inner_folds(summed, fold, np.arange(features * (longest.lags + 1)))
    sizes = [features * (lags + 1) for lags in choices]
    best = screen_inputs([sums for sums, _ in inner], sizes, problem.decoder.penalty, plain.penalty)
    # With little data, undoing the shrinkage can cost more than the context brings.
    for size, penalty in ((best.inputs, best.penalty), (sizes[0], plain.penalty)):
        context = longest._replace(lags=size // features - 1)
        own = [(_take(sums, np.arange(size)), positions) for sums, positions in inner]
        projection = _fit(problem, context, own, penalty)
        if size == sizes[0] or _expected_r(projection) > plain.r:
            break
    outputs, evidence = {}, {}
    for name in (*problem.models, *problem.references):
        if projection is None:
            mean = problem.targets[np.concatenate([rows for _, rows in inner])].mean(axis=0)
            outputs[name] = np.tile(mean, (len(tested), 1))
        elif name in filtering_decoders():
            model = _linear_model(problem, name, projection)
            outputs[name] = _run(model, problem.project(tested, context, model.weights))
            evidence[name] = _inner_r(model, projection)
        else:
            outputs[name] = _refit(problem, name, fold, context)
    chosen = max(problem.models, key=lambda name: evidence.get(name, 0))
    curve = _learn_from_less(summed, fold, context, penalty)
    return ContextTried(_expected_r(projection), context.lags, context.step, chosen, outputs, curve)


def curve_points(problem: TrackProblem) -> Rows:
    """The numbers of cells that the learning curve learns from."""
    most = len(problem.training_cells(0))
    return np.unique(np.linspace(1, most, _CURVE_POINTS).round().astype(int))


def _chunks(positions: Rows) -> list[Rows]:
    return np.array_split(positions, len(positions) // _CHUNK_FRAMES + 1)


def _take(sums: Sums, used: Rows) -> Sums:
    if len(used) == len(sums.x):
        return sums
    xx = sums.xx.take(used, axis=0).take(used, axis=1)
    return replace(sums, x=sums.x[used], xx=xx, xy=sums.xy[used])


def _inner_folds(summed: Summed, fold: int, used: Rows) -> list[tuple[Sums, Rows]]:
    """Each one's sums and positions."""
    inner = []
    for cells in np.array_split(summed.problem.training_cells(fold), FOLDS):
        first, *others = (_take(summed.cells[cell], used) for cell in cells)
        inner.append((sum(others, first), np.concatenate([summed.problem.cells[c] for c in cells])))
    return inner


def _fit(
    problem: TrackProblem, context: TrackInputs, inner: Sequence[tuple[Sums, Rows]], penalty: float
) -> Projection | None:
    """None if no feature varies, or no target does. With few inputs it finds its own penalty."""
    excerpts = []
    for fold, (_, positions) in enumerate(inner):
        middle = positions[max(len(positions) - _EXCERPT_FRAMES, 0) // 2 :][:_EXCERPT_FRAMES]
        x = problem.inputs(middle, context).astype(float)
        excerpts.append(TrialRows("", fold, x, problem.targets[middle]))
    training = TrainingSet.of_sums({fold: sums for fold, (sums, _) in enumerate(inner)}, excerpts)
    total = training.total()
    if not (input_scale(total).any() and whiten(total.covariances()[2], total.means()[1])[0].size):
        return None
    is_quick = len(total.x) <= _FEW_INPUTS
    return fit_projection(training, problem.decoder.penalty if is_quick else penalty, steady=False)


def _expected_r(projection: Projection | None) -> float:
    """From the noise that the inner folds show, averaged over the targets."""
    if projection is None:
        return 0.0
    variances = projection.readout**2
    reached = direction_reliability(projection.noise, restores=False) @ variances
    return float(np.mean(np.sqrt(reached / (variances.sum(axis=0) + 1e-300))))


def _linear_model(problem: TrackProblem, name: str, projection: Projection) -> LinearModel:
    settings = problem.decoder.model_copy(update={"memory_s": 0})
    return filtering_decoder(settings, name).filter(projection)


def _run(model: LinearModel, projected: NDArray[np.floating]) -> Matrix:
    """The output, given `inputs @ model.weights`."""
    states = run_filter(np.add(projected, model.offset), model.transition)
    return states @ model.readout + model.mean


def _inner_r(model: LinearModel, projection: Projection) -> float:
    gain = np.linalg.lstsq(projection.weights, model.weights)[0]
    states = [run_filter(rows @ gain, model.transition) for rows, _ in projection.held_out]
    output = np.concatenate(states) @ model.readout
    truth = np.concatenate([rows for _, rows in projection.held_out]) @ projection.readout
    return float(np.nan_to_num(mean_score(correlation(output, truth))))


def _refit(problem: TrackProblem, name: str, fold: int, context: TrackInputs) -> Matrix:
    """Any decoder of the registry, on all the rows."""
    changes = {"model": name, "lags": context.lags, "memory_s": 0}
    settings = problem.decoder.model_copy(update=changes)
    # A track's rows need not be frames, so its inputs are made here, and come with their lags.
    decoder = decoder_named(settings.model)(settings, Context(0, 1))
    dealer, pieces = FoldDealer(), []
    for positions in (problem.cells[cell] for cell in problem.training_cells(fold)):
        piece_count = int(len(positions) / problem.rate_hz / _PIECE_S) + 1
        for piece in np.array_split(positions, piece_count):
            inputs, rows = problem.inputs(piece, context), np.arange(len(piece))
            targets = problem.targets[piece]
            pieces.append(LabelledTrial.of_rows("", inputs, rows, targets, fold=dealer.next("")))
    model = decoder.fit(Training(pieces, steady=False)).model
    return model.predict(problem.inputs(problem.folds[fold], context))


def _learn_from_less(
    summed: Summed, fold: int, context: TrackInputs, penalty: float
) -> list[Matrix]:
    problem, used = summed.problem, np.arange(len(context.columns) * (context.lags + 1))
    points, tested, total = curve_points(problem), problem.folds[fold], None
    weights, offsets = [], []
    for count, cell in enumerate(problem.training_cells(fold), 1):
        sums = _take(summed.cells[cell], used)
        total = sums if total is None else total + sums
        if count in points:
            scale, (x, y), (_, xy, _) = input_scale(total), total.means(), total.covariances()
            path = RidgePath([FeatureSums(total.count, total.x, total.xx)], scale, penalty)
            weights.append(path.vectors @ (path.vectors.T @ xy / (path.values + penalty)[:, None]))
            offsets.append(y - x @ weights[-1])
    outputs = problem.project(tested, context, np.hstack(weights)) + np.concatenate(offsets)
    return [make_tally(own, problem.targets[tested]) for own in np.hsplit(outputs, len(points))]
