"""What earlier sessions and decoders mean for the next set-up. Settings go by dotted names here."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.voice_names import BUILT_IN_VOICES
from bci_synth.io.decoders import decoder_folder, load_decoder
from bci_synth.loop.planning.carrying import carried_settings
from bci_synth.loop.planning.plan import FREE_FEATURE_SETTINGS
from bci_synth.settings_layers import dotted
from bci_synth.synthesis.voice import load_voice

Values = dict[str, Any]
VOLUME, EXCLUDED, CODE = "audio.volume", "features.exclude_channels", "session.participant"


def left_in(folder: Path) -> Values:
    """What was set for the participant in a session's or a decoder's folder."""
    left = dotted(carried_settings(folder))
    if left.get("voice"):
        left["voice"] = voice_by_name(left["voice"])
    return left


def decoder_needs(folder: Path) -> Values:
    """The voice and the settings that a decoder was fitted with."""
    decoder = load_decoder(folder)
    table = {
        "voice": voice_by_name(decoder_folder(folder).resolve() / "voice"),
        "features": decoder.feature_settings.model_dump(exclude=FREE_FEATURE_SETTINGS),
        "decoder": decoder.settings.model_dump(exclude={"learn"}),
    }
    return dotted(table)


def taken_over(now: Values, left: Values, settled: Collection[str]) -> Values:
    """What of `left` goes on the page, which shows `now`.

    What is `settled` stays, but the volume may still fall, and exclusions only ever add up.
    """
    taken = {name: value for name, value in left.items() if name not in settled}
    if VOLUME in left and VOLUME in settled:
        taken[VOLUME] = min(now[VOLUME], left[VOLUME])
    if EXCLUDED in left:
        taken[EXCLUDED] = list(dict.fromkeys([*now[EXCLUDED], *left[EXCLUDED]]))
    if now[CODE] or not left.get(CODE):
        taken.pop(CODE, None)
    return taken


def voice_by_name(voice: Path | str) -> Path | str | None:
    """A session's copy of a built-in voice goes by its name, which outlasts that folder."""
    copy = load_voice(voice)
    for name in (None, *BUILT_IN_VOICES):
        ours = load_voice(name)
        is_alike = (ours.name, ours.f0_hz) == (copy.name, copy.f0_hz)
        if is_alike and np.array_equal(ours.mel, copy.mel):
            return name
    return voice
