"""Small files in the formats of amplifiers' makers. Each begins with RAMP."""

import json
import struct

import numpy as np

from tests.bci_synth.io.writers import RAMP


def write_bci2000(folder):
    """StimulusCode is 16 bits wide and starts in the middle of a byte."""
    lines = [
        "[ State Vector Definition ]", "Running 1 0 0 0", "StimulusCode 16 0 0 4",
        "SourceTime 16 0 3 0", "[ Parameter Definition ]",
        "Source:Signal float SamplingRate= 1000Hz 256 0 % // rate",
        "Source:Signal floatlist SourceChGain= 2 0.25 0.002mV 1 % % // µV for each count",
        "Source:Signal floatlist SourceChOffset= 2 10 0 0 % %",
        "Source:Signal list ChannelNames= 2 G%201 G2 % % %", "", "",
    ]  # fmt: skip
    body = "\r\n".join(lines).encode("latin-1")
    first = b"BCI2000V= 1.1 HeaderLen= %5d SourceCh= 2 StatevectorLen= 5 DataFormat= int16\r\n"
    codes = np.repeat([0, 300, 0], [50, 200, 50])
    records = b"".join(
        row.tobytes() + (1 | int(code) << 4 | n << 24).to_bytes(5, "little")
        for n, (row, code) in enumerate(zip(RAMP, codes, strict=True))
    )
    (folder / "r.dat").write_bytes(first % (len(first % 0) + len(body)) + body + records)
    return folder / "r.dat"


def write_persyst(folder):
    (folder / "r.lay").write_text(
        "[FileInfo]\nFile=r.dat\nFileType=Interleaved\nSamplingRate=1000\nHeaderLength=0\n"
        "Calibration=0.5\nWaveformCount=2\nDataType=0\n[Patient]\nBirthDate=\nSex=\nHand=\n"
        "TestDate=2020.01.01\nTestTime=00:00:00\n[ChannelMap]\nG1-Ref=1\nG2-Ref=2\n"
        "[Comments]\n0.050,0.2,0,65543,a\n9.000,0.2,0,65543,i\n"
    )
    RAMP.tofile(folder / "r.dat")
    return folder / "r.lay"


def write_nihon(folder):
    """Two blocks, of 0.1 and 0.2 s."""
    data = bytearray(0x1800)
    data[:16] = data[0x81:0x91] = b"EEG-1100A V01.00"
    data[0x17FE], data[0x400 + 17] = 1, 2
    data[0x91:0x96] = struct.pack("<BI", 1, 0x400)
    for index, block in enumerate((RAMP[:100], RAMP[100:])):
        struct.pack_into("<I", data, 0x400 + 18 + 20 * index, len(data))
        data += struct.pack("<26xHI6xBB9xB9x", 1000, len(block) // 100, 2, 0, 1)
        data += (np.column_stack([block, 0 * block[:, 0]]).astype("<u2") + 0x8000).tobytes()
    (folder / "r.EEG").write_bytes(data)
    (folder / "r.21E").write_text("[ELECTRODE]\n0000=GX1\n0001=GZ2\n")
    return folder / "r.EEG"


def write_mef(folder):
    """With a pause of a second after 0.1 s, and a note 0.05 s after that."""
    from pymef.mef_session import MefSession

    path, start = folder / "r.mefd", 1_600_000_000_000_000
    session = MefSession(str(path), "", read_metadata=False, new_session=True)
    facts = {"sampling_frequency": 1000, "units_conversion_factor": 0.5, "units_description": b"uV"}
    for name, samples in zip(("G1", "G2"), RAMP.T.astype(np.int32, order="C"), strict=True):
        session.write_mef_ts_segment_metadata(
            name,
            0,
            "",
            "",
            start,
            start + 100_000,
            facts | {"start_sample": 0},
            {"recording_time_offset": 0},
        )
        session.write_mef_ts_segment_data(name, 0, "", "", 100, samples[:100])
        session.append_mef_ts_segment_data(
            name, 0, "", "", start + 1_100_000, start + 1_300_000, 100, samples[100:], True
        )
    note = {"type": "Note", "time": start + 1_150_000, "text": "a"}
    session.write_mef_records("", "", start, start + 1_300_000, 0, [note])
    return path


def write_micromed(folder):
    """With a pause of a second after 0.1 s, and events before it, after it and past the end."""
    data = bytearray(4096)
    struct.pack_into("6b", data, 128, 1, 1, 120, 0, 0, 0)
    struct.pack_into("<IHHHH", data, 138, len(data), 2, 4, 1000, 2)
    data[175] = 4
    labels = b"".join(
        struct.pack("<2x6s6s5ih8xH", name, b"G2", 0, 65535, 32768, -16384, 16384, 0, 1).ljust(
            128, b"\0"
        )
        for name in (b"G1", b"G2")
    )
    zones = {
        "ORDER": struct.pack("<2H", 0, 1),
        "LABCOD": labels,
        "NOTE": struct.pack("<I40s", 50, b"a"),
        "TRONCA": struct.pack("<4I", 7, 0, 1107, 100),
        "TRIGGER": struct.pack("<IHIHIH", 150, 2, 9000, 3, 2**32 - 1, 65535),
    }
    names = (
        "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO,"
        "EVENT A,EVENT B,TRIGGER"
    )
    for index, name in enumerate(names.split(",")):
        at, zone = 512 + 230 * index + 100 * (index > 1), zones.get(name, bytes(12))
        struct.pack_into("<8sII", data, 176 + 16 * index, name.ljust(8).encode(), at, len(zone))
        data[at : at + len(zone)] = zone
    (folder / "r.TRC").write_bytes(data + (RAMP.astype("<u2") + 32768).tobytes())
    return folder / "r.TRC"


def write_neuralynx(folder):
    """Two records of 512 samples for each channel, which begin with RAMP, and a TTL of 5."""

    def header(*lines):
        common = ("-FileVersion 3.4", '-ApplicationName Cheetah "6.4.1 "')
        times = ("-TimeCreated 2020/01/01 00:00:00", "-TimeClosed 2020/01/01 00:00:01")
        text = "\r\n".join(("######## Neuralynx Data File Header", *common, *times, *lines))
        return text.encode().ljust(16384, b"\0")

    for column, name in enumerate(("G2", "G10")):
        data = header(
            "-FileType NCS", "-AcquisitionSystem Sys1 DigitalLynxSX", "-SamplingFrequency 1000",
            "-ADBitVolts 0.0000005", f"-AcqEntName {name}", f"-ADChannel {column}",
            "-NumADChannels 1", "-InputRange 16384", "-InputInverted False",
        )  # fmt: skip
        for index, samples in enumerate(np.resize(RAMP[:, column], (2, 512))):
            data += struct.pack("<Q3I", 10**9 + 512_000 * index, column, 1000, 512)
            data += samples.tobytes()
        (folder / f"{name}.ncs").write_bytes(data)
    text = b"TTL Input on AcqSystem1_0 board 0 port 0 value (0x0005)."
    events = [(50_000, 11, 5, text), (250_000, 4, 0, b"end")]
    data = header("-FileType Event", "-AcqEntName Events")
    data += b"".join(struct.pack("<6xQ2h38x128s", 10**9 + us, *rest) for us, *rest in events)
    (folder / "Events.nev").write_bytes(data)
    return folder / "G2.ncs"


def write_intan(folder, lost=0):
    """Five blocks of 60 samples, and a digital input that is high from 0.05 to 0.25 s.

    The counter skips `lost` samples after the second block.
    """

    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    data = struct.pack("<I2hfh6fh2f", 0xC6912702, 1, 3, 1000, 0, *[0] * 6, 0, 0, 0)
    data += text("") * 3 + struct.pack("<3h", 0, 0, 1)
    data += text("Port A") + text("A") + struct.pack("<3h", 1, 3, 2)
    for name, order, signal_type in (("A-000", 0, 0), ("A-001", 1, 0), ("DIN-00", 0, 4)):
        data += text(name) * 2 + struct.pack("<10h2f", order, order, signal_type, 1, *[0] * 8)
    line = np.repeat([0, 1, 0], [50, 200, 50])
    for rows in np.arange(300, dtype="<i4").reshape(5, 60):
        data += (rows + lost * (rows >= 120)).astype("<i4").tobytes()
        data += (RAMP[rows].T.astype("<u2") + 32768).tobytes()
        data += line[rows].astype("<u2").tobytes()
    (folder / "r.rhd").write_bytes(data)
    return folder / "r.rhd"


def write_tdt(folder):
    """A stream of floats in volts, in blocks of 100, and a strobe of 5 at 0.05 s."""
    stores = ""
    for name, event_type, channels in (("Wav1", 0x8101, 2), ("Cue1", 0x101, 1)):
        facts = {
            "StoreName": name, "HeadName": "RZ2", "Enabled": 1, "CircType": 0, "NumChan": channels,
            "StrobeMode": 0, "TankEvType": event_type, "NumPoints": 100, "DataFormat": 0,
            "SampleFreq": 1000,
        }  # fmt: skip
        stores += "[STOREHDRITEM]" + "".join(
            f"NAME={k};TYPE=T;VALUE={v};\n" for k, v in facts.items()
        )
    (folder / "r.Tbk").write_text(stores.removeprefix("[STOREHDRITEM]"))
    events, samples = [bytes(40), struct.pack("<2i4s4xd16x", 10, 0x8801, b"\x01", 1e9)], b""
    for first in (0, 100, 200):
        for column in (0, 1):
            place = (column + 1, 1e9 + first / 1000, len(samples), 0, 1000)
            events.append(struct.pack("<2i4sH2xdqif", 110, 0x8101, b"Wav1", *place))
            samples += (RAMP[first : first + 100, column] * 1e-6).astype("<f4").tobytes()
    events.append(struct.pack("<2i4s4x2dif", 10, 0x101, b"Cue1", 1e9 + 0.05, 5, 4, 0))
    events.append(struct.pack("<2i4s4xd16x", 10, 0x8801, b"\x02", 1e9 + 0.3))
    (folder / "r.tsq").write_bytes(b"".join(events))
    (folder / "r.tev").write_bytes(samples)
    (folder / "r.Tdx").touch()
    return folder / "r.tsq"


def write_open_ephys(folder):
    """The binary format, three folders down, with TTL line 2 high from 0.05 to 0.25 s."""
    root = folder / "Record Node 101" / "experiment1" / "recording1"
    signal, events = (
        root / "continuous" / "Board-100.Data",
        root / "events" / "Board-100.Data" / "TTL",
    )
    signal.mkdir(parents=True), events.mkdir(parents=True)
    RAMP.tofile(signal / "continuous.dat")
    np.save(signal / "sample_numbers.npy", 7000 + np.arange(300))
    for name, values in {
        "sample_numbers": [7050, 7250],
        "timestamps": [7.05, 7.25],
        "states": [2, -2],
    }.items():
        np.save(events / f"{name}.npy", values)
    channels = [{"channel_name": name, "bit_volts": 0.5, "units": ""} for name in ("CH1", "CH2")]
    structure = {
        "continuous": [
            {"folder_name": "Board-100.Data/", "sample_rate": 1000, "channels": channels}
        ],
        "events": [
            {"folder_name": "Board-100.Data/TTL/", "channel_name": "TTL", "sample_rate": 1000}
        ],
    }
    (root / "structure.oebin").write_text(json.dumps(structure))
    return root / "structure.oebin"
