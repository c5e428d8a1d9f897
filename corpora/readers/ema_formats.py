"""Coil positions as articulographs and public corpora store them: Carstens .pos and EST Track.

Like ours, the results have x forward and y up, in mm, without the coils that follow the head.
"""

import io
import re

import numpy as np

from corpora.errors import InputError
from corpora.readers.by2014 import parse_by2014_ema
from corpora.readers.ema import Ema, on_frame_clock

_CARSTENS_VALUES = 7  # for each coil: x (forward), y (left), z (up), two angles, the error, a spare
_AG500_COILS, _AG500_RATE_HZ = 12, 200  # its files have no header
_END_OF_HEADER = b"EST_Header_End"
_MOCHA_COILS = {
    "li": "jaw", "ul": "upper_lip", "ll": "lower_lip", "tt": "tongue_tip", "tb": "tongue_body",
    "td": "tongue_dorsum", "v": "velum",
}  # fmt: skip
_MNGU0_COILS = {
    "jaw": "jaw", "upperlip": "upper_lip", "lowerlip": "lower_lip", "T1": "tongue_tip",
    "T2": "tongue_body", "T3": "tongue_dorsum",
}  # fmt: skip
# Each corpus's coils, its endings for backward and up, and the millimetres in its unit.
_EST_CORPORA = ((_MOCHA_COILS, "_x", "_y", 0.01), (_MNGU0_COILS, "_py", "_pz", 10.0))
_MOCHA_COLUMNS = [
    f"{coil}_{axis}"
    for five in (("ui", "li", "ul", "ll", "tt"), ("tb", "td", "v", "unused", "bn"))
    for axis in "xy"
    for coil in five
]


def parse_coil_file(data: bytes, source: str) -> Ema:
    """A Carstens .pos file, an EST Track, MOCHA-TIMIT's as bare text, or else one of BY2014's."""
    if data.startswith(b"AG50") or source.lower().endswith(".pos"):
        return _carstens(data, source)
    if data.startswith(b"EST_File"):
        return _est_track(data, source)
    first = data[:1000].split(b"\n")[0].split()
    if len(first) == 2 + len(_MOCHA_COLUMNS) and first[1] in (b"0", b"1"):
        return _from_est_rows(_text_rows(data, source), _MOCHA_COLUMNS, source)
    return parse_by2014_ema(data, source)


def _carstens(data: bytes, source: str) -> Ema:
    """The file does not say where the coils were glued, so they are named by number."""
    header, n_coils, rate_hz = b"", _AG500_COILS, _AG500_RATE_HZ
    if data.startswith(b"AG50"):
        size = re.match(rb"AG50\S*\s+(\d{1,8})\s", data)
        header = data[: int(size[1])] if size else b""
        n_coils = _stated(header, "NumberOfChannels=", source)
        rate_hz = _stated(header, "SamplingFrequencyHz=", source)
    values = _binary_rows(data[len(header) :], "<f4", n_coils * _CARSTENS_VALUES, source)
    coils = values.reshape(len(values), n_coils, _CARSTENS_VALUES)[:, :, [0, 2]]
    # Head correction smooths the coils that it goes by more than the others, and lists them.
    smoothed = re.findall(rb"normpos\.FIR_[a-z]+_P_(\d+)_\w+=([\d,]+)", header)
    on_head = min(smoothed, key=lambda group: int(group[0]))[1] if len(smoothed) > 1 else b""
    used = [
        coil
        for coil in range(n_coils)
        if b"%d" % (coil + 1) not in on_head.split(b",") and np.nan_to_num(coils[:, coil]).any()
    ]
    names = [f"coil{coil + 1}_{axis}" for coil in used for axis in "xy"]
    positions = coils[:, used].reshape(len(coils), len(names))
    return on_frame_clock(names, np.arange(len(coils)) / rate_hz, positions, source)


def _est_track(data: bytes, source: str) -> Ema:
    header, found, body = data.partition(_END_OF_HEADER)
    if not found:
        raise InputError(f"{source} is cut short within its header. Copy it again.")
    body = body.partition(b"\n")[2]
    count = _stated(header, "NumChannels ", source)
    has_breaks = re.search(rb"BreaksPresent\s+(true|1)", header) is not None
    width = 1 + has_breaks + count
    if re.search(rb"DataType\s+ascii", header):
        rows = _text_rows(body, source)
    else:
        is_big_endian = re.search(rb"ByteOrder\s+10", header)
        rows = _binary_rows(body, ">f4" if is_big_endian else "<f4", width, source)
    if rows.shape != (frames := _stated(header, "NumFrames ", source), width):
        raise InputError(
            f"{source} has {len(rows)} frames of {rows.shape[1]} values, but its header announces "
            f"{frames} of {width}. Copy it again."
        )
    named = dict(re.findall(r"Channel_(\d+)[ \t]+(\S+)", header.decode("latin-1")))
    names = [named.get(str(n), f"track{n}") for n in range(count)]
    return _from_est_rows(rows if has_breaks else np.insert(rows, 1, 1, axis=1), names, source)


def _from_est_rows(rows: np.ndarray, names: list[str], source: str) -> Ema:
    """Each row is a time, whether there are values at that time, and the values."""
    values = np.where(rows[:, 1:2] != 0, rows[:, 2:], np.nan)
    for coils, back, up, mm in _EST_CORPORA:
        if present := [coil for coil in coils if {coil + back, coil + up} <= set(names)]:
            columns = [names.index(coil + axis) for coil in present for axis in (back, up)]
            values = values[:, columns] * np.tile([-mm, mm], len(present))
            names = [f"{coils[coil]}_{axis}" for coil in present for axis in "xy"]
            break
    return on_frame_clock(names, rows[:, 0], values, source)


def _stated(header: bytes, key: str, source: str) -> int:
    found = re.search(key.encode() + rb"\s*0*([1-9]\d{0,8})\s", header)
    if not found:
        raise InputError(f"The header of {source} lacks {key[:-1]}. Copy it again.")
    return int(found[1])


def _binary_rows(data: bytes, dtype: str, width: int, source: str) -> np.ndarray:
    if not data or len(data) % (4 * width):
        raise InputError(
            f"{source} is cut short, or not in frames of {width} values. Copy it again."
        )
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, dtype).reshape(-1, width).astype(float)


def _text_rows(data: bytes, source: str) -> np.ndarray:
    if not data.strip():
        raise InputError(f"{source} has no frames. Copy it again.")
    try:
        return np.loadtxt(io.StringIO(data.decode("latin-1")), ndmin=2, comments=None)
    except ValueError as error:
        reason = str(error).split(";")[0].rstrip(".")
        raise InputError(f"{source} is not rows of numbers: {reason}. Mend that row.") from error
