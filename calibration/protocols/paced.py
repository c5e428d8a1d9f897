"""Sequences of phonemes, each for one beat."""

from calibration.protocols.traits import Traits

TRAITS = Traits("Paced: sequences in time with a cue", in_sequences=True)
