"""A made-up participant's spike counts and powers, in the layouts of two public data sets.

The electrodes follow a random network of the simulator's articulators, 20 to 120 ms ahead of them.
Speech is slow and uneven, with pauses between words. Some electrodes are silent and many are
sparse. Every block has its own baseline, and every day its own gains and some new neurons.
"""

import h5py
import numpy as np
from scipy.io import savemat
from scipy.ndimage import gaussian_filter1d

from bci_synth.simulation.gestures import ARTICULATORS, articulate
from calibration.trials import to_frames
from corpora.phonetics import espeak
from corpora.phonetics.intonation import rises

ELECTRODES, BIN_FRAMES, BIN_S = 256, 2, 0.02
BLOCK_TRIALS = 20
_UNITS, _LONGEST_LEAD = 64, 12
_MEDIAN_RATE_HZ, _SILENT_SHARE, _NEW_NEURON_SHARE = 8.0, 0.08, 0.05
_DEPTH = 0.4  # the mean standard deviation of a log rate during speech
_REST_FRAMES = (20, 50)  # at each end of a trial
_PAUSE_CHANCE = 0.3


def movements(text, slowness, random):
    """(frames, inputs) of positions and speeds, `slowness` times as long as fluent speech."""
    paused = " ".join(word + "," * (random.random() < _PAUSE_CHANCE) for word in text.split())
    _, phones = espeak.speak(paused, "en", 175)
    phones = [(start_s + 0.05, phone) for start_s, phone in phones]
    positions = articulate(phones, to_frames(phones[-1][0] + 0.1), rises(text), random)
    inputs = np.hstack([positions, 3 * np.gradient(positions, axis=0)])
    moving = np.flatnonzero(np.abs(positions).max(axis=1) > 0.02)
    frames = round((moving[-1] - moving[0]) * slowness * random.uniform(0.85, 1.15))
    wander = gaussian_filter1d(random.standard_normal(frames), 10 * slowness)
    places = np.cumsum(np.exp(0.25 * wander / wander.std()))
    places = moving[0] + places * (moving[-1] - moving[0]) / places[-1]
    slow = np.transpose([np.interp(places, np.arange(len(inputs)), x) for x in inputs.T])
    return np.pad(slow, (random.integers(*_REST_FRAMES, 2), (0, 0)))


class Participant:
    def __init__(self, seed, slowness):
        self._random = random = np.random.default_rng(seed)
        self._slowness, inputs = slowness, 2 * len(ARTICULATORS)
        self._hidden = random.normal(0, 1.5 / np.sqrt(inputs), (inputs, _UNITS))
        self._bias = random.normal(0, 0.5, _UNITS)
        self._tuning = random.normal(0, _UNITS**-0.5, (_UNITS, ELECTRODES))
        self._leads = random.integers(2, _LONGEST_LEAD + 1, ELECTRODES)
        self._rates_hz = _MEDIAN_RATE_HZ * random.lognormal(0, 1, ELECTRODES)
        self._rates_hz *= random.random(ELECTRODES) > _SILENT_SHARE
        self._depths = _DEPTH * random.uniform(0, 2, ELECTRODES)
        example = self._drive("The quick brown fox jumps over the lazy dog.")
        self._depths /= example.std(axis=0).mean()

    def _drive(self, text):
        inputs = movements(text, self._slowness, self._random)
        return (np.tanh(inputs @ self._hidden + self._bias) - np.tanh(self._bias)) @ self._tuning

    def day(self, texts):
        """For each text: it, its block, and its (bins, electrodes) of counts and of powers."""
        random, trials = self._random, []
        new = random.random(ELECTRODES) < _NEW_NEURON_SHARE
        self._tuning[:, new] = random.normal(0, _UNITS**-0.5, (_UNITS, new.sum()))
        today = random.lognormal(0, 0.3, (2, ELECTRODES))
        for number, text in enumerate(texts):
            if number % BLOCK_TRIALS == 0:
                rate_gain, power_gain = today * random.lognormal(0, 0.15, (2, ELECTRODES))
            drive = np.pad(self._drive(text), ((0, _LONGEST_LEAD + 1), (0, 0)))
            frames = np.arange(0, len(drive) - _LONGEST_LEAD - 1, BIN_FRAMES)[:, None] + self._leads
            gain = np.exp(self._depths * np.take_along_axis(drive, frames, 0))
            counts = random.poisson(BIN_S * self._rates_hz * rate_gain * gain).clip(0, 255)
            # Spike-band power holds the counted spikes, smaller ones nearby, and much noise.
            powers = (1 + 0.1 * gain + 0.1 * counts) * random.gamma(25, 1 / 25, gain.shape)
            powers = (400 * power_gain * powers).astype(np.float32)
            trials.append((text, 1 + number // BLOCK_TRIALS, counts.astype(np.uint8), powers))
        return trials


def write_card(folder, day, split, trials):
    path = folder / f"t15.2023.08.{day:02d}" / f"data_{split}.hdf5"
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.attrs["simulated"] = True
        for number, (text, block, counts, powers) in enumerate(trials):
            group = file.create_group(f"trial_{number:04d}")
            group["input_features"] = np.hstack([counts, powers])
            group.attrs.update(n_time_steps=len(counts), block_num=block, trial_num=number)
            group.attrs["session"] = path.parent.name
            if split != "test":
                group.attrs["sentence_label"] = text
                group["transcription"] = [*map(ord, text.ljust(500, "\0"))]
    return path


def write_willett(folder, day, split, trials):
    path = folder / split.replace("test", "competitionHoldOut") / f"t12.2022.05.{day:02d}.mat"
    path.parent.mkdir(parents=True, exist_ok=True)
    texts, blocks, *features = zip(*trials, strict=True)
    arrays = {name: np.empty((1, len(trials)), object) for name in ("tx1", "spikePow")}
    for cell, parts in zip(arrays.values(), features, strict=True):
        for number, part in enumerate(parts):
            cell[0, number] = part
    texts = ["withheld"] * len(texts) if split == "test" else list(texts)
    savemat(path, arrays | {"sentenceText": texts, "blockIdx": np.c_[blocks,], "simulated": True})
    return path
