"""The sound card, through sounddevice."""

import atexit
import statistics
import time
from collections import deque
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.settings import AudioSettings
from bci_synth.synthesis.voice import Voice
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_DEAD_AFTER_S = 0.5
_PREFERRED_HOST = "WASAPI"
_MME_NAME_LENGTH = 31  # it cuts names there
_LONG_LATENCY_S = 0.05  # from here on, hearing oneself late disturbs speech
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
    """The devices that can play: name, index, host, rate_hz, latency_ms, and which is the default.

    The latency is what the host claims. On Windows the default is WASAPI's, since PortAudio's own
    choice, MME, takes about 90 ms.
    """
    sounddevice = import_sounddevice()
    hosts = sounddevice.query_hostapis()
    preferred = [host["default_output_device"] for host in hosts if _PREFERRED_HOST in host["name"]]
    default = next((index for index in preferred if index >= 0), sounddevice.default.device[1])
    return [
        {
            "name": device["name"],
            "index": device["index"],
            "host": hosts[device["hostapi"]]["name"],
            "rate_hz": device["default_samplerate"],
            "latency_ms": 1000 * device["default_low_output_latency"],
            "default": device["index"] == default,
        }
        for device in sounddevice.query_devices()
        if device["max_output_channels"]
    ]


def find_output(name: str) -> dict[str, Any]:
    """The device with this index, this name, or this part of a name.

    Windows lists a device once for each host: the quickest is taken.
    """
    outputs = list_outputs()
    if not outputs:
        raise InputError("There is no audio output device.")
    if name == "default":
        return next((device for device in outputs if device["default"]), outputs[0])
    matches = [device for device in outputs if name == str(device["index"])]
    matches = matches or [d for d in outputs if name in (d["name"], d["name"][:_MME_NAME_LENGTH])]
    matches = matches or [device for device in outputs if name.lower() in device["name"].lower()]
    if not matches or len({device["host"] for device in matches}) < len(matches):
        choices = ", ".join(f"{d['index']} ({d['name']}, {d['host']})" for d in matches or outputs)
        problem = "fits several devices" if matches else "is no audio output"
        raise InputError(f"{name!r} {problem}. Choose among {choices}, or none.")
    # WDM-KS may claim less than WASAPI, but it locks every other program out of the device.
    return min(matches, key=lambda device: ("WDM-KS" in device["host"], device["latency_ms"]))


class Speaker:
    """Plays frames at the device's own rate. `play` never blocks."""

    def __init__(self, settings: AudioSettings, voice: Voice) -> None:
        device = find_output(settings.device)
        from bci_synth.io.audio.playback_queue import PlaybackQueue, portaudio_callback
        from bci_synth.synthesis.vocoder import pitch_period

        sounddevice = import_sounddevice()
        self.name: str = device["name"]
        self._host: str = device["host"]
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
        # DirectSound gives the moment of the callback as the moment of output.
        self._untold_s = self._stream.latency if "DirectSound" in device["host"] else 0.0
        self._latencies_s: deque[float] = deque(maxlen=FRAME_RATE_HZ)
        self._has_warned = False
        self.failed = False

    def play(self, frame: NDArray[np.float32], origin_s: float) -> float | None:
        """Queue a frame. Returns how long after `origin_s` (by `time.perf_counter`) it is heard."""
        now = time.perf_counter()
        played = self.queue.samples_played
        if played != self._progress[0]:
            self._progress = (played, now)
        is_stuck = now - self._progress[1] > _DEAD_AFTER_S
        self.failed = self.failed or is_stuck or not self._stream.active
        if self.failed:
            return None
        if (card_s := self.queue.zero_time_s) and (clock_s := self._stream.time):
            zero_s = time.perf_counter() + card_s - clock_s + self._untold_s
        else:  # some hosts give no times, only a nominal latency
            zero_s = now - played / self._stream.samplerate + self._stream.latency
        if (latency_s := self.queue.push(frame, origin_s - zero_s)) is not None:
            self._latencies_s.append(latency_s)
        return latency_s

    def warnings(self) -> list[str]:
        """Says so, once, when the latency has been too long for most of a second."""
        if self._has_warned or len(self._latencies_s) < FRAME_RATE_HZ:
            return []
        typical_s = statistics.median(self._latencies_s)
        self._latencies_s.clear()
        if typical_s <= _LONG_LATENCY_S:
            return []
        self._has_warned = True
        return [
            f"The voice is heard {1000 * typical_s:.0f} ms after the samples were taken, and over "
            f"{1000 * _LONG_LATENCY_S:.0f} ms disturbs speech. {self.name!r} ({self._host}) claims "
            f"{1000 * self._stream.latency:.0f} ms of that: `bci-synth devices` lists the others."
        ]

    def close(self) -> None:
        """Let the queue run out, which fades it, and release the device."""
        if self.failed:
            # Closing a device that has gone can block for minutes, or abort the process at exit.
            _abandoned.append(self)
            atexit.unregister(import_sounddevice()._exit_handler)
        else:
            time.sleep(0.05 + self._stream.latency)
            self._stream.close()
