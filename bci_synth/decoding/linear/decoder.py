"""What the linear decoders share: running sums for held targets, and one regression."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import ClassVar, get_args

import numpy as np
from typing_extensions import override

from bci_synth.core.choices import DecoderName
from bci_synth.core.model import Mask, Matrix, Model
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder, Fitted, decoder_named
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.moving_fit import fit_moving
from bci_synth.decoding.linear.projection import Projection, fit_projection
from bci_synth.decoding.linear.stale_tuning import without_stale_tuning
from bci_synth.decoding.linear.sums import TrainingSet, TrialRows
from bci_synth.decoding.training import LabelledTrial, Training
from bci_synth.settings import DecoderSettings
from calibration.trials import FRAME_RATE_HZ, to_frames


class LinearDecoder(Decoder):
    """Fits on a `TrainingSet`, which follows the trials from one fit to the next."""

    drops_stale_tuning: ClassVar[bool] = True

    def __init__(self, settings: DecoderSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rows: dict[LabelledTrial, TrialRows] = {}
        self._set = TrainingSet()

    @abstractmethod
    def fit_rows(self, training: TrainingSet, usable: Mask | None) -> Fitted:
        """`usable` has an entry for each input."""

    @property
    def block(self) -> int:
        """How many frames are averaged into a training row."""
        return 1

    @staticmethod
    @override
    def load(arrays: Mapping[str, Matrix]) -> Model:
        return LinearModel.from_arrays(arrays)

    @override
    def fit(self, training: Training) -> Fitted:
        usable = training.usable
        inputs = None if usable is None else np.tile(usable, self.context.lags + 1)
        return self.fit_rows(self._follow(training), inputs)

    def _follow(self, training: Training) -> TrainingSet:
        """Only the trials that have come or gone since the last fit cost any time."""
        wanted = set(training.trials)
        if wanted.isdisjoint(self._rows):
            self._rows, self._set = {}, TrainingSet(self.block, training.steady)
        for trial in [trial for trial in self._rows if trial not in wanted]:
            self._set.remove(self._rows.pop(trial))
        by_age: dict[int, list[TrialRows]] = {}
        for trial in training.trials:
            if trial not in self._rows:
                inputs, targets = (
                    self.context.of(trial.features, trial.rows),
                    trial.targets[trial.rows],
                )
                self._rows[trial] = self._set.add(trial.label, inputs, targets, trial.fold)
            by_age.setdefault(trial.age, []).append(self._rows[trial])
        if len(by_age) < 2 or not (training.steady and self.drops_stale_tuning):
            return self._set
        sessions = [by_age[age] for age in sorted(by_age, reverse=True)]
        return self._set.with_trials(without_stale_tuning(sessions))


class FilteringDecoder(LinearDecoder):
    """A filter after the shared `Projection`.

    Such decoders differ only in that filter, so an evaluation can fit once for all of them, and for
    many permutations at a time.
    """

    @abstractmethod
    def filter(self, projection: Projection, unshrink: bool = True) -> LinearModel: ...

    @abstractmethod
    def decay(self, noise: Matrix, trial_rows: float) -> Matrix | float:
        """For held targets: the share of each direction's state that is left a frame later."""

    @property
    def memory_frames(self) -> float:
        return self.settings.memory_s * FRAME_RATE_HZ

    @property
    @override
    def block(self) -> int:
        return max(to_frames(self.settings.memory_s), 1)

    @property
    @override
    def delay_s(self) -> float:
        return math.log(2) * self.settings.memory_s

    @override
    def fit(self, training: Training) -> Fitted:
        if training.steady:
            return super().fit(training)
        return fit_moving(
            training, self.context, self.settings.penalty, partial(self.filter, unshrink=False)
        )

    @override
    def fit_rows(self, training: TrainingSet, usable: Mask | None) -> Fitted:
        projection = fit_projection(training, self.settings.penalty, usable, training.steady)
        return Fitted(self.filter(projection), projection.penalty)


def filtering_decoders() -> list[str]:
    return [
        name for name in get_args(DecoderName) if issubclass(decoder_named(name), FilteringDecoder)
    ]


def filtering_decoder(settings: DecoderSettings, name: str) -> FilteringDecoder:
    """For its filter alone, which takes no context."""
    decoder = decoder_named(name)(settings, Context(0, 1))
    assert isinstance(decoder, FilteringDecoder)
    return decoder
