"""The steady-state Kalman decoder.

With observations x = H y + noise of covariance Q, the filter sees x only through H'Q⁻¹x. The
shared projection is that statistic with Q shrunk towards its diagonal, so the filter can run in
the targets' few directions, and dead, duplicate or countless features cannot make it singular.
Its noise is measured on held-out trials.
"""

import numpy as np
from scipy.linalg import solve_discrete_are
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.decoders.ridge import assemble, direction_reliability
from bci_synth.decoding.linear.decoder import FilteringDecoder
from bci_synth.decoding.linear.model import LinearModel, run_filter
from bci_synth.decoding.linear.projection import Projection

# Correlated frames hold less evidence than they seem to; lagged ones are smooth already.
_NOISE_FACTORS = 3.0 ** np.arange(-4, 6)


def steady_state_gain(dynamics: Matrix, process_noise: Matrix, observation_noise: Matrix) -> Matrix:
    """For a directly observed state that moves as `dynamics @ state`."""
    identity = np.eye(len(dynamics))
    predicted = solve_discrete_are(dynamics.T, identity, process_noise, observation_noise)
    return np.linalg.solve(predicted + observation_noise, predicted).T


def kalman_model(
    projection: Projection, memory_frames: float, block: int, unshrink: bool = True
) -> LinearModel:
    """`block` is how many frames a training row averaged.

    `memory_frames` is the longest time constant that any direction may have; it can be infinite.
    """
    if projection.steady:
        reliability = direction_reliability(projection.noise, unshrink)
        trial_frames = block * float(np.mean([len(truth) for _, truth in projection.held_out]))
        gain = holding_gain(projection.noise, trial_frames, memory_frames, block)
        return assemble(
            projection, np.diag(gain * reliability), np.diag(1 - gain), reliability, unshrink
        )
    if block != 1:
        raise ValueError("moving targets must be given to the Kalman decoder frame by frame")
    gain, transition, reached = _tracking_filter(projection, memory_frames)
    return assemble(projection, gain, transition, reached, unshrink)


def holding_gain(noise: Matrix, trial_frames: float, memory_frames: float, block: int) -> Matrix:
    """Targets that hold still would fit a state that never moves, and a filter that never listens.

    So the state is a random walk that spreads, over one trial, as far as a change of phoneme does.
    """
    # `block` frames were worth one row's evidence, however correlated they are.
    noise_ratio = block * noise / (2 / trial_frames)
    gain = 2 / (1 + np.sqrt(1 + 4 * noise_ratio))  # the Riccati equation of a random walk, solved
    return np.maximum(gain, -np.expm1(-1 / memory_frames) if memory_frames else 1.0)


def _tracking_filter(projection: Projection, memory_frames: float) -> tuple[Matrix, Matrix, Matrix]:
    """Dynamics by least squares, and the size of the noise by the error on held-out stretches."""
    before = np.concatenate([truth[:-1] for _, truth in projection.held_out])
    after = np.concatenate([truth[1:] for _, truth in projection.held_out])
    dynamics = np.linalg.lstsq(before, after)[0].T
    surprise = after - before @ dynamics.T
    identity = np.eye(len(dynamics))
    process_noise = surprise.T @ surprise / len(surprise) + 1e-9 * identity
    truth = np.concatenate([truth for _, truth in projection.held_out])
    noise = np.clip(projection.noise, 1e-6, 1e6)  # beyond that, the Riccati solver may give up
    longest = np.exp(-1 / memory_frames) if memory_frames else 0.0
    candidates = []
    for factor in _NOISE_FACTORS:
        gain = steady_state_gain(dynamics, process_noise, np.diag(factor * noise))
        kept = np.abs(np.linalg.eigvals((identity - gain) @ dynamics)).max()  # by the slowest mode
        if kept > longest:
            gain = identity - longest / kept * (identity - gain)
        transition = np.ascontiguousarray(((identity - gain) @ dynamics).T)
        states = np.concatenate(
            [run_filter(estimates @ gain.T, transition) for estimates, _ in projection.held_out]
        )
        # Too small a noise leaves the output too large, which a plain gain corrects.
        rescale = np.sum(states * truth, axis=0) / (np.sum(states**2, axis=0) + 1e-12)
        rescale = np.clip(rescale, 0.01, 1.0)
        error = np.mean((states * rescale - truth) ** 2, axis=0)
        candidates.append(
            (error.sum(), gain.T * rescale, transition * rescale / rescale[:, None], 1 - error)
        )
    _, gain, transition, reached = min(candidates, key=lambda candidate: candidate[0])
    return gain, transition, np.clip(reached, 0.01, 1.0)


class Kalman(FilteringDecoder):
    @override
    def filter(self, projection: Projection, unshrink: bool = True) -> LinearModel:
        if projection.steady:
            return kalman_model(projection, self.memory_frames, self.block, unshrink)
        return kalman_model(projection, self.memory_frames or np.inf, 1, unshrink)

    @override
    def decay(self, noise: Matrix, trial_rows: float) -> Matrix:
        return 1 - holding_gain(noise, self.block * trial_rows, self.memory_frames, self.block)


DECODER = Kalman
