"""The simulated participant as a source: it reads the cue, presses the button and hears itself."""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.events import Button, Event, StartText, StartTrial, StopTrial
from bci_synth.core.frames import Tick
from bci_synth.core.framing import samples_in
from bci_synth.core.source import Pacer, Source
from bci_synth.settings import Settings
from bci_synth.simulation.participant import Participant
from bci_synth.simulation.simulator import Simulator, grid_positions, phoneme_holder
from bci_synth.simulation.speech import ScriptedSpeaker
from bci_synth.simulation.speech_script import make_script
from bci_synth.simulation.talker import Talker
from bci_synth.synthesis.resampler import Resampler
from bci_synth.synthesis.voice import Voice
from calibration.given_sounds import held_text
from calibration.protocols.base import Cue
from calibration.protocols.choice import make_schedule
from calibration.protocols.text_trials import HIGHLIGHT_AFTER_S
from calibration.trials import to_frames

_SCRIPT_S = 300.0
_LOUDSPEAKER_DELAY_S = 0.01  # on top of the frame that it takes to close the loop


class SimulatedSource(Source):
    """With `own_cues` it goes through the protocol by itself, and reports its trials as events."""

    kind = "simulator"
    name = "simulated participant"
    simulated = has_button = True

    def __init__(
        self, settings: Settings, voice: Voice, realtime: bool = True, own_cues: bool = False
    ) -> None:
        self._protocol = settings.protocol
        self._talker = None
        if settings.decoder.running_speech or settings.simulator.follows == "movement":
            language = self._protocol.language or voice.language
            holder = phoneme_holder(settings.simulator, voice)
            self._talker = Talker(settings.simulator, language, holder=holder)
        speaker: Participant | None = self._talker
        if task := settings.simulator.script:
            script = make_script(task, _SCRIPT_S, settings.simulator.seed)
            speaker = ScriptedSpeaker(script, settings.simulator)
        self._simulator = Simulator(settings.simulator, voice, speaker)
        self.streams = self._simulator.streams
        self.realtime = realtime
        self.mains_hz = settings.simulator.mains_hz
        self.positions_mm = grid_positions(self.streams[0])
        self._own = None
        if settings.decoder.running_speech and not self._protocol.traits.text_list:
            # In free speech it must have something to say.
            self._protocol = self._protocol.model_copy(
                update={"kind": "sentences", "cues": "schedule"}
            )
        self._timing = make_schedule(self._protocol)
        self.has_markers = own_cues or self._protocol.cues == "markers"
        if self.has_markers or not settings.protocol.traits.cued:
            self._own = make_schedule(self._protocol.model_copy(update={"button": False}))
        self._pacer = Pacer(realtime)
        self._rate_hz = settings.simulator.ecog_rate_hz
        self._room = Resampler(voice.rate_hz, self._rate_hz) if settings.simulator.leak_uv else None
        self._sound = np.zeros(round(_LOUDSPEAKER_DELAY_S * self._rate_hz), np.float32)
        self._cue = Cue(0, "baseline")
        self._shown = self._frame = 0
        self._button = False

    @override
    def observe(self, cue: Cue, sound: NDArray[np.float32]) -> None:
        if self._own is None:
            self._see(cue)
        if self._room:
            self._sound = np.concatenate([self._sound, self._room.process(sound)])

    @override
    def read(self) -> Tick | None:
        events: list[Event] = []
        if self._own:
            before = self._cue
            self._own.step()
            self._see(self._own.cue)
            if self._cue.phase == "done":
                return None
            if (
                self._cue != before
                and self.has_markers
                and "speak" in (before.phase, self._cue.phase)
            ):
                start = StartText if self._cue.is_text else StartTrial
                events.append(start(self._spoken) if self._spoken else StopTrial())
        if self._wants_button() != self._button:
            self._button = not self._button
            events.append(Button(self._button))
        count = samples_in(self._frame, self._rate_hz)
        heard, self._sound = self._sound[:count], self._sound[count:]
        self._frame += 1
        cue = self._spoken
        if cue and self._talker and not self._cue.is_text:
            cue = held_text(cue)
        return self._pacer.release(self._simulator.process([cue], heard), events)

    @property
    def _spoken(self) -> str | None:
        return self._cue.phoneme or self._cue.text if self._cue.phase == "speak" else None

    def _see(self, cue: Cue) -> None:
        if self._talker and cue.text and cue.phase == "cue" and cue != self._cue:
            start_s = HIGHLIGHT_AFTER_S if self._protocol.timing == "highlight" else None
            self._talker.read(cue.text, self._timing.trial_s(cue.text), start_s)
        self._shown = self._shown + 1 if cue == self._cue else 0
        self._cue = cue

    def _wants_button(self) -> bool:
        if self._own:
            return self._cue.phase == "speak"
        if self._cue.phase == "cue":
            return self._protocol.button and self._shown >= to_frames(self._protocol.cue_s)
        holding = self._button and self._cue.phase == "speak"
        return holding and self._shown < to_frames(self._timing.trial_s(self._spoken or "")) - 1
