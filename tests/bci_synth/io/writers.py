"""Small files in the general formats, written byte by byte from their specifications."""

import struct

import numpy as np

RAMP = np.arange(600, dtype=np.int16).reshape(300, 2)


def write_brainvision(path, channels=("G1,,0.5,µV", "G2,,2,mV"), markers=(), samples=RAMP, more=""):
    listed = "".join(f"Ch{n}={channel}\n" for n, channel in enumerate(channels, 1))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}{more}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(channels)}\nSamplingInterval=1000\n"
        f"[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{listed}",
        encoding="utf-8",
    )
    listed = "".join(f"Mk{n}={marker}\n" for n, marker in enumerate(markers, 1))
    title = "Brain Vision Data Exchange Marker File, Version 1.0"
    path.with_suffix(".vmrk").write_text(f"{title}\n{common}[Marker Infos]\n{listed}")
    samples.astype("<i2").tofile(path.with_suffix(".eeg"))
    return path


def _nsx_header(start, version, period, resolution, labels):
    header = struct.pack(
        "<8s2BI16s256s2I8HI", start, *version, 314 + 66 * len(labels), b"", b"", period, resolution,
        2020, 1, 1, 1, 0, 0, 0, 0, len(labels),
    )  # fmt: skip
    for number, label in enumerate(labels, 1):
        limits = (-32764, 32764, -8191, 8191)
        header += struct.pack("<2sH16s2B4h16s20x", b"CC", number, label, 1, number, *limits, b"uV")
    return header


def write_nsx(path, period, labels, blocks):
    data = [struct.pack("<B2I", 1, tick, len(x)) + x.tobytes() for tick, x in blocks]
    path.write_bytes(_nsx_header(b"NEURALCD", (2, 3), period, 30_000, labels) + b"".join(data))
    return path


def write_ptp_nsx(path, period, times_s, samples):
    """Version 3.0 as a Gemini writes it: a packet for each sample, stamped in nanoseconds."""
    labels = [b"G%d" % n for n in range(1, samples.shape[1] + 1)]
    fields = [("flag", "u1"), ("ns", "<u8"), ("count", "<u4"), ("x", "<i2", (len(labels),))]
    packets = np.ones(len(samples), fields)
    packets["ns"], packets["x"] = np.rint(times_s * 1e9), samples
    path.write_bytes(_nsx_header(b"BRSMPGRP", (3, 0), period, 10**9, labels) + packets.tobytes())
    return path


def write_nev(path, events, version=(2, 3), extended=()):
    """An event is a tick and a port's value, a text, or bytes in UTF-16."""
    start, tick, resolution = (
        (b"BREVENTS", "Q", 10**9) if version[0] == 3 else (b"NEURALEV", "I", 30_000)
    )
    data = struct.pack(
        "<8s2BH4I8H32s256sI", start, *version, 1, 336 + 32 * len(extended), 104, resolution, 30_000,
        2020, 1, 1, 1, 0, 0, 0, 0, b"", b"", len(extended),
    ) + b"".join(extended)  # fmt: skip
    for time, value in events:
        if isinstance(value, int):
            packet = struct.pack(f"<{tick}HBxH", time, 0, 1, value)
        else:
            is_wide = isinstance(value, bytes)
            packet = struct.pack(f"<{tick}HB5x", time, 65535, is_wide)
            packet += value if is_wide else value.encode()
        data += packet.ljust(104, b"\0")
    path.write_bytes(data)
    return path


def write_edf(path, record_starts_s=(0, 1, 2), annotations=None, units=None):
    """EDF+D with 10 samples a record. `annotations` follow a record's time, by its number."""
    units = units or {"G1": "uV", "G2": "nV"}
    count = len(units) + 1
    fields = [
        (8, "0"), (80, "X X X X"), (80, "Startdate X X X X"), (8, "01.01.20"), (8, "00.00.00"),
        (8, 256 * (count + 1)), (44, "EDF+D"), (8, len(record_starts_s)), (8, 1), (4, count),
        (16, *units, "EDF Annotations"), (80 * count, ""), (8, *units.values(), ""),
        *[(8, *[-32768] * count), (8, *[32767] * count)] * 2,
        (80 * count, ""), (8, *[10] * len(units), 30), (32 * count, ""),
    ]  # fmt: skip
    header = "".join(str(value).ljust(width) for width, *values in fields for value in values)
    data = header.encode("latin-1")
    for record, start_s in enumerate(record_starts_s):
        text = f"+{start_s}\x14\x14" + (annotations or {}).get(record, "")
        samples = RAMP[10 * record : 10 * record + 10, np.arange(len(units)) % 2]
        data += samples.T.tobytes() + text.encode().ljust(60, b"\0")
    path.write_bytes(data)
    return path


def describe(name, kind, rate_hz, count, value_format="int16", channels=()):
    """An LSL stream's XML. A channel is a label, a type and a unit."""
    listed = "".join(
        f"<channel><label>{label}</label><type>{type}</type><unit>{unit}</unit></channel>"
        for label, type, unit in channels
    )
    return (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{count}</channel_count><channel_format>{value_format}</channel_format>"
        f"<desc><channels>{listed}</channels></desc></info>"
    )


def write_xdf(path, streams, per_chunk=100):
    """A stream is a name, a type, a rate, times, rows of int16 or texts, and perhaps channels."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate_hz, times_s, rows, *channels) in enumerate(streams, 1):
        is_text = isinstance(rows[0], str)
        shape = (1, "string") if is_text else (len(rows[0]), "int16")
        info = describe(name, kind, rate_hz, *shape, *channels)
        values = [bytes([1, len(row)]) + row.encode() if is_text else row.tobytes() for row in rows]
        samples = [struct.pack("<Bd", 8, t) + row for t, row in zip(times_s, values, strict=True)]
        data += chunk(2, struct.pack("<I", number) + info.encode())
        for first in range(0, len(samples), per_chunk):
            some = samples[first : first + per_chunk]
            data += chunk(3, struct.pack("<IBI", number, 4, len(some)) + b"".join(some))
        data += chunk(4, struct.pack("<I2d", number, 0, 0))
    path.write_bytes(data)
    return path


def write_nwb(path, **series):
    """Plain TimeSeries, by name: the data, a unit, and timestamps or a rate."""
    import h5py

    with h5py.File(path, "w") as file:
        for name, (data, unit, clock) in series.items():
            group = file.create_group(f"acquisition/{name}")
            group.attrs["neurodata_type"] = "TimeSeries"
            group["data"] = data
            group["data"].attrs["unit"] = unit
            if np.ndim(clock):
                group["timestamps"] = clock
            else:
                group["starting_time"] = 0.0
                group["starting_time"].attrs["rate"] = clock
    return path
