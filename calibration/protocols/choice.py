"""From the settings to the protocol that follows them."""

from collections.abc import Sequence

from calibration.protocols.base import Protocol
from calibration.protocols.marked import MarkedTrials
from calibration.protocols.scheduled import ScheduledTrials
from calibration.protocols.traits import protocol_module
from calibration.settings import ProtocolSettings


def make_protocol(
    settings: ProtocolSettings,
    first_number: int = 0,
    done: Sequence[str] = (),
    expected: Sequence[str] = (),
) -> Protocol:
    if not settings.traits.cued:
        return Protocol(settings, first_number)
    if settings.cues == "markers":
        return MarkedTrials(settings, first_number, expected)
    return make_schedule(settings, first_number, done)


def make_schedule(
    settings: ProtocolSettings, first_number: int = 0, done: Sequence[str] = ()
) -> ScheduledTrials:
    schedule = getattr(protocol_module(settings.kind), "SCHEDULE", ScheduledTrials)
    return schedule(settings, first_number, done)
