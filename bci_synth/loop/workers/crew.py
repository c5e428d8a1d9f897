"""A run's three workers: what each is sent, and what it must be told again if it dies."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from bci_synth.core.events import (
    BadChannels,
    Event,
    Forget,
    NewExample,
    TextSpoken,
    UsableFeatures,
)
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.job import Job
from bci_synth.io.sessions.reader import read_examples
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.trainer import MoreExamples, StartFrom, make_trainer
from bci_synth.loop.workers.watchdog import SecondCollector, Watchdog
from bci_synth.loop.workers.worker import CatchUp, Worker
from bci_synth.tasks.choice import task_of
from calibration.pairing import Example
from corpora.progress import Progress

_MOST_SECONDS_WAITING = 12  # for the watchdog; beyond that it misses some
_LAST_WORK_S = 300.0
_EXAMPLES_AT_HAND = 3  # the latest may not have reached the disk when a new trainer looks for them


@dataclass(frozen=True)
class _StoredExamples:
    """Read by the process that takes them, as the loop has neither the time nor the memory."""

    folder: Path
    numbers: Sequence[int]

    def __iter__(self) -> Iterator[Example]:
        return read_examples(self.folder, self.numbers)


class Crew:
    """The trainer, the watchdog and, for some tasks, a judge. `stack` ends their processes."""

    def __init__(self, plan: Plan, pipeline: Pipeline, folder: Path, stack: ExitStack) -> None:
        self._plan, self._pipeline, self._folder = plan, pipeline, folder.resolve()
        source, settings, targets = plan.source, plan.settings, pipeline.targets
        self._examples = 0
        self._latest: deque[Example] = deque(maxlen=_EXAMPLES_AT_HAND)
        self._corrections: list[Forget | UsableFeatures] = []
        self._utterances: list[object] = []

        def start(job: Job, failure: str, catch_up: CatchUp) -> Worker:
            return stack.enter_context(closing(Worker(job, failure, source.realtime, catch_up)))

        trainer = make_trainer(settings, targets, sound_rate_hz=pipeline.sound_rate_hz)
        failure = "A refit failed, so the decoder stays as it was"
        self._trainer = start(trainer, failure, self._training_so_far)
        for message in self._training_so_far():
            self._trainer.send(message)
        self._judge = None
        if judge := task_of(settings).judge(settings, targets, pipeline.experiment.protocol.labels):
            self._judge = start(judge, "A trial could not be scored", self._utterances.copy)
        watchdog = Watchdog(source, settings, plan.voice.rate_hz)
        self.first_events = watchdog.marked_channels()
        self._watchdog = start(
            watchdog, "The signal check failed", lambda: [BadChannels(pipeline.bad_channels)]
        )
        self._seconds = SecondCollector(source.streams, settings)

    def exchange(self, tick: Tick, frame: Frame) -> list[object]:
        """Hand a frame's work over, and take the answers that have come."""
        for event in frame.events:
            if isinstance(event, NewExample):
                self._examples += 1
                self._latest.append(event.example)
                self._trainer.send(event)
            elif isinstance(event, Forget | UsableFeatures):
                self._corrections.append(event)
                self._trainer.send(event)
            elif self._judge and isinstance(event, TextSpoken):
                self._utterances.append(event)
                self._judge.send(event)
        if self._pipeline.has_fault:
            self._seconds.check_soon()
        second = self._seconds.add(tick, frame.sound)
        if second and self._watchdog.backlog < _MOST_SECONDS_WAITING:
            self._watchdog.send(second)
        workers = filter(None, (self._trainer, self._watchdog, self._judge))
        return [answer for worker in workers for answer in worker.receive()]

    def last_scores(self) -> list[Event] | None:
        """Wait for the judge; None if there is none."""
        judge, self._judge = self._judge, None
        if judge is None:
            return None
        return [each for each in judge.finish(_LAST_WORK_S) if isinstance(each, Event)]

    def finish(self, progress: Progress) -> list[object]:
        """Wait for the last fit and the last check."""
        return self._trainer.finish(_LAST_WORK_S, progress) + self._watchdog.finish(_LAST_WORK_S)

    def _training_so_far(self) -> list[object]:
        plan = self._plan
        messages: list[object] = []
        if plan.examples:
            model, texts = (plan.fit.model, plan.fit.texts) if plan.fit else (None, ())
            messages.append(StartFrom(plan.examples, model, texts))
        if self._examples:
            first = len(plan.examples) + 1
            numbers = range(first, first + self._examples - len(self._latest))
            messages.append(MoreExamples(_StoredExamples(self._folder, numbers)))
            messages.append(MoreExamples(tuple(self._latest)))
        return [*messages, *self._corrections]
