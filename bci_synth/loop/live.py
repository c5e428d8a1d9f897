"""A session that a user's script drives, frame by frame."""

import difflib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError
from typing_extensions import override

from bci_synth.core import events
from bci_synth.core.frames import Frame
from bci_synth.core.own_code import named_by_user
from bci_synth.core.recording import Recording
from bci_synth.io.own_source import SampleReader
from bci_synth.loop.operator import Operator
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.planning.session_before import with_session_before
from bci_synth.loop.runner import Runner
from bci_synth.loop.summary_types import RunSummary, TimedWarning
from calibration.score import TrialResult
from calibration.trials import Trial
from corpora.errors import InputError

_COMMANDS: dict[str, Any] = {
    command.kind: command
    for command in (
        *(events.StartTrial, events.StartText, events.StopTrial, events.Button),
        *(events.Pause, events.Skip, events.Discard, events.ChooseNext, events.Finish),
        *(events.Mute, events.SetVolume, events.SetAssistance, events.SetLearning),
        *(events.ChannelOff, events.ChannelOn, events.Note, events.Alert, events.Switch),
    )
}
_EXACT = ConfigDict(strict=True, allow_inf_nan=False)


class _Script(Operator):
    def __init__(self) -> None:
        self.waiting: deque[events.Event] = deque()  # another thread may add to it

    @override
    def commands(self) -> list[events.Event]:
        return [self.waiting.popleft() for _ in range(len(self.waiting))]


class LiveSession:
    """What `start_session` gives. Its docstring describes this."""

    def __init__(self, plan: Plan, out: Path | str | None, stack: ExitStack) -> None:
        self._script = _Script()
        self._runner = Runner(plan, out, self._script, stack)
        self._frames = stack.enter_context(closing(self._runner.frames()))
        self._view = self._runner.view
        self._summary: RunSummary | None = None
        self._has_ended = self._has_crashed = False
        self.folder, self.settings = self._view.folder, plan.settings
        self.feature_names = tuple(each.name for each in self._view.pipeline.extractor.features)
        self.target_names = self._view.pipeline.targets.names

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        try:
            return _read_only(next(self._frames))
        except StopIteration:
            self._has_ended = True
            raise
        except BaseException:
            self._has_ended = self._has_crashed = True
            raise

    def send(self, command: str, value: object = None) -> None:
        """Give one of the console's commands. It acts on the next frame, and is recorded."""
        if self._has_ended:
            raise InputError(f"The session has ended, so it cannot take the command {command!r}.")
        self._script.waiting.append(_as_event(command, value))

    @property
    def results(self) -> list[TrialResult]:
        return list(self._view.pipeline.experiment.own_results)

    @property
    def warnings(self) -> list[TimedWarning]:
        return [warning.copy() for warning in self._view.log.warnings]

    @property
    def summary(self) -> RunSummary:
        if self._summary is None and self._has_ended and not self._has_crashed:
            self._summary = self._runner.conclude()
        if self._summary is None:
            raise InputError("There is no summary until the session has ended.")
        return self._summary

    def _finish(self) -> None:
        """Fade out, wherever the script has left off, and save everything."""
        if not self._has_ended:
            self.send("finish")
            deque(self, maxlen=0)
        if not self._has_crashed:
            self._summary = self.summary


@contextmanager
def start_session(
    config: Path | str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    recording: Recording | Path | str | None = None,
    events: Sequence[Trial] | Path | str | None = None,
    decoder: Path | str | None = None,
    resume: Path | str | None = None,
    paced: bool = True,
    out: Path | str | None = None,
    source: SampleReader | None = None,
) -> Iterator[LiveSession]:
    """Run the closed loop from a script, which sees each frame and can give commands.

    Use it in a ``with`` block, and iterate. The body of your loop runs between two frames, so in a
    paced session it must take well under 10 ms. However the block is left, the voice fades out and
    the session is saved.

    Parameters
    ----------
    config, changes, recording, events, decoder, resume, paced, out
        As for `run_session`.
    source : object, optional
        Your own input. It has ``streams``, a list of `StreamInfo`, and a method ``read()``. That
        waits for new samples and returns ``{stream name: (samples, channels)}``, of any length and
        in µV, or None at the end. It sets the pace, and gives NaN for samples that it has lost. If
        they always come late, say by how much in ``delay_s``, or the participant's switch may let
        some through. Give it ``simulated = True`` if it is.

    Returns
    -------
    context manager of a LiveSession
        Iterating gives a read-only frame every 10 ms, with ``index``, ``cue`` (its ``phase``,
        ``phoneme`` and ``text``), ``features``, ``clean``, ``decoded``, ``output``,
        ``assistance``, ``gain``, ``sound`` and ``private``, which is true while the participant
        has switched off. ``send(command, value)`` acts on the next frame. "switch" is the
        participant's: false for off, true for on, and no value for a press.
        The commands are "pause", "mute", "learn" and "button" (true or false); "volume" and
        "assistance" (a number); "next", "channel_off", "channel_on", "note" and "warning" (a
        string); and "skip", "discard" and "finish". With ``protocol.cues = "markers"`` the script
        gives the trials: "start" (a phoneme) or "text", and then "stop". The session also has
        ``results`` and ``warnings`` so far, ``feature_names``, ``target_names``, ``settings``,
        ``folder`` and, afterwards, the ``summary`` that `run_session` would return.

    Examples
    --------
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> with start_session(changes=small, paced=False) as live:
    ...     for frame in live:
    ...         if frame.cue.phase == "speak":
    ...             live.send("note", f"The first cue was {frame.cue.phoneme}.")
    ...             break
    >>> live.summary["ended"]
    'stopped'
    """
    request = RunRequest(
        config, named_by_user(changes), recording, events, decoder, resume, paced, is_scripted=True
    )
    plan = plan_run(with_session_before(replace(request, source=source), out))
    with ExitStack() as stack:
        live = LiveSession(plan, out, stack)
        try:
            yield live
        finally:  # a mistake in the script must not cost the participant's session
            live._finish()


def _as_event(command: str, value: object) -> events.Event:
    if (event := _COMMANDS.get(command)) is None:
        close = difflib.get_close_matches(str(command), _COMMANDS, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"There are {', '.join(_COMMANDS)}."
        raise InputError(f"There is no command {command!r}. {hint}")
    if isinstance(value, np.generic):
        value = value.item()
    try:
        checked = _value_type(event).validate_python(value)
    except ValidationError as error:
        raise InputError(
            f"The command {command!r} cannot take {value!r}. {error.errors()[0]['msg']}."
        ) from None
    return event(checked) if fields(event) else event()


@cache
def _value_type(command: type) -> TypeAdapter[Any]:
    """That of its first field, or None if it has none."""
    hint: Any = next(iter(command.__annotations__.values()), None)
    return TypeAdapter(hint, config=_EXACT)


def _read_only(frame: Frame) -> Frame:
    """With copies, since the pipeline goes on using some of its arrays."""
    arrays: dict[str, Any] = {
        name: value.copy() for name, value in vars(frame).items() if isinstance(value, np.ndarray)
    }
    for array in arrays.values():
        array.flags.writeable = False
    return replace(frame, events=[], **arrays)
