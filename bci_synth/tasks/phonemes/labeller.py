"""Examples of held phonemes: each frame inside the margins gets its phoneme's target."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Fit, Mask, Matrix, Model, Rows, Single
from bci_synth.decoding.decoder import Decoder, Fitted
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.decoding.output.detector import (
    DETECTOR_MEMORY_FRAMES,
    add_detector_example,
    fit_detector,
)
from bci_synth.decoding.training import FoldDealer, LabelledTrial, Training
from bci_synth.tasks.labeller import Labeller
from bci_synth.tasks.phonemes.experiment import learns_during_trials
from calibration.buffers import BalancedBuffers
from calibration.pairing import Example, estimate_lag, pair_frames, silence_rows
from calibration.short_trials import estimate_short_lag, lagged_rows, learns_by_lag
from calibration.trials import to_frames

_LEAST_SPREAD = 0.3  # of a z-score
_BUTTON_S = 1.0  # before a press is no rest, as it holds the movement (Roussel 2021, 7.2.5.2)


class _Entry(NamedTuple):
    """A buffered example."""

    serial: int
    example: Example
    trials: list[LabelledTrial]
    power: Single  # each feature's mean square
    rest: Rows
    detector_fold: int | None  # None if it has too little rest for the detector


class PhonemeLabeller(Labeller):
    _lag_s = 0.0  # from a cue to its features, as the buffered trials were labelled
    _estimated_lag_s: float | None = None

    @override
    def _reset(self) -> None:
        self._buffers = BalancedBuffers[_Entry](to_frames(self._settings.decoder.buffer_s))
        self._folds, self._detector_folds, self._added = FoldDealer(), FoldDealer(), 0

    @property
    @override
    def examples(self) -> tuple[Example, ...]:
        return tuple(entry.example for entry in self._buffers)

    @override
    def add(self, example: Example) -> None:
        protocol = self._settings.protocol
        trials = [
            LabelledTrial.of_rows(
                label,
                example.features,
                rows,
                targets,
                fold=self._folds.next(label),
                age=example.age,
            )
            for label, rows, targets in self._pair(example)
            if len(rows)
        ]
        if not trials:
            return
        rest = silence_rows(example.trials, _BUTTON_S * protocol.button, len(example.clean))
        rest = rest[example.clean[rest]]
        fold = self._detector_folds.next("") if len(rest) >= DETECTOR_MEMORY_FRAMES else None
        entry = _Entry(
            self._added, example, trials, np.mean(example.features**2, axis=0), rest, fold
        )
        self._added += 1
        buffer, frames = example.trials[0].phoneme, sum(len(trial.rows) for trial in trials)
        if len(example.trials) > 1:
            # Sequences hold every phoneme alike, so they share one buffer, as large as all others.
            buffer, frames = "", frames // len(protocol.phonemes)
        self._has_dropped |= bool(self._buffers.add(buffer, entry, frames))

    @override
    def start_from(self, examples: Sequence[Example]) -> None:
        self._reset()
        for example in examples:
            self.add(example)

    @override
    def forget(self, attempt: int) -> None:
        self.start_from([example for example in self.examples if example.number != attempt])

    @override
    def label(self, is_last: bool) -> Training | None:
        self._estimated_lag_s = self._estimate_lag()
        if self._estimated_lag_s not in (None, self._lag_s):
            self._lag_s = self._estimated_lag_s or 0.0
            self.start_from(self.examples)
        trials = [trial for entry in self._in_order() for trial in entry.trials]
        if len({trial.label for trial in trials}) < 2:
            return None
        return Training(trials, usable=self._worth_fitting(), space=self._space)

    @override
    def complete(self, decoder: Decoder, training: Training, fitted: Fitted, is_last: bool) -> Fit:
        """Only free speech needs the detector, so the fits during a run go without one."""
        phonemes = tuple(sorted({trial.label for trial in training.trials}))
        return Fit(
            decoder.settings.model,
            fitted.model,
            detector=self._fit_detector(training.usable) if is_last else None,
            phonemes=phonemes,
            targets=self._space.table(phonemes),
            penalty=fitted.penalty,
            cue_lag_s=self._estimated_lag_s,
        )

    @override
    def why_no_fit(self, causes: str) -> str:
        start_s, end_s = self._settings.protocol.margins
        return (
            f"A decoder needs usable trials of at least two phonemes (problems found: {causes}). "
            f"The first {start_s:g} s and last {end_s:g} s of a trial are not used; "
            "protocol.margins_s changes that."
        )

    @override
    def warnings(self) -> Iterator[str]:
        return self._full_buffer(" of each phoneme")

    def _in_order(self) -> list[_Entry]:
        return sorted(self._buffers, key=lambda entry: entry.serial)

    def _fit_detector(self, usable: Mask | None) -> Model | None:
        activity = TrainingSet(DETECTOR_MEMORY_FRAMES)
        for entry in (entry for entry in self._in_order() if entry.detector_fold is not None):
            speech = np.concatenate([trial.rows for trial in entry.trials])
            for speaking, rows in ((False, entry.rest), (True, speech)):
                add_detector_example(
                    activity, entry.example.features[rows], speaking, entry.detector_fold
                )
        return fit_detector(activity, usable) if activity.trials else None

    def _worth_fitting(self) -> Mask:
        """The usable features, but for the rate of an electrode with next to no spikes.

        Its scores hardly vary, so a fit would give it a large weight, and ruin the output on the
        day when that electrode finds a neuron.
        """
        power = np.mean([entry.power for entry in self._buffers], axis=0)
        varies = power > _LEAST_SPREAD**2
        if self._settings.features.scale == "bin-z-score" or not varies.any():
            varies[:] = True  # the published features average many z-scores, and so all vary little
        return varies if self._usable is None else varies & self._usable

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
                yield (
                    trial.label,
                    rows,
                    np.tile(self._space.by_phoneme[trial.phoneme], (len(rows), 1)),
                )
            return
        margins_s = (0.0, 0.0) if learns_during_trials(self._settings) else protocol.margins
        lag_s = self._lag_s if len(example.trials) > 1 else 0.0
        rows, targets = pair_frames(
            example, self._space.by_phoneme, margins_s, protocol.glide_s, lag_s
        )
        onsets = [to_frames(trial.onset_s + lag_s) for trial in example.trials[1:]]
        beats = np.searchsorted(onsets, rows, side="right")
        for beat, trial in enumerate(example.trials):
            yield trial.label, rows[beats == beat], targets[beats == beat]

    def _estimate_lag(self) -> float | None:
        """From a cue to its features; None where margins make up for it."""
        sequences = [e for e in self.examples if len(e.trials) > 1 and not self._by_lag(e)]
        if sequences:
            return estimate_lag(sequences, self._space.by_phoneme, self._settings.protocol.glide_s)
        # An example only goes on after its trial if that is learnt or scored by the lag.
        short = [e for e in self.examples if to_frames(e.trials[-1].end_s) < len(e.clean)]
        return estimate_short_lag(short) if short else None
