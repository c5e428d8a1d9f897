"""Training examples in, fits out. Pure, so that it can run in a worker process or in line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import Alert, Forget, NewExample, NewFit, UsableFeatures
from bci_synth.core.model import Fit, Matrix
from bci_synth.decoding.decoder import decoder_named
from bci_synth.decoding.linear.lag_search import TRIAL_LAGS, affordable_lags
from bci_synth.decoding.linear.model import add_lags
from bci_synth.decoding.linear.projection import fit_projection
from bci_synth.decoding.linear.stale_tuning import without_stale_tuning
from bci_synth.decoding.linear.sums import TrainingSet, TrialRows
from bci_synth.decoding.output.detector import (
    DETECTOR_MEMORY_FRAMES,
    add_detector_example,
    fit_detector,
)
from bci_synth.settings import Settings
from calibration.buffers import BalancedBuffers
from calibration.pairing import Example, Rows, Targets, estimate_lag, pair_frames, silence_rows
from calibration.short_trials import estimate_short_lag, lagged_rows, learns_by_lag
from calibration.trials import to_frames
from corpora.readers.labels import Segment

_MOST_INPUTS = 2400  # with chosen lags, so that a frame stays quick
_WORTH_LAGS = 1.03
_SCREENED_FRAMES = 10
_LEAST_SPREAD = 0.3  # of a z-score


def learns_during_trials(settings: Settings) -> bool:
    """Whether the trial under way is learnt from every second. Only a heard, held sound can be."""
    traits = settings.protocol.traits
    held_and_heard = traits.cued and traits.feedback and not traits.in_sequences
    return held_and_heard and decoder_named(settings.decoder.model).refits_within_trials


@dataclass(frozen=True)
class StartFrom:
    """Examples to begin with. They come at once, or a fit on a few would replace the decoder."""

    examples: Sequence[Example]


@dataclass(frozen=True)
class Trained:
    """The trainer's last word: all that is saved."""

    fit: Fit | None
    examples: tuple[Example, ...]
    # For trials of text: by attempt, then by tier, timed from the trial's onset.
    alignments: Mapping[int, Mapping[str, Sequence[Segment]]] = field(default_factory=dict)


@dataclass
class _Entry:
    """A buffered example, and what it put into each training set."""

    example: Example
    power: NDArray[np.float32]  # each feature's mean square
    added: list[tuple[TrainingSet, TrialRows]] = field(default_factory=list)


class Trainer:
    def __init__(self, settings: Settings, targets: Targets) -> None:
        self._settings, self._targets = settings, targets
        self._usable: NDArray[np.bool_] | None = None
        self._lag_s = 0.0
        self._has_dropped = self._has_told = False
        self._reset()

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def examples(self) -> tuple[Example, ...]:
        return tuple(entry.example for entry in self._buffers)

    def handle(self, messages: Sequence[object]) -> list[NewFit | Alert]:
        """Take the messages, then refit once."""
        self.take(messages)
        fit = self.fit(with_detector=False)
        return [*([NewFit(fit)] if fit else []), *self._news()]

    def finish(self, messages: Sequence[object]) -> list[Trained | Alert]:
        self.take(messages)
        return [Trained(self.fit(), self.examples), *self._news()]

    def take(self, messages: Sequence[object]) -> None:
        """Act on those that bear on the training data."""
        for message in messages:
            match message:
                case NewExample(example):
                    self.learn(example)
                case StartFrom(examples):
                    self._relearn(examples)
                case Forget(attempt):
                    self._relearn([each for each in self.examples if each.number != attempt])
                case UsableFeatures(usable):
                    self._usable = usable

    def learn(self, example: Example) -> None:
        """Add an example to the sums, and take out those that it pushes from its buffer."""
        settings, is_sequence = self._settings, len(example.trials) > 1
        if not (pairs := [pair for pair in self._pair(example) if len(pair[1])]):
            return
        entry = _Entry(example, np.mean(example.features**2, axis=0))
        step = to_frames(settings.decoder.lag_s)
        for label, rows, targets in pairs:
            lagged = add_lags(example.features, settings.decoder.lags, step, rows)
            entry.added.append((self._speech, self._speech.add(label, lagged, targets)))
        rows = np.concatenate([rows for _, rows, _ in pairs])
        # The second before a button press holds the movement (Roussel 2021, 7.2.5.2).
        rest = silence_rows(
            example.trials, 1.0 if settings.protocol.button else 0.0, len(example.clean)
        )
        rest = rest[example.clean[rest]]
        if len(rest) >= DETECTOR_MEMORY_FRAMES:
            for speaking, part in ((False, rest), (True, rows)):
                trial_rows = add_detector_example(self._activity, example.features[part], speaking)
                entry.added.append((self._activity, trial_rows))

        # Sequences hold every phoneme alike, so they share one buffer, as large as all the others.
        label, share = (
            ("", len(settings.protocol.phonemes)) if is_sequence else (example.trials[0].phoneme, 1)
        )
        for evicted in self._buffers.add(label, entry, len(rows) // share):
            self._has_dropped = True
            for training, trial_rows in evicted.added:
                training.remove(trial_rows)

    def fit(self, with_detector: bool = True) -> Fit | None:
        """A decoder for the buffered examples; None until they hold two phonemes."""
        decoder = self._settings.decoder
        lag_s = self._estimate_lag()
        if lag_s is not None and lag_s != self._lag_s:
            self._lag_s = lag_s
            self._relearn(self.examples)
        phonemes = tuple(sorted({trial.label for trial in self._speech.trials}))
        if len(phonemes) < 2:
            return None
        usable = self._worth_fitting()
        inputs = np.tile(usable, decoder.lags + 1)
        model, penalty = decoder_named(decoder.model).fit(self._up_to_date(), decoder, inputs)
        with_detector = with_detector and bool(self._activity.trials)
        return Fit(
            decoder.model,
            model,
            fit_detector(self._activity, usable) if with_detector else None,
            phonemes,
            np.array([self._targets[phoneme] for phoneme in phonemes]),
            penalty,
            lag_s,
        )

    def with_best_lags(self) -> "Trainer":
        """The trainer of the same examples whose `decoder.lags` does best on held-out trials."""
        if self.fit(with_detector=False) is None:
            return self
        best, score = self, self._held_out_score()
        features = self.examples[0].features.shape[1]
        for lags in affordable_lags(TRIAL_LAGS, features, _MOST_INPUTS):
            decoder = self.settings.decoder.model_copy(update={"lags": lags})
            other = Trainer(self.settings.model_copy(update={"decoder": decoder}), self._targets)
            other._usable, other._lag_s = self._usable, self._lag_s
            other.take([StartFrom(self.examples)])
            if (longer := other._held_out_score()) <= _WORTH_LAGS * score:
                break
            best, score = other, longer
        return best

    def _news(self) -> list[Alert]:
        """Once, that the buffer is full."""
        if self._has_told or not self._has_dropped:
            return []
        self._has_told = True
        text = (
            "The oldest trials leave the buffer: the decoder learns from the last "
            f"{self._settings.decoder.buffer_s:g} s of each phoneme. decoder.buffer_s sets that."
        )
        return [Alert(text)]

    def _worth_fitting(self) -> NDArray[np.bool_]:
        """The usable features, but for the rate of an electrode with next to no spikes.

        Its scores hardly vary, so a fit would give it a large weight, and ruin the output on the
        day when that electrode finds a neuron.
        """
        power = np.mean([entry.power for entry in self._buffers], axis=0)
        varies = power > _LEAST_SPREAD**2
        if self._settings.features.scale != "log" or not varies.any():
            varies[:] = True  # the published method's are means of scores, which vary less
        return varies if self._usable is None else varies & self._usable

    def _up_to_date(self) -> TrainingSet:
        """The trials to fit on. The published method takes them all as they are."""
        by_age: dict[int, list[TrialRows]] = {}
        for entry in self._buffers:
            own = [rows for training, rows in entry.added if training is self._speech]
            by_age.setdefault(entry.example.age, []).extend(own)
        if len(by_age) < 2 or decoder_named(self._settings.decoder.model).refits_within_trials:
            return self._speech
        sessions = [by_age[age] for age in sorted(by_age, reverse=True)]
        return self._speech.with_trials(without_stale_tuning(sessions))

    def _held_out_score(self) -> float:
        """The share of the targets that the inner folds explain, by the fit of ridge and Kalman."""
        decoder, steady = self.settings.decoder, self._speech.steady
        blocks = TrainingSet(max(_SCREENED_FRAMES // self._speech.block, 1), steady)
        for trial in self._speech.trials:
            blocks.add(trial.label, trial.x, trial.y)
        if not blocks.testable_folds():
            return 0.0
        usable = np.tile(self._worth_fitting(), decoder.lags + 1)
        return float(
            np.mean(1 / (1 + fit_projection(blocks, decoder.penalty, usable, steady).noise))
        )

    def _by_lag(self, example: Example) -> bool:
        eager = learns_during_trials(self._settings)
        return not eager and learns_by_lag(example, self._settings.protocol)

    def _pair(self, example: Example) -> Iterator[tuple[str, Rows, Matrix]]:
        """For each trial: its label, the rows to learn from, and their targets."""
        protocol = self._settings.protocol
        if self._by_lag(example):
            for trial in example.trials:
                rows = lagged_rows(trial, self._lag_s, len(example.clean))
                rows = rows[example.clean[rows]]
                yield trial.label, rows, np.tile(self._targets[trial.phoneme], (len(rows), 1))
            return
        margins_s = (0.0, 0.0) if learns_during_trials(self._settings) else protocol.margins
        lag_s = self._lag_s if len(example.trials) > 1 else 0.0
        rows, targets = pair_frames(example, self._targets, margins_s, protocol.glide_s, lag_s)
        onsets = [to_frames(trial.onset_s + lag_s) for trial in example.trials[1:]]
        beats = np.searchsorted(onsets, rows, side="right")
        for beat, trial in enumerate(example.trials):
            yield trial.label, rows[beats == beat], targets[beats == beat]

    def _estimate_lag(self) -> float | None:
        """From a cue to its features; None where margins make up for it."""
        sequences = [e for e in self.examples if len(e.trials) > 1 and not self._by_lag(e)]
        if sequences:
            return estimate_lag(sequences, self._targets, self._settings.protocol.glide_s)
        # Those with a tail are the ones that are learnt or scored by the lag.
        short = [e for e in self.examples if to_frames(e.trials[-1].end_s) < len(e.clean)]
        return estimate_short_lag(short) if short else None

    def _reset(self) -> None:
        decoder = self._settings.decoder
        self._buffers: BalancedBuffers[_Entry] = BalancedBuffers(to_frames(decoder.buffer_s))
        self._speech = TrainingSet(decoder_named(decoder.model).block(decoder))
        self._activity = TrainingSet(DETECTOR_MEMORY_FRAMES)

    def _relearn(self, examples: Sequence[Example]) -> None:
        self._reset()
        for example in examples:
            self.learn(example)
