"""Samples and events in, decoded frames and sound out. No clock, device, thread or file."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import (
    Alert,
    BadChannels,
    Button,
    ChannelOff,
    ChannelOn,
    ChooseNext,
    CueDrawn,
    Discard,
    DropFrequencies,
    Event,
    Finish,
    LeakFound,
    Mute,
    NewFit,
    Note,
    OtherMarker,
    Pause,
    SetAside,
    SetAssistance,
    SetLearning,
    SetVolume,
    Skip,
    StartText,
    StartTrial,
    StepAssistance,
    StopTrial,
    TextScored,
    UsableFeatures,
)
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.model import Fit, Matrix
from bci_synth.core.streams import StreamInfo, find_channel, fingerprint
from bci_synth.core.wording import some_names
from bci_synth.decoding.output.detector import SpeechDetector, SpeechGate
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.decoding.targets import TargetSpace
from bci_synth.features.rest import RestAnchor
from bci_synth.loop.planning.plan import extractor_for
from bci_synth.loop.seen_data import Excerpts
from bci_synth.loop.trainer import learns_during_trials
from bci_synth.settings import Settings
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.history import FeatureHistory
from bci_synth.tasks.phonemes.experiment import Experiment
from bci_synth.tasks.phonemes.rest_watch import RestWatch
from bci_synth.tasks.speech.experiment import TextExperiment
from calibration.protocols.base import Cue
from calibration.score import TrialResult
from calibration.trials import to_frames
from corpora.errors import InputError

_WAIT_AFTER_FRAMES = 50  # with no signal for this long, scheduled trials wait for it
_WARN_AGAIN_FRAMES = 3000


class _Decoding:
    """One fit at work."""

    def __init__(self, fit: Fit, number: int, settings: Settings) -> None:
        self.fit, self.number = fit, number
        self._stream = fit.model.stream()
        decoder = settings.decoder
        self._shaper = self._gate = None
        if not fit.speech:
            self._shaper = OutputShaper(
                fit.targets, fit.model.metric, decoder.confine, decoder.pull
            )
        elif fit.detector:
            self._gate = SpeechGate(fit.detector)

    @property
    def hears_speech(self) -> bool:
        """Of running speech only: whether the latest frame was any."""
        return bool(self._gate and self._gate.is_open)

    def step(self, inputs: NDArray[np.float32]) -> Matrix:
        if self._gate:
            self._gate.step(inputs)
        output = self._stream.step(inputs)
        return self._shaper.step(output) if self._shaper else output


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
        self.settings, self._voice, self._streams = settings, voice, streams
        self.fingerprint, self.excerpts = "", Excerpts()
        self.extractor = extractor_for(streams, settings.features)
        self.targets = TargetSpace(voice, settings.decoder.targets, settings.decoder.running_speech)
        self._history = FeatureHistory(len(self.extractor.features))
        self._outbox: list[Event] = []
        books = settings, self.targets, self._history, self._outbox, expected, earlier
        self._of_texts = None
        if settings.decoder.running_speech:
            self._of_texts = TextExperiment(*books, self.extractor.normaliser.state)
        self.experiment = self._of_texts or Experiment(*books)
        self.microphone = find_channel(streams, settings.input.microphone or "")
        self._anchor: RestAnchor | None = None
        self._rest_watch: RestWatch | None = None
        self.fit: Fit | None = None
        self.bad_channels: dict[str, str] = {}
        self.switched_off: set[str] = set()
        self.volume, self.muted = settings.audio.volume, False
        self._fits = 0
        # The score must come from a model that has not seen the trial, so newer ones wait for its
        # end. Only the published method lets the participant hear them sooner.
        self._scored: _Decoding | None = None
        self._newer: _Decoding | None = None
        self._detector: SpeechDetector | None = None
        self._scored_serial = -1
        self._decoded = np.mean(list(self.targets.by_phoneme.values()), axis=0)
        if self._of_texts:
            self._decoded = self.targets.rest
        self._unassisted = self._output = self._decoded
        self._no_features = np.zeros(len(self.extractor.features), np.float32)
        self._unclean_frames = 0
        self._warned_at: dict[str, int] = {}
        self._mapper = voice.mapper.stream()
        self._vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz, voice.mel.shape[1])

    def step(self, tick: Tick) -> Frame:
        if not self._history.count:
            self.fingerprint = fingerprint(self._streams, tick.samples)
        for event in tick.events:
            try:
                self._handle(event)
            except InputError as error:
                self._outbox.append(Alert(str(error)))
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
        speaking = clean and self._is_speaking(cue, features, target if assistance else None)
        gain = self.volume if speaking and not self.muted else 0.0
        if gain or self._vocoder.silent:  # a fading voice holds its last position
            self._output = self._decoded
            if target is not None:
                self._output = assistance * target + (1 - assistance) * self._decoded
        events = self._outbox.copy()
        self._outbox.clear()
        heard = self._newer if learns_during_trials(self.settings) and self._newer else self._scored
        return Frame(
            self._history.count - 1,
            cue,
            features,
            clean,
            heard.number if heard else 0,
            self._decoded,
            self._output,
            assistance,
            gain,
            self._synthesise(gain),
            events,
        )

    def amend(self, messages: Sequence[object]) -> None:
        """Take in what a trainer says of trials after the last frame."""
        for message in messages:
            if isinstance(message, SetAside):
                self._handle(message)

    def _extract(self, tick: Tick) -> tuple[NDArray[np.float32], bool]:
        if tick.skipped:
            self.extractor.interrupt()
            features, clean = self._no_features, False
        else:
            features, clean = self.extractor.step(tick.samples)
            if faulty := self.extractor.faulty_channels():
                self._warn_of(faulty)
        if self._anchor and clean:
            cue = self.experiment.protocol.cue
            in_trial = cue.phase == "speak" and cue.sequence
            at_rest = not (in_trial or (self._scored and self._scored.hears_speech))
            features = self._anchor.process(features, at_rest)
        if self._rest_watch:
            protocol = self.experiment.protocol
            self._rest_watch.step(features, clean, protocol.cue, protocol.is_pressed)
        if self._of_texts and self.microphone and tick.samples:
            info, column = self.microphone
            self._of_texts.hear(tick.samples[info.name][:, column].copy())
        self._unclean_frames = 0 if clean else self._unclean_frames + 1
        self._history.add(features, clean)
        return features, clean

    def _decode(self, cue: Cue, clean: bool) -> None:
        begins = cue.serial != self._scored_serial and cue.beat == 0
        if self._newer and (cue.phase != "speak" or begins or not cue.sequence):
            self._scored, self._newer = self._newer, None
            self.experiment.fit = self._scored.fit
        self._scored_serial = cue.serial
        if not clean:
            return  # an artifact must not linger in the decoder's memory
        decoder = self.settings.decoder
        past = self._history.window_means if self._of_texts else self._history.lagged
        lagged = past(decoder.lags, to_frames(decoder.lag_s))
        if self._scored:
            self._decoded = self._unassisted = self._scored.step(lagged)
        if self._newer:
            newer = self._newer.step(lagged)  # also fills its memory before it takes over
            if learns_during_trials(self.settings):
                self._decoded = newer

    def _is_speaking(self, cue: Cue, features: NDArray[np.float32], aid: Matrix | None) -> bool:
        """Whether the voice is to be on. `aid` is the target, if any of it is mixed in."""
        protocol, awake = self.settings.protocol, cue.phase in ("speak", "rest")
        if not protocol.traits.feedback:
            return False
        if self._of_texts and (protocol.traits.cued or protocol.gate == "detector"):
            aided = aid is not None and aid[self.targets.loudness] > 0
            return awake and bool(aided or (self._scored and self._scored.hears_speech))
        if self._detector:
            return self._detector.step(features) and awake
        return cue.phase == "speak"

    def _synthesise(self, gain: float) -> NDArray[np.float32]:
        if not gain and self._vocoder.silent:
            return self._vocoder.rest()
        shape = self._output[self.targets.shape]
        voicing = min(max(self._output[self.targets.voicing], 0.0), 1.0)
        if self.targets.kind == "articulatory":
            if self._vocoder.silent:
                self._mapper.reset()
            shape = self._mapper.step(shape, voicing)
        if not self._of_texts:
            return self._vocoder.step(shape, voicing, gain)
        pitch_hz = float(self.targets.pitch_hz(self._output))
        return self._vocoder.step(
            shape, voicing, gain, pitch_hz, self._output[self.targets.loudness]
        )

    def _warn_of(self, faulty: list[str]) -> None:
        now = self._history.count
        if new := [name for name in faulty if now >= self._warned_at.get(name, 0)]:
            text = f"Missing, infinite or stuck samples on {some_names(new)}: left out meanwhile."
            self._outbox.append(Alert(text))
            self._warned_at |= dict.fromkeys(new, now + _WARN_AGAIN_FRAMES)

    def _handle(self, event: Event) -> None:
        experiment, protocol = self.experiment, self.experiment.protocol
        match event:
            case StartTrial() | StartText():
                self._start(event)
            case StopTrial():
                protocol.stop()
            case Button(down):
                protocol.press(down)
            case CueDrawn():
                protocol.drawn(event.serial, event.frames_ago)
            case Pause(paused):
                protocol.pause(paused)
            case Skip():
                protocol.abort(repeat=False)
            case Discard():
                experiment.discard()
            case ChooseNext(label):
                protocol.choose(
                    self._known_text(label) if self._of_texts else self._voice.spell(label)
                )
            case TextScored() | SetAside() if self._of_texts:
                self._of_texts.amend(event)
            case Finish():
                protocol.finish()
            case SetAssistance(level):
                experiment.set_assistance(level)
            case StepAssistance():
                experiment.step_after_earlier()
            case SetLearning(on):
                experiment.learning = bool(on)
            case SetVolume(volume):
                self.volume = min(max(float(volume), 0.0), 2.0)
            case Mute(muted):
                self.muted = bool(muted)
            case ChannelOff(channel):
                self._exclude(self.bad_channels, self.switched_off | {channel})
            case ChannelOn(channel):
                self._exclude(self.bad_channels, self.switched_off - {channel})
            case BadChannels(reasons):
                self._exclude(reasons, self.switched_off)
            case DropFrequencies(ranges_hz):
                self.extractor.exclude_frequencies(ranges_hz)
                self._outbox.append(UsableFeatures(self.extractor.usable))
            case NewFit(fit):
                self._take_fit(fit)
            case Note() | OtherMarker() | Alert() | LeakFound():
                pass  # they are only recorded
            case _:
                raise InputError(f"This session cannot act on {event}.")

    def _known_text(self, text: str) -> str:
        if text not in self.experiment.protocol.labels:
            raise InputError(f"{text!r} is not among this session's texts.")
        return text

    def _start(self, event: StartTrial | StartText) -> None:
        try:
            if isinstance(event, StartTrial):
                phoneme = self._voice.spell(event.phoneme)
                label = f"[{phoneme}]" if self._of_texts else phoneme
            elif self._of_texts:
                label = event.text
            else:
                raise InputError(
                    f"The text {event.text!r} is passed over: run with --protocol sentences."
                )
            self.experiment.protocol.start(label)
        except InputError:
            self.experiment.protocol.stop()  # or its frames would be learnt as the phoneme before
            raise

    def _exclude(self, bad_channels: dict[str, str], switched_off: set[str]) -> None:
        self.bad_channels, self.switched_off = bad_channels, switched_off
        self.extractor.exclude_channels({*bad_channels, *switched_off})
        self._outbox.append(UsableFeatures(self.extractor.usable))

    def _take_fit(self, fit: Fit) -> None:
        self._fits += 1
        self.fit, self._newer = fit, _Decoding(fit, self._fits, self.settings)
        protocol = self.settings.protocol
        if fit.speech and not self._history.count:  # a decoder from before this run
            self._anchor = RestAnchor(fit.speech.rest)
            if fit.speech.baseline is not None:
                self.extractor.normaliser.state[:] = fit.speech.baseline
        if fit.detector and not fit.speech and not protocol.traits.cued:
            if protocol.gate == "detector":
                self._detector = SpeechDetector(fit.detector)
            if fit.rest is not None:
                self._rest_watch = RestWatch(self.extractor.normaliser, fit.rest, fit.detector)
