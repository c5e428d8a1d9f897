"""What the user asks of a run, and the steps that every kind of plan takes with it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bci_synth.core.recording import Recording
from bci_synth.core.source import Source
from bci_synth.core.streams import find_channel
from bci_synth.io.own_source import OwnSource, SampleReader
from bci_synth.io.playback import RecordingSource
from bci_synth.settings import Settings
from bci_synth.settings_layers import Rank, Resolved
from bci_synth.simulation.source import SimulatedSource
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.choice import task_of
from calibration.trials import Trial
from corpora.errors import InputError


@dataclass(frozen=True)
class RunRequest:
    """`changes` is nested like a settings file, and goes on top of `config`."""

    config: Path | str | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    recording: Recording | Path | str | None = None
    events: Sequence[Trial] | Path | str | None = None
    decoder: Path | str | None = None
    resume: Path | str | None = None
    realtime: bool = True
    has_button: bool = False  # a console brings one
    together_with: Sequence[Recording | Path | str] = ()  # other sessions whose settings carry
    damaged: Sequence[Path] = ()  # later ones that would, if they could be read
    channels_elsewhere: Collection[str] = ()  # of other inputs, which the settings may exclude too
    is_scripted: bool = False  # a script can press the button and give trials, if it is asked to
    source: SampleReader | None = None  # a script's own


def open_source(
    settings: Settings, voice: Voice, recording: Recording | None, request: RunRequest
) -> Source:
    realtime = request.realtime
    if request.source is not None:
        if recording is not None or settings.input.lsl:
            raise InputError("Give one input: your own source, a recording, or LSL streams.")
        return OwnSource(request.source, realtime)
    if recording is not None:
        return RecordingSource(recording, realtime)
    if not settings.input.lsl:
        return SimulatedSource(settings, voice, realtime)
    if not realtime:
        raise InputError("Live streams set their own pace: leave out --unpaced.")
    from bci_synth.io.lsl.source import LslSource

    return LslSource(settings.input, voice.language)


def settle(resolved: Resolved, source: Source, has_table: bool, request: RunRequest) -> Resolved:
    """Replace "auto" by what this source calls for."""
    settings, protocol = resolved.settings, resolved.settings.protocol
    cues, gate = protocol.cues, protocol.gate
    has_button = request.has_button or source.has_button
    if has_table or cues == "auto":
        is_marked = has_table or (source.has_markers and not protocol.button)
        cues = "markers" if is_marked else "schedule"
    if gate == "auto":
        gate = "button" if has_button and task_of(settings).gate.prefers_button else "detector"
    free = not protocol.traits.cued
    has_button |= request.is_scripted
    has_trials = has_table or source.has_markers or request.is_scripted
    if not free and cues == "markers" and not has_trials:
        raise InputError('protocol.cues = "markers" needs a marker stream: add it with --lsl NAME.')
    if (gate == "button" if free else protocol.button and cues == "schedule") and not has_button:
        raise InputError(
            "The protocol waits for a button: add its stream with --lsl, use the console, "
            "or set protocol.button = false."
        )
    heard = settings.input.microphone
    if heard and not find_channel(source.streams, heard):
        raise InputError(f"{source.name} has no channel {heard!r} to take as the microphone.")
    settled = {k: v for k, v in {"cues": cues, "gate": gate}.items() if v != getattr(protocol, k)}
    return resolved.over(Rank.SETTLED, "the input", protocol=settled)
