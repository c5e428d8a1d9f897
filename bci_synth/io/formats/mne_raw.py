"""The adapter for MNE: from a Raw to a file's content."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    ReadBlock,
    Section,
    cut_short,
    place_channels,
)
from corpora.extras import import_extra


def read_raw(function: str, path: Path, **options: Any) -> tuple[Any, FileContent]:
    """Call `mne.io.<function>`. Returns the Raw, and its content as one unbroken stream of volts.

    Channels get no types, since MNE makes those up for most formats.
    """
    read: Callable[..., Any] = getattr(import_extra("mne", "formats").io, function)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = read(path, verbose="warning", **options)
    channels = [Channel(name, "V") for name in raw.ch_names]
    place_channels(channels, {ch["ch_name"]: ch["loc"][:3] for ch in raw.info["chs"]}, 1000)
    rate_hz = raw.info["sfreq"]
    whole = Section(0, raw.n_times, block_reader(raw))
    stream = FileStream(path.stem, rate_hz, channels, [whole])
    markers = markers_of(raw.annotations, rate_hz, raw.first_time)
    content = FileContent([stream], markers, mains_hz=raw.info["line_freq"])
    for warning in caught:
        if str(warning.message).startswith("Invalid tag"):
            content.notes.append(cut_short(path.name, raw.n_times / rate_hz))
        else:
            warnings.warn(warning.message, stacklevel=1)  # for `warnings_as_notes`
    return raw, content


def block_reader(raw: Any, mne_gains: ArrayLike = 1.0) -> ReadBlock:
    """Read in the file's own units, undoing MNE's gains: it takes unknown units for volts."""
    gains = np.asarray(mne_gains, np.float64)
    return lambda start, stop: raw.get_data(start=start, stop=stop, verbose="error").T / gains


def markers_of(annotations: Iterable[Any], rate_hz: float, zero_s: float = 0.0) -> list[Marker]:
    """An annotation that lasts a single sample marks a moment, and has no duration."""
    return [
        Marker(
            float(annotation["onset"] - zero_s),
            float(annotation["duration"]) if annotation["duration"] > 1.5 / rate_hz else 0.0,
            str(annotation["description"]),
        )
        for annotation in annotations
    ]
