"""What a session starts from."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from bci_synth.core.model import Fit
from bci_synth.core.source import Source
from bci_synth.settings import Settings
from bci_synth.synthesis.voice import Voice
from calibration.pairing import Example
from calibration.score import TrialResult


@dataclass(frozen=True)
class SessionStart:
    """All that is stored before the first frame."""

    source: Source
    settings: Settings  # with nothing left on "auto"
    voice: Voice
    expected: tuple[str, ...] = ()  # the labels of all trials, where they are known beforehand
    fit: Fit | None = None
    examples: tuple[Example, ...] = ()
    earlier: tuple[TrialResult, ...] = ()  # of the session that this one resumes
    resumes: Path | None = None  # that session's folder
    started_from: Path | None = None  # the folder of the decoder that it was given
    started: datetime = field(default_factory=lambda: datetime.now().astimezone())
