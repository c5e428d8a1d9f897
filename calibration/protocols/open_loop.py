"""Held phonemes in silence, with the margins of Roussel 2021, 7.2.5."""

from calibration.protocols.traits import Traits

TRAITS = Traits("Open loop: cued trials, in silence", feedback=False, margins_s=(1.0, 1.0))
