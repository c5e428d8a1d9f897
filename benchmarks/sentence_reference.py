"""A plain offline ridge decoder with a microphone's targets. It tells how hard a participant is."""

import numpy as np
from scipy import ndimage, signal
from sklearn.linear_model import Ridge

from bci_synth import load_voice
from bci_synth.decoding.targets import TargetSpace
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.voices.microphone import analyse_sound
from benchmarks.sentence_participant import RATE_HZ, SOUND_HZ


def high_gamma(recording):
    """(frames, 5 x channels): five means of 30 ms of the amplitude, in the participant's band."""
    band = signal.butter(4, (70, 170), "bandpass", fs=RATE_HZ, output="sos")
    power = [
        np.mean(signal.sosfilt(band, channel).reshape(-1, RATE_HZ // 100) ** 2, axis=1)
        for channel in recording.streams[0].read().T
    ]
    means = ndimage.uniform_filter1d(np.sqrt(power, dtype=np.float32).T, 3, axis=0, origin=1)
    return np.hstack([np.roll(means, 3 * lag, axis=0) for lag in range(5)])


def reference_speech(recording, sound, new):
    """The sound that it decodes from the recording `new`, with half of the shrinkage undone."""
    voice, inputs = load_voice("english"), high_gamma(recording)
    space = TargetSpace(voice, "mel", prosody=True)
    targets = space.points(analyse_sound(sound, SOUND_HZ, voice))[: len(inputs)]
    ridge = Ridge(0.03 * len(inputs) * inputs.var(axis=0).mean()).fit(inputs, targets)
    mean, boost = targets.mean(axis=0), targets.std(axis=0) / ridge.predict(inputs).std(axis=0)
    said = space.speech(mean + (ridge.predict(high_gamma(new)) - mean) * np.sqrt(boost))
    vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz)
    return vocoder.process(said.mel, said.voicing, 1.0, said.pitch_hz, said.loudness)
