"""A task's part in learning: from examples to labelled trials, and from a model to a fit."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

from bci_synth.core.model import Fit, Mask
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder, Fitted
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import Training
from bci_synth.settings import Settings
from calibration.pairing import Example
from corpora.progress import Progress, no_progress
from corpora.readers.labels import Segment

Tiers = Mapping[str, Sequence[Segment]]  # words and phones, timed from a trial's onset


class Labeller(ABC):
    """Keeps the latest `decoder.buffer_s` of examples, so that a refit's cost stops growing.

    With `keep_all` nobody is waiting for refits. `sound_rate_hz` is the microphone's.
    """

    def __init__(
        self,
        settings: Settings,
        space: TargetSpace,
        context: Context,
        *,
        sound_rate_hz: float | None = None,
        keep_all: bool = False,
    ) -> None:
        self._settings, self._space, self._context = settings, space, context
        self._sound_rate_hz, self._keep_all = sound_rate_hz, keep_all
        self.progress: Progress = no_progress  # of a long fit
        self._usable: Mask | None = None
        self._has_dropped = False
        self._reset()

    @abstractmethod
    def _reset(self) -> None:
        """Empty the buffer."""

    @property
    @abstractmethod
    def examples(self) -> tuple[Example, ...]: ...

    @abstractmethod
    def add(self, example: Example) -> None: ...

    @abstractmethod
    def start_from(self, examples: Sequence[Example]) -> None:
        """Examples from before this run, which the fit in use has already learnt."""

    @abstractmethod
    def forget(self, attempt: int) -> None: ...

    def use_only(self, usable: Mask | None) -> None:
        self._usable = usable

    def is_due(self, is_last: bool) -> bool:
        """Whether enough has changed for a refit."""
        return True

    @abstractmethod
    def label(self, is_last: bool) -> Training | None:
        """None while there are too few trials. The last fit may take its time."""

    @abstractmethod
    def complete(self, decoder: Decoder, training: Training, fitted: Fitted, is_last: bool) -> Fit:
        """Add the gate, and whatever else the task sets beside a model."""

    @abstractmethod
    def why_no_fit(self, causes: str) -> str:
        """For a calibration whose trials had these problems."""

    @abstractmethod
    def warnings(self) -> Iterator[str]:
        """All that hold at present."""

    def problems(self) -> Mapping[int, str | None]:
        """By attempt: why it is set aside, or None."""
        return {}

    def alignments(self) -> Mapping[int, Tiers]:
        """By attempt, where the labeller has had to find the timing."""
        return {}

    def _full_buffer(self, of_what: str = "") -> Iterator[str]:
        if self._has_dropped:
            yield (
                "The oldest trials leave the buffer: the decoder learns from the last "
                f"{self._settings.decoder.buffer_s:g} s{of_what}. decoder.buffer_s sets that."
            )
