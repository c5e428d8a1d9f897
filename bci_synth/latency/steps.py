"""A test signal: high-gamma power that jumps from one half of the ECoG grid to the other."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from typing_extensions import override

from bci_synth.core.events import StartTrial
from bci_synth.core.frames import Tick
from bci_synth.core.framing import samples_before
from bci_synth.core.source import Source
from bci_synth.features.filters import IirFilter
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import Simulator
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_BASELINE_S = 3.0
_STEP_S = 1.5
_STRONG_UV = 25.0  # about ten times the background's power in the band
_MICRO_FRAMES = 100


class StepSource(Source):
    """Each step is marked as a trial of one of two phonemes, so the loop calibrates on them."""

    kind = "simulator"
    name = "steps in high-gamma power"
    simulated = has_markers = True
    realtime = False

    def __init__(self, settings: SimulatorSettings, phonemes: tuple[str, str], steps: int) -> None:
        if settings.ecog_channels < 2:
            raise InputError(
                "The steps need at least two ECoG channels: see simulator.ecog_channels."
            )
        quiet = settings.model_copy(update={"encoding": "arbitrary"})
        self._grid = Simulator(quiet.model_copy(update={"micro_channels": 0}))
        self.streams, self.mains_hz = self._grid.streams, settings.mains_hz
        self._micro: list[NDArray] = []
        if settings.micro_channels:
            # Made beforehand and drawn at random, to leave the cores to the loop under test.
            without = ("ecog_channels", "mains_uv", "noisy_channels", "flat_channels")
            array = Simulator(quiet.model_copy(update=dict.fromkeys(without, 0)))
            frames = [array.process([None])["micro"] for _ in range(_MICRO_FRAMES)]
            # Without their common field the frames join in any order.
            self._micro = [(x - x.mean(axis=1, keepdims=True)).astype(np.int16) for x in frames]
            self.streams += array.streams
        self._random = np.random.default_rng(settings.seed)
        # Steps fall anywhere within a frame.
        jitter_s = self._random.uniform(0, 0.01, steps + 1)
        self.steps_s = _BASELINE_S + _STEP_S * np.arange(steps + 1) + jitter_s
        self.duration_s = float(self.steps_s[-1])
        self._phonemes, self._rate_hz = phonemes, settings.ecog_rate_hz
        sections = signal.butter(2, (70, 170), "bandpass", fs=self._rate_hz, output="sos")
        self._band = IirFilter(sections, settings.ecog_channels)
        self._frame = 0

    @override
    def read(self) -> Tick | None:
        start_s, end_s = self._frame / FRAME_RATE_HZ, (self._frame + 1) / FRAME_RATE_HZ
        if end_s > self.steps_s[-1]:
            return None
        samples = self._grid.process([None])
        grid = samples["ecog"]
        first = samples_before(self._frame, self._rate_hz)
        times_s = (first + np.arange(len(grid))) / self._rate_hz
        step = np.searchsorted(self.steps_s, times_s, side="right")[:, None] - 1
        active = (step >= 0) & (np.arange(grid.shape[1]) % 2 == step % 2)
        gamma = self._band.process(self._random.standard_normal(grid.shape))
        grid += _STRONG_UV * np.sqrt(self._rate_hz / 200) * gamma * active
        if self._micro:
            samples["micro"] = self._micro[self._random.integers(len(self._micro))]
        begun = np.flatnonzero((start_s <= self.steps_s) & (self.steps_s < end_s))
        self._frame += 1
        return Tick(samples, {}, [StartTrial(self._phonemes[index % 2]) for index in begun])
