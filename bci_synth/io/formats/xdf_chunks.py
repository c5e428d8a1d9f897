"""The sound chunks of an XDF file.

pyxdf fails on a file that was cut at some points, and on one bad stream header. So it is handed
only chunks that are whole and that belong to a stream with a description.
"""

import io
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from bci_synth.io.formats.content import FileContent
from bci_synth.io.formats.description import Description, parse_description

_Bytes = bytes | mmap.mmap
_MAGIC = b"XDF:"
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")  # written to recover by
_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 2, 3, 4, 6


def sound_chunks(
    path: Path, content: FileContent
) -> tuple[str | io.BytesIO, dict[int, Description]]:
    """What to give to pyxdf, and each stream's description by its number."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        data: _Bytes = mapped
        if mapped[:2] == b"\x1f\x8b":  # unlike gzip's reader, this gives what lies before a cut
            data = zlib.decompressobj(wbits=31).decompress(mapped)
        if data[:4] != _MAGIC:
            raise ValueError("it does not begin as an XDF file does")
        descriptions: dict[int, Description] = {}
        kept, last, lost = [(0, len(_MAGIC))], b"", len(data) - len(_MAGIC)
        for start, body, end in _chunks(data):
            if end > len(data):
                last = _whole_samples(data[body:], descriptions)
                lost -= len(data) - start
                content.notes.append(f"{path.name} was cut short: what followed is missing.")
            elif _is_sound(data, body, end, descriptions, content):
                kept.append((start, end))
                lost -= end - start
        if lost:
            content.notes.append(
                f"{path.name} is damaged or cut short: {lost:,} bytes of it cannot be read."
            )
        if data is mapped and sum(end - start for start, end in kept) == len(data):
            return str(path), descriptions  # no copy of a file that may be large
        return io.BytesIO(b"".join([*(data[a:b] for a, b in kept), last])), descriptions


def _count(data: _Bytes, at: int) -> tuple[int, int]:
    """XDF's number of variable width, and where it ends. -1 if there is none."""
    if data[at : at + 1] not in (b"\x01", b"\x04", b"\x08"):
        return -1, at
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def _chunks(data: _Bytes) -> Iterator[tuple[int, int, int]]:
    """Where each chunk starts, where its tag does, and its end, which may lie past a cut."""
    start = len(_MAGIC)
    while start < len(data):
        length, body = _count(data, start)
        if length >= 2 and (body + length <= len(data) or data.find(_BOUNDARY, start) < 0):
            yield start, body, body + length
            start = body + length
        elif (boundary := data.find(_BOUNDARY, start)) >= 0:
            start = boundary + len(_BOUNDARY)
        else:
            return


def _is_sound(
    data: _Bytes, body: int, end: int, descriptions: dict[int, Description], content: FileContent
) -> bool:
    """Also enters a stream header's description."""
    tag, number = struct.unpack("<HI", data[body : body + 6].ljust(6, b"\0"))
    if tag == _STREAM_HEADER and number not in descriptions:
        with content.optional(f"Stream {number}"):
            xml = data[body + 6 : end].decode("utf-8", "replace")
            ElementTree.fromstring(xml)  # pyxdf is stricter than we are
            descriptions[number] = parse_description(xml)
        return number in descriptions
    if tag not in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER):
        return True
    if number not in descriptions or tag == _STREAM_HEADER:
        return False
    if tag == _SAMPLES:
        count, first = _count(data, body + 6)
        least = max(descriptions[number].sample_bytes, descriptions[number].n_channels)
        return 0 <= count * (1 + least) <= end - first
    return tag == _STREAM_FOOTER or end - body == 22


def _whole_samples(body: bytes, descriptions: dict[int, Description]) -> bytes:
    """A chunk of the whole samples that a cut chunk of numbers still has."""
    tag, number = struct.unpack("<HI", body[:6].ljust(6, b"\0"))
    announced, first = _count(body, 6)
    if tag != _SAMPLES or number not in descriptions or not descriptions[number].sample_bytes:
        return b""
    count, end, width = 0, first, descriptions[number].sample_bytes
    # A sample is the length of its timestamp, that timestamp, and the values.
    while count < announced and end < len(body) and end + 1 + body[end] + width <= len(body):
        count, end = count + 1, end + 1 + body[end] + width
    whole = body[:6] + struct.pack("<BQ", 8, count) + body[first:end]
    return struct.pack("<BQ", 8, len(whole)) + whole
