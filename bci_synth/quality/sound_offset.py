"""Where a sound file lies on a recording's clock: two devices seldom start or run together.

The sound's power rises and falls with each syllable. So does that of the recording's own
microphone, and more faintly that of the cortex that speaks, so the two can be correlated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal
from scipy.ndimage import gaussian_filter1d

from bci_synth.core.model import Matrix
from bci_synth.core.recording import RecordedStream
from bci_synth.quality.robust import bridge_gaps

SPEECH_BANDS_HZ = ((80, 400), (400, 1000), (1000, 2000), (2000, 4000))
HIGH_GAMMA_HZ = (65, 200)
_STEPS_PER_S = 50
_SLOW_S = 0.15  # what is slower is taken out, or evenly spaced trials would all match each other
_PIECES, _PIECE_S, _SHORTEST_S = 12, 30.0, 5.0
_MOST_CHANNELS = 64
_FARTHEST_S = 120.0  # beyond what the difference of their lengths allows
_MOST_DRIFT = 0.002  # sound cards stay well within this of their nominal rate
_PEAK_S = 0.5  # lags this near the best belong to it
_CLEAR_SD, _CLEAR_LEAD = 7.0, 1.5  # the best lag, over all others and over the best of them
_DRIFT_GAIN = 1.1  # of the match, without which the clocks are taken to agree


class Match(NamedTuple):
    """At time t of the recording, the sound file is at `offset_s + (1 + drift) * t`."""

    offset_s: float
    drift: float


def match_sound(
    sound: Matrix, witness: RecordedStream, band_hz: tuple[float, float]
) -> Match | None:
    """By the power of the `witness`'s channels in a band. None if no lag stands out.

    `sound` is what `syllables` gives for the whole file.
    """
    if min(witness.duration_s, len(sound) / _STEPS_PER_S) < _SHORTEST_S:
        return None
    reach = round(_FARTHEST_S * _STEPS_PER_S + abs(len(sound) - witness.duration_s * _STEPS_PER_S))
    count = min(_PIECES, int(np.ceil(witness.duration_s / _PIECE_S)))
    piece_s = min(_PIECE_S, witness.duration_s / count)
    firsts = np.linspace(0, witness.duration_s - piece_s, count) * _STEPS_PER_S // 1
    every = int(np.ceil(len(witness.info.channels) / _MOST_CHANNELS))
    curves = []
    for first in firsts.astype(int).tolist():
        start = round(first / _STEPS_PER_S * witness.info.rate_hz)
        samples = witness.read(start, start + round(piece_s * witness.info.rate_hz))[:, ::every]
        piece = syllables(samples, witness.info.rate_hz, [band_hz])
        curves.append(_match_by_lag(piece, sound, first, reach))
    return _best_line(np.array(curves), firsts + piece_s * _STEPS_PER_S / 2, reach)


def syllables(samples: np.ndarray, rate_hz: float, bands_hz: Sequence[Sequence[float]]) -> Matrix:
    """(steps, bands × channels): the quick changes of each log power, with no delay."""
    samples = bridge_gaps(samples)
    edges = np.round(np.arange(0, len(samples) - 1, rate_hz / _STEPS_PER_S)).astype(int)
    powers = []
    for low_hz, high_hz in bands_hz:
        band = [low_hz, min(high_hz, 0.45 * rate_hz)]
        sections = signal.butter(2, band, "bandpass", fs=rate_hz, output="sos").astype(np.float32)
        squares = signal.sosfiltfilt(sections, samples - samples[0], axis=0) ** 2
        powers.append(np.add.reduceat(squares, edges, axis=0)[:-1] / np.diff(edges)[:, None])
    power = np.hstack(powers)
    # The floor keeps a room's noise, or digital silence, from counting as much as speech.
    level = np.log(power + 0.1 * power.mean(axis=0) + 1e-30)
    quick = gaussian_filter1d(level, 1, axis=0)
    quick -= gaussian_filter1d(level, _SLOW_S * _STEPS_PER_S, axis=0)
    return np.clip(quick / (quick.std(axis=0) + 1e-6), -4, 4)  # no artifact may decide


def _match_by_lag(piece: Matrix, sound: Matrix, first: int, reach: int) -> Matrix:
    """For lags from -`reach` to `reach`: the squared correlations, less what chance gives."""
    wanted = np.arange(first - reach, first + len(piece) + reach)
    near = sound[np.clip(wanted, 0, len(sound) - 1)]
    near[(wanted < 0) | (wanted >= len(sound))] = 0
    size = fft.next_fast_len(len(near), real=True)
    spectra = fft.rfft(piece.T.astype(np.float32), size).conj()
    squares, energy = np.zeros((2, 2 * reach + 1))
    for band in near.T.astype(np.float32):
        products = fft.irfft(spectra * fft.rfft(band, size), size)[:, : len(squares)]
        squares += np.sum(products**2, axis=0)
        sums = np.r_[0, np.cumsum(band**2, dtype=float)]
        energy += sums[len(piece) :] - sums[: len(squares)]
    if not (overlaps := energy > 0.1 * energy.max()).any():
        return np.zeros(len(squares))
    ratio = squares / np.where(overlaps, energy, 1)
    return np.where(overlaps, ratio / (np.median(ratio[overlaps]) + 1e-12) - 1, 0)


def _best_line(curves: Matrix, middles: Matrix, reach: int) -> Match | None:
    """The pieces' best lags lie on a line, whose slope is the drift."""
    centre, span = middles.mean(), max(np.ptp(middles), 1)
    most = int(_MOST_DRIFT * span)

    def along(drift: float) -> Matrix:
        shifts = np.round(drift * (middles - centre)).astype(int)
        return np.sum([np.roll(c, -shift) for c, shift in zip(curves, shifts, strict=True)], axis=0)

    drift = max(np.arange(-most, most + 1) / span, key=lambda each: along(each).max())
    if along(drift).max() < _DRIFT_GAIN * along(0).max():
        drift = 0.0
    total = along(drift)
    best = int(total.argmax())
    others = total[(np.abs(np.arange(len(total)) - best) > _PEAK_S * _STEPS_PER_S) & (total != 0)]
    if not len(others) or total[best] < max(_CLEAR_SD * others.std(), _CLEAR_LEAD * others.max()):
        return None
    return Match(float(best - reach - drift * centre) / _STEPS_PER_S, float(drift))
