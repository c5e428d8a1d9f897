"""What MNE, neo and TDT's library warn of while they read, as notes for the user."""

import io
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from logging.handlers import BufferingHandler
from unittest.mock import patch

from bci_synth.io.formats.content import cause_of

_OUR_WORDS = {
    r"Omitted (\d+) annotation": (
        r"\1 markers lie outside the signal, and mark no trial. The file may be cut short."
    ),
    r"No LOG file|Could not decode log": "Markers are missing: the .LOG is absent or unreadable.",
    r".*Default channel names": "The .21E file cannot be read, so the names are the defaults.",
    r".* (\d+) samples set to zero": r"\1 samples are damaged, and read as 0.",
    r"(?:Scaling factor|Physical range) .* channels: (.*)": r"No scale is stated for \1.",
    r"Header information is incorrect for record length": (
        "The header states no length of a record, so 1 s is assumed. Check the sampling rate."
    ),
    r"Bad TSQ headers were written, removing (\d+)": r"\1 entries of the .tsq index are damaged.",
    r"(.{4}) store DISABLED": r"Store '\1' was switched off, and is left out.",
}
# These concern what we do not use, or what the readers check and tell of themselves.
_OF_NO_CONCERN = re.compile(
    r"naming conventions|filter|cutoff|patient|measurement date|PNT file|coordinate|montage|"
    r"channel types|unit for channel|names are not unique|Number of records|mixed sampling|"
    r"DataPoints|Limited \d+ annotation|spikes|segments|"
    r"tnt file|tbk file|end cleanly|deprecated",
    re.IGNORECASE,
)
_FOR_PROGRAMMERS = (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning)


@contextmanager
def warnings_as_notes() -> Iterator[list[str]]:
    """Silences the libraries. Afterwards the list has a note for each warning that matters."""
    notes: list[str] = []
    log, neo = BufferingHandler(capacity=10**6), logging.getLogger("neo")
    log.setLevel(logging.WARNING)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        redirect_stdout(io.StringIO()),
        patch.object(neo, "handlers", [log]),
    ):
        yield notes
    said = [str(w.message) for w in caught if not issubclass(w.category, _FOR_PROGRAMMERS)]
    said += [record.getMessage() for record in log.buffer]
    notes += filter(None, (_note(" ".join(text.split())) for text in said))


def _note(said: str) -> str:
    for pattern, words in _OUR_WORDS.items():
        if found := re.match(pattern, said):
            return found.expand(words)
    if _OF_NO_CONCERN.search(said):
        return ""
    return (
        f"Something may be missing or misread. The file's reader says: {cause_of(Warning(said))}."
    )
