"""Coil positions: from a table or an MVIEW file, onto the 100 Hz frame clock."""

import io
from dataclasses import dataclass

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

from corpora.clock import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.readers.labels import Segment
from corpora.tables import MILLIMETRES, SECONDS, parse_table

MAX_DROPOUT_S = 0.2
_MAX_DURATION_S = 3600
_SHORTEST_STEP_S = 1e-5
_COUNTERS = ("time", "frame", "index", "sample")
_MVIEW_COILS = {
    "TT": "tongue_tip", "TB": "tongue_body", "TD": "tongue_dorsum", "TR": "tongue_back",
    "UL": "upper_lip", "LL": "lower_lip", "ML": "lip_corner", "JAW": "jaw", "JAWL": "jaw_left",
}  # fmt: skip
_MVIEW_HEAD_COILS = ("REF", "LMAS", "RMAS", "NAS", "NOSE", "UI")  # they follow the head, not speech


@dataclass(frozen=True, eq=False)
class Ema:
    names: tuple[str, ...]
    positions: np.ndarray  # (frames, names) in mm at 100 Hz; NaN in a long dropout


@dataclass(frozen=True, eq=False)
class Mview:
    """What one MVIEW file holds."""

    ema: Ema
    audio: np.ndarray
    rate_hz: float
    text: str
    segments: list[Segment]


def on_frame_clock(names: list[str], times_s: np.ndarray, values: np.ndarray, source: str) -> Ema:
    """Resample (samples, names) to 100 Hz from time 0, bridging dropouts up to MAX_DROPOUT_S.

    A dropout is a missing row, a value that is not finite, or a coil at exactly (0, 0).
    """
    if not np.isfinite(times_s).all():
        raise InputError(f"{source} has times that are not numbers. Copy it again.")
    steps_s = np.diff(times_s)
    if len(times_s) < 2 or not names:
        raise InputError(f"{source} holds no movement: it needs coordinates at two or more times.")
    if not (steps_s > 0).all():
        raise InputError(f"{source}: time does not advance after {times_s[steps_s.argmin()]:g} s.")
    step_s = float(np.median(steps_s))
    if not _SHORTEST_STEP_S <= step_s <= MAX_DROPOUT_S or not 0 < times_s[-1] <= _MAX_DURATION_S:
        raise InputError(
            f"{source}: times run from {times_s[0]:g} to {times_s[-1]:g} in steps of {step_s:g}. "
            "They must be in seconds from the start of the audio."
        )
    present = np.isfinite(values)
    coils = np.array([name.rstrip("xyzXYZ") for name in names])
    for coil in set(coils):
        columns = np.flatnonzero(coils == coil)
        at_origin = (values[:, columns] == 0).all(axis=1)
        if len(columns) > 1:
            present[np.ix_(at_origin, columns)] = False

    frames_s = np.arange(max(1, round((times_s[-1] + step_s) * FRAME_RATE_HZ))) / FRAME_RATE_HZ
    positions = np.full((len(frames_s), len(names)), np.nan)
    for column, known in enumerate(present.T):
        if not known.any():
            continue
        filled = np.interp(times_s, times_s[known], values[known, column])
        if step_s < 0.75 / FRAME_RATE_HZ:  # faster sensors' noise would alias
            filled = gaussian_filter1d(filled, 0.4 / FRAME_RATE_HZ / step_s, mode="nearest")
        edges_s = np.r_[-step_s, times_s[known], times_s[-1] + 2 * step_s]
        after = np.searchsorted(edges_s, frames_s).clip(1, len(edges_s) - 1)
        bridged = edges_s[after] - edges_s[after - 1] <= MAX_DROPOUT_S + 1.5 * step_s
        usable = bridged | np.isclose(edges_s[after], frames_s)
        positions[usable, column] = np.interp(frames_s[usable], times_s, filled)
    return Ema(tuple(names), positions)


def parse_ema_table(text: str, source: str) -> Ema:
    """A table with a `time` column in seconds, then named coordinates in mm. Words are ignored."""
    table = parse_table(text, source, ["time"], {"time_s": "time", "t": "time"})
    names = [
        name
        for name in table.columns
        if name.lower() not in _COUNTERS and not _holds_words(table.texts(name))
    ]
    values = [table.numbers(name, MILLIMETRES, missing_ok=True) for name in names]
    return on_frame_clock(names, table.numbers("time", SECONDS), np.transpose(values), source)


def _holds_words(cells: list[str]) -> bool:
    """Whether a column has remarks or labels. A dead sensor's has only blanks and NaN."""
    filled = [cell for cell in cells if cell.lower() not in ("", "nan", "na")]
    return sum(cell[0].isalpha() for cell in filled) > len(filled) / 2


def parse_mview(data: bytes, source: str) -> Mview:
    """An MVIEW struct array: AUDIO, then a sensor each, whose columns are front, left and up."""
    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
        channels = next(value for name, value in variables.items() if not name.startswith("__"))
        audio = next(channel for channel in channels if channel["NAME"].upper() == "AUDIO")
        parts = [
            _mview_sensor(channel, source)
            for channel in channels
            if np.ndim(channel["SIGNAL"]) == 2
            and channel["NAME"].upper() not in ("AUDIO", *_MVIEW_HEAD_COILS)
        ]
        frames = min(len(part.positions) for part in parts)
        phones = audio.get("PHONES", [])
        segments = [
            Segment(float(phone["OFFS"][0]), float(phone["OFFS"][1]), str(phone["LABEL"]))
            for phone in ([phones] if isinstance(phones, dict) else phones)
        ]
        sentence = audio.get("SENTENCE")
        names = tuple(name for part in parts for name in part.names)
        ema = Ema(names, np.hstack([part.positions[:frames] for part in parts]))
        samples, rate_hz = np.asarray(audio["SIGNAL"], dtype=float), float(audio["SRATE"])
        return Mview(ema, samples, rate_hz, sentence if isinstance(sentence, str) else "", segments)
    except InputError:
        raise
    except Exception as error:  # any variable can be in a .mat file, and SciPy's errors vary
        raise InputError(
            f"{source} is not an MVIEW file: a struct array with NAME, SRATE and SIGNAL for AUDIO "
            "and each sensor. In MATLAB, save it with -v7."
        ) from error


def _mview_sensor(channel: dict, source: str) -> Ema:
    signal = np.asarray(channel["SIGNAL"], dtype=float)
    coil = _MVIEW_COILS.get(channel["NAME"].upper(), channel["NAME"].lower())
    sagittal = signal[:, [0, 2 if signal.shape[1] > 2 else 1]]
    times_s = np.arange(len(signal)) / float(channel["SRATE"])
    return on_frame_clock([f"{coil}_x", f"{coil}_y"], times_s, sagittal, source)
