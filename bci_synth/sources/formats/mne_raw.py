"""What the readers that go through MNE share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.sources.formats.content import ReadBlock
from bci_synth.sources.streams import Marker


def block_reader(raw: Any, mne_gains: ArrayLike = 1.0) -> ReadBlock:
    """Read in the file's own units, undoing MNE's gains: it takes unknown units for volts."""
    gains = np.asarray(mne_gains, np.float64)
    return lambda start, stop: raw.get_data(start=start, stop=stop, verbose="error").T / gains


def file_units(raw: Any) -> list[str]:
    """Each channel's unit as the file gives it. MNE has no public name for this."""
    units = [raw._orig_units.get(name, "") for name in raw.ch_names]
    return ["" if unit == "n/a" else unit for unit in units]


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
