"""One round of teaching the network: simulate the participant, learn from that, and blend."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Rows, Single
from bci_synth.decoding.network.babble import Babble, babble, number_phones
from bci_synth.decoding.network.descent import Material, Speech
from bci_synth.decoding.network.forward_model import ForwardModel, describe, informative_directions
from bci_synth.decoding.network.gru import Weights
from bci_synth.decoding.network.model import Network
from bci_synth.decoding.targets import SOURCE_SIZE, TargetSpace
from bci_synth.decoding.training import LabelledTrial
from calibration.given_sounds import kind_of
from calibration.trials import FRAME_RATE_HZ

_STATE, _HIDDEN = 192, 128
_BABBLE_MINUTES = 30
_SOURCE_WEIGHTS = (2.0, 2.0, 0.3)  # of errors in voicing, loudness and pitch; a MEL's is about 1
_CONTRAST = 1.15  # a mean is duller than any one spectrum
# A slower speaker's sounds would outlast both the forward model's offsets and the network's
# training runs. The stride is at most the three frames that the newest input is a mean of.
_SLOWEST_TEMPO, _LONGEST_STRIDE = 0.55, 3


class Observed(NamedTuple):
    """A trial, and what the network reads of it in each frame."""

    trial: LabelledTrial
    read: Single

    def every(self, stride: int) -> "Observed":
        by_frame: dict[str, Any] = {
            k: v[::stride] for k, v in vars(self.trial).items() if isinstance(v, np.ndarray)
        }
        return Observed(replace(self.trial, **by_frame), self.read[::stride])


class Teacher:
    """Holds the babble, and the units in which the network's targets are learnt."""

    def __init__(self, space: TargetSpace, texts: Iterable[str], language: str | None) -> None:
        self._space, self._language = space, language
        self._babble = babble(space, texts, language, _BABBLE_MINUTES)
        self._phones = len(space.voice.phonemes) + 1
        self._mean = self._babble.points.mean(axis=0, dtype=float)
        self._spread = self._babble.points.std(axis=0, dtype=float) + 1e-3
        spread = self._spread[space.sound]
        weights = np.r_[spread[:-SOURCE_SIZE] / spread[1:-SOURCE_SIZE].mean(), _SOURCE_WEIGHTS]
        weights[0] = 0.05  # the loudness takes the place of the first MEL
        self.unit = spread / np.sqrt(weights)

    def prepare(
        self,
        observed: Sequence[Observed],
        before: Network | None,
        reads_features: bool,
        random: np.random.Generator,
    ) -> tuple[Network, Material]:
        """The network to go on from, with inputs that suit these trials, and what it will learn."""
        tempo = self._tempo([each.trial for each in observed])
        stride = min(math.ceil(_SLOWEST_TEMPO / tempo), _LONGEST_STRIDE)
        # It may only grow, as when the first words show the pace that syllables could not.
        stride = max(stride, before.stride) if before else stride
        observed = [each.every(stride) for each in observed]
        sound, trials = self._space.sound, [each.trial for each in observed]
        reading = Babble(
            np.concatenate([t.targets if t.reading is None else t.reading for t in trials]),
            number_phones(np.concatenate([trial.phones for trial in trials]), self._space),
        )
        clean = np.flatnonzero(np.concatenate([trial.clean for trial in trials]))
        read, described = np.concatenate([each.read for each in observed]), self._describe(reading)
        rows = clean[::2] if stride == 1 else clean  # neighbouring frames share their noise
        front = _front(described, read, rows)
        inputs, mean = read @ front[:-1] + front[-1], self._mean[sound]
        targets = self._in_units(np.concatenate([trial.targets for trial in trials]))
        said = self._babble.at_pace(max(stride * tempo, 0.3), random)
        said_described = self._describe(said)
        said_targets, strays = self._in_units(said.points), np.zeros_like(targets)
        if any(trial.reading is not None for trial in trials):
            # A microphone's targets are not the voice's reading, so they are simulated too.
            speaker = ForwardModel(described, targets, rows)
            said_targets = speaker.predict(said_described)
            strays = targets - speaker.predict(described)
        model = ForwardModel(described, inputs, rows)
        residual, phones = inputs - model.predict(described), reading.phones[clean]
        material = Material(
            simulated=Speech(model.predict(said_described), said_targets, said.phones),
            residual=Speech(residual[clean], strays[clean], phones),
            real=Speech(inputs[clean], targets[clean], phones),
            real_share=0.0,
        )
        count = inputs.shape[1]
        if before is None:
            weights = Weights.drawn(random, count, _STATE, _HIDDEN, len(mean) + self._phones)
        else:
            weights = _on_new_inputs(before, read[clean[::4]], inputs[clean[::4]])
        contrast = np.r_[1, np.full(len(mean) - 1 - SOURCE_SIZE, _CONTRAST), np.ones(SOURCE_SIZE)]
        readout = np.array([self.unit * contrast, mean])
        network = Network(weights, reads_features, front, readout, np.ones(len(mean)), stride)
        return network, material

    def _in_units(self, points: NDArray[np.floating]) -> Single:
        sound = self._space.sound
        return ((points[:, sound] - self._mean[sound]) / self.unit).astype(np.float32)

    def _describe(self, speech: Babble) -> Single:
        return describe(speech, self._mean, self._spread, self._phones)

    def _tempo(self, trials: Sequence[LabelledTrial]) -> float:
        """The participant's, as a multiple of the voice's. Only words tell it."""
        trials = [trial for trial in trials if kind_of(trial.label) == "words"]
        if not trials:
            return 1.0
        templates = [self._space.template(trial.label, self._language) for trial in trials]
        own = sum(np.count_nonzero(trial.phones) for trial in trials)
        voices = sum(phone.end_s - phone.start_s for each in templates for phone in each.phones)
        return float(np.clip(FRAME_RATE_HZ * voices / max(own, 1), 0.1, 2))


def _front(described: Single, read: Single, rows: Rows) -> Single:
    """(read + 1, inputs): to the few inputs that keep most of the speech. The bias comes last."""
    used = np.flatnonzero(read[rows].std(axis=0) > 1e-4)
    directions = informative_directions(described, read[:, used], rows)
    front = np.zeros((read.shape[1], directions.shape[1]))
    front[used] = directions
    return np.vstack([front, -read[rows].mean(axis=0) @ front], dtype=np.float32)


def _on_new_inputs(before: Network, read: Single, inputs: Single) -> Weights:
    """Its weights, with those of its old inputs moved onto the new ones that predict them best."""
    ones = np.ones((len(inputs), 1))
    old, new = np.hstack([before.inputs(read), ones]), np.hstack([inputs, ones])
    moved = np.linalg.lstsq(new, old)[0] @ before.weights.inputs
    return before.weights._replace(inputs=moved.astype(np.float32))
