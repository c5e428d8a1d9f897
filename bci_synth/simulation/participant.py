"""What the simulated participant's cortex does with an intention.

The result is a hidden log gain for each source of voltage. Only the voltages leave the simulator.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import VOLTAGE_KINDS, ChannelKind
from bci_synth.features.filters import IirFilter
from bci_synth.settings import SimulatorSettings
from calibration.trials import FRAME_RATE_HZ, to_frames

CODE_SIZE = 32
_WANDER_S = 2.0
_DRIFT_S = 120.0
_DAILY_DEPTH = 0.3  # the spread of its logarithm


def phoneme_codes(targets: Mapping[str, NDArray[np.floating]]) -> dict[str, NDArray[np.float64]]:
    """Targets centred and scaled to a mean square length of 1: a code that is linear in them."""
    values = np.array(list(targets.values()), float)
    values -= values.mean(axis=0)
    spread = values.std(axis=0)
    values /= np.maximum(spread, 0.1 * np.median(spread))
    values = values[:, :CODE_SIZE] / np.sqrt(np.mean(np.sum(values**2, axis=1)))
    values = np.pad(values, ((0, 0), (0, CODE_SIZE - values.shape[1])))
    return dict(zip(targets, values, strict=True))


def todays_random(settings: SimulatorSettings, *purpose: int) -> np.random.Generator:
    """For what is drawn anew each day."""
    later_day = [settings.day] if settings.day > 1 else []
    return np.random.default_rng([settings.seed, *purpose, *later_day])


def _one_pole(time_constant_s: float, gain: float | None = None) -> list[float]:
    pole = np.exp(-1 / (time_constant_s * FRAME_RATE_HZ)) if time_constant_s else 0.0
    return [1 - pole if gain is None else gain * np.sqrt(1 - pole**2), 0, 0, 1, -pole, 0]


class Activity(NamedTuple):
    """What drives one array of electrodes for some frames."""

    # How much the participant speaks, then what: (frames, 1 + code), or for each electrode its own,
    # (frames, electrodes, 1 + code).
    intention: NDArray[np.floating]
    slow_wave: NDArray[np.floating] | None = None  # (frames, electrodes), which spikes lock to


class Participant(Protocol):
    @property
    def cortex(self) -> np.random.Generator | None:
        """What its electrodes are drawn from, if not from the simulator's own seed."""

    def process(self, cues: Sequence[str | None]) -> Mapping[ChannelKind, Activity]:
        """Go on by a frame for each cue, which is what is asked for then."""


class PhonemeHolder:
    """Follows the cue after a reaction time that differs from cue to cue.

    A phoneme that has no code gets an arbitrary one, which is linear in no target.
    """

    cortex = None

    def __init__(self, codes: Mapping[str, NDArray[np.float64]], settings: SimulatorSettings):
        self._codes = dict(codes)
        self._reaction_s = settings.reaction_s
        self._seed = settings.seed
        self._random = todays_random(settings, 1)
        self._cue: str | None = None
        self._pending: list[tuple[int, str | None]] = []
        self._present = np.zeros(CODE_SIZE + 1)
        self._rise = IirFilter(_one_pole(settings.rise_s), CODE_SIZE + 1)
        self._frame = 0

    def process(self, cues: Sequence[str | None]) -> Mapping[ChannelKind, Activity]:
        rows = np.empty((len(cues), CODE_SIZE + 1))
        for row, cue in zip(rows, cues, strict=True):
            if cue != self._cue:
                delay_s = self._reaction_s * self._random.uniform(0.7, 1.3)
                self._pending.append((self._frame + to_frames(delay_s), cue))
                self._cue = cue
            while self._pending and self._pending[0][0] <= self._frame:
                self._present = self.encode(self._pending.pop(0)[1])
            row[:] = self._present
            self._frame += 1
        return dict.fromkeys(VOLTAGE_KINDS, Activity(self._rise.process(rows)))

    def encode(self, phoneme: str | None) -> NDArray[np.float64]:
        """Its intention while it holds this phoneme."""
        if phoneme is None:
            return np.zeros(CODE_SIZE + 1)
        if phoneme not in self._codes:
            random = np.random.default_rng([self._seed, zlib.crc32(phoneme.encode())])
            self._codes[phoneme] = random.standard_normal(CODE_SIZE) / np.sqrt(CODE_SIZE)
        return np.r_[1.0, self._codes[phoneme]]


class Population:
    """Sources whose log gain follows the intention, wanders over seconds and drifts over minutes.

    `activation` and `tuning` hold each source's depth of response to speech as such and to the
    phoneme; `wander` and `drift` are standard deviations. Wander does not average out within a
    trial, which is what makes a few trials a small sample.
    """

    def __init__(
        self,
        activation: NDArray[np.float64],
        tuning: NDArray[np.floating],
        wander: float,
        drift: float,
        random: np.random.Generator,
    ) -> None:
        size = len(tuning)
        self._random, self._tuning = random, tuning
        self._weights = np.vstack([activation, random.standard_normal((CODE_SIZE, size)) * tuning])
        self._depth = np.ones(size)
        self._wander = IirFilter(_one_pole(_WANDER_S, wander), size)
        self._drift = IirFilter(_one_pole(_DRIFT_S, drift), size)

    def pass_night(self, replaced: NDArray[np.bool_], random: np.random.Generator) -> None:
        """Each source responds more or less deeply than on day 1; a `replaced` one, differently."""
        preferences = random.standard_normal((CODE_SIZE, len(replaced))) * self._tuning
        self._weights[1:, replaced] = preferences[:, replaced]
        self._depth = random.lognormal(0, _DAILY_DEPTH, len(replaced))
        self._random = random.spawn(1)[0]

    def process(self, intention: NDArray[np.floating]) -> NDArray[np.float64]:
        """(frames, sources) of gains.

        `intention` is (frames, 1 + code), or (frames, electrodes, 1 + code) where each electrode
        follows its own. The sources then go through the electrodes in order, once or more.
        """
        noise = self._random.standard_normal((len(intention), 2, self._weights.shape[1]))
        slow = self._wander.process(noise[:, 0]) + self._drift.process(noise[:, 1])
        weights = self._weights * self._depth
        if intention.ndim == 2:
            return np.exp(intention @ weights + slow)
        weights = weights.reshape(len(weights), -1, intention.shape[1])
        return np.exp(np.einsum("fec,cre->fre", intention, weights).reshape(slow.shape) + slow)
