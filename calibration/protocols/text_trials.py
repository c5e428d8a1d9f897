"""The timing of trials of text. It goes by their letters, so that it depends on no voice."""

from typing_extensions import override

from calibration.protocols.scheduled import ScheduledTrials
from calibration.settings import ProtocolSettings

HIGHLIGHT_AFTER_S = 0.5  # from the trial's onset, and as long again before its end
_READING_S, _SPEAKING_S = 0.03, 0.08  # for each character
_OWN_PACE_SLACK = 1.2


def speaking_s(text: str, settings: ProtocolSettings) -> float:
    """How long the highlight takes to go through a text."""
    return min((0.2 + _SPEAKING_S * len(text)) / settings.tempo, 45.0)


class TextTrials(ScheduledTrials):
    @override
    def cue_s(self, label: str) -> float:
        return self.settings.cue_s + _READING_S * len(label)

    @override
    def trial_s(self, label: str) -> float:
        slack = _OWN_PACE_SLACK if self.settings.timing == "own" else 1.0
        return 2 * HIGHLIGHT_AFTER_S + slack * speaking_s(label, self.settings)
