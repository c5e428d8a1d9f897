"""The learnt mapper: any decoder of running speech, followed by a network that knows speech.

docs/methods/running-speech.md has the method.
"""

import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix, Model, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder, Fitted, decoder_named
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.network.descent import descend
from bci_synth.decoding.network.gru import Weights
from bci_synth.decoding.network.model import MappedModel, Network
from bci_synth.decoding.network.teacher import Observed, Teacher
from bci_synth.decoding.network.timing import realign_on_time
from bci_synth.decoding.targets import SOURCE_SIZE, TargetSpace
from bci_synth.decoding.training import LabelledTrial, Recognised, Training
from bci_synth.settings import DecoderSettings
from bci_synth.synthesis.mapper import Mapper
from calibration.given_sounds import kind_of
from calibration.trials import FRAME_RATE_HZ

LEAST_SPEECH_S = 60.0  # with less, the network would only learn the forward model's errors
_HELD_COUNTS_S = 0.3  # of that speech, for each trial of a held phoneme
_HELD_OUT_SHARE = 1 / 8  # of the texts; the network never learns them, and they set its blend
# Of real trials in each round's training. None at first, or a wrong alignment would be learnt.
_REAL_SHARES = (0.0, 0.0, 0.0, 0.15, 0.25)
_TRUSTED_BLEND = 0.5
_ROUND_STEPS = 300
_RATE, _LAST_RATE = 0.012, 0.0005
_LIVE_RATE = 0.008  # where the network goes on from earlier weights
_FEWEST_LAST_ROUNDS = 3
# A live session gives the network another round once it has this much new speech.
_NEW_S, _NEW_SHARE = 20.0, 0.2
_MOST_FRAMES = 150_000  # of the latest trials, which bounds a round's time and memory


class LearntMapper(Decoder):
    """It goes on from its last weights, so a session's fits add up to a whole training."""

    reads_features: ClassVar[bool] = False

    def __init__(self, settings: DecoderSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._linear = decoder_named(self.linear_name())(settings, context)
        self._teacher: Teacher | None = None
        self._network: Network | None = None
        self._rounds = 0
        self._taught: set[tuple[str, int]] = set()  # each trial's text and length

    def linear_name(self) -> str:
        return self.settings.model

    @staticmethod
    @override
    def load(arrays: Mapping[str, Matrix]) -> Model:
        return LinearModel.from_arrays(arrays)

    @property
    @override
    def delay_s(self) -> float:
        return self._linear.delay_s

    @override
    def warm_up(self) -> None:
        self._linear.warm_up()
        one = np.zeros((1, 1), np.float32)
        Weights.drawn(np.random.default_rng(0), 1, 1, 1, 1).run(one, one[0])

    @override
    def start_from(self, model: Model) -> None:
        self._linear.start_from(model)
        network = model.network if isinstance(model, MappedModel) else None
        if network and network.reads_features == self.reads_features:
            self._network, self._rounds = network, len(_REAL_SHARES)

    @override
    def fit(self, training: Training) -> Fitted:
        fixed = _fixed_mapper(training)
        if rounds := self._rounds_due(training):
            with ThreadPoolExecutor(2 if training.is_last else 1) as pool:
                training, linear = self._teach(training, rounds, pool)
        else:
            wanted = _latest(training) if self._network else training.tested
            linear = self._fit_linear(training, wanted)
        tested = _held_out(training) if self._network else training.tested
        outputs = {index: self._output(training, linear, index) for index in tested}
        is_linear = fixed is None and self._network is None
        model = linear.model if is_linear else MappedModel(linear.model, fixed, self._network)
        return Fitted(model, linear.penalty, outputs)

    def _rounds_due(self, training: Training) -> int:
        own = [trial for trial in training.trials if not trial.age]
        new_s = _speech_s([trial for trial in own if _key(trial) not in self._taught])
        texts = {trial.label for trial in training.trials if not _is_held(trial)}
        if _speech_s(training.trials) < LEAST_SPEECH_S or len(texts) < 2:
            return 0
        if training.is_last:
            return max(len(_REAL_SHARES) - self._rounds, _FEWEST_LAST_ROUNDS)
        return int(not self._network or new_s >= max(_NEW_S, _NEW_SHARE * _speech_s(own)))

    def _teach(self, training: Training, rounds: int, pool: Executor) -> tuple[Training, Fitted]:
        """Each round aligns the trials by the network so far, and then trains it on that."""
        latest, held_out = _latest(training), _held_out(training)
        taught = _kinds_mixed(training, [index for index in latest if index not in held_out])
        texts = [training.trials[index].label for index in taught]
        self._teacher = self._teacher or Teacher(_space(training), texts, training.language)
        first_rate = _LIVE_RATE if self._network else _RATE
        rates = np.linspace(first_rate, _LAST_RATE, rounds * _ROUND_STEPS)
        # A network that held-out trials have found poor must not spoil the alignment.
        trust = min(self._network.blend[1] / _TRUSTED_BLEND, 1.0) if self._network else 1.0
        linear, done = self._fit_linear(training, latest), 0
        for number, own_rates in enumerate(np.split(rates, rounds)):
            if self._network:
                training = self._realigned(training, linear, trust, trust, pool)
                # Its output is the mapper's input, or else only needed for the blend.
                if number == rounds - 1 or (number % 2 == 0 and not self.reads_features):
                    linear = self._fit_linear(training, latest)
            random = np.random.default_rng(self._rounds)
            observed = [
                Observed(training.trials[k], self._read(training, linear, k)) for k in taught
            ]
            network, material = self._teacher.prepare(
                observed, self._network, self.reads_features, random
            )
            real_share = _REAL_SHARES[min(self._rounds, len(_REAL_SHARES) - 1)]
            material = material._replace(real_share=real_share)
            for weights in descend(network.weights, material, own_rates, random, pool):
                training.progress("Training the network", done := done + 1, len(rates))
                self._network = replace(network, weights=weights)
            self._rounds += 1
        self._taught = set(map(_key, training.trials))
        # Aligning by either alone would favour it, so the blend is set on an alignment by both.
        training = self._realigned(training, linear, trust / 2, trust, pool)
        self._set_blend(self._best_blend(training, linear, held_out))
        return training, linear

    def _fit_linear(self, training: Training, tested: Sequence[int]) -> Fitted:
        """On positions alone where there are any, and with held-out output for the `tested`."""
        space, trials = _space(training), training.trials
        if space.kind == "articulatory":
            columns = np.r_[space.shape, space.voicing : space.pitch + 1]
            trials = [replace(trial, targets=trial.targets[:, columns]) for trial in trials]
            space = TargetSpace(space.voice, space.kind, prosody=True)
        own = replace(training, trials=trials, space=space, tested=tested, realign=None)
        fitted = self._linear.fit(own)
        return fitted._replace(held_out=fitted.held_out or self._linear.held_out_output(own))

    def _read(self, training: Training, linear: Fitted, index: int) -> Single:
        if not self.reads_features:
            return linear.held_out[index].astype(np.float32)
        features = self.context._replace(lags=0).of(training.trials[index].features)
        is_used = linear.model.input_weights().reshape(-1, features.shape[1]).any(axis=0)
        return features * np.float32(is_used)

    def _output(self, training: Training, linear: Fitted, index: int) -> Matrix:
        """For one trial, with the linear part from a fit that has not seen it."""
        model = MappedModel(linear.model, _fixed_mapper(training), self._network)
        return model.stream().finish(self._read(training, linear, index), linear.held_out[index])

    def _recognise(
        self, training: Training, linear: Fitted, trust: float, index: int
    ) -> Recognised:
        assert self._network
        odds = trust * self._network.phone_odds(self._read(training, linear, index))
        phones = dict(zip(("", *_space(training).voice.phonemes), odds.T, strict=True))
        return Recognised(self._output(training, linear, index), phones)

    def _set_blend(self, blend: Matrix | float) -> None:
        assert self._network
        self._network = replace(self._network, blend=np.full(len(self._network.blend), blend))

    def _realigned(
        self, training: Training, linear: Fitted, share: float, trust: float, pool: Executor
    ) -> Training:
        """By the output with this `share` of the network, and by its phones as far as trusted."""
        assert training.realign
        self._set_blend(share)
        latest = _latest(training)
        recognised = pool.map(partial(self._recognise, training, linear, trust), latest)
        outputs = dict(zip(latest, recognised, strict=True))
        if self._rounds <= len(_REAL_SHARES):  # until then, it may find the timing that suits it
            return training.realign(outputs)
        return realign_on_time(training, outputs)

    def _best_blend(self, training: Training, linear: Fitted, held_out: Sequence[int]) -> Matrix:
        """By least squares on held-out speech: one share for the MELs, and one for each other."""
        assert self._teacher
        sound, ends = _space(training).sound, []
        for share in (0.0, 1.0):
            self._set_blend(share)
            ends.append(
                np.concatenate([self._output(training, linear, k)[:, sound] for k in held_out])
            )
        trials = [training.trials[index] for index in held_out]
        speaking = np.concatenate([trial.speaking for trial in trials])
        truth = np.concatenate([trial.targets[:, sound] for trial in trials])
        step, wanted = (
            (each - ends[0])[speaking] / self._teacher.unit for each in (ends[1], truth)
        )
        sums = np.array([np.sum(step * wanted, axis=0), np.sum(step**2, axis=0) + 1e-12])
        sums[:, :-SOURCE_SIZE] = sums[:, :-SOURCE_SIZE].sum(axis=1, keepdims=True)
        return np.clip(sums[0] / sums[1], 0, 1)


def _space(training: Training) -> TargetSpace:
    assert training.space is not None
    return training.space


def _fixed_mapper(training: Training) -> Mapper | None:
    space = _space(training)
    return space.voice.mapper if space.kind == "articulatory" else None


def _speech_s(trials: Sequence[LabelledTrial]) -> float:
    """A held phoneme shows nothing of how sounds follow each other, however long it lasts."""
    return sum(
        _HELD_COUNTS_S if _is_held(trial) else np.count_nonzero(trial.speaking) / FRAME_RATE_HZ
        for trial in trials
    )


def _is_held(trial: LabelledTrial) -> bool:
    return kind_of(trial.label) == "held"


def _kinds_mixed(training: Training, indices: Sequence[int]) -> list[int]:
    """Each kind of text spread evenly, as the teacher compares the first half with the second."""
    by_kind: dict[str, list[int]] = {}
    for index in indices:
        by_kind.setdefault(kind_of(training.trials[index].label), []).append(index)
    shares = {k: place / len(own) for own in by_kind.values() for place, k in enumerate(own)}
    return sorted(indices, key=shares.__getitem__)


def _key(trial: LabelledTrial) -> tuple[str, int]:
    return trial.label, len(trial.features)


def count_latest(lengths: Sequence[int]) -> int:
    """How many of the last trials, with these numbers of frames, a network learns from."""
    return max(int(np.sum(np.cumsum(lengths[::-1]) <= _MOST_FRAMES)), 1)


def _latest(training: Training) -> range:
    lengths = [len(trial.features) for trial in training.trials]
    return range(len(lengths) - count_latest(lengths), len(lengths))


def _held_out(training: Training) -> list[int]:
    """By a hash of the text, so that the same ones are held out in every fit, on every day."""
    latest = _latest(training)
    said = [k for k in latest if not _is_held(training.trials[k])] or latest
    lots = {k: zlib.crc32(training.trials[k].label.encode()) / 2**32 for k in said}
    limit = max(_HELD_OUT_SHARE, min(lots.values()))
    limit = min(limit, float(np.median(sorted(set(lots.values())))))
    return [index for index, lot in lots.items() if lot <= limit]
