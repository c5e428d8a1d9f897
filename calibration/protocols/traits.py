"""What the rest of the program needs to know about a kind of protocol."""

from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from types import ModuleType


@dataclass(frozen=True)
class Traits:
    title: str  # as the console offers it
    cued: bool = True  # whether there are trials, to learn from and to score
    feedback: bool = True  # whether the participant hears and sees the decoder
    in_sequences: bool = False  # whether an attempt is several sounds, one a beat
    text_list: str = ""  # for trials of text: the built-in list, in calibration/texts
    repetitions: int | None = None  # of each text, unless the user says otherwise
    held_button: bool = False  # whether letting go of the button ends a trial
    # Not learnt from, at a trial's start and end: by default the reaction time and the window.
    margins_s: tuple[float, float] = (0.6, 0.0)


def protocol_module(kind: str) -> ModuleType:
    """It has `TRAITS`, and a `SCHEDULE` where the usual order and timing will not do."""
    return import_module(f"calibration.protocols.{kind.replace('-', '_')}")


@cache
def traits_of(kind: str, silent: bool = False) -> Traits:
    traits: Traits = protocol_module(kind).TRAITS
    return replace(traits, feedback=False) if silent and traits.cued else traits
