"""`bci-synth export`, and its function."""

from pathlib import Path

from bci_synth.io.sessions.export import whole_content, write_nwb
from bci_synth.io.sessions.reader import open_session
from bci_synth.sharing.deidentify import deidentified
from bci_synth.sharing.disclosure import Disclosure
from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.progress import Progress, no_progress


def export_nwb(
    folder: Path | str, path: Path | str, *, subject: str | None = None, deidentify: bool = False
) -> Path:
    """Write a session to an NWB file, a block at a time. Needs the ``formats`` extra.

    Parameters
    ----------
    folder : path
        The session.
    path : path
        A new file that ends in ``.nwb``.
    subject : str, optional
        A code for the participant. With `deidentify`, it must not be the session's own.
    deidentify : bool
        Leave out the microphone and the channels that sound leaks into, names, notes, codes,
        paths and the date. The file's ``notes`` are JSON, and then list what was ``removed`` and
        what ``may_identify`` someone still. Read the second list before you share the file.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> from bci_synth import run_session
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> _ = run_session(changes=small | {"session": {"duration_s": 2}}, paced=False, out="run")
    >>> export_nwb("run", "run.nwb", subject="P1").name
    'run.nwb'
    """
    export_session(Path(folder), Path(path), subject, deidentify)
    return Path(path)


def export_session(
    folder: Path,
    path: Path,
    subject: str | None,
    deidentify: bool,
    progress: Progress = no_progress,
) -> Disclosure | None:
    """As `export_nwb`, but it returns what de-identifying has to tell."""
    import_extra("pynwb", "formats")
    session = open_session(folder)
    if path.suffix != ".nwb":
        raise InputError(f"{path} must end in .nwb, or NWB's readers will not take it.")
    if path.exists():
        raise InputError(f"{path} already exists and is never overwritten. Choose another name.")
    if not len(session.frames):
        raise InputError(f"{folder} ended before its first frame: there is nothing to export.")
    if not deidentify:
        write_nwb(whole_content(session, subject), path)
        return None
    content, disclosure = deidentified(session, subject, progress)
    write_nwb(content, path)
    return disclosure
