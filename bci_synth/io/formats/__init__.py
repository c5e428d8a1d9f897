"""Labs' own files. Each reader says what its file holds; `assembly` makes a Recording of that."""

from bci_synth.io.formats.montage import with_kinds
from bci_synth.io.formats.opening import as_recording, open_recording, session_folder

__all__ = ["as_recording", "open_recording", "session_folder", "with_kinds"]
