"""A second made-up participant for vowels, who is unlike the first wherever that was easy.

Each vowel has an arbitrary pattern over 40 ECoG channels at 1,200 Hz. It scales a broadband signal
whose power falls as 1/f², and takes 30 ms to change. Around that lie alpha and beta rhythms, a
shared background, 60 Hz mains, an amplifier's noise, and a slow drift of each channel's activity.
"""

import numpy as np
from scipy import ndimage, signal

from bci_synth import Recording, StreamInfo
from bci_synth.core.recording import RecordedStream
from benchmarks.vowel_participant import VOWELS

RATE_HZ, CHANNELS = 1200, 40


def record(trials, spread, seed, random):
    """`seed` makes the participant, and `random` this recording's noise."""
    cortex = np.random.default_rng(seed)
    patterns = cortex.normal(spread / 2, spread, (len(VOWELS), CHANNELS))
    patterns *= cortex.random(CHANNELS) < 0.6
    shape = (round((trials[-1].end_s + 1) * RATE_HZ), CHANNELS)
    log_gain = np.zeros(shape)
    for trial in trials:
        samples = slice(round(trial.onset_s * RATE_HZ), round(trial.end_s * RATE_HZ))
        log_gain[samples] = patterns[list(VOWELS).index(trial.phoneme)]

    def noise(numerator, denominator, channels=CHANNELS):
        made = signal.lfilter(numerator, denominator, random.standard_normal((channels, shape[0])))
        return made.T / made.std()

    log_gain = ndimage.uniform_filter1d(log_gain, round(0.03 * RATE_HZ), axis=0)
    log_gain += 0.04 * noise([1], [1, -0.9997])
    voltages = 25 * np.exp(log_gain) * noise([1], [1, -0.95]) + 40 * noise([1], [1, -0.99], 1)
    voltages += 20 * noise(*signal.butter(2, (8, 25), "bandpass", fs=RATE_HZ))
    phase = 2 * np.pi * 60 * np.arange(shape[0]) / RATE_HZ
    hum = sum(np.sin(k * phase) / k**2 for k in (1, 3, 5))
    voltages += np.outer(hum, cortex.uniform(10, 60, CHANNELS)) + 4 * random.standard_normal(shape)
    names = tuple(f"E{k + 1}" for k in range(CHANNELS))
    info = StreamInfo("ecog", RATE_HZ, names, ("ecog",) * CHANNELS)
    stream = RecordedStream.from_array(info, voltages * cortex.lognormal(0, 0.2, CHANNELS))
    return Recording("second made-up participant", (stream,), mains_hz=60, simulated=True)
