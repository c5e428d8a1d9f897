"""The BY2014 corpus: where it is, whose it is, and how its EMA files are laid out."""

import io
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.progress import Progress, no_progress
from corpora.readers.ema import Ema, on_frame_clock
from corpora.text_files import decode_text

DOI = "10.5281/zenodo.154083"
CREDIT = f"BY2014 corpus: Bocquelet, Hueber, Girin, Savariaux and Yvert (2016), doi:{DOI}"
LICENCE = "CC BY-SA 4.0"
EMA_FOLDERS = ("ema_ascii", "ema_htk")

_ARCHIVE = "BY2014.zip"
_RATE_HZ = 100
# Each coil has x (forward), y (up) and z. The thesis leaves out the lip corners, and z.
_COILS = (
    "right_lip_corner", "left_lip_corner", "lower_lip", "upper_lip", "jaw", "tongue_tip",
    "tongue_dorsum", "tongue_back", "velum",
)  # fmt: skip
SAGITTAL_NAMES = tuple(f"{coil}_{axis}" for coil in _COILS[2:] for axis in "xy")
_HTK_HEADER = struct.Struct(">iihh")  # frames, period in 100 ns, bytes a frame, kind
_OTHER_LAYOUT = "If its layout is not BY2014's, convert it to CSV (docs/reference/corpora.md)."


def parse_by2014_ema(data: bytes, source: str) -> Ema:
    """The thesis's 14 positions from an ASCII or HTK file, checked against the assumed layout."""
    is_htk = data.startswith(b"\0\0")  # the top of its frame count; no text begins so
    values, rate_hz = _htk(data, source) if is_htk else (_ascii(data, source), _RATE_HZ)
    if values.shape[1] != 3 * len(_COILS):
        raise InputError(
            f"{source} has {values.shape[1]} columns, not 27 (x, y and z of 9 coils). "
            + _OTHER_LAYOUT
        )
    names = list(SAGITTAL_NAMES)
    ema = on_frame_clock(names, np.arange(len(values)) / rate_hz, sagittal(values), source)
    upper, lower = (ema.positions[:, names.index(f"{lip}_lip_y")] for lip in ("upper", "lower"))
    if np.sum(upper <= lower) > np.sum(upper > lower):
        raise InputError(
            f"{source}: the upper lip (column 11) is not above the lower lip (column 8). "
            + _OTHER_LAYOUT
        )
    return ema


def sagittal(coils: np.ndarray) -> np.ndarray:
    """The thesis's 14 coordinates, of (frames, 27)."""
    return coils.reshape(len(coils), -1, 3)[:, 2:, :2].reshape(len(coils), -1)


def fetch_by2014(folder: Path, progress: Progress = no_progress) -> Path:
    """Download BY2014.zip into a folder, and check it against the checksum that Zenodo lists."""
    pooch = import_extra("pooch", "corpus")
    pooch.get_logger().setLevel("WARNING")
    record = pooch.create(path=folder, base_url=f"doi:{DOI}/", retry_if_failed=1)
    downloader = pooch.DOIDownloader(progressbar=_Bar(progress), chunk_size=2**16)
    try:
        record.load_registry_from_doi()
        zips = [name for name in record.registry if name.lower().endswith(".zip")]
        # The name is ours to check: pooch would write wherever it points.
        name = _ARCHIVE if _ARCHIVE in zips or len(zips) != 1 else Path(zips[0]).name
        return Path(record.fetch(name, downloader=downloader))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"Could not download BY2014 ({error}). Download {_ARCHIVE} from https://doi.org/{DOI} "
            f"in a browser, then run: bci-synth voice build {_ARCHIVE}"
        ) from error


@dataclass
class _Bar:
    """The progress bar that pooch expects."""

    progress: Progress
    total: int = 0
    done: int = 0

    def update(self, count: int) -> None:
        self.done += count
        self.progress("Downloading", min(self.done, self.total), self.total)

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        pass


def _ascii(data: bytes, source: str) -> np.ndarray:
    text = decode_text(data, source)
    if not text.strip():
        raise InputError(f"{source} is empty. Copy it again.")
    # Commas are decimal marks in a file that has no points, and otherwise separate the columns.
    text = text.replace(",", " " if "." in text else ".").replace(";", " ")
    try:
        return np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
    except ValueError as error:
        reason = str(error).split(";")[0].rstrip(".")
        raise InputError(f"{source} is not rows of numbers: {reason}. Mend that row.") from error


def _htk(data: bytes, source: str) -> tuple[np.ndarray, float]:
    frames, period, width, _ = _HTK_HEADER.unpack(data[:12].ljust(12, b"\0"))
    if min(frames, width) <= 0 or width % 4 or len(data) != _HTK_HEADER.size + frames * width:
        raise InputError(
            f"{source} has {len(data)} bytes, but its HTK header announces {frames} frames of "
            f"{width} bytes. Copy it again."
        )
    values = np.frombuffer(data, ">f4", offset=_HTK_HEADER.size).reshape(frames, -1)
    # Converters often leave the period unset, or give it in another unit than HTK's 100 ns.
    return values.astype(float), 1e7 / period if 20_000 <= period <= 500_000 else _RATE_HZ
