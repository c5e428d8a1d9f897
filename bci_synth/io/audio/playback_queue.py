"""The queue between the loop and the sound card. It knows no device, so it can be tested alone.

The card's side is compiled and never takes Python's lock. It advances at the card's pace whether
or not there is sound, so a late frame is cut short and delays nothing after it.
"""

from collections import deque
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types
from numpy.typing import NDArray

from bci_synth.synthesis.limiter import CEILING
from bci_synth.synthesis.resampler import Resampler

# Both sides share one array: these fields, then the ring. Each field has one writer.
_WRITTEN, _RATE, _CHANNELS, _READ, _BLOCK, _UNDERRUNS, _ZERO_TIME = range(7)
_GAIN, _TAIL, _TAIL_GAIN, _CARD_FAULTS, _SAME_BREAK_UNTIL, _PERIOD, _TAIL_PERIOD = range(7, 14)
_FIELDS = 16
_RING = 1 << 17
_FADE_S = 0.008
_BRIDGE_S = 0.02  # for so long the voice is held when a frame is late; then it fades
_OUTPUT_UNDERFLOW = 4  # PortAudio's flag: the card itself ran dry
# A stall of the computer starves the card and makes a frame late, but the listener hears one break.
ONE_BREAK_S = 0.03

_WINDOW_FRAMES = 100
_JUMP_S = 0.004  # a larger error is mended at once, a smaller one by trimming the speed
_SILENT_JUMP_S = 0.001  # in silence, nobody hears a jump
_LARGEST_TRIM = 0.002  # three cents: nobody hears it
_LOST_S = 0.1
_WARY_FRAMES = 10  # a card tells of its fault within this many frames


@njit(cache=True, nogil=True)
def _count_underrun(shared: NDArray[np.float64], sample: int) -> None:
    if sample >= shared[_SAME_BREAK_UNTIL]:
        shared[_UNDERRUNS] += 1
        shared[_SAME_BREAK_UNTIL] = sample + ONE_BREAK_S * shared[_RATE]


@njit(cache=True, nogil=True)
def play(shared: NDArray[np.float64], out: NDArray[np.float32], time_s: float, flags: int) -> None:
    """Fill (samples, channels), which reach the card's output from `time_s` on its clock."""
    ring = shared[_FIELDS:]
    read, written = int(shared[_READ]), int(shared[_WRITTEN])
    step = 1 / (_FADE_S * shared[_RATE])
    bridge = int(_BRIDGE_S * shared[_RATE])
    if time_s > 0:
        shared[_ZERO_TIME] = time_s - read / shared[_RATE]
    if flags & _OUTPUT_UNDERFLOW:
        shared[_CARD_FAULTS] += 1
        if shared[_GAIN] + shared[_TAIL_GAIN] > 0:
            _count_underrun(shared, read)
    for n in range(out.shape[0]):
        here = read + n
        if here < written:
            shared[_GAIN] = min(shared[_GAIN] + step, 1.0)
        elif shared[_GAIN] > 0:
            # Out of sound. The last pitch period goes on without a seam.
            shared[_TAIL_GAIN] = min(shared[_GAIN] + shared[_TAIL_GAIN], 1.0)
            shared[_TAIL], shared[_GAIN] = here, 0.0
            shared[_TAIL_PERIOD] = shared[_PERIOD]
        tail, period = int(shared[_TAIL]), max(int(shared[_TAIL_PERIOD]), 1)
        if here >= written and here == tail + bridge and shared[_TAIL_GAIN] > 0:
            _count_underrun(shared, here)
        if here < written or here >= tail + bridge:
            shared[_TAIL_GAIN] = max(shared[_TAIL_GAIN] - step, 0.0)
        value = shared[_GAIN] * ring[here % _RING]
        value += shared[_TAIL_GAIN] * ring[(tail - period + (here - tail) % period) % _RING]
        out[n, :] = min(max(value, -CEILING), CEILING)
    shared[_READ], shared[_BLOCK] = read + out.shape[0], out.shape[0]


_DOUBLES = types.CPointer(types.float64)


@cfunc(
    types.intc(
        types.voidptr, types.CPointer(types.float32), types.ulong, _DOUBLES, types.ulong, _DOUBLES
    ),
    cache=True,
)
def portaudio_callback(
    _input: Any, output: Any, count: int, times: Any, flags: Any, user_data: Any
) -> int:
    shared = carray(user_data, _FIELDS + _RING)
    out = carray(output, (int(np.int64(count)), int(shared[_CHANNELS])))
    play(shared, out, carray(times, 3)[2], int(np.int64(flags)))
    return 0


class PlaybackQueue:
    """Keeps about `margin_s` of sound in hand at the tightest moments, whatever the clocks do.

    `period_s` is the voice's pitch period.
    """

    def __init__(
        self, from_hz: float, to_hz: float, channels: int, margin_s: float, period_s: float
    ) -> None:
        self.shared = np.zeros(_FIELDS + _RING)
        self.shared[[_RATE, _CHANNELS, _PERIOD]] = to_hz, channels, max(round(period_s * to_hz), 1)
        self._ring = self.shared[_FIELDS:]
        self._rate_hz = to_hz
        self._margin_s = margin_s
        self._resampler = Resampler(from_hz, to_hz)
        self._in_hand_s: deque[float] = deque(maxlen=_WINDOW_FRAMES)
        self._delays_s: deque[float] = deque(maxlen=5 * _WARY_FRAMES)
        self._card_faults = self._wary_until = 0
        self._speed = 1.0
        self._to_drop = 0
        self._fade_in = True
        self._pushes = 0
        self.late_frames = 0  # that came after the card had begun to need them

    @property
    def underruns(self) -> int:
        """Breaks in the sound: the card ran dry, or a frame was too late to be bridged."""
        return int(self.shared[_UNDERRUNS])

    @property
    def samples_played(self) -> int:
        return int(self.shared[_READ])

    @property
    def zero_time_s(self) -> float:
        """When, on the card's clock, its first sample came out; 0 if it does not tell."""
        return float(self.shared[_ZERO_TIME])

    def follow_pitch(self, pitch_hz: float) -> None:
        """For a voice whose pitch moves: that of the latest frame."""
        self.shared[_PERIOD] = round(self._rate_hz / pitch_hz)

    def push(self, frame: NDArray[np.float32], origin_s: float) -> float | None:
        """Queue a frame. Returns how long after its origin it comes out, or None if it is dropped.

        `origin_s` is when it originated, counted from the card's first sample.
        """
        sound = self._resampler.process(frame, self._speed)
        if not self.samples_played:
            return None  # the card has not started yet
        read, written = self.samples_played, int(self.shared[_WRITTEN])
        self.late_frames += self._pushes > 0 and written < read
        if not self._pushes or written < read - _LOST_S * self._rate_hz:
            # The card takes a block at a time, and may be just about to.
            ahead = round(self._margin_s * self._rate_hz + self.shared[_BLOCK])
            written = self._add_silence(written, read + ahead)
            self._in_hand_s.clear()
            self._delays_s.clear()
            self._fade_in, self._to_drop = True, 0
        self._pushes += 1
        lost = self._lost_by_card((written - self._to_drop) / self._rate_hz - origin_s)
        dropped = min(self._to_drop, len(sound))
        self._to_drop -= dropped
        sound = sound[dropped:]
        if not len(sound) or written - read > _RING // 4:
            self._fade_in = True
            return None
        if self._fade_in:
            sound *= np.linspace(0, 1, len(sound))
        jump_s = _JUMP_S if frame.any() else _SILENT_JUMP_S
        jump = lost or self._steer((written - read) / self._rate_hz, jump_s)
        self._fade_in = jump != 0
        if jump:
            sound *= np.linspace(1, 0, len(sound))
        end = written + len(sound)
        self._ring.put(np.arange(written, end), sound, mode="wrap")
        self._to_drop = max(jump, 0)
        self.shared[_WRITTEN] = self._add_silence(end, end - jump) if jump < 0 else end
        return max(written, read) / self._rate_hz + self._resampler.delay_s - origin_s

    def _lost_by_card(self, delay_s: float) -> int:
        """A card that has stood still plays everything later. By how many samples, if it has."""
        if (faults := int(self.shared[_CARD_FAULTS])) != self._card_faults:
            self._card_faults, self._wary_until = faults, self._pushes + _WARY_FRAMES
        if self._pushes >= self._wary_until or len(self._delays_s) <= _WARY_FRAMES:
            self._delays_s.append(delay_s)
            return 0
        excess_s = delay_s - max(list(self._delays_s)[:-_WARY_FRAMES])
        return round(excess_s * self._rate_hz) if excess_s > _SILENT_JUMP_S else 0

    def _steer(self, in_hand_s: float, jump_s: float) -> int:
        """Trim the speed, and return how many samples to drop (or, if negative, to wait)."""
        self._in_hand_s.append(in_hand_s)
        if len(self._in_hand_s) < 30 or self._pushes % 10:
            return 0
        errors_s = np.array(self._in_hand_s) - self._margin_s
        # The tightest moment of each of the last three tenths of a second. One hiccup cannot
        # reach all three, and is not worth a longer delay for everything that follows it.
        tightest_s = errors_s[-30:].reshape(3, 10).min(axis=1)
        if tightest_s.min() > jump_s or tightest_s.max() < -jump_s:
            self._in_hand_s.clear()
            self._delays_s.clear()
            self._speed = 1.0
            spare_s = tightest_s.min() if tightest_s[0] > 0 else tightest_s.max()
            return round(spare_s * self._rate_hz)
        error_s = np.sort(errors_s)[len(errors_s) // 25]
        self._speed = 1 + min(max(error_s, -_LARGEST_TRIM), _LARGEST_TRIM)
        return 0

    def _add_silence(self, start: int, stop: int) -> int:
        self._ring.put(np.arange(max(start, stop - _RING // 2), stop), 0.0, mode="wrap")
        return stop
