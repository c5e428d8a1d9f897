"""BCI2000 .dat, with its states, through MNE's reading of the header and of the state vector.

MNE's own Raw holds the whole file in memory, without the channels' names and gains. neo's reader
rounds gains down to whole numbers, and loses the last byte of a state.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bci_synth.core.wording import some_names
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    Section,
    cut_short,
    decoded,
)
from bci_synth.io.formats.kinds import microvolts_per
from bci_synth.io.formats.markers import state_markers
from corpora.extras import import_extra

_CLOCKS = ("SourceTime", "StimulusTime")
_MOST_RUNS_PER_S = 10  # a state that changes more often is a cursor or a sensor
_QUANTITY = re.compile(r"([+-]?[\d.]+(?:e[+-]?\d+)?)(.*)", re.IGNORECASE)


def read(path: Path) -> FileContent:
    bci2k = import_extra("mne.io.bci2k.bci2k", "formats")
    with path.open("rb") as file:
        announced = re.search(rb"HeaderLen=\s*(\d+)", file.readline(200))
        # MNE would wait for ever for the rest of a header.
        if not announced or int(announced[1]) >= path.stat().st_size:
            raise ValueError("it ends within its header")
        file.seek(0)
        header = decoded(file.read(int(announced[1])))
    layout = bci2k._parse_bci2k_header(path)
    count = layout["n_channels"]
    rate_hz = layout["sfreq"] * (1000 if "khz" in layout["params"]["SamplingRate"].lower() else 1)
    values = ("values", np.dtype(layout["data_format"]).newbyteorder("<"), (count,))
    record = np.dtype([values, ("states", "u1", (layout["state_vec_len"],))])
    n_samples, rest = divmod(path.stat().st_size - layout["header_len"], record.itemsize)
    records = np.memmap(path, record, "r", layout["header_len"], (n_samples,))

    names = [unquote(name) for name in _listed(header, "ChannelNames") if name != "%"]
    gains, offsets = (_numbers(header, key, count) for key in ("SourceChGain", "SourceChOffset"))
    unit = "" if gains is None else "uV"
    channels = [Channel(name, unit) for name in names[:count]]
    channels += [Channel(f"ch{n + 1}", unit, is_named=False) for n in range(len(channels), count)]
    gain, offset = 1 if gains is None else gains, 0 if offsets is None else offsets
    whole = Section(0, n_samples, lambda a, b: (records["values"][a:b] - offset) * gain)
    content = FileContent([FileStream(path.stem, rate_hz, channels, [whole])])
    if rest:
        content.notes.append(cut_short(path.name, n_samples / rate_hz))

    states, times_s, restless = np.array(records["states"]).T, np.arange(n_samples) / rate_hz, []
    for name, place in layout["state_defs"].items():
        if name in _CLOCKS or not 0 < place["length"] <= 32:
            continue
        state = bci2k._decode_bci2k_states(states, {name: place})[name]
        if np.count_nonzero(np.diff(state)) > _MOST_RUNS_PER_S * max(times_s[-1], 1):
            restless.append(name)
        else:
            content.markers += state_markers(times_s, state, name)
    if restless:
        content.notes.append(
            f"States that change all the time are left out: {some_names(restless)}."
        )
    return content


def _listed(header: str, parameter: str) -> list[str]:
    """A list's values, which follow their count, or their labels in braces."""
    found = re.search(rf"list {parameter}= +(\d+|\{{[^}}]*\}}) (.*)", header)
    if not found:
        return []
    count = int(found[1]) if found[1].isdecimal() else len(found[1].strip("{}").split())
    return found[2].split()[:count]


def _numbers(header: str, parameter: str, count: int) -> np.ndarray | None:
    """One for each channel, in microvolts where it has a unit. None for "auto", or too few."""
    parts = [part for text in _listed(header, parameter) if (part := _QUANTITY.fullmatch(text))]
    if len(parts) < count:
        return None
    return np.array([float(part[1]) * (microvolts_per(part[2]) or 1) for part in parts[:count]])
