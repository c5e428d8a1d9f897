"""A made-up participant who shares no code with the simulator, and changes vowel at once.

On half of 48 ECoG channels, the log amplitude of high gamma follows three vowel dimensions. The
rest of the signal is a background whose power falls as 1/f², and white noise.
"""

import numpy as np
from scipy import signal

from bci_synth import Recording, StreamInfo
from bci_synth.core.recording import RecordedStream
from calibration import Trial

RATE_HZ, CHANNELS = 1000, 48
# Height, frontness and rounding.
VOWELS = {
    "i": (1, 1, -1), "e": (0.35, 0.9, -1), "ɛ": (-0.35, 0.7, -1), "a": (-1, 0, -1),
    "y": (1, 0.8, 1), "ə": (0, 0, 0), "o": (0.3, -1, 1), "u": (1, -1, 1),
}  # fmt: skip


def shuffled_trials(random, repetitions, trial_s, rest_s=0.0):
    order = []
    for _ in range(repetitions):
        block = random.permutation(list(VOWELS)).tolist()
        order += block[::-1] if order[-1:] == block[:1] else block
    return [Trial(round(3 + k * (trial_s + rest_s), 2), trial_s, v) for k, v in enumerate(order)]


def record(trials, spread, seed, random):
    """`seed` makes the participant, and `random` this recording's noise."""
    dimensions = np.array(list(VOWELS.values()), float)
    dimensions -= dimensions.mean(axis=0)
    weights = np.random.default_rng(seed).normal(0, spread, (3, CHANNELS))
    weights[:, CHANNELS // 2 :] = 0
    shape = (round((trials[-1].end_s + 1) * RATE_HZ), CHANNELS)
    gain = np.ones(shape)
    for trial in trials:
        samples = slice(round(trial.onset_s * RATE_HZ), round(trial.end_s * RATE_HZ))
        gain[samples] = np.exp(dimensions[list(VOWELS).index(trial.phoneme)] @ weights)
    band = signal.butter(4, (70, 170), "bandpass", fs=RATE_HZ, output="sos")
    gamma = signal.sosfilt(band, random.standard_normal(shape), axis=0)
    background = signal.lfilter([1], [1, -0.98], random.standard_normal(shape), axis=0)
    voltages = 10 * gain * gamma / gamma.std() + 6 * background + 2 * random.standard_normal(shape)
    names = tuple(f"E{k + 1}" for k in range(CHANNELS))
    stream = RecordedStream.from_array(
        StreamInfo("ecog", RATE_HZ, names, ("ecog",) * CHANNELS), voltages
    )
    return Recording("made-up participant", (stream,), mains_hz=50, simulated=True)
