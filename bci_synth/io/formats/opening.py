"""From a path to a Recording."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bci_synth.core.recording import Recording
from bci_synth.io.formats.assembly import assemble
from bci_synth.io.formats.content import cause_of
from bci_synth.io.formats.library_warnings import warnings_as_notes
from bci_synth.io.formats.montage import with_kinds
from bci_synth.io.formats.registry import Format, find_recording
from bci_synth.io.formats.sidecars import apply_sidecars
from bci_synth.io.formats.triggers import with_codes
from bci_synth.io.sessions.layout import HEADER
from corpora.errors import InputError


def open_recording(
    path: Path | str,
    *,
    kinds: Mapping[str, str] | None = None,
    codes: Mapping[str, str] | None = None,
) -> Recording:
    """Open a lab's file, with its BIDS sidecars, or a session's folder.

    Samples are read when they are asked for, except from XDF, which is read at once.

    Parameters
    ----------
    path : Path or str
        A Blackrock, NWB, XDF, EDF, BDF, BrainVision, FIF, BCI2000, Nihon Kohden, Persyst, MEF3,
        Micromed, Neuralynx, Intan, TDT or Open Ephys file, or a folder with one recording. Or
        binned features: `features` and `rate_hz` in a .npz, .mat or HDF5 file, or the public
        speech data of Card or Willett and others.
    kinds : dict, optional
        By the name of a channel or stream: "ecog", "micro", "binned", "microphone", "trigger" or
        "other".
    codes : dict, optional
        What trigger codes stand for, as in ``{"1": "a", "2": "text: yes", "9": "end"}``. The
        markers get those labels. Trigger channels are read through for their steps.

    Returns
    -------
    Recording
        Voltages are in microvolts. Its `notes` say what was guessed or left out.

    Raises
    ------
    corpora.InputError
        If nothing can be read. A file that was cut short opens up to the cut.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> from bci_synth import open_recording
    >>> info = mne.create_info(["G1", "G2", "AUX"], 1000, "eeg")
    >>> raw = mne.io.RawArray(np.full((3, 2000), 5e-6), info, verbose="error")
    >>> _ = raw.save("day1_raw.fif", verbose="error")
    >>> (stream,) = open_recording("day1_raw.fif", kinds={"AUX": "microphone"}).streams
    >>> stream.info.kinds
    ('ecog', 'ecog', 'microphone')
    >>> stream.read(0, 1).round()
    array([[5., 5., 5.]], dtype=float32)
    """
    if folder := session_folder(path):
        from bci_synth.io.sessions.reader import open_session

        recording = with_kinds(open_session(folder).recording(), kinds or {})
        # Its trials are what the codes meant at the time.
        return recording if recording.markers else with_codes(recording, codes or {})
    format, path = find_recording(Path(path))
    try:
        with warnings_as_notes() as warned:
            content = format.read(path)
            apply_sidecars(path, content)
            recording = assemble(_name_of(path, format), content, kinds or {})
    except InputError:
        raise
    except Exception as error:  # these libraries raise anything at all on a damaged file
        raise InputError(
            f"Cannot read {path} as {format.name}: {cause_of(error)}. "
            "Check that it is complete, and that the files that go with it lie beside it."
        ) from error
    notes = tuple(dict.fromkeys([*recording.notes, *warned]))
    return with_codes(replace(recording, notes=notes), codes or {})


def _name_of(path: Path, format: Format) -> str:
    path = path.absolute()
    if path.stem in ("data_train", "data_val", "data_test"):  # each day's folder has these
        return f"{path.parent.name}/{path.name}"
    return path.parent.name if format.folder else path.name


def as_recording(
    recording: Recording | Path | str,
    kinds: Mapping[str, str] | None = None,
    codes: Mapping[str, str] | None = None,
) -> Recording:
    """Open a path, or take a recording that is open already. `kinds` and `codes` apply to both."""
    if isinstance(recording, Recording):
        return with_codes(with_kinds(recording, kinds or {}), codes or {})
    return open_recording(recording, kinds=kinds, codes=codes)


def session_folder(source: Recording | Path | str) -> Path | None:
    """The folder of a session, given it or its header. None for anything else."""
    if isinstance(source, Recording):
        return None
    path = Path(source)
    folder = path.parent if path.name == HEADER else path
    return folder if (folder / HEADER).is_file() else None
