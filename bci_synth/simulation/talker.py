"""A participant for the simulator who says the cued text, in a voice that no decoder aims at.

That voice is espeak-ng's. The cortex follows a random network of its spectrum, or of the
participant's own movements, ahead of the sound. A held phoneme goes through the same network.
Or else it follows the code that a `PhonemeHolder` has for each sound.
"""

import os
import sys
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from bci_synth.core.streams import ChannelKind
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.gestures import ARTICULATORS, articulate
from bci_synth.simulation.participant import CODE_SIZE, Activity, PhonemeHolder, todays_random
from calibration.given_sounds import given_sounds, kind_of
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.acoustics import analysis
from corpora.acoustics.levels import measure_loudness, vowel_gain
from corpora.phonetics import espeak
from corpora.phonetics.intonation import rises
from corpora.phonetics.pronunciation import native_phonemes, pronounce

SOUND_RATE_HZ = 16_000
_HOP = SOUND_RATE_HZ // FRAME_RATE_HZ
_LEADS = (2, 12)  # frames by which an electrode precedes the sound
_MELS = 12
_MEL_SPREAD = 1.2 / np.arange(1, _MELS + 1) ** 0.8  # about that of speech
_WORDS_A_MINUTE = (135, 185)
_SPEED_FRAMES = 4  # the cortex also follows how far an articulator moves in so long
_MARGIN = 400  # samples of silence around the speech
_PAUSE_CHANCE = 0.06  # after a word
_GLIDE = np.r_[(1 - np.cos(np.linspace(0, np.pi, 14))) / 2, 1]  # to a held phoneme, and then still
_COUNTING = "1 2 3 4 5 6 7 8 9 10 20 30"  # a sample of the sounds of any language

# (frames, 1 + code), whose last row goes on until the next cue; and the sound.
Said = tuple[NDArray[np.float64], NDArray[np.float32]]


def _give_way() -> None:
    """A new thread inherits real-time priority, and this one would keep frames waiting."""
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_FIFO:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


class Talker:
    """Has its own tempo, pauses and reaction time. `sound` is that of the latest frames."""

    cortex = None

    def __init__(
        self,
        settings: SimulatorSettings,
        language: str,
        durations_s: Sequence[float] = (),
        holder: PhonemeHolder | None = None,
    ) -> None:
        """`durations_s` are those of the trials to come, where no `read` will tell them."""
        self._holder = holder or PhonemeHolder({}, settings)
        self._inventory = "fr" if espeak.base_language(language) == "fr" else "en"
        self._durations_s = dict(enumerate(durations_s))
        random = np.random.default_rng([settings.seed, 4])
        self._settings, self._language = settings, language
        inputs = _MELS + 1 if settings.follows == "sound" else 2 * len(ARTICULATORS)
        self._weights = random.normal(0, 1.5 / np.sqrt(inputs), (inputs, CODE_SIZE))
        self._bias = random.normal(0, 0.5, CODE_SIZE)
        counts: dict[ChannelKind, int] = {
            "ecog": settings.ecog_channels,
            "micro": settings.micro_channels,
        }
        self._leads = {
            kind: random.integers(*_LEADS, n, endpoint=True) for kind, n in counts.items()
        }
        self._cue: str | None = None
        self._trials = 0
        self._said: Said = (np.zeros((1, 1 + CODE_SIZE)), np.zeros(0, np.float32))
        self._held: NDArray[np.float64] | None = None  # the shape, while a phoneme is held
        self._frame = 0  # of what is being said
        self._ready: dict[tuple[str, int], Future[Said]] = {}
        self.sound = np.zeros(0, np.float32)

    def read(self, text: str, within_s: float | None = None, start_s: float | None = None) -> None:
        """See the next text, which is to be over `within_s` of its cue, and may have a set start.

        It is synthesised meanwhile, so that a live session does not wait for that.
        """
        pool = ThreadPoolExecutor(1, initializer=_give_way)
        self._ready = {
            (text, self._trials): pool.submit(self._say, text, self._trials, within_s, start_s)
        }
        pool.shutdown(wait=False)

    def process(self, cues: Sequence[str | None]) -> Mapping[ChannelKind, Activity]:
        ahead = np.zeros((len(cues), _LEADS[1] + 1, 1 + CODE_SIZE))
        sound = np.zeros((len(cues), _HOP), np.float32)
        for index, cue in enumerate(cues):
            if cue != self._cue:
                self._follow(cue)
            ahead[index] = self._next_rows(_LEADS[1] + 1)
            samples = self._said[1][self._frame * _HOP : (self._frame + 1) * _HOP]
            sound[index, : len(samples)] = samples
            self._frame += 1
        self.sound = sound.ravel()
        return {kind: Activity(ahead[:, leads]) for kind, leads in self._leads.items()}

    def _follow(self, cue: str | None) -> None:
        self._cue = cue
        if cue and kind_of(cue) != "held":
            ready = self._ready.pop((cue, self._trials), None)
            within_s = self._durations_s.get(self._trials)
            self._said = ready.result() if ready else self._say(cue, self._trials, within_s, None)
            self._frame, self._held = 0, None
        elif cue or self._held is not None:
            self._said, self._frame = self._hold(cue), 0
        self._trials += bool(cue)

    def _next_rows(self, count: int) -> NDArray[np.float64]:
        return self._said[0].take(self._frame + np.arange(count), axis=0, mode="clip")

    def _wait_s(self, random: np.random.Generator) -> float:
        return _LEADS[1] / FRAME_RATE_HZ + self._settings.reaction_s * random.uniform(0.7, 1.8)

    def _hold(self, cue: str | None) -> Said:
        """After a reaction time, glide to this phoneme, or to rest, and stay there in silence."""
        random = todays_random(self._settings, self._trials, zlib.crc32((cue or "").encode()))
        before, self._held = self._held, self._shape_of(cue, random) if cue else None
        start, end = (0.0 if shape is None else np.r_[1, shape] for shape in (before, self._held))
        path = start + _GLIDE[:, None] * (end - start)
        intention = np.column_stack([path[:, 0], self._code(path[:, 1:])])
        waiting = self._next_rows(to_frames(self._wait_s(random)))
        return np.vstack([waiting, intention]), np.zeros(0, np.float32)

    def _shape_of(self, held: str, random: np.random.Generator) -> NDArray[np.float64]:
        """The code, the positions or the spectrum in the middle of this phoneme."""
        if self._settings.follows == "phonemes":
            return self._holder.encode(given_sounds(held)[0])[1:]
        if self._settings.follows == "movement":
            sounds = [(0.0, given_sounds(held)[0]), (1.0, "")]
            return articulate(sounds, FRAME_RATE_HZ, False, random)[FRAME_RATE_HZ // 2]
        sound, _ = self._speak(self._for_espeak(held), _WORDS_A_MINUTE[0])
        spectra = self._spectra(_at_usual_level(sound), held)
        return spectra[len(spectra) // 2]

    def _code(self, shapes: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the cortex makes of consecutive positions or spectra."""
        if self._settings.follows == "phonemes":
            return shapes
        if self._settings.follows == "movement":
            shapes = np.hstack([shapes, _SPEED_FRAMES * np.gradient(shapes, axis=0)])
        code = np.tanh(shapes @ self._weights + self._bias) - np.tanh(self._bias)
        return code / np.sqrt(CODE_SIZE / 2)

    def _for_espeak(self, text: str) -> str:
        if not given_sounds(text):
            return text
        return espeak.as_phonemes(pronounce(text, self._inventory)[0], self._inventory)

    def _held_codes(self, phones: Sequence[tuple[float, str]], frames: int) -> NDArray[np.float64]:
        """(frames, code): that of each sound in turn, followed as slowly as a held one is."""
        codes = np.zeros((frames, CODE_SIZE))
        for (start_s, sound), (end_s, _) in pairwise(phones):
            rows = np.arange(frames)[max(to_frames(start_s), 0) : max(to_frames(end_s), 0)]
            if phonemes := native_phonemes(sound, self._inventory):
                for own, phoneme in zip(np.array_split(rows, len(phonemes)), phonemes, strict=True):
                    codes[own] = self._holder.encode(phoneme)[1:]
        kept = np.exp(-1 / max(self._settings.rise_s * FRAME_RATE_HZ, 1e-3))
        return lfilter([1 - kept], [1, -kept], codes, axis=0)

    def _spectra(self, sound: NDArray[np.float64], text: str) -> NDArray[np.float64]:
        """(frames, MELs and loudness), each of about unit spread, and 0 in silence."""
        mel, loudness = _mel_and_loudness(sound)
        usual, weights = mel, loudness
        if given_sounds(text):  # its own mean would take its vowel away
            counting, _ = self._speak(_COUNTING, _WORDS_A_MINUTE[1])
            usual, weights = _mel_and_loudness(_at_usual_level(counting))
        shape = (mel - np.average(usual, axis=0, weights=weights[:, 0] + 1e-9)) / _MEL_SPREAD
        return np.hstack([shape * np.minimum(2 * loudness, 1), 2 * loudness])

    def _say(self, text: str, trial: int, within_s: float | None, start_s: float | None) -> Said:
        random = todays_random(self._settings, trial, zlib.crc32(text.encode()))
        words, timed = self._for_espeak(text).split(), start_s is not None
        pauses = random.random(len(words)) < (0 if timed else _PAUSE_CHANCE)
        paused = " ".join(
            word + ("," if pause else "") for word, pause in zip(words, pauses, strict=True)
        )
        wait_s = self._wait_s(random)
        wait_s = start_s + random.uniform(-0.05, 0.05) if start_s is not None else wait_s
        speed = random.uniform(*_WORDS_A_MINUTE)
        sound, phones = self._speak(paused, speed)
        if within_s and (timed or len(sound) / SOUND_RATE_HZ > within_s - wait_s):
            room_s = max(within_s - (2 * wait_s if timed else wait_s + 0.1), 0.1)
            sound, phones = self._speak(paused, speed * len(sound) / SOUND_RATE_HZ / room_s)
        sound = _at_usual_level(sound)
        frames = len(analysis.frame_power(sound, SOUND_RATE_HZ))
        if self._settings.follows == "sound":
            code = self._code(self._spectra(sound, text))
        elif self._settings.follows == "phonemes":
            code = self._held_codes(phones, frames)
        else:
            code = self._code(articulate(phones, frames, rises(text), random))
        wait = to_frames(wait_s)
        intention = np.pad(np.column_stack([np.ones(len(code)), code]), ((wait, 1), (0, 0)))
        return intention, np.pad(sound, (wait * _HOP, 0)).astype(np.float32)

    def _speak(
        self, text: str, words_a_minute: float
    ) -> tuple[NDArray[np.float64], list[tuple[float, str]]]:
        """The sound, and when each of its phones starts."""
        sound, phones = espeak.speak(text, self._language, int(np.clip(words_a_minute, 80, 400)))
        audible = np.flatnonzero(np.abs(sound) > 1e-3)
        first, last = audible[[0, -1]] if len(audible) else (0, len(sound))
        sound, cut_s = np.pad(sound[first : last + 1], _MARGIN), (first - _MARGIN) / espeak.RATE_HZ
        phones = [(start_s - cut_s, phone) for start_s, phone in phones]
        return analysis.resample(sound, espeak.RATE_HZ, SOUND_RATE_HZ), phones


def _at_usual_level(sound: NDArray[np.float64]) -> NDArray[np.float64]:
    return sound * vowel_gain(analysis.frame_power(sound, SOUND_RATE_HZ))


def _mel_and_loudness(sound: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    mel = analysis.mel_cepstra(sound, SOUND_RATE_HZ, 0.42)[:, 1 : _MELS + 1]
    return mel, measure_loudness(analysis.frame_power(sound, SOUND_RATE_HZ))[:, None]
