"""No cues: the participant says what they like."""

from calibration.protocols.traits import Traits

TRAITS = Traits("Free speech: needs a decoder", cued=False)
