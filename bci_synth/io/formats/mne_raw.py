"""What the readers that go through MNE share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import Channel, ReadBlock, place_channels
from bci_synth.io.formats.kinds import microvolts_per


def block_reader(raw: Any, mne_gains: ArrayLike = 1.0) -> ReadBlock:
    """Read in the file's own units, undoing MNE's gains: it takes unknown units for volts."""
    gains = np.asarray(mne_gains, np.float64)
    return lambda start, stop: raw.get_data(start=start, stop=stop, verbose="error").T / gains


def channels_of(raw: Any) -> list[Channel]:
    """With the units that the file gives, for which MNE has no public name."""
    channels = []
    for name in raw.ch_names:
        unit = raw._orig_units.get(name, "").replace("n/a", "")
        channels.append(Channel(name, unit, "other" if unit and not microvolts_per(unit) else None))
    return channels


def place_as_in(raw: Any, channels: list[Channel]) -> None:
    """Give the channels MNE's positions, which are in metres."""
    place_channels(channels, {ch["ch_name"]: ch["loc"][:3] for ch in raw.info["chs"]}, 1000)


def markers_of(raw: Any) -> list[Marker]:
    """The annotations. One that lasts a single sample marks a moment, and has no duration."""
    shortest_s = 1.5 / raw.info["sfreq"]
    return [
        Marker(
            float(annotation["onset"] - raw.first_time),
            float(annotation["duration"]) if annotation["duration"] > shortest_s else 0.0,
            str(annotation["description"]),
        )
        for annotation in raw.annotations
    ]
