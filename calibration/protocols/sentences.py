"""Sentences that are read, then attempted, with the voice as feedback."""

from calibration.protocols.text_trials import TextTrials
from calibration.protocols.traits import Traits

TRAITS = Traits(
    "Sentences: read, then attempt", text_list="sentences", repetitions=1, held_button=True
)
SCHEDULE = TextTrials
