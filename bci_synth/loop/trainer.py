"""Lessons in, fitted decoders out. Pure, so that it can run in a worker process or in line."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bci_synth.decoding.decoder import Fit
from bci_synth.decoding.detector import DETECTOR_MEMORY_FRAMES, add_detector_example, fit_detector
from bci_synth.decoding.kalman import kalman_model
from bci_synth.decoding.l_curve import l_curve_model
from bci_synth.decoding.model import add_lags
from bci_synth.decoding.projection import fit_projection
from bci_synth.decoding.ridge import ridge_model
from bci_synth.decoding.sums import Segment, TrainingSet
from bci_synth.settings import Settings
from bci_synth.sources.source import Event
from calibration.buffers import BalancedBuffers
from calibration.pairing import Lesson, Targets, estimate_lag, pair_frames, silence_rows
from calibration.trials import FRAME_RATE_HZ, to_frames


def learns_during_trials(settings: Settings) -> bool:
    """The published loop refits every second, on all frames of the trial under way."""
    return settings.decoder.model == "l-curve" and settings.protocol.kind == "closed-loop"


@dataclass
class _Entry:
    """A buffered lesson, and what it put into each set of running sums."""

    lesson: Lesson
    segments: list[tuple[TrainingSet, Segment]] = field(default_factory=list)


class Trainer:
    def __init__(self, settings: Settings, targets: Targets) -> None:
        self._settings, self._targets = settings, targets
        self._usable: NDArray[np.bool_] | None = None
        self._lag_s = 0.0
        self._reset()

    @property
    def lessons(self) -> tuple[Lesson, ...]:
        return tuple(entry.lesson for entry in self._buffers)

    def handle(self, events: Sequence[Event]) -> list[Event]:
        """Take the events, then refit once. "finish" asks for "trained": all that is saved."""
        self.take(events)
        if any(kind == "finish" for kind, _ in events):
            return [Event("trained", (self.fit(), self.lessons))]
        fit = self.fit(with_detector=False)
        return [Event("model", fit)] if fit else []

    def take(self, events: Sequence[Event]) -> None:
        """Act on "lesson", "lessons" (to start from), "forget" and "usable"."""
        for kind, value in events:
            if kind == "lesson":
                self.learn(value)
            elif kind == "lessons":
                self._relearn(value)
            elif kind == "forget":
                self._relearn([lesson for lesson in self.lessons if lesson.number != value])
            elif kind == "usable":
                self._usable = value

    def learn(self, lesson: Lesson) -> None:
        """Add a lesson to the sums, and take out those that it pushes from its buffer."""
        settings, entry = self._settings, _Entry(lesson)
        paced = len(lesson.trials) > 1
        margins_s = (0.0, 0.0) if learns_during_trials(settings) else settings.protocol.margins
        rows, targets = pair_frames(
            lesson, self._targets, margins_s, settings.protocol.glide_s, self._lag_s * paced
        )
        if not len(rows):
            return
        lagged = add_lags(
            lesson.features, settings.decoder.lags, to_frames(settings.decoder.lag_s), rows
        )
        onsets = [to_frames(trial.onset_s + self._lag_s) for trial in lesson.trials[1:]]
        beats = np.searchsorted(onsets, rows, side="right")
        for beat in np.unique(beats):
            phoneme, part = lesson.trials[beat].phoneme, beats == beat
            entry.segments.append(
                (self._speech, self._speech.add(phoneme, lagged[part], targets[part]))
            )

        # The second before a button press holds the movement (Roussel 2021, 7.2.5.2).
        rest = silence_rows(lesson.trials, 1.0 * settings.protocol.button, len(lesson.clean))
        rest = rest[lesson.clean[rest]]
        if len(rest) >= DETECTOR_MEMORY_FRAMES:
            for speaking, part in ((False, rest), (True, rows)):
                segment = add_detector_example(self._activity, lesson.features[part], speaking)
                entry.segments.append((self._activity, segment))

        # Sequences hold every phoneme alike, so they share one buffer, as large as all the others.
        label, share = (
            ("", len(settings.protocol.phonemes)) if paced else (lesson.trials[0].phoneme, 1)
        )
        for evicted in self._buffers.add(label, entry, len(rows) // share):
            for training, segment in evicted.segments:
                training.remove(segment)

    def fit(self, with_detector: bool = True) -> Fit | None:
        """A decoder for the buffered lessons; None until they hold two phonemes."""
        decoder = self._settings.decoder
        if paced := [lesson for lesson in self.lessons if len(lesson.trials) > 1]:
            lag_s = estimate_lag(paced, self._targets, self._settings.protocol.glide_s)
            if lag_s != self._lag_s:
                self._lag_s = lag_s
                self._relearn(self.lessons)
        phonemes = tuple(sorted({segment.label for segment in self._speech.segments}))
        if len(phonemes) < 2:
            return None
        usable = None if self._usable is None else np.tile(self._usable, decoder.lags + 1)
        penalty = decoder.penalty
        if decoder.model == "l-curve":
            model = l_curve_model(self._speech.total(), penalty, usable)
        else:
            projection = fit_projection(self._speech, penalty, usable)
            penalty, memory_frames = projection.penalty, decoder.memory_s * FRAME_RATE_HZ
            if decoder.model == "kalman":
                model = kalman_model(projection, memory_frames, self._speech.block)
            else:
                model = ridge_model(projection, memory_frames)
        with_detector = with_detector and bool(self._activity.segments)
        return Fit(
            model,
            fit_detector(self._activity, self._usable) if with_detector else None,
            phonemes,
            np.array([self._targets[phoneme] for phoneme in phonemes]),
            penalty,
            self._lag_s if paced else None,
        )

    def _reset(self) -> None:
        decoder = self._settings.decoder
        self._buffers: BalancedBuffers[_Entry] = BalancedBuffers(to_frames(decoder.buffer_s))
        block = 1 if decoder.model == "l-curve" else max(to_frames(decoder.memory_s), 1)
        self._speech = TrainingSet(block)
        self._activity = TrainingSet(DETECTOR_MEMORY_FRAMES)

    def _relearn(self, lessons: Sequence[Lesson]) -> None:
        self._reset()
        for lesson in lessons:
            self.learn(lesson)
