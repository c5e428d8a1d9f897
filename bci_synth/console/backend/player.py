"""The task that plays a stored session's sounds, on the device that the session used."""

import time
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.console.backend.messages import Alive
from bci_synth.core.framing import samples_before
from bci_synth.io.audio.speaker import Speaker
from bci_synth.io.sessions.log import SessionLog, open_log
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.workers.link import Closed, Link
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError


def play(request: RunRequest, _out: Path | None, link: Link) -> None:
    """Play each array that is sent, as loud as it is, until the pipes close.

    A new one takes over from the one under way, so an empty one stops it.
    """
    session = open_log(Path(str(request.recording)))
    message = link.inbox.get()
    while not isinstance(message, Closed):
        following = None
        if isinstance(message, np.ndarray) and len(message):
            following = _play_one(message, session, link)
        message = link.inbox.get() if following is None else following


def _play_one(sound: NDArray[np.float32], session: SessionLog, link: Link) -> object:
    """Returns the message that cut it short, if one did."""
    rate_hz = session.voice.rate_hz
    with closing(Speaker(session.settings.audio, session.voice)) as speaker:
        start_s = time.perf_counter()
        for index in range(len(sound) * FRAME_RATE_HZ // rate_hz):
            if messages := [each for each in link.receive() if not isinstance(each, Alive)]:
                return messages[-1]
            due_s = start_s + index / FRAME_RATE_HZ
            time.sleep(max(due_s - time.perf_counter(), 0))
            first, stop = (samples_before(frame, rate_hz) for frame in (index, index + 1))
            speaker.play(sound[first:stop], due_s)
            if speaker.failed:
                raise InputError(f"The audio device {speaker.name!r} has stopped.")
    link.send(f"Played on {speaker.name}.")
    return None
