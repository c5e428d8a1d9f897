"""Gives the pipeline its clock, its loudspeaker, its background workers and its files."""

import math
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth.core.events import (
    Alert,
    Event,
    Finish,
    NewFit,
    StopTrial,
    trial_events,
)
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.core.own_code import named_by_user
from bci_synth.core.recording import Recording
from bci_synth.core.streams import NEURAL_KINDS
from bci_synth.io.audio.speaker import Speaker
from bci_synth.io.sessions.reader import open_session
from bci_synth.io.sessions.writer import SessionWriter, check_free_space
from bci_synth.loop.log import Log
from bci_synth.loop.offline.first_fit import with_first_fit
from bci_synth.loop.operator import Operator, View
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.planning.session_before import with_session_before
from bci_synth.loop.realtime import catching_interrupts, keeping_time, warm_up
from bci_synth.loop.reports.assessment import add_assessment
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.loop.reports.run_report import run_report
from bci_synth.loop.saving import save_fit_of, write_alignments
from bci_synth.loop.summary import summarise_run
from bci_synth.loop.summary_types import RunSummary
from bci_synth.loop.switch import ParticipantSwitch
from bci_synth.loop.timing import Timings
from bci_synth.loop.trainer import Trained
from bci_synth.loop.workers.crew import Crew
from calibration.pairing import Example
from calibration.trial_table import write_trials
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames
from corpora.errors import InputError

_FADE_FRAMES = 3
_APART = (
    "This part is not saved beside {}, so it cannot be found from there. "
    "To use the whole session later, name {}."
)


def run_session(
    config: Path | str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    recording: Recording | Path | str | None = None,
    events: Sequence[Trial] | Path | str | None = None,
    decoder: Path | str | None = None,
    resume: Path | str | None = None,
    paced: bool = True,
    out: Path | str | None = None,
) -> RunSummary:
    """Run the closed loop, as ``bci-synth run`` does. Blocks until the session ends.

    The input is `recording`, or the LSL streams that the settings name, or else the simulated
    participant.

    Parameters
    ----------
    config : path, optional
        A settings file.
    changes : dict, optional
        Settings on top of `config`, nested like the file.
    recording : Recording or path, optional
        Take the samples from this recording.
    events : sequence of Trial, or path, optional
        The trials, or a table of them; by default the input's markers.
    decoder : path, optional
        Start from the decoder in this folder, which a run or a calibration wrote.
    resume : path, optional
        Go on with the interrupted session in this folder.
    paced : bool
        Keep real time. If false, go as fast as possible, reproducibly and with no loudspeaker.
    out : path, optional
        A new folder for the results; by default a dated one in ``results/``.

    Returns
    -------
    dict
        What ``summary.json`` holds, such as ``verdict``, ``unassisted`` and ``folder``.

    Examples
    --------
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> summary = run_session(changes=small | {"session": {"duration_s": 2}}, paced=False)
    >>> summary["duration_s"], summary["simulated"]
    (2.0, True)
    """
    request = RunRequest(config, named_by_user(changes), recording, events, decoder, resume, paced)
    return run_plan(plan_run(with_session_before(request, out)), out)


def run_plan(plan: Plan, out: Path | str | None, operator: Operator | None = None) -> RunSummary:
    """Run to the end, close the source, save the decoder, and return the summary."""
    with ExitStack() as stack:
        runner = Runner(plan, out, operator or Operator(), stack)
        for _ in runner.frames():
            pass
        return runner.conclude()


class Runner:
    """Go through `frames`, then `conclude`. `stack` closes the source and all that is opened."""

    def __init__(self, plan: Plan, out: Path | str | None, operator: Operator, stack: ExitStack):
        source, settings = stack.enter_context(closing(plan.source)), plan.settings
        check_free_space(plan, plan.duration_s, out)
        plan = with_first_fit(plan, operator.wait)
        self._plan, self._operator = plan, operator
        self._pipeline = Pipeline(source.streams, settings, plan.voice, plan.expected, plan.earlier)
        self._switch = ParticipantSwitch(source)
        self._log = Log()
        self._table = trial_events(plan.trials)
        self._neural = [info.name for info in source.streams if info.columns(*NEURAL_KINDS)]
        self._frames = 0
        self._pending: list[Event] = [NewFit(plan.fit)] if plan.fit else []
        self._pending += plan.carried
        self._pending += [Alert(note) for note in plan.notes]

        warm_up(plan)
        self._speaker = self._open_speaker()
        stack.callback(self._close_speaker)
        self._markers = None
        if name := settings.input.lsl_markers_out:
            from bci_synth.io.lsl.outlets import CueOutlet

            self._markers = CueOutlet(name, settings.input.lsl_peers, operator.draws_cues)
        folder = make_output_folder(out, "run")
        if plan.resumes and plan.resumes.resolve().parent != folder.resolve().parent:
            self._pending.append(Alert(_APART.format(plan.resumes, folder)))
        device = self._speaker.name if self._speaker else None
        self._view = View(plan, folder, self._pipeline, Timings(), Timings(), self._log, device)

        self._writer = SessionWriter(folder, plan, self._pipeline.targets.names)
        self._summary: RunSummary | None = None
        stack.callback(self._leave_report)  # once all else is saved, however the run ends
        stack.enter_context(closing(self._writer))
        self._crew = Crew(plan, self._pipeline, folder, stack)
        self._pending += self._crew.first_events
        self._interrupts = stack.enter_context(catching_interrupts())

    @property
    def view(self) -> View:
        return self._view

    def frames(self) -> Generator[Frame, None, None]:
        """Each frame, once it has been played and handed to the writer."""
        wanted = self._plan.source.realtime and self._plan.settings.session.realtime_priority
        with keeping_time(wanted) as self._log.realtime_priority:
            yield from self._loop()
        if (scores := self._crew.last_scores()) is not None:
            self._pending += scores  # they belong in the session, so one more frame takes them in
            with threadpool_limits(1):  # as in every other frame, or it would round differently
                last = self._step(self._empty_tick())
            yield last

    def _loop(self) -> Iterator[Frame]:
        source, limit_s = self._plan.source, self._plan.settings.session.duration_s
        try:
            self._operator.prepare(self._view)
            source.start()
            self._operator.begin(self._view)
            while not (ended := self._reason_to_end(limit_s)):
                try:
                    tick = source.read()
                except (InputError, OSError) as error:
                    self._pending.append(Alert(f"The input failed: {error}"))
                    ended = "input failed"
                    break
                if tick is None:
                    ended = source.ended
                    break
                yield self._step(tick)
            self._log.ended = ended
            self._pending += map(Alert, source.closing_notes())
            yield from self._fade_out()
        finally:
            self._close_speaker()

    def conclude(self) -> RunSummary:
        """Take the last fit, which no participant waits for, and write what remains."""
        with threadpool_limits(1):  # the last fit has threads of its own, which BLAS's would fight
            return self._conclude()

    def _conclude(self) -> RunSummary:
        folder, pipeline, plan = self._view.folder, self._pipeline, self._plan
        self._writer.close()
        answers = self._crew.finish(self._operator.wait)
        pipeline.amend(answers)
        self._note(answers)
        trained = next((a for a in answers if isinstance(a, Trained)), None)
        trained = trained or Trained(None, self._stored_examples())
        fit = trained.fit
        if pipeline.fit and not (fit and self._adopts_fits()):
            detector = pipeline.fit.detector or (fit.detector if fit else None)
            fit = replace(pipeline.fit, detector=detector)
        summary = self._summary = summarise_run(self._view, fit)
        try:
            counted = [result.trial for result in pipeline.experiment.own_results if result.counts]
            write_trials(folder / "events.tsv", counted)
            # Written before the decoder's examples, which may take all the room that is left.
            write_summary(folder, summary)
            if fit:
                write_alignments(trained, pipeline.experiment.own_results, folder)
                save_fit_of(plan, [pipeline], fit, trained.examples, folder / "decoder")
        except OSError as error:
            self._note([Alert(f"Not everything could be saved: {error.strerror}.")])
        try:  # last, as a recogniser may be slow, and all else is safe by now
            add_assessment(summary, trained.examples)
            write_summary(folder, summary)
        except (InputError, OSError) as error:
            self._note([Alert(f"The voice could not be assessed: {error}")])
        return summary  # its warnings are the log's own list, so it has those last ones too

    def _leave_report(self) -> None:
        try:
            run_report(read_outcome(self._view.folder, self._summary)).write(self._view.folder)
        except Exception as error:  # no fault of a page may cost a session its result
            self._note([Alert(f"The report could not be written: {error}")])

    def _stored_examples(self) -> tuple[Example, ...]:
        """The trainer has died, but the session holds all that it was sent."""
        try:
            return tuple(open_session(self._view.folder).examples())
        except InputError:
            return self._plan.examples

    def _reason_to_end(self, limit_s: float | None) -> str | None:
        if failure := self._writer.failure:
            text = f"Recording stopped: {failure}. Make room, then continue with --resume."
            self._pending.append(Alert(text))
            return "recording failed"
        if self._interrupts:
            return self._interrupts[0]
        if self._switch.is_forgotten and not limit_s:
            return "left switched off"
        done = self._pipeline.experiment.protocol.cue.phase == "done"
        if done or (limit_s and self._frames >= to_frames(limit_s)):
            return "stopped" if self._log.stopped else "finished"
        return None

    def _step(self, tick: Tick) -> Frame:
        started = time.perf_counter()
        commands = self._operator.commands()
        self._log.stopped |= Finish() in commands
        tick.events[:0] = self._table.get(self._frames, [])
        tick = self._switch.admit(tick, self._pending + commands)
        frame = self._pipeline.step(tick)
        if not tick.skipped:
            self._view.compute.add(time.perf_counter() - started)
        self._play(tick, frame)
        # The sound is on its way. The rest only has to be done before the next frame.
        self._frames += 1
        self._log.add(tick, frame)
        self._plan.source.observe(frame.cue, frame.sound)
        self._writer.add(tick, frame)
        if self._markers:
            self._markers.observe(tick, frame.cue)
        self._note(tick.events + frame.events)
        self._operator.show(tick, frame)
        self._exchange_with_workers(tick, frame)
        return frame

    def _play(self, tick: Tick, frame: Frame) -> None:
        self._pending = []
        if not self._speaker:
            return
        taken_s = [] if tick.skipped else [tick.times_s[name] for name in self._neural]
        # A stream with no sample in this frame has NaN for its time.
        newest_s = max(filter(math.isfinite, taken_s), default=time.perf_counter())
        latency_s = self._speaker.play(frame.sound, newest_s)
        queue = self._speaker.queue
        pitch_hz, _ = self._pipeline.targets.pitch_and_loudness(frame.output)
        if frame.gain and pitch_hz and math.isfinite(pitch_hz):
            queue.follow_pitch(pitch_hz)
        self._log.underruns, self._log.late_frames = queue.underruns, queue.late_frames
        if latency_s is not None and not tick.skipped:
            self._view.latency.add(latency_s)
        self._pending += map(Alert, self._speaker.warnings())
        if self._speaker.failed:
            text = (
                f"The audio device {self._speaker.name!r} has stopped. The participant hears "
                "nothing; the run goes on, to feedback.wav."
            )
            self._pending.append(Alert(text))
            self._log.speaker_failed = True
            self._close_speaker()

    def _exchange_with_workers(self, tick: Tick, frame: Frame) -> None:
        for answer in self._crew.exchange(tick, frame):
            assert isinstance(answer, Event)
            if not isinstance(answer, NewFit) or self._adopts_fits():
                self._pending.append(answer)

    def _adopts_fits(self) -> bool:
        return self._pipeline.experiment.learning and self._plan.settings.protocol.traits.cued

    def _note(self, messages: Sequence[object]) -> None:
        time_s = self._frames / FRAME_RATE_HZ
        for message in messages:
            self._log.note(time_s, message)
            if isinstance(message, Alert):
                self._operator.warn(time_s, message.text)

    def _empty_tick(self) -> Tick:
        streams = self._plan.source.streams
        nothing = {info.name: np.empty((0, len(info.channels)), np.float32) for info in streams}
        return Tick(nothing, {}, skipped=True)

    def _fade_out(self) -> Iterator[Frame]:
        # A trial may end with the input's last sample, but none may start after it.
        self._table = {
            self._frames: [e for e in self._table.get(self._frames, []) if e == StopTrial()]
        }
        for index in range(_FADE_FRAMES):
            yield self._step(replace(self._empty_tick(), events=[] if index else [Finish()]))

    def _open_speaker(self) -> Speaker | None:
        audio, is_heard = self._plan.settings.audio, self._plan.settings.protocol.traits.feedback
        if audio.device == "none" or not (is_heard and self._plan.source.realtime):
            return None
        try:
            return Speaker(audio, self._plan.voice)
        except InputError as error:
            if audio.device != "default":
                raise
            self._pending.append(Alert(f"{error} The voice only goes to feedback.wav."))
            return None

    def _close_speaker(self) -> None:
        if self._speaker:
            self._speaker.close()
        self._speaker = None
