"""What a model of running speech gets beside it, each set on held-out output: its pitch, its
gate, and the metric that trials are scored by."""

from dataclasses import replace

import numpy as np
from scipy import stats

from bci_synth.core.model import Fit, Matrix, SpeechFit
from bci_synth.decoding.decoder import Fitted
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.moving_regression import SPEAKING
from bci_synth.decoding.network.mapper import count_latest
from bci_synth.decoding.network.model import blend_of
from bci_synth.decoding.output.detector import CLOSES, OPENS
from bci_synth.decoding.output.pitch import with_steady_pitch
from bci_synth.decoding.targets import TargetSpace
from bci_synth.tasks.speech.aligner import FEWEST_TRIALS, Aligner, with_rest
from bci_synth.tasks.speech.spoken_trial import SpokenTrial
from calibration.alignment import STEP, Likeness

_GATE_KEPT = 0.4  # of the gate's level, from one frame to the next
_REST_OPENS, _REST_CLOSES = 0.998, 0.97  # the quantiles of rest that the gate's levels lie above
_UNSEEN_REST_ROWS = 250  # with so little rest, the distance to the opening level is doubled
_LOWEST_OPENS, _LOWEST_CLOSES = 0.3, 0.2  # where rest is 0 and speech is 1
_ENOUGH_REST_ROWS = 500  # before the cues, for the rest after the speech to be left out
_LEAST_REST_ROWS = 5  # before each cue; trials with less were cut apart, or follow without a break
_PITCH_LEVEL = 0.01  # the p-value under which the pitch counts as decoded


def complete_fit(
    aligner: Aligner,
    tested: list[SpokenTrial],
    fitted: Fitted,
    *,
    name: str,
    space: TargetSpace,
) -> Fit:
    """The `tested` trials set the gate, and those that the model has held out set the rest."""
    kept = aligner.kept
    held_out = [kept[index] for index in fitted.held_out]
    outputs = [output[::STEP].copy() for output in fitted.held_out.values()]
    # Aligning by a linear output makes its pitch like the text's, so there the bar is higher. A
    # network's few held-out trials could never reach that, and their alignment rests on its phones.
    is_flattered = held_out[0].example.trajectory is None and not blend_of(fitted.model)
    level = _PITCH_LEVEL**3 if is_flattered else _PITCH_LEVEL
    if not (has_pitch := _pitch_p_value(space, held_out, outputs) < level):
        for output in outputs:
            output[:, space.pitch] = 0
    regression = aligner.regression
    regression.update(with_rest(_latest(kept)))
    gate = _gate(tested, regression.held_out(with_rest(tested), SPEAKING))
    clean = np.concatenate([trial.clean for trial in held_out])
    aligned = np.concatenate([trial.aligned for trial in held_out])
    speech = SpeechFit(
        likeness=Likeness.fit(np.concatenate(outputs)[clean], aligned[clean]),
        rest=_mean_at_rest(after_settling(kept)),
        baseline=aligner.trials[-1].example.baseline,
        has_pitch=has_pitch,
    )
    return Fit(
        name,
        with_steady_pitch(fitted.model, space.pitch, has_pitch),
        detector=regression.followed_by(gate, SPEAKING),
        phonemes=(),
        targets=np.zeros((0, len(space.names))),
        penalty=fitted.penalty,
        speech=speech,
    )


def _latest(trials: list[SpokenTrial]) -> list[SpokenTrial]:
    """Those that a network would have aligned again.

    The others keep their first alignment, which takes much of slow speech for pauses. A gate that
    learnt from those would close in the middle of words.
    """
    count = count_latest([len(trial.features) for trial in trials])
    return trials[-max(count, 2 * FEWEST_TRIALS) :]


def after_settling(trials: list[SpokenTrial]) -> list[SpokenTrial]:
    """Without the first of a session. Until the features' normalisation has seen speech, it gives
    rest the values that average speech has later."""
    later = [trial for trial in trials if not trial.is_early]
    return later if len(later) >= 2 else trials


def _mean_at_rest(trials: list[SpokenTrial]) -> Matrix:
    """Of the features, in the latest session if that has several trials."""
    latest = [trial for trial in trials if trial.example.age == trials[-1].example.age]
    at_rest = [t.features[::STEP][t.at_rest] for t in (latest if len(latest) > 1 else trials)]
    total = np.sum([rows.sum(axis=0, dtype=float) for rows in at_rest], axis=0)
    return total / max(sum(map(len, at_rest)), 1)


def _pitch_p_value(space: TargetSpace, trials: list[SpokenTrial], outputs: list[Matrix]) -> float:
    """Of the held-out pitch going with its target in voiced rows, in trial after trial."""
    products = []
    for trial, output in zip(trials, outputs, strict=True):
        targets = trial.targets
        if (voiced := targets[:, space.voicing] > 0.5).sum() > 2:
            x, y = output[voiced, space.pitch], targets[voiced, space.pitch]
            products.append(np.mean((x - x.mean()) * (y - y.mean())))
    if len(products) < 3 or np.ptp(products) == 0:
        return 1.0
    return float(stats.ttest_1samp(products, 0, alternative="greater").pvalue)


def _gate(trials: list[SpokenTrial], held_out: list[Matrix]) -> LinearModel:
    """Smoothed, and scaled so that the detector's two levels lie above nearly all rest."""
    one = np.ones((1, 1))
    smoother = LinearModel(
        (1 - _GATE_KEPT) * one, np.zeros(1), _GATE_KEPT * one, one, np.zeros(1), one
    )
    rest = []
    for trial, rows in zip(trials, held_out, strict=True):
        # Rest before the cue is rest whatever the alignment, which favours rows that look like it.
        silent = trial.at_rest
        rest.append(
            (smoother.predict(rows)[::STEP, 0], silent, np.arange(len(silent)) < trial.first)
        )
    levels, silent, before_cue = (np.concatenate(part) for part in zip(*rest, strict=True))
    sure = silent & before_cue
    if sure.sum() >= _ENOUGH_REST_ROWS:
        closes, opens = _levels_above(levels[sure])
    elif sure.sum() >= _LEAST_REST_ROWS * len(trials):
        closes, opens = _levels_above(levels[silent])
    else:
        closes, opens = _levels_above(_without_speech(levels[silent]))
    scale = (OPENS - CLOSES) / (opens - closes)
    return replace(smoother, readout=scale * one, mean=np.array([CLOSES - scale * closes]))


def _without_speech(rest: Matrix) -> Matrix:
    """Its lower half, and that mirrored about the median.

    Where the only rest is a moment at each end of the speech, much of it is speech that the
    alignment has missed. That would lift the opening level to where speech hardly reaches it.
    """
    if not len(rest):
        return rest
    lower = rest[rest <= np.median(rest)]
    return np.r_[lower, 2 * np.median(rest) - lower]


def _levels_above(rest: Matrix) -> tuple[float, float]:
    """Where the gate closes and opens. A short rest has not yet shown how high rest can go."""
    if not len(rest):
        return _LOWEST_CLOSES, _LOWEST_OPENS
    usual, closes, opens = np.quantile(rest, [0.5, _REST_CLOSES, _REST_OPENS])
    opens += (opens - usual) * min(_UNSEEN_REST_ROWS / len(rest), 1)
    closes = max(closes, _LOWEST_CLOSES)
    return closes, max(opens, closes + 0.01, _LOWEST_OPENS)
