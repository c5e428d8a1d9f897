"""Held phonemes, with the voice as feedback (Roussel 2021, 7.2.6.1)."""

from calibration.protocols.traits import Traits

TRAITS = Traits("Closed loop: cued trials, with feedback", held_button=True)
