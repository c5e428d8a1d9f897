"""What the loop makes of the times at which the console drew its cues."""

from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from bci_synth.console.backend import relay
from bci_synth.console.backend.messages import Ready
from bci_synth.core.events import Alert, CueDrawn
from calibration.protocols.base import Cue


@pytest.mark.parametrize(
    ("phases", "drawn_s", "warns"),
    [
        (["speak", "rest"], 1.5, True),
        (["speak"], 1.5, False),  # the trial is timed from then
        (["speak", "rest"], 0.02, False),  # it was skipped at once
        (["rest", "speak"], 1.5, False),
        (["free", "rest"], 1.5, False),  # nothing was asked for
    ],
)
def test_a_trial_that_ended_before_its_cue_was_drawn_is_told(monkeypatch, phases, drawn_s, warns):
    monkeypatch.setattr(relay, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    monkeypatch.setattr(relay, "slow_response_advice", lambda view: "")
    link, view = MagicMock(), MagicMock()
    link.inbox.get.return_value, link.receive.return_value = Ready(), [CueDrawn(0, drawn_s)]
    operator = relay.Relay(link)
    operator.prepare(view)
    operator.begin(view)
    for serial, phase in enumerate(phases):
        cue = Cue(serial, "speak") if phase == "free" else Cue(serial, phase, ("a",))
        operator.show(MagicMock(), MagicMock(cue=cue, output=[0.0]))
    assert (Alert(relay.MISSED_CUE) in operator.commands()) == warns
