"""A simulated participant: cues in, raw voltages out, with the faults of a real recording."""

from collections.abc import Iterator, Sequence

import numpy as np
import soxr
from numpy.typing import ArrayLike, NDArray

from bci_synth.core.framing import samples_before
from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import ChannelKind, Marker, Samples, StreamInfo
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.electrodes import EcogGrid, MicroArray
from bci_synth.simulation.participant import (
    Participant,
    PhonemeHolder,
    phoneme_codes,
    todays_random,
)
from bci_synth.simulation.talker import SOUND_RATE_HZ, Talker
from bci_synth.synthesis.resampler import Resampler
from bci_synth.synthesis.voice import Voice, load_voice
from calibration.given_sounds import held_text
from calibration.labels import marker_label
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames
from corpora.errors import InputError
from corpora.phonetics.languages import guess_language

MICROPHONE = "MIC"
_ROOM_NOISE = 2e-4
_SPEECH_RMS = 0.07  # sound this loud leaks `leak_uv` rms, before the amplifier's low-pass filter
_NOISY_UV = 1000.0
_ARTIFACT_UV = 1500.0
_ARTIFACT_FRAMES = 15
_MOST_DEAD = 0.15  # of the ECoG channels


class Simulator:
    """Seeded: the same settings and cues give the same voltages, however they are chunked.

    `bad_channels`, `leaky_channels` and `tuned_channels` are the truth, for tests to compare
    with. Bad channels and the leak are planted in the ECoG grid. By default the `participant` holds
    the cued phoneme.
    """

    def __init__(
        self,
        settings: SimulatorSettings | None = None,
        voice: Voice | None = None,
        participant: Participant | None = None,
    ):
        self._settings = settings = settings or SimulatorSettings()
        grid, array, faults, self._noise, self._artifacts = np.random.default_rng(
            settings.seed
        ).spawn(5)
        if participant and participant.cortex:
            grid = array = participant.cortex
        self._arrays: dict[StreamInfo, EcogGrid | MicroArray] = {}
        if settings.ecog_channels:
            info = _describe("ecog", "G", settings.ecog_channels, settings.ecog_rate_hz)
            self._arrays[info] = EcogGrid(settings, grid)
        if settings.micro_channels:
            info = _describe("micro", "M", settings.micro_channels, settings.micro_rate_hz)
            self._arrays[info] = MicroArray(settings, array)
        bad = settings.noisy_channels + settings.flat_channels
        if not self._arrays or bad > settings.ecog_channels:
            raise InputError(
                "The simulator needs at least one channel, and no more noisy and flat channels "
                "than ECoG channels. Correct the [simulator] settings."
            )
        self.streams = tuple(self._arrays)
        for day in range(2, settings.day + 1):
            for index, source in enumerate(self._arrays.values()):
                source.pass_night(np.random.default_rng([settings.seed, 6, day, index]))
        if settings.day > 1:
            self._noise, self._artifacts = todays_random(settings, 7).spawn(2)

        self._participant = participant or phoneme_holder(settings, voice)

        order = faults.permutation(settings.ecog_channels)
        # One more dies each night. They come from the far end, which the leak reaches last.
        dead = order[bad:][::-1][: min(settings.day - 1, round(_MOST_DEAD * len(order)))]
        self._noisy = order[: settings.noisy_channels]
        self._flat = np.concatenate([order[settings.noisy_channels : bad], dead])
        leaky = order[bad:][: round(settings.leak_share * len(order)) if settings.leak_uv else 0]
        self._leak = np.zeros(len(order), np.float32)
        self._leak[leaky] = faults.uniform(0.5, 1.5, len(leaky)) * settings.leak_uv / _SPEECH_RMS
        # How strongly each electrode picks up mains and movement.
        self._pickup = {
            info: faults.lognormal(0, 0.3, len(info.channels)).astype(np.float32)
            for info in self.streams
        }
        names = self.streams[0].channels
        self.bad_channels = {names[i]: "noisy" for i in self._noisy}
        self.bad_channels |= {names[i]: "flat" for i in self._flat}
        self.leaky_channels = sorted(names[i] for i in leaky)
        self.tuned_channels = [
            info.channels[i]
            for info, source in self._arrays.items()
            for i in np.flatnonzero(source.tuned)
        ]
        self._talker = participant if settings.overt and isinstance(participant, Talker) else None
        if self._talker:
            self.streams += (StreamInfo("speech", SOUND_RATE_HZ, (MICROPHONE,), ("microphone",)),)
            self._own_voice = Resampler(SOUND_RATE_HZ, settings.ecog_rate_hz)
            self._room = todays_random(settings, 5)
        self._artifact_frame = -_ARTIFACT_FRAMES
        self._frame = 0

    def process(
        self, cues: Sequence[str | None], sound: NDArray[np.floating] | None = None
    ) -> dict[str, Samples]:
        """The voltages of the next frames, by stream name.

        `cues` holds the phoneme asked for in each frame, or None. `sound` is what the loudspeaker
        plays meanwhile, at the ECoG rate; where it is too short, silence follows.
        """
        frames = self._frame + np.arange(len(cues) + 1)
        activity = self._participant.process(cues)
        artifact_age = self._artifact_ages(frames[:-1])
        self._frame += len(cues)
        voltages, spoken = {}, None
        if self._talker:
            said = self._talker.sound
            noise = _ROOM_NOISE * self._room.standard_normal(len(said), np.float32)
            voltages[self.streams[-1].name] = (said + noise)[:, None]
            spoken = self._own_voice.process(said) if self.leaky_channels else None
        for info, source in self._arrays.items():
            edges = np.array([samples_before(k, info.rate_hz) for k in frames.tolist()])
            counts = np.diff(edges)
            time_s = np.arange(edges[0], edges[-1]) / info.rate_hz
            voltage = source.process(activity[info.kinds[0]], counts)
            common = self._mains(time_s)
            if artifact_age.min() < _ARTIFACT_FRAMES:
                since_s = time_s - ((frames[:-1] - artifact_age) / FRAME_RATE_HZ).repeat(counts)
                burst = np.exp(-since_s / 0.03) * np.sign(np.sin(2 * np.pi * 35 * since_s))
                common += _ARTIFACT_UV * burst * (artifact_age < _ARTIFACT_FRAMES).repeat(counts)
            voltage += common.astype(np.float32)[:, None] * self._pickup[info]
            if isinstance(source, EcogGrid):
                self._spoil(voltage, sound, spoken)
            voltages[info.name] = voltage
        return voltages

    def run(
        self, cues: Sequence[str | None], sound: NDArray[np.float32], sound_rate_hz: float
    ) -> Iterator[tuple[int, dict[str, Samples]]]:
        """`process` a second at a time, each with its first frame. `sound` plays from the start."""
        rate_hz = self._settings.ecog_rate_hz
        leaking = soxr.resample(sound, sound_rate_hz, rate_hz)
        for first in range(0, len(cues), FRAME_RATE_HZ):
            heard = leaking[samples_before(first, rate_hz) :]
            yield first, self.process(cues[first : first + FRAME_RATE_HZ], heard)

    def _mains(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        phase = 2 * np.pi * self._settings.mains_hz * time_s
        harmonics = np.sin(phase) + 0.1 * np.sin(2 * phase) + 0.25 * np.sin(3 * phase)
        return np.sqrt(2) * self._settings.mains_uv * harmonics

    def _artifact_ages(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each frame, how many frames ago the latest artifact began."""
        chance = self._settings.artifacts_per_minute / 60 / FRAME_RATE_HZ
        begins = self._artifacts.random(len(frames)) < chance
        if not begins.any():
            return frames - self._artifact_frame
        latest = np.maximum.accumulate(np.where(begins, frames, self._artifact_frame))
        self._artifact_frame = int(latest[-1])
        return frames - latest

    def _spoil(self, voltage: Samples, *sounds: NDArray[np.floating] | None) -> None:
        for sound in sounds:
            if sound is not None and self.leaky_channels:
                voltage[: len(sound)] += sound[: len(voltage), None] * self._leak
        if self.bad_channels:
            shape = (len(voltage), len(self._noisy))
            voltage[:, self._noisy] += _NOISY_UV * self._noise.standard_normal(shape)
            voltage[:, self._flat] = 0


def phoneme_holder(settings: SimulatorSettings, voice: Voice | None) -> PhonemeHolder:
    if settings.encoding == "arbitrary":
        return PhonemeHolder({}, settings)
    voice = voice or load_voice()
    # A voice that was built from sound has that to tell which phonemes are alike.
    shapes = voice.articulatory if voice.speaks_by_positions else voice.mel[:, 1:13]
    targets = np.column_stack([shapes, voice.voicing])
    return PhonemeHolder(phoneme_codes(dict(zip(voice.phonemes, targets, strict=True))), settings)


def simulate_recording(
    trials: Sequence[Trial],
    settings: SimulatorSettings | None = None,
    *,
    duration_s: float | None = None,
    sound: ArrayLike | None = None,
    sound_rate_hz: float = 16_000,
    voice: Voice | None = None,
) -> Recording:
    """A recording of the simulated participant going through trials.

    Parameters
    ----------
    trials : sequence of Trial
        What is cued, and when: phonemes to hold, or texts to say.
    settings : SimulatorSettings, optional
        The ``simulator`` of `load_settings`. A minute of the default microelectrodes takes 700 MB.
    duration_s : float, optional
        By default until a second after the last trial.
    sound : array of shape (samples,), optional
        Played in the room from time 0, with 1 as full scale. It leaks as the settings say, and is
        recorded on a microphone channel.
    sound_rate_hz : float
        Its sampling rate.
    voice : Voice, optional
        Whose targets the cortex encodes; by default the built-in one's.

    Returns
    -------
    Recording
        In memory, with voltages in µV and the trials as markers.

    Examples
    --------
    >>> from bci_synth import load_settings, simulate_recording
    >>> from calibration import Trial
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> trials = [Trial(1 + 4 * k, 3, phoneme) for k, phoneme in enumerate("aiai")]
    >>> recording = simulate_recording(trials, load_settings(changes=small).simulator)
    >>> recording.streams[0].read().shape
    (8500, 8)
    """
    settings = settings or SimulatorSettings()
    texts, talker = [trial.text for trial in trials if trial.text], None
    if texts or settings.follows == "movement":
        language = voice.language if voice else guess_language(texts)
        durations_s = {to_frames(trial.onset_s): trial.duration_s for trial in trials}
        in_order = [durations_s[onset] for onset in sorted(durations_s)]
        talker = Talker(settings, language, in_order, phoneme_holder(settings, voice))
    simulator = Simulator(settings, voice, talker)
    duration_s = duration_s or max((trial.end_s for trial in trials), default=0) + 1
    cues: list[str | None] = [None] * to_frames(duration_s)
    for trial in trials:
        for frame in range(to_frames(trial.onset_s), min(to_frames(trial.end_s), len(cues))):
            cues[frame] = trial.text or (held_text(trial.phoneme) if talker else trial.phoneme)
    samples = {
        info: np.empty((samples_before(len(cues), info.rate_hz), len(info.channels)), np.float32)
        for info in simulator.streams
    }
    room = np.zeros(0, np.float32) if sound is None else np.asarray(sound, np.float32)
    for first, voltages in simulator.run(cues, room, sound_rate_hz):
        for info, array in samples.items():
            start = samples_before(first, info.rate_hz)
            array[start : start + len(voltages[info.name])] = voltages[info.name]
    if sound is not None:
        microphone = StreamInfo("microphone", sound_rate_hz, (MICROPHONE,), ("microphone",))
        length = samples_before(len(cues), sound_rate_hz)
        samples[microphone] = np.pad(room[:length], (0, max(length - len(room), 0)))[:, None]
    return Recording(
        "simulated participant",
        tuple(RecordedStream.from_array(info, array) for info, array in samples.items()),
        tuple(Marker(trial.onset_s, trial.duration_s, marker_label(trial)) for trial in trials),
        mains_hz=settings.mains_hz,
        positions_mm=grid_positions(simulator.streams[0]),
        simulated=True,
    )


def grid_positions(info: StreamInfo) -> dict[str, tuple[float, float, float]]:
    """The simulated ECoG grid: rows of nine electrodes, 10 mm apart."""
    return {info.channels[i]: (10.0 * (i % 9), 10.0 * (i // 9), 0.0) for i in info.columns("ecog")}


def _describe(kind: ChannelKind, prefix: str, count: int, rate_hz: float) -> StreamInfo:
    channels = tuple(f"{prefix}{number:02d}" for number in range(1, count + 1))
    return StreamInfo(kind, rate_hz, channels, (kind,) * count)
