"""Whether the targets of trials of text come from a microphone, and from which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import find_channel
from bci_synth.io.formats.montage import with_kinds
from bci_synth.quality.microphone import centred_sound, find_microphone, microphone_kinds
from bci_synth.simulation.simulator import MICROPHONE
from bci_synth.tasks.draft import Draft
from calibration.trials import Trial
from corpora.extras import import_extra

_SPOKEN_DB = 12.0  # the loud moments of trials over the quiet ones, where there is speech


def with_microphone(draft: Draft) -> Draft:
    """`input.microphone` then names a channel of the input, or is None."""
    settings = draft.settings
    choice = settings.input.microphone
    if choice == "none" or not settings.protocol.traits.cued or not settings.decoder.learn:
        choice = None
    elif draft.recording is not None:
        draft, choice = _in_recording(draft, draft.recording, choice)
    elif settings.input.lsl and choice:
        draft = draft.settling("the microphone", input={"kinds": {choice: "microphone"}})
    elif draft.is_simulated and settings.simulator.overt:
        choice = choice or MICROPHONE
    if choice:
        import_extra("pyworld", "corpus")
    return draft.settling("the input", input={"microphone": choice})


def _in_recording(
    draft: Draft, recording: Recording, choice: str | None
) -> tuple[Draft, str | None]:
    """With the sound among the recording's streams, and that channel's name."""
    recording = with_kinds(recording, microphone_kinds(recording, choice))
    draft = replace(draft, recording=recording)
    if (stream := find_microphone(recording, choice)) is None:
        return draft, choice
    name = stream.info.channels[0]
    if not choice:
        if not _hears_speech(stream, draft.trials):
            note = f"The microphone {name} hears no speech, so the targets come from the text."
            return draft.noting(note), None
        note = f"The targets come from the microphone {name}. --microphone none takes the text."
        draft = draft.noting(note)
    if not find_channel([each.info for each in recording.streams], name):
        draft = replace(draft, recording=replace(recording, streams=(*recording.streams, stream)))
    return draft, name


def _hears_speech(microphone: RecordedStream, trials: Sequence[Trial]) -> bool:
    rate_hz, window = 4000, 200
    if microphone.info.rate_hz < rate_hz or not trials:
        return False
    sound = centred_sound(microphone, rate_hz)
    power = np.mean(sound[: len(sound) // window * window].reshape(-1, window) ** 2, axis=1)
    spans = [
        power[int(t.onset_s * rate_hz / window) : int(t.end_s * rate_hz / window) + 1]
        for t in trials
    ]
    loud = np.median([np.quantile(span, 0.9) for span in spans if len(span)] or [0])
    return bool(loud > 10 ** (_SPOKEN_DB / 10) * np.quantile(power, 0.05))
