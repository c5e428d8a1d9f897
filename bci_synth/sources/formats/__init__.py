"""Labs' own files. Each reader says what its file holds; `assembly` makes a Recording of that."""

from bci_synth.sources.formats.kinds import guess_kind, microvolts_per, stated_kind
from bci_synth.sources.formats.opening import open_recording, with_kinds

__all__ = ["guess_kind", "microvolts_per", "open_recording", "stated_kind", "with_kinds"]
