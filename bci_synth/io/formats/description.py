"""An LSL stream's description, read one way whether it comes live or from an XDF file."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from bci_synth.core.streams import MAX_CHANNELS
from bci_synth.io.formats.content import Channel, FileStream, decoded, place_channels
from bci_synth.io.formats.kinds import kind_by_name, microvolts_per
from corpora.errors import InputError

_VALUE_BYTES = {
    "string": 0, "int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8,
}  # fmt: skip
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # how MNE-LSL writes units
_MARKER_TYPES = ("marker", "markers", "event", "events")
_BUTTONS = re.compile(r"button|keyboard|(gamepad|joystick).*(event|marker)", re.IGNORECASE)
# Of a marker's several channels, by their labels: those that say when, and those that say what.
_WHEN = re.compile(r"sample|time|index|onset|latency|duration|count", re.IGNORECASE)
_WHAT = re.compile(r"value|code|note|text|label|description|trig", re.IGNORECASE)


@dataclass(frozen=True)
class Description:
    name: str
    type: str
    rate_hz: float  # nominal; 0 for none
    n_channels: int
    value_format: str
    details: ElementTree.Element  # <desc>

    @property
    def sample_bytes(self) -> int:
        """0 for text, whose length varies."""
        return self.n_channels * _VALUE_BYTES[self.value_format]

    @property
    def is_button(self) -> bool:
        return bool(_BUTTONS.search(f"{self.name} {self.type}")) and not self.is_switch

    @property
    def is_switch(self) -> bool:
        """Whether it is the participant's switch. Its name cannot say: buttons are switches too."""
        return self.type.casefold() == "switch"

    @property
    def is_typed_as_markers(self) -> bool:
        return self.type.casefold() in _MARKER_TYPES

    @property
    def holds_markers(self) -> bool:
        """Such a stream may well declare a rate."""
        if not self.rate_hz or self.value_format == "string" or self.is_typed_as_markers:
            return True
        return self.n_channels == 1 and (self.is_button or self.is_switch)

    @property
    def simulated(self) -> bool:
        return _text(self.details, "simulated") == "true"

    @property
    def mains_hz(self) -> float | None:
        return {"50": 50, "60": 60}.get(_text(self.details, "mains_hz"))

    def marker_values(self, rows: Any) -> list[str | float]:
        """What each row of (markers, channels) says: one text, or one number."""
        if self.is_button and self.n_channels == 2 and self.value_format != "string":
            # LSL's gamepad sends a button's number and its state.
            return [f"{n:g} {'pressed' if down else 'released'}" for n, down in rows.tolist()]
        values = rows[:, self._marker_column].tolist()
        return [decoded(value).strip() if isinstance(value, bytes) else value for value in values]

    @cached_property
    def _marker_column(self) -> int:
        listed = self.details.findall("channels/channel")[: self.n_channels]
        labels = [_text(entry, "label") for entry in listed]
        ranks = [(bool(_WHEN.search(label)), not _WHAT.search(label)) for label in labels]
        return ranks.index(min(ranks)) if ranks else 0

    def signal(self) -> FileStream:
        """The stream at its nominal rate, with its channels and no samples yet."""
        if self.n_channels > MAX_CHANNELS:
            raise InputError(
                f"Stream {self.name!r} has more than {MAX_CHANNELS} channels, the limit."
            )
        listed = self.details.findall("channels/channel")
        entries = listed[: self.n_channels]
        entries += [ElementTree.Element("channel")] * (self.n_channels - len(entries))
        channels = [self._channel(entry, number) for number, entry in enumerate(entries, 1)]
        if len(listed) != self.n_channels:
            channels = [replace(c, former_name=f"ch{n}") for n, c in enumerate(channels, 1)]
        points = [[_number(entry, f"location/{axis}") for axis in "XYZ"] for entry in entries]
        place_channels(channels, {c.name: xyz for c, xyz in zip(channels, points, strict=True)})
        is_sound = self.n_channels <= 2 and kind_by_name(self.name) == "microphone"
        stream_type = "audio" if is_sound else self.type
        return FileStream(self.name, self.rate_hz, channels, [], type=stream_type)

    def _channel(self, entry: ElementTree.Element, number: int) -> Channel:
        label, type = _text(entry, "label"), _text(entry, "type")
        return Channel(
            label or f"{self.name}-{number}",
            self._unit(entry),
            "" if type.casefold() == "eeg" else type,  # connectors call any voltage so
            is_named=bool(label),
            former_name=label or f"ch{number}",
        )

    def _unit(self, entry: ElementTree.Element) -> str:
        """What one count stands for, as in "0.1 uV". The channel's word overrules the stream's."""
        unit, scale = (
            _text(entry, field) or _text(self.details, field)
            for field in ("unit", "scaling_factor")
        )
        unit = _POWERS_OF_TEN.get(unit, unit)
        scaled = f"{scale} {unit or 'uV'}"
        is_scaled = microvolts_per(scaled) not in (None, microvolts_per(unit or "uV"))
        return scaled if scale and is_scaled else unit


def parse_description(xml: str) -> Description:
    """From the <info> element. Raises ValueError if that does not describe a stream."""
    try:
        # liblsl writes control characters, and references to them, which XML forbids.
        info = ElementTree.fromstring(re.sub(r"[\0-\x08\x0b-\x1f]|&#([0-2]?\d|3[01]);", "", xml))
    except ElementTree.ParseError as error:
        raise ValueError(f"its description is not XML ({error})") from error
    rate_hz, count = _number(info, "nominal_srate"), _text(info, "channel_count")
    value_format, details = _text(info, "channel_format"), info.find("desc")
    if not (0 <= rate_hz < math.inf and count.isdecimal() and value_format in _VALUE_BYTES):
        raise ValueError("its description lacks the rate, the number of channels or their format")
    name, kind = _text(info, "name") or "stream", _text(info, "type")
    details = ElementTree.Element("desc") if details is None else details
    return Description(name, kind, rate_hz, int(count), value_format, details)


def qualify_shared_labels(streams: Sequence[FileStream]) -> None:
    """A label that several streams have becomes "G1@left" in each, so their order is no matter."""
    holders = Counter(name for s in streams for name in {channel.name for channel in s.channels})
    for stream in streams:
        for channel in stream.channels:
            if holders[channel.name] > 1:
                channel.name += f"@{stream.name}"


def _text(element: ElementTree.Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _number(element: ElementTree.Element, path: str) -> float:
    try:
        return float(_text(element, path))
    except ValueError:
        return math.nan
