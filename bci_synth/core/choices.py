"""The names that settings and flags choose among. The command line's help imports only this."""

from typing import Literal

# Each is a module of `bci_synth.decoding.decoders` that has a `DECODER`.
DecoderName = Literal["ridge", "kalman", "switching", "l-curve", "network"]
MapperName = Literal["fixed", "learnt"]
ProfileName = Literal["default", "bedside", "responsive", "low-delay", "thesis"]
TargetKind = Literal["articulatory", "mel"]
