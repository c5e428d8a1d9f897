"""Samples and events in, decoded frames and sound out. No clock, device, thread or file."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bci_synth.core import events
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.model import Fit, Matrix, Single
from bci_synth.core.own_code import is_own
from bci_synth.core.streams import StreamInfo, find_channel, fingerprint
from bci_synth.core.wording import some_names
from bci_synth.decoding.own.decoder import ready_to_run
from bci_synth.loop.fault_watch import FaultWatch
from bci_synth.loop.own_guard import OwnGuard
from bci_synth.loop.planning.plan import extractor_for
from bci_synth.loop.seen_data import Excerpts
from bci_synth.loop.sound_watch import ArtifactWatch, DroneWatch
from bci_synth.loop.synthesiser import MlsaSound, OwnSound
from bci_synth.settings import Settings
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.choice import task_of
from bci_synth.tasks.experience import learnt_range_of
from bci_synth.tasks.gate import Decoding
from bci_synth.tasks.history import FeatureHistory
from calibration.protocols.base import Cue
from calibration.score import TrialResult
from corpora.errors import InputError

_WAIT_AFTER_FRAMES = 50  # with no signal for this long, scheduled trials wait for it
_WARN_AGAIN_FRAMES = 3000
_RETURN_FRAMES = 50  # after a private stretch, until the decoder has let go of what came before it


class Pipeline:
    """The same ticks always give the same frames, to the bit. That is all that replay needs.

    `expected` lists the phonemes of a trial table; `earlier` the results of a resumed session.
    """

    def __init__(
        self,
        streams: Sequence[StreamInfo],
        settings: Settings,
        voice: Voice,
        expected: Sequence[str] = (),
        earlier: Sequence[TrialResult] = (),
    ) -> None:
        self.settings, self._streams, self._task = settings, streams, task_of(settings)
        self.fingerprint, self.excerpts = "", Excerpts()
        self.extractor = extractor_for(streams, settings.features)
        self.targets = self._task.space(voice, settings.decoder)
        self._context = self._task.decoder(settings.decoder).context
        self._history = FeatureHistory(len(self.extractor.features))
        self._outbox: list[events.Event] = []
        self.experiment = self._task.experiment(
            settings,
            self.targets,
            self._history,
            self._outbox,
            baseline=self.extractor.normaliser.state,
            expected=expected,
            earlier=earlier,
        )
        self._gate = self._task.gate(settings, self.targets, self.extractor.normaliser)
        self._faults = FaultWatch(self.extractor, self._gate, self._outbox.append)
        self._drones = DroneWatch(self._gate.longest_loud_s, self._gate.longest_unbroken_s)
        self._artifacts = ArtifactWatch()
        self._microphone = find_channel(streams, settings.input.microphone or "")
        self.sound_rate_hz = self._microphone[0].rate_hz if self._microphone else None
        self.fit: Fit | None = None
        self.bad_channels: dict[str, str] = {}
        self.switched_off: set[str] = set()
        self.volume, self.muted = settings.audio.volume, False
        self.is_private = False  # while the participant has switched off
        self._returning_frames = 0
        self._fits = 0
        # The score must come from a model that has not seen the trial, so newer ones wait for its
        # end. Only the published method lets the participant hear them sooner.
        self._scored: Decoding | None = None
        self._newer: Decoding | None = None
        self._scored_serial = -1
        self._decoded = self._unassisted = self._output = self.targets.neutral
        self._no_features = np.zeros(len(self.extractor.features), np.float32)
        self._unclean_frames = 0
        self._warned_at: dict[str, int] = {}
        model, synthesiser = settings.decoder.model, settings.audio.synthesiser
        self._model_guard = OwnGuard("model", model, self._outbox.append)
        self._sound_guard = OwnGuard("synthesiser", synthesiser, self._outbox.append)
        glide_s = settings.decoder.glide_s
        self._synthesiser: MlsaSound | OwnSound = MlsaSound(self.targets, glide_s)
        if is_own(synthesiser) and settings.protocol.traits.feedback:
            self._synthesiser = OwnSound(synthesiser, self.targets, self._sound_guard.attempt)

    def step(self, tick: Tick) -> Frame:
        self._model_guard.begin(tick)
        self._sound_guard.begin(tick)
        self._begin(tick)
        if self._unclean_frames >= _WAIT_AFTER_FRAMES:
            self.experiment.protocol.wait()
        self.experiment.step()
        cue = self.experiment.protocol.cue

        features, clean = self._extract(tick)
        self.excerpts.add(features)
        self._decode(cue, clean)
        self.experiment.score(self._unassisted, tick.skipped)
        target = self.experiment.target()
        assistance = 0.0 if target is None else self.experiment.assistance
        may_speak = clean and self.settings.protocol.traits.feedback
        aim = target if assistance else None
        speaking = may_speak and self._gate.is_open(cue, features, self._hears_speech, aim)
        speaking = speaking and not self._is_held_back
        self._returning_frames = max(self._returning_frames - clean, 0)
        gain = self.volume if speaking and not self.muted else 0.0
        if gain or self._synthesiser.silent:  # a fading voice holds its last position
            self._output = self._decoded
            if target is not None:
                self._output = assistance * target + (1 - assistance) * self._decoded
        sound = self._synthesiser.step(self._output, gain)
        cause = self._drones.step(sound, gain, speaking and self._gate.detects_speech)
        if cause and self.settings.monitor.mute_faults:
            self._faults.mute(cause)
        raised = self._outbox.copy()
        self._outbox.clear()
        heard = (self.experiment.learns_during_trials and self._newer) or self._scored
        return Frame(
            index=self._history.count - 1,
            cue=cue,
            features=features,
            clean=clean,
            model=heard.number if heard else 0,
            decoded=self._decoded,
            output=self._output,
            assistance=assistance,
            gain=gain,
            sound=sound,
            events=raised,
            private=self.is_private,
        )

    def learn_from(self, tick: Tick, raw: Matrix) -> list[events.Event]:
        """A quick `step` for a frame of a calibration, which has no model and no sound.

        `raw` is its row of the extractor's `measure`. Returns the events that it raised.
        """
        self._begin(tick)
        self.experiment.step()
        features, clean = self.extractor.normalise(raw)
        if self._microphone:
            info, column = self._microphone
            self.experiment.hear(tick.samples[info.name][:, column].copy(), info.rate_hz, 0.0)
        self._history.add(features, clean)
        self.excerpts.add(features)
        self.experiment.score(self._unassisted, skipped=False)
        raised = self._outbox.copy()
        self._outbox.clear()
        return raised

    @property
    def has_fault(self) -> bool:
        """Whether a fault mutes the voice just now."""
        return self._faults.is_muting

    @property
    def is_audible(self) -> bool:
        """Whether speech would sound just now, or in the trial to come, given a loudspeaker."""
        is_under_way = self.experiment.protocol.cue.phase in ("cue", "speak", "rest")
        is_turned_up = self.settings.protocol.traits.feedback and self.volume > 0 and not self.muted
        has_no_signal = self._faults.is_muting or self._unclean_frames >= _WAIT_AFTER_FRAMES
        return is_under_way and is_turned_up and not (has_no_signal or self._is_held_back)

    @property
    def _is_held_back(self) -> bool:
        """Whether the voice waits after a fault, the switch, or a failure of the user's code."""
        has_failed = self._model_guard.is_silenced or self._sound_guard.is_silenced
        return self._faults.is_recovering or self._returning_frames > 0 or has_failed

    def amend(self, messages: Sequence[object]) -> None:
        """Take in what a trainer says of trials after the last frame."""
        for message in messages:
            if isinstance(message, events.SetAside):
                self._handle(message)

    def _begin(self, tick: Tick) -> None:
        if not self._history.count:
            self.fingerprint = fingerprint(self._streams, tick.samples)
        for event in tick.events:
            try:
                self._handle(event)
            except InputError as error:
                self._outbox.append(events.Alert(str(error)))

    def _extract(self, tick: Tick) -> tuple[NDArray[np.float32], bool]:
        if tick.skipped or self.is_private:
            self.extractor.interrupt()
            features, clean = self._no_features, False
        else:
            features, clean = self.extractor.step(tick.samples)
            if faulty := self.extractor.faulty_channels():
                self._warn_of(faulty)
        protocol = self.experiment.protocol
        if not self.is_private:  # or a long stretch of nothing would be taken for rest
            features = self._gate.keep_baseline(features, clean, protocol, self._hears_speech)
        if features.any():
            clean = self._watch(features, clean)
        if self._microphone and tick.samples:
            info, column = self._microphone
            end_s, heard_s = (tick.times_s.get(i.name, np.nan) for i in (self._streams[0], info))
            sound = tick.samples[info.name][:, column].copy()
            self.experiment.hear(sound, info.rate_hz, end_s - heard_s)
        self._unclean_frames = 0 if clean else self._unclean_frames + 1
        self._history.add(features, clean)
        return features, clean

    def _watch(self, features: NDArray[np.float32], clean: bool) -> bool:
        """Whether the frame is still clean, once faults have been looked for."""
        protocol = self.experiment.protocol
        in_trial = protocol.cue.phase == "speak" and bool(protocol.cue.sequence)
        may_be_rest = not (in_trial or protocol.is_pressed)
        self._faults.step(features, clean, may_be_rest)
        is_heard = self.settings.protocol.traits.feedback and not self._faults.is_muting
        if warning := self._artifacts.step(is_heard and not clean):
            self._outbox.append(events.Alert(warning))
        return clean and not self._faults.is_muting

    def _decode(self, cue: Cue, clean: bool) -> None:
        begins = cue.serial != self._scored_serial and cue.beat == 0
        if self._newer and (cue.phase != "speak" or begins or not cue.sequence):
            self._scored, self._newer = self._newer, None
            self.experiment.fit = self._scored.fit
        self._scored_serial = cue.serial
        if not clean or not (self._scored or self._newer) or self._model_guard.is_silenced:
            return  # an artifact must not linger in the decoder's memory
        inputs = self._history.inputs(self._context)
        # The newer one runs too, to fill its memory before it takes over.
        step = partial(_step_each, (self._scored, self._newer), inputs, self._history)
        if (outputs := self._model_guard.attempt(step)) is None:
            self._restart_decoding()
            return
        scored, newer = outputs
        if scored is not None:
            self._decoded = self._unassisted = scored
        if newer is not None and self.experiment.learns_during_trials:
            self._decoded = newer

    def _restart_decoding(self) -> None:
        """A model that has failed may have NaN in its memory, or may still be running."""
        self._decoded = self._unassisted = self.targets.neutral
        self._scored, self._newer = (
            each and self._decoding(each.fit, each.number) for each in (self._scored, self._newer)
        )

    def _decoding(self, fit: Fit, number: int) -> Decoding:
        context = self._task.context(self.settings.decoder)
        return self._task.decoding(fit, number, self.settings, self.targets, context)

    @property
    def _hears_speech(self) -> bool:
        return bool(self._scored and self._scored.hears_speech)

    def _warn_of(self, faulty: list[str]) -> None:
        now = self._history.count
        if new := [name for name in faulty if now >= self._warned_at.get(name, 0)]:
            text = f"Missing, infinite or stuck samples on {some_names(new)}: left out meanwhile."
            self._outbox.append(events.Alert(text))
            self._warned_at |= dict.fromkeys(new, now + _WARN_AGAIN_FRAMES)

    def _handle(self, event: events.Event) -> None:
        experiment, protocol = self.experiment, self.experiment.protocol
        match event:
            case events.StartTrial() | events.StartText():
                self._start(event)
            case events.StopTrial():
                protocol.stop()
            case events.Button(down):
                protocol.press(down)
            case events.Switch(on):
                self._switch(private=not on)
            case events.CueDrawn():
                protocol.drawn(event.serial, event.frames_ago)
            case events.AwaitDrawing(on):
                protocol.await_drawing(bool(on))
            case events.Pause(paused):
                protocol.pause(paused)
            case events.Skip():
                protocol.abort(repeat=False)
            case events.Discard():
                experiment.discard()
            case events.ChooseNext(label):
                experiment.choose(label)
            case events.TextScored() | events.SetAside():
                experiment.amend(event)
            case events.Finish():
                protocol.finish()
            case events.SetAssistance(level):
                experiment.set_assistance(level)
            case events.StepAssistance():
                experiment.step_after_earlier()
            case events.SetLearning(on):
                experiment.learning = bool(on)
            case events.SetVolume(volume):
                self.volume = min(max(float(volume), 0.0), 2.0)
            case events.Mute(muted):
                self.muted = bool(muted)
            case events.ChannelOff(channel):
                self._exclude(self.bad_channels, self.switched_off | {channel})
            case events.ChannelOn(channel):
                self._exclude(self.bad_channels, self.switched_off - {channel})
            case events.BadChannels(reasons):
                self._exclude(reasons, self.switched_off)
            case events.DropFrequencies(ranges_hz):
                self.extractor.exclude_frequencies(ranges_hz)
                self._outbox.append(events.UsableFeatures(self.extractor.usable))
            case events.NewFit(fit):
                self._take_fit(fit)
            case events.Note() | events.OtherMarker() | events.Alert() | events.LeakFound():
                pass  # they are only recorded
            case events.CodeFailed():
                pass  # its guard finds it in the tick
            case _:
                raise InputError(f"This session cannot act on {event}.")

    def _switch(self, private: bool) -> None:
        self.is_private, self._returning_frames = private, _RETURN_FRAMES
        self.experiment.hold(private)
        self._decoded = self._unassisted = self.targets.neutral
        if not private:
            self.extractor.rejoin()

    def _start(self, event: events.StartTrial | events.StartText) -> None:
        try:
            self.experiment.protocol.start(self.experiment.label_of(event))
        except InputError:
            self.experiment.protocol.stop()  # or its frames would be learnt as the phoneme before
            raise

    def _exclude(self, bad_channels: dict[str, str], switched_off: set[str]) -> None:
        self.bad_channels, self.switched_off = bad_channels, switched_off
        self.extractor.exclude_channels({*bad_channels, *switched_off})
        self._outbox.append(events.UsableFeatures(self.extractor.usable))

    def _take_fit(self, fit: Fit) -> None:
        self._fits += 1
        self.fit = fit = ready_to_run(fit, self.settings.decoder)
        # The published method normalises each frequency bin, which no new baseline would reach.
        if not self.settings.monitor.mute_faults or self.settings.features.scale == "bin-z-score":
            fit = replace(fit, learnt_range=None)
        self._newer = self._decoding(fit, self._fits)
        self._gate.take(fit, is_from_before=not self._history.count)
        self._drones.allow(self._gate.slowness)
        self._faults.take(learnt_range_of(fit))


def _step_each(
    decodings: Sequence[Decoding | None], inputs: Single, history: FeatureHistory
) -> list[Matrix | None]:
    return [decoding.step(inputs, history) if decoding else None for decoding in decodings]
