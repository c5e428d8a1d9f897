"""The space that a decoder aims at: a voice's articulatory positions or MELs, then its source."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.choices import TargetKind
from bci_synth.core.model import Matrix
from bci_synth.synthesis.trajectory import Trajectory, at_rest_in_silence
from bci_synth.synthesis.voice import Voice
from calibration.alignment import Template
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.phonetics.intonation import rises
from corpora.readers.labels import Segment

SOURCE_SIZE = 3  # voicing, loudness and pitch
_RISE_FRAMES, _RISE_SEMITONES = 35, 6.0  # at the end of a question
_AUDIBLE = 0.2  # a loudness
_LOUDNESS = -2  # its column, which only the pitch follows


def is_audible(points: Matrix) -> NDArray[np.bool_]:
    """For each of (frames, coordinates) of running speech."""
    return points[:, _LOUDNESS] > _AUDIBLE


class TargetSpace:
    """`scale` is each coordinate's spread over the voice's phonemes: the unit of "nearest".

    `shape` and `voicing` index a point's positions or MELs, and its voicing. With `prosody`,
    `loudness` and `pitch` follow; the pitch is in semitones from the voice's own. Positions are
    followed by their MELs if `with_mel`, for a model that brings its own mapper. `mel` indexes the
    MELs, wherever they are.
    """

    def __init__(
        self, voice: Voice, kind: TargetKind, prosody: bool = False, with_mel: bool = False
    ) -> None:
        self.voice, self.kind, self.has_prosody = voice, kind, prosody
        self._questions_rise = with_mel  # the fixed mapper's targets are pinned by stored sessions
        parts = {}
        if kind == "articulatory":
            voice.require_articulation()
            parts[voice.articulator_names] = voice.articulatory
        if kind == "mel" or with_mel:
            parts[tuple(f"mel_{index}" for index in range(voice.mel.shape[1]))] = voice.mel
        shapes = np.hstack(list(parts.values()))
        self.names = (*(name for names in parts for name in names), "voicing")
        self.shape = slice(0, len(next(iter(parts))))
        self.voicing, self.loudness, self.pitch = range(
            shapes.shape[1], shapes.shape[1] + SOURCE_SIZE
        )
        self.sound = slice(self.voicing - voice.mel.shape[1], None)  # where there are MELs
        self.mel = slice(self.sound.start, self.voicing) if kind == "mel" or with_mel else None
        table = np.column_stack([shapes, voice.voicing])
        self.rest = np.r_[shapes.mean(axis=0), 0, 0, 0]
        if prosody:
            self.names += ("loudness", "pitch")
            table = np.column_stack([table, np.ones(len(table)), np.zeros(len(table))])
        self.by_phoneme: dict[str, Matrix] = dict(zip(voice.phonemes, table, strict=True))
        # The output until there is a fit: silence, or with no loudness the average phoneme.
        self.neutral = self.rest if prosody else np.mean(list(table), axis=0)
        spread = table.std(axis=0)
        # A coil that hardly moves must not have its noise count as much as the tongue's travel.
        self.scale: Matrix = np.maximum(spread, 0.1 * np.median(spread) + 1e-9)
        self._templates: dict[tuple[str, str | None], Template] = {}

    def pitch_and_loudness(self, point: Matrix) -> tuple[float, float] | tuple[None, None]:
        """The pitch in Hz. Without prosody, both are left to the vocoder."""
        return (
            (float(self.pitch_hz(point)), point[self.loudness])
            if self.has_prosody
            else (None, None)
        )

    def table(self, phonemes: Sequence[str]) -> Matrix:
        """(phonemes, coordinates)."""
        return np.array([self.by_phoneme[phoneme] for phoneme in phonemes])

    def points(self, speech: Trajectory) -> Matrix:
        """Running speech as (frames, coordinates)."""
        shape = speech.mel if self.kind == "mel" else speech.articulatory
        assert shape is not None
        if self.kind != "mel" and self.mel:
            shape = np.hstack([shape, speech.mel])
        pitch = 12 * np.log2(speech.pitch_hz / self.voice.f0_hz)
        usual = np.average(pitch, weights=speech.voicing + 1e-9) if not speech.words else 0.0
        pitch = at_rest_in_silence(pitch, speech.loudness, np.array([usual]))
        return np.column_stack([shape, speech.voicing, speech.loudness, pitch])

    def pitch_hz(self, points: Matrix) -> Matrix:
        return self.voice.f0_hz * 2 ** (np.clip(points[..., self.pitch], -36, 36) / 12)

    def sound_of(self, points: Matrix) -> Matrix:
        """Consecutive frames as MELs and a source. Bare positions go through the fixed mapper."""
        if self.mel:
            return points[:, self.sound].copy()
        source = points[:, self.voicing :]
        mel = self.voice.mapper.stream().process(points[:, self.shape], source[:, 0].clip(0, 1))
        return np.hstack([mel, source])

    def speech(self, points: Matrix) -> Trajectory:
        """The way back from `points`."""
        source = points[:, self.voicing].clip(0, 1), points[:, self.loudness], self.pitch_hz(points)
        if self.mel:
            return Trajectory(None, points[:, self.mel], *source)
        return Trajectory(
            points[:, self.shape], np.zeros((len(points), self.voice.mel.shape[1])), *source
        )

    def template(self, text: str, language: str | None = None) -> Template:
        """`say`, remembered."""
        if (text, language) not in self._templates:
            self._templates[text, language] = self.say(text, language)
        return self._templates[text, language]

    def say(self, text: str, language: str | None) -> Template:
        """How the voice says a text. Sounds that it lacks become the nearest that it has."""
        said = self.voice.trajectory(text, language=language or self.voice.language)
        first, stop = to_frames(said.phones[0].start_s), to_frames(said.phones[-1].end_s)
        shift_s = first / FRAME_RATE_HZ
        phones, words = (
            tuple(Segment(start - shift_s, end - shift_s, label) for start, end, label in tier)
            for tier in (said.phones, said.words)
        )
        points = self.points(said)[first:stop]
        if self._questions_rise and rises(text):
            _end_on_rise(points[:, self.pitch], points[:, self.voicing] > 0.5)
        return Template(points, self.rest, phones, words)


def _end_on_rise(pitch: Matrix, voiced: NDArray[np.bool_]) -> None:
    """In place. Some voices, `english` among them, never learnt that a question rises."""
    if len(rows := np.flatnonzero(voiced)):
        share = np.clip(1 + (np.arange(len(pitch)) - rows[-1]) / _RISE_FRAMES, 0, 1)
        pitch += share * np.maximum(np.median(pitch[rows]) + _RISE_SEMITONES - pitch, 0)
