"""Whether the targets of trials of text come from a microphone, and from which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.recording import RecordedStream, Recording, channel_kinds
from bci_synth.core.streams import find_channel
from bci_synth.io.formats.montage import with_kinds
from bci_synth.quality.microphone import centred_sound, place_microphone
from bci_synth.simulation.simulator import MICROPHONE
from bci_synth.tasks.draft import Draft
from calibration.trials import Trial
from corpora.extras import import_extra

SLOWEST_MICROPHONE_HZ = 4000  # that can give targets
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
    if choice and choice in channel_kinds(recording):  # whatever it was taken for, it is tested
        recording = with_kinds(recording, {choice: "microphone"})
    draft = replace(draft, recording=recording)
    stream, notes = place_microphone(recording, choice)
    if stream is None:
        return draft, choice
    name = stream.info.channels[0]
    if not find_channel([each.info for each in recording.streams], name):
        recording = replace(recording, streams=(*recording.streams, stream))
    draft = replace(draft, recording=replace(recording, notes=(*recording.notes, *notes)))
    if stream.info.rate_hz < SLOWEST_MICROPHONE_HZ:
        note = (
            f"The microphone {name} has {stream.info.rate_hz:g} Hz, and targets need "
            f"{SLOWEST_MICROPHONE_HZ}. They come from the text, and it only serves to find leaks."
        )
        return draft.noting(note), None
    if not choice:
        if not _hears_speech(stream, draft.trials):
            note = f"The microphone {name} hears no speech, so the targets come from the text."
            return draft.noting(note), None
        note = f"The targets come from the microphone {name}. --microphone none takes the text."
        draft = draft.noting(note)
    return draft, name


def _hears_speech(microphone: RecordedStream, trials: Sequence[Trial]) -> bool:
    rate_hz, window = SLOWEST_MICROPHONE_HZ, 200
    if not trials:
        return False
    sound = centred_sound(microphone, rate_hz)
    power = np.mean(sound[: len(sound) // window * window].reshape(-1, window) ** 2, axis=1)
    spans = [
        power[int(t.onset_s * rate_hz / window) : int(t.end_s * rate_hz / window) + 1]
        for t in trials
    ]
    loud = np.median([np.quantile(span, 0.9) for span in spans if len(span)] or [0])
    return bool(loud > 10 ** (_SPOKEN_DB / 10) * np.quantile(power, 0.05))
