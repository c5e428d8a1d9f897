"""A made-up participant who speaks as a Piper voice does, and shares no code with the simulator.

High gamma on 128 ECoG channels follows a random network of that voice's spectrum, 20 to 120 ms
ahead of the sound. No built-in voice comes from this Piper voice.
"""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from bci_synth import Recording, StreamInfo
from bci_synth.core.recording import RecordedStream
from calibration import Trial

RATE_HZ, CHANNELS, SOUND_HZ = 1000, 128, 16_000
SPEAKER = "en_US-john-medium"
NEW_SENTENCES = (
    "I think we should go home now.", "The weather is very nice today.",
    "Can you bring me something to drink?", "My daughter is coming on Friday.",
    "Please call the nurse for me.", "We had fish and chips for dinner.",
    "He left his keys in the car.", "I want to sit by the door.",
    "She works at the local hospital.", "The children are playing in the park.",
    "It is time to take a break.", "Do you know where my phone is?",
    "I slept well last night.", "They bought a new house in the city.",
    "This is the best day of the week.", "Would you like some more coffee?",
    "The dog is waiting at the gate.", "I need to talk to my wife.",
    "We can finish this in the morning.", "Thank you very much for your help.",
)  # fmt: skip


def read_aloud(texts, cache):
    """Each text's sound at `SOUND_HZ`. `cache` is a folder, as Piper is slow."""
    from corpora.synthetic.piper import piper_reader

    paths, reader = [Path(cache, "".join(filter(str.isalnum, t)) + ".wav") for t in texts], None
    Path(cache).mkdir(parents=True, exist_ok=True)
    for text, path in zip(texts, paths, strict=True):
        if not path.exists():
            reader = reader or piper_reader(SPEAKER, {})
            soundfile.write(path, soxr.resample(*reader(text), SOUND_HZ), SOUND_HZ)
    return [soundfile.read(path, dtype="float32")[0] for path in paths]


def session(texts, sounds, random):
    """Trials, the room's sound, and where the speech lies. A trial's length follows its text."""
    parts, trials, spoken, time_s = [np.zeros(3 * SOUND_HZ, np.float32)], [], [], 3.0
    for text, sound in zip(texts, sounds, strict=True):
        before_s, after_s, rest_s = random.uniform([0.3, 0.3, 1.0], [0.8, 0.8, 1.6]).round(2)
        frames = -(-len(sound) * 100 // SOUND_HZ)
        whole = np.zeros(round((before_s + frames / 100 + after_s + rest_s) * SOUND_HZ), np.float32)
        whole[round(before_s * SOUND_HZ) :][: len(sound)] = sound
        trials.append(
            Trial(round(time_s, 2), round(before_s + frames / 100 + after_s, 2), text=text)
        )
        spoken.append((time_s + before_s, time_s + before_s + frames / 100))
        parts.append(whole)
        time_s += len(whole) / SOUND_HZ
    sound = np.concatenate(parts)
    return trials, sound + 3e-4 * random.standard_normal(len(sound), np.float32), spoken


def spectrum(sound):
    """(frames, 24) of log power in bands that widen with frequency, at 100 Hz."""
    edges = np.unique(np.round((np.geomspace(700, 8000, 25) - 620) / SOUND_HZ * 400)).astype(int)
    padded = np.pad(sound, 200)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 400)[:-1:160]
    blocks = [
        np.add.reduceat(np.abs(np.fft.rfft(block * np.hanning(400))) ** 2, edges, axis=1)[:, :-1]
        for block in np.array_split(windows, len(windows) // 5000 + 1)
    ]
    return np.log(np.concatenate(blocks) + 1e-3)


class Participant:
    def __init__(self, seed, spread, sound):
        """`sound` is an example of the speech, which sets the network's scale."""
        random, bands = np.random.default_rng(seed), spectrum(sound)
        self._mean, self._sd = bands.mean(axis=0), bands.std(axis=0)
        self._hidden = random.normal(0, bands.shape[1] ** -0.5, (bands.shape[1], 64))
        self._bias = random.normal(0, 0.5, 64)
        self._out = random.standard_normal((64, CHANNELS))
        self._leads = random.integers(2, 13, CHANNELS)
        self._out *= spread / self._network(bands).std(axis=0)
        self._centre = self._network(bands).mean(axis=0)

    def _network(self, bands):
        return np.tanh((bands - self._mean) / self._sd @ self._hidden + self._bias) @ self._out

    def record(self, sound, random, microphone=False):
        logs = self._network(spectrum(sound)) - self._centre
        voltages = np.empty((10 * len(logs), CHANNELS), np.float32)
        band = signal.butter(4, (70, 170), "bandpass", fs=RATE_HZ, output="sos")
        for channel, lead in enumerate(self._leads):
            gain = np.exp(np.pad(logs[lead:, channel], (0, lead), "edge")).repeat(10)
            noise = random.standard_normal((3, len(gain)), np.float32)
            gamma = signal.sosfilt(band, noise[0])
            background = signal.lfilter([1], [1, -0.98], noise[1])
            voltages[:, channel] = 10 * gain * gamma / gamma.std() + 6 * background + 2 * noise[2]
        names = tuple(f"E{k + 1}" for k in range(CHANNELS))
        streams = [
            RecordedStream.from_array(
                StreamInfo("ecog", RATE_HZ, names, ("ecog",) * CHANNELS), voltages
            )
        ]
        if microphone:
            info = StreamInfo("audio", SOUND_HZ, ("MIC",), ("microphone",))
            streams.append(RecordedStream.from_array(info, sound[:, None]))
        return Recording("made-up participant", tuple(streams), mains_hz=50, simulated=True)
