"""The sound card, through sounddevice."""

import atexit
import time
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.settings import AudioSettings
from bci_synth.synthesis.voice import Voice
from corpora.errors import InputError

_DEAD_AFTER_S = 0.5
# A failed device may still call back, so the memory that its callback reads must stay.
_abandoned: list["Speaker"] = []


def import_sounddevice() -> ModuleType:
    try:
        import sounddevice
    except OSError as error:
        raise InputError(
            "PortAudio is not installed (on Debian or Ubuntu: apt install libportaudio2)."
        ) from error
    return sounddevice


def list_outputs() -> list[dict[str, Any]]:
    """The devices that can play: name, host, rate_hz, and whether each is the default."""
    sounddevice = import_sounddevice()
    return [
        {
            "name": device["name"],
            "index": device["index"],
            "host": sounddevice.query_hostapis(device["hostapi"])["name"],
            "rate_hz": device["default_samplerate"],
            "default": device["index"] == sounddevice.default.device[1],
        }
        for device in sounddevice.query_devices()
        if device["max_output_channels"]
    ]


def find_output(name: str) -> dict[str, Any]:
    """The device with this index, this name, or this part of a name."""
    outputs = list_outputs()
    if not outputs:
        raise InputError("There is no audio output device.")
    if name == "default":
        return next((device for device in outputs if device["default"]), outputs[0])
    matches = [device for device in outputs if name in (device["name"], str(device["index"]))]
    matches = matches or [device for device in outputs if name.lower() in device["name"].lower()]
    if len(matches) != 1:
        choices = ", ".join(
            f"{device['index']} ({device['name']})" for device in matches or outputs
        )
        problem = "fits several devices" if matches else "is no audio output"
        raise InputError(f"{name!r} {problem}. Choose among {choices}, or none.")
    return matches[0]


class Speaker:
    """Plays frames at the device's own rate. `play` never blocks."""

    def __init__(self, settings: AudioSettings, voice: Voice) -> None:
        device = find_output(settings.device)
        from bci_synth.io.audio.playback_queue import PlaybackQueue, portaudio_callback
        from bci_synth.synthesis.vocoder import pitch_period

        sounddevice = import_sounddevice()
        self.name: str = device["name"]
        channels = min(sounddevice.query_devices(device["index"])["max_output_channels"], 2)
        period_s = pitch_period(voice.rate_hz, voice.f0_hz) / voice.rate_hz
        self.queue = PlaybackQueue(
            voice.rate_hz, device["rate_hz"], channels, settings.margin_s, period_s
        )
        try:
            # The base class is how sounddevice takes a compiled callback; rtmixer does the same.
            self._stream = sounddevice._StreamBase(
                "output",
                samplerate=device["rate_hz"],
                device=device["index"],
                channels=channels,
                dtype="float32",
                latency="low",
                callback=portaudio_callback.address,
                userdata=sounddevice._ffi.from_buffer(self.queue.shared),
            )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise InputError(
                f"Cannot open the audio device {self.name!r}: {error}. "
                "Close what else uses it, or choose another with --audio."
            ) from error
        self._progress = (0, time.perf_counter())
        self.failed = False

    def play(self, frame: NDArray[np.float32], origin_s: float) -> float | None:
        """Queue a frame. Returns how long after `origin_s` (by `time.perf_counter`) it is heard."""
        now = time.perf_counter()
        played = self.queue.samples_played
        if played != self._progress[0]:
            self._progress = (played, now)
        self.failed = (
            self.failed or now - self._progress[1] > _DEAD_AFTER_S or not self._stream.active
        )
        if self.failed:
            return None
        if (card_s := self.queue.zero_time_s) and (clock_s := self._stream.time):
            zero_s = time.perf_counter() + card_s - clock_s
        else:  # some hosts give no times, only a nominal latency
            zero_s = now - played / self._stream.samplerate + self._stream.latency
        return self.queue.push(frame, origin_s - zero_s)

    def close(self) -> None:
        """Let the queue run out, which fades it, and release the device."""
        if self.failed:
            # Closing a device that has gone can block for minutes, or abort the process at exit.
            _abandoned.append(self)
            atexit.unregister(import_sounddevice()._exit_handler)
        else:
            time.sleep(0.05 + self._stream.latency)
            self._stream.close()
