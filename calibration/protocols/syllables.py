"""Syllables such as /pa/ and /asa/: they bring the stops, and the glides between sounds."""

from calibration.protocols.text_trials import TextTrials
from calibration.protocols.traits import Traits

TRAITS = Traits(
    "Syllables: read, then attempt", text_list="syllables", repetitions=1, held_button=True
)
SCHEDULE = TextTrials
