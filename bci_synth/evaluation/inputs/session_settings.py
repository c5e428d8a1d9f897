"""What stored sessions add to an evaluation's settings, and how those are handed on."""

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bci_synth.core.own_code import is_own
from bci_synth.core.voice_names import anchored_voice
from bci_synth.io.formats.opening import session_folder
from bci_synth.loop.planning.carrying import Table, over_carried
from bci_synth.loop.planning.parts import Part, latest_session
from bci_synth.loop.planning.request import RunRequest
from bci_synth.report.settings_text import settings_text
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings
from bci_synth.settings_layers import merge
from bci_synth.synthesis.voice import load_voice
from bci_synth.tasks.choice import task_of
from bci_synth.tasks.task import Task

_VOICE = "voice"
_OF_THAT_RUN = {"learn", "running_speech", "exclude_channels", "exclude_frequencies"}


def starting_settings(
    parts: Sequence[Part], carried: Table, asked: RunRequest, task: Task
) -> tuple[Table, tuple[str, ...]]:
    """What the user set, over what the sessions carry and how the latest one decoded; and notes."""
    resolved = task.without_foreign_settings(over_carried(asked, carried))
    table, notes = resolved.given, resolved.notes
    if (latest := latest_session(parts)) is None:
        return table, notes
    phonemes, voice = table["protocol"]["phonemes"], load_voice(table.get("voice"))
    if phonemes == carried["protocol"]["phonemes"] and not set(phonemes) <= set(voice.phonemes):
        table["protocol"] = {k: v for k, v in table["protocol"].items() if k != "phonemes"}
    # With a version, `run` knows that we saved the file, and its volume yields to a lower one.
    table["format_version"] = Settings().format_version
    analysis = _analysis_of(latest.settings, table, task)
    if is_own(model := latest.settings.decoder.model):
        analysis.get("decoder", {}).pop("model", None)
        notes += (f"The session ran {model}, which is only evaluated if it is named as the model.",)
    return merge(analysis, table), notes


def with_timing_of(parts: Sequence[Part], settings: Settings, given: Mapping[str, Any]) -> Settings:
    """The latest session's protocol says which part of each trial is learnt from."""
    if (latest := latest_session(parts)) is None:
        return settings
    timing = load_settings(None, {"protocol": given.get("protocol", {})}, base=latest.settings)
    return settings.model_copy(update={"protocol": timing.protocol})


def as_toml(table: Mapping[str, Any]) -> str:
    """Without the settings and tables that say nothing."""

    def pruned(part: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in part.items() if value not in (None, {}, "")}

    return settings_text(json.loads(json.dumps(table, default=str), object_hook=pruned))


def voice_setting(voice: Path) -> str:
    """For settings.toml. A session may be moved, so its voice is that of `keep_voice`."""
    return _VOICE if _is_a_sessions(voice) else str(anchored_voice(voice))


def keep_voice(voice: Path | None, folder: Path) -> None:
    if voice and _is_a_sessions(voice):
        shutil.copytree(voice, folder / _VOICE)


def _analysis_of(session: Settings, given: Mapping[str, Any], task: Task) -> dict[str, Any]:
    """The session's profile, and how its features and decoder differed from that.

    Nothing if the user chose a profile, or if the session was for the other kind of trials.
    """
    if "profile" in given or task_of(session) is not task:
        return {}
    # Here that name stands for the published analysis, which is not what the session ran.
    profile = "default" if session.profile == "thesis" else session.profile
    usual = load_settings(None, merge(task.defaults, {"profile": profile}))
    table: dict[str, Any] = {"profile": profile} if task.defaults or profile != "default" else {}
    for name in ("features", "decoder"):
        own, others = (getattr(each, name).model_dump() for each in (session, usual))
        if changed := {k: v for k, v in own.items() if v != others[k] and k not in _OF_THAT_RUN}:
            table[name] = changed
    return table


def _is_a_sessions(voice: Path) -> bool:
    return voice.is_dir() and session_folder(voice.resolve().parent) is not None
