"""Gives a user's decoder all that ours have beside `fit` and `load`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from typing_extensions import override

from bci_synth.core.model import BareModel, Fit, Matrix, Model
from bci_synth.core.own_code import is_network, is_same, running
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder, Fitted
from bci_synth.decoding.network.model import MappedModel
from bci_synth.decoding.own.lookup import decoder_class
from bci_synth.decoding.own.model import OwnModel, storable
from bci_synth.decoding.training import Training
from bci_synth.settings import DecoderSettings
from corpora.errors import InputError

_WEIGHED_FRAMES = 2000  # of the latest trials, on which the inputs are weighed


class OwnDecoder(Decoder):
    def __init__(self, settings: DecoderSettings, context: Context) -> None:
        kind = decoder_class(settings.model)
        if kind.needs_held_targets and settings.running_speech:
            raise InputError(
                f"{settings.model} needs targets that hold still, and texts have none."
            )
        with running(settings.model, "could not be started"):
            self.bare = kind(settings, context)
        super().__init__(settings, context)

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        """A worker's process loads the user's code for itself."""
        return OwnDecoder, (self.settings, self.context)

    @property
    @override
    def delay_s(self) -> float:
        return self.bare.delay_s

    @staticmethod
    @override
    def load(arrays: Mapping[str, Matrix]) -> Model:
        return OwnModel.from_arrays(arrays)

    @override
    def warm_up(self) -> None:
        with running(self.settings.model, "could not warm up"):
            self.bare.warm_up()

    @override
    def start_from(self, model: Model) -> None:
        name = self.settings.model
        if (own := own_part(model)) and is_same(own.name, name):
            with running(name, "could not go on from its earlier model"):
                self.bare.start_from(own.loaded)

    @override
    def fit(self, training: Training) -> Fitted:
        model = self.wrap(self.fit_bare(training), training)
        return Fitted(replace(model, weights=self._weigh_inputs(model, training)))

    @override
    def _fit_afresh(self, training: Training) -> Model:
        """A network learns nothing here, and only this decoder may have been given it."""
        fresh = self if is_network(self.settings.model) else OwnDecoder(self.settings, self.context)
        return fresh.wrap(fresh.fit_bare(training), training)

    def fit_bare(self, training: Training) -> BareModel:
        with running(self.settings.model, "could not be fitted"):
            fitted = self.bare.fit(training)
        return fitted.model if isinstance(fitted, Fitted) else fitted

    def wrap(self, model: BareModel, training: Training) -> OwnModel:
        """Store it and load it again. Its distances are in units of the targets' spread."""
        name, features = self.settings.model, training.trials[0].features.shape[1]
        usable = np.ones(features, bool) if training.usable is None else training.usable
        usable = np.tile(usable, self.context.lags + 1)
        spread = np.concatenate([t.targets[t.rows[::10]] for t in training.trials]).std(axis=0)
        return OwnModel(
            storable(name, model),
            columns=np.where(usable, np.arange(len(usable)), -1),
            weights=usable.astype(float),
            metric=np.diag(1 / np.maximum(spread, 0.1 * spread.mean() + 1e-9)),
        ).with_code(name)

    def _weigh_inputs(self, model: OwnModel, training: Training) -> Matrix:
        """By how much each goes with the output, since we cannot look into the model."""
        inputs, outputs, frames = [], [], 0
        for trial in reversed(training.trials):
            own = self.context.of(trial.features)[:_WEIGHED_FRAMES]
            inputs.append(own)
            outputs.append(model.predict(own) @ model.metric)
            if (frames := frames + len(own)) >= _WEIGHED_FRAMES:
                break
        x, y = np.concatenate(inputs), np.concatenate(outputs)
        return model.weights * np.sum((x.T @ (y - y.mean(axis=0)) / len(y)) ** 2, axis=1)


DECODER = OwnDecoder


def own_part(model: Model) -> OwnModel | None:
    """The user's model, which may stand before our mapper."""
    first = model.linear if isinstance(model, MappedModel) else model
    return first if isinstance(first, OwnModel) else None


def ready_to_run(fit: Fit, settings: DecoderSettings) -> Fit:
    """A fit of the user's gets their code, which `settings` must name. Any other is ready."""
    if (own := own_part(fit.model)) is None or own.loaded is not None:
        return fit
    if not (is_network(fit.decoder) or is_same(settings.model, fit.decoder)):
        raise InputError(
            f"The decoder was fitted by the code {fit.decoder}, and cannot run without it. Name "
            "that with --model, or calibrate anew."
        )
    own = own.with_code(fit.decoder if is_network(fit.decoder) else settings.model)
    if isinstance(fit.model, MappedModel):
        return replace(fit, model=replace(fit.model, linear=own))
    return replace(fit, model=own)
