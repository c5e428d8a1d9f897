"""How long a session will last and how much disk it needs, before anything is opened for it."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from bci_synth.console.backend.remedies import in_console_words
from bci_synth.core.streams import ChannelKind, StreamInfo
from bci_synth.io.formats.description import Description
from bci_synth.io.sessions.writer import OPEN_ENDED_S, bytes_needed, free_bytes
from bci_synth.loop.planning.new_run import draft_run, plan_new
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings
from calibration.protocols.choice import make_schedule
from corpora.errors import InputError

Found = Sequence[Mapping[str, Any]]  # as `list_streams` gives them
_ANY_KIND: ChannelKind = "other"  # a sample takes the same room whatever it is of


class Forecast(NamedTuple):
    text: str
    is_problem: bool = False
    duration_s: float | None = None  # None where the session has no set end
    needed_bytes: float | None = None  # for that long, or else for ten minutes


def forecast(request: RunRequest, found: Found, folder: Path) -> Forecast:
    """By the steps that plan the session itself, so their refusals show beforehand too."""
    try:
        if load_settings(request.config, request.changes).input.lsl:
            settings, streams = _live(draft_run(request).settings, found)
        else:
            plan = plan_new(request)
            with closing(plan.source):
                settings, streams = plan.settings, plan.source.streams
        free = free_bytes(folder)
    except (InputError, OSError) as error:
        return Forecast(in_console_words(str(error)), is_problem=True)
    length, duration_s = _length(settings)
    if streams is None:
        disk = f"The disk that it needs shows once its streams are found; {_size(free)} is free."
        return Forecast(f"{length} {disk}", False, duration_s)
    needed = bytes_needed(streams, settings, duration_s or OPEN_ENDED_S)
    span = "" if duration_s else f" for each {_time(OPEN_ENDED_S)}"
    disk = f"It needs {_size(needed)}{span}, and {'only ' * (needed > free)}{_size(free)} is free."
    return Forecast(f"{length} {disk}", needed > free, duration_s, needed)


def _live(settings: Settings, found: Found) -> tuple[Settings, Sequence[StreamInfo] | None]:
    """With the cues settled, and the signals' sizes; None if a stream has not been seen."""
    named = [
        [s for s in found if s["name"] == name]
        or [s for s in found if s["source_id"] == name or s["name"].startswith(f"{name}-")]
        for name in settings.input.lsl
    ]
    unknown = ElementTree.Element("desc")
    described = {
        s["name"]: Description(s["name"], s["type"], s["rate_hz"], s["channels"], "", unknown)
        for streams in named
        for s in streams
    }.values()
    protocol = settings.protocol
    if protocol.cues == "auto":
        marked = any(each.holds_markers and not each.is_button for each in described)
        cues = "markers" if marked and not protocol.button else "schedule"
        settings = load_settings(None, {"protocol": {"cues": cues}}, base=settings)
    signals = [
        StreamInfo(
            each.name,
            settings.input.rates_hz.get(each.name, each.rate_hz),
            tuple(map(str, range(each.n_channels))),
            (_ANY_KIND,) * each.n_channels,
        )
        for each in described
        if not each.holds_markers
    ]
    return settings, signals if all(named) else None


def _length(settings: Settings) -> tuple[str, float | None]:
    protocol, limit_s = settings.protocol, settings.session.duration_s
    if protocol.scheduled:
        schedule = make_schedule(protocol)
        if not limit_s or schedule.duration_s <= limit_s:
            pace = ", if the participant does not wait" * protocol.button
            text = f"{schedule.planned_trials} trials take {_time(schedule.duration_s)}{pace}."
            return text, schedule.duration_s
    if limit_s:
        return f"The settings end it after {_time(limit_s)}.", limit_s
    dictated = "The markers dictate the trials. " * protocol.traits.cued
    return f"{dictated}It lasts until you end it.", None


def _time(duration_s: float) -> str:
    minutes, seconds = divmod(max(round(duration_s), 1), 60)
    return " ".join(f"{n} {unit}" for n, unit in ((minutes, "min"), (seconds, "s")) if n)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
