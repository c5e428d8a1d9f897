"""A participant for the simulator who goes through a script of running speech.

Half of the ECoG electrodes are motor: they follow the articulation, ahead of the sound. The
others are auditory: they follow the spectrum, after it. Each has a latency of its own.
Microelectrodes are motor, and their neurons fire most in the troughs of a slow local wave.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from bci_synth.core.framing import samples_before
from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import ChannelKind, Marker, StreamInfo
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.participant import Activity, phoneme_codes
from bci_synth.simulation.simulator import Simulator, grid_positions
from bci_synth.simulation.speech_script import Script
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import Voice, load_voice
from calibration.trials import FRAME_RATE_HZ, to_frames

STEP_UV = 0.25  # the amplifier's resolution
MOTOR_LATENCY_S = (-0.2, -0.05)
AUDITORY_LATENCY_S = (0.05, 0.25)
_OWN_VOICE = 0.3  # auditory cortex answers less to one's own speech
_IMAGINED = 0.5  # and motor cortex less to imagined speech
_GLIDE_S = 0.015
_SLOPPINESS = 0.25  # the most that a spoken phone strays towards another


@dataclass(frozen=True)
class SimulatedSpeech:
    script: Script
    info: StreamInfo
    steps: NDArray[np.int16]  # (samples, channels), in units of STEP_UV
    sound: NDArray[np.float32]
    sound_rate_hz: int
    mains_hz: float

    def recording(self) -> Recording:
        """The voltages with a microphone channel, and the utterances as markers."""
        scale = np.float32(STEP_UV)
        microphone = StreamInfo("microphone", self.sound_rate_hz, ("MIC",), ("microphone",))
        return Recording(
            "simulated participant",
            (
                RecordedStream(self.info, len(self.steps), lambda a, b: self.steps[a:b] * scale),
                RecordedStream.from_array(microphone, self.sound[:, None]),
            ),
            tuple(Marker(u.start_s, u.end_s - u.start_s, u.label) for u in self.script.utterances),
            mains_hz=self.mains_hz,
            positions_mm=grid_positions(self.info),
            simulated=True,
        )


class ScriptedSpeaker:
    """Hears, says and imagines a script, whatever the cues, and starts again at its end."""

    def __init__(self, script: Script, settings: SimulatorSettings) -> None:
        voice = load_voice()
        self.cortex, speaking, timing = np.random.default_rng([settings.seed, 3]).spawn(3)
        heard, spoken, imagined = _phoneme_weights(script, voice, speaking)
        motor = (spoken + _IMAGINED * imagined) @ _codes(voice.articulatory, voice.voicing)
        auditory = (heard + _OWN_VOICE * spoken) @ _codes(voice.mel[:, :13])
        self._intentions = np.stack([motor, auditory])
        self._areas: dict[ChannelKind, NDArray[np.int64]] = {
            "ecog": 2 * np.arange(settings.ecog_channels) // max(settings.ecog_channels, 1),
            "micro": np.zeros(settings.micro_channels, int),
        }
        limits = FRAME_RATE_HZ * np.array([MOTOR_LATENCY_S, AUDITORY_LATENCY_S])
        self._latencies = {
            kind: np.round(timing.uniform(*limits[area].T)).astype(int)
            for kind, area in self._areas.items()
        }
        self._slow_wave = _slow_wave(script.frames, settings.micro_channels, timing)
        self._frame = 0
        self.sound, self.sound_rate_hz = (
            _sound(script, heard + spoken, voice, speaking),
            voice.rate_hz,
        )

    def process(self, cues: Sequence[str | None]) -> Mapping[ChannelKind, Activity]:
        length = self._intentions.shape[1]
        frames = self._frame + np.arange(len(cues))
        self._frame += len(cues)
        return {
            kind: Activity(
                self._intentions[area, (frames[:, None] - self._latencies[kind]) % length],
                self._slow_wave[frames % length] if kind == "micro" else None,
            )
            for kind, area in self._areas.items()
        }


def simulate_speech(script: Script, settings: SimulatorSettings) -> SimulatedSpeech:
    """ECoG if the settings have any, else microelectrodes. What is heard or said may leak in.

    With `tuning` and `activation` at 0, the voltages have nothing else to do with the script.
    """
    speaker = ScriptedSpeaker(script, settings)
    simulator = Simulator(settings, participant=speaker)
    info = simulator.streams[0]
    steps = np.empty((samples_before(script.frames, info.rate_hz), len(info.channels)), np.int16)
    for first, voltages in simulator.run(
        [None] * script.frames, speaker.sound, speaker.sound_rate_hz
    ):
        start, voltage = samples_before(first, info.rate_hz), voltages[info.name]
        steps[start : start + len(voltage)] = np.rint(voltage / np.float32(STEP_UV)).clip(
            -32767, 32767
        )
    return SimulatedSpeech(
        script, info, steps, speaker.sound, speaker.sound_rate_hz, settings.mains_hz
    )


def _codes(*targets: NDArray[np.floating]) -> NDArray[np.float64]:
    """(phonemes, 1 + code), laid out as an `Activity`'s intention."""
    codes = phoneme_codes({str(row): values for row, values in enumerate(np.column_stack(targets))})
    return np.array([np.r_[1.0, code] for code in codes.values()])


def _phoneme_weights(script: Script, voice: Voice, random: np.random.Generator) -> NDArray:
    """(3, frames, phonemes): the share of each phoneme in what is heard, spoken and imagined."""
    weights = np.zeros((3, script.frames, len(voice.phonemes)))
    starts_s = [utterance.start_s for utterance in script.utterances]
    for phone in script.phones + script.imagined:
        condition = script.utterances[bisect_right(starts_s, phone.start_s) - 1].condition
        rows = weights[("heard", "spoken", "covert").index(condition)]
        rows = rows[to_frames(phone.start_s) : to_frames(phone.end_s)]
        target = voice.index(phone.label)
        stray = 0.0 if condition == "heard" else random.uniform(0, _SLOPPINESS)
        rows[:, target] = 1 - stray
        alike = np.flatnonzero(np.abs(voice.voicing - voice.voicing[target]) < 0.2)
        rows[:, random.choice(alike)] += stray
    return ndimage.gaussian_filter1d(weights, _GLIDE_S * FRAME_RATE_HZ, axis=1)


def _slow_wave(frames: int, channels: int, random: np.random.Generator) -> NDArray[np.float32]:
    sections = signal.butter(2, (0.3, 1.0), "bandpass", fs=FRAME_RATE_HZ, output="sos")
    wave = signal.sosfilt(sections, random.standard_normal((frames, channels)), axis=0)
    return (wave / wave.std(axis=0)).astype(np.float32)


def _sound(
    script: Script, weights: NDArray[np.float64], voice: Voice, random: np.random.Generator
) -> NDArray[np.float32]:
    """What a microphone in a quiet room picks up."""
    sound = 2e-4 * random.standard_normal(samples_before(script.frames, voice.rate_hz), np.float32)
    for utterance in script.utterances:
        if utterance.condition != "covert":
            first = to_frames(utterance.start_s) - 3
            shares = weights[first : to_frames(utterance.end_s) + 4]
            loudness = shares.sum(axis=1)
            shares = shares / loudness[:, None]
            vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz)
            samples = vocoder.process(shares @ voice.mel, shares @ voice.voicing, loudness)
            start = samples_before(first, voice.rate_hz)
            sound[start : start + len(samples)] += samples
    return sound
