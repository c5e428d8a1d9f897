"""A microphone's sound as the frames that a voice speaks with."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from bci_synth.synthesis.trajectory import Trajectory, at_rest_in_silence
from bci_synth.synthesis.voice import Voice
from corpora.acoustics import analysis
from corpora.acoustics.hum import without_hum
from corpora.acoustics.levels import measure_loudness, vowel_gain
from corpora.errors import InputError

_RUMBLE_HZ = 50.0
_SHORTEST_S, _LOWEST_RATE_HZ = 0.1, 4000


def analyse_sound(sound: ArrayLike, rate_hz: float, voice: Voice) -> Trajectory:
    """The MELs, voicing, loudness and pitch of mono `sound`, at the `voice`'s rate and warping.

    The sound's unit does not matter: its vowels get a loudness near 1, and its quietest stretches
    are taken as the room's noise and get 0. So give it both speech and some silence.
    """
    samples = np.asarray(sound)
    if samples.ndim != 1 or rate_hz < _LOWEST_RATE_HZ or len(samples) < _SHORTEST_S * rate_hz:
        raise InputError(
            f"The sound must be one channel of at least {_SHORTEST_S} s, at {_LOWEST_RATE_HZ} Hz "
            f"or more. It has the shape {samples.shape}, at {rate_hz:g} Hz."
        )
    if not (np.isfinite(samples).all() and samples.min() < samples.max()):
        raise InputError("The sound is flat, or is not finite. Check the microphone's channel.")
    frames = analysis.count_frames(samples, rate_hz)
    samples = analysis.resample(samples - samples.mean(), rate_hz, voice.rate_hz)
    samples = without_hum(samples, voice.rate_hz)
    high_pass = signal.butter(2, _RUMBLE_HZ, "highpass", fs=voice.rate_hz, output="sos")
    samples = np.pad(signal.sosfiltfilt(high_pass, samples), (0, 1))  # resampling may round down
    power = analysis.frame_power(samples, voice.rate_hz)[:frames]
    gain = vowel_gain(power)
    samples *= gain
    loudness = measure_loudness(power * gain**2)
    mel = analysis.mel_cepstra(samples, voice.rate_hz, voice.alpha)[:frames]
    f0_hz, voicing = (x[:frames] for x in analysis.pitch_and_voicing(samples, voice.rate_hz))
    return Trajectory(
        None,
        at_rest_in_silence(mel, loudness, voice.mel.mean(axis=0)),
        at_rest_in_silence(voicing, loudness, np.zeros(1)),
        loudness,
        analysis.bridge_pitch(f0_hz * (loudness > 0), voice.f0_hz),
    )
