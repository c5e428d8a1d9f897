"""Words that are read, then attempted, with the voice as feedback."""

from calibration.protocols.text_trials import TextTrials
from calibration.protocols.traits import Traits

TRAITS = Traits("Words: read, then attempt", text_list="words", repetitions=3, held_button=True)
SCHEDULE = TextTrials
