"""Examples in, fits out, for any task and any decoder. Pure, so a worker can run it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from bci_synth.core.events import Alert, Forget, NewExample, NewFit, SetAside, UsableFeatures
from bci_synth.core.model import Fit, Model
from bci_synth.decoding.decoder import Decoder
from bci_synth.decoding.own.decoder import own_part
from bci_synth.decoding.own.rehearsal import require_speed, steps_of
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import Settings
from bci_synth.tasks.choice import task_of
from bci_synth.tasks.experience import with_experience
from bci_synth.tasks.labeller import Labeller, Tiers
from calibration.pairing import Example
from corpora.progress import Progress, no_progress


@dataclass(frozen=True)
class StartFrom:
    """Examples to begin with. They come at once, or a fit on a few would replace the decoder."""

    examples: Sequence[Example]
    model: Model | None = None  # that was fitted on them
    texts: Sequence[str] = ()  # all that it has ever learnt


@dataclass(frozen=True)
class MoreExamples:
    """Those of this run, for a trainer that takes over from one that has died."""

    examples: Iterable[Example]


@dataclass(frozen=True)
class Trained:
    """The trainer's last word: all that is saved."""

    fit: Fit | None
    examples: tuple[Example, ...]
    alignments: Mapping[int, Tiers] = field(default_factory=dict)  # by attempt


class Trainer:
    def __init__(self, labeller: Labeller, decoder: Decoder) -> None:
        self.labeller, self.decoder = labeller, decoder
        self._set_aside: dict[int, str | None] = {}
        self._warned: set[str] = set()
        self._texts: set[str] = set()  # all that were ever learnt, though the buffer moves on

    @property
    def examples(self) -> tuple[Example, ...]:
        return self.labeller.examples

    def handle(self, messages: Sequence[object]) -> list[object]:
        """Take the messages, then refit once if that is due."""
        self.take(messages)
        fit = self.fit(is_last=False) if self.labeller.is_due(is_last=False) else None
        if fit and (own := own_part(fit.model)):
            require_speed(own.name, steps_of(own))  # some slow down as their training data grow
        return [*([NewFit(fit)] if fit else []), *self.news()]

    def finish(self, messages: Sequence[object], progress: Progress = no_progress) -> list[object]:
        self.take(messages)
        self.labeller.progress = progress
        fit = self.fit() if self.labeller.is_due(is_last=True) else None
        return [Trained(fit, self.examples, self.labeller.alignments()), *self.news()]

    def take(self, messages: Sequence[object]) -> None:
        """Act on those that bear on the training data."""
        for message in messages:
            match message:
                case NewExample(example):
                    self.labeller.add(example)
                case MoreExamples(examples):
                    for example in examples:
                        self.labeller.add(example)
                case StartFrom(examples, model, texts):
                    self.labeller.start_from(examples)
                    self._texts.update(texts)
                    if model:
                        self.decoder.start_from(model)
                case Forget(attempt):
                    self.labeller.forget(attempt)
                case UsableFeatures(usable):
                    self.labeller.use_only(usable)

    def fit(self, is_last: bool = True) -> Fit | None:
        """On the buffered examples; None while they are too few."""
        if (training := self.labeller.label(is_last)) is None:
            return None
        fit = self.labeller.complete(self.decoder, training, self.decoder.fit(training), is_last)
        fit = with_experience(fit, self.examples, self._texts)
        self._texts.update(fit.texts)
        return fit

    def news(self) -> list[SetAside | Alert]:
        """The trials that were set aside or taken back since this was last asked, and warnings."""
        changed = {
            attempt: problem
            for attempt, problem in self.labeller.problems().items()
            if problem != self._set_aside.get(attempt) and attempt >= 0
        }
        warnings = [text for text in self.labeller.warnings() if text not in self._warned]
        self._set_aside |= changed
        self._warned.update(warnings)
        return [*(SetAside(*item) for item in changed.items()), *map(Alert, warnings)]


def make_trainer(
    settings: Settings,
    space: TargetSpace,
    *,
    sound_rate_hz: float | None = None,
    keep_all: bool = False,
) -> Trainer:
    """`Labeller` describes the options."""
    task = task_of(settings)
    context = task.context(settings.decoder)
    labeller = task.labeller(
        settings, space, context, sound_rate_hz=sound_rate_hz, keep_all=keep_all
    )
    return Trainer(labeller, task.decoder(settings.decoder))
