"""What is to be evaluated, wherever it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.choices import TargetKind
from bci_synth.core.model import Mask, Rows
from bci_synth.decoding.targets import TargetSpace
from bci_synth.evaluation.inputs.cue_order import HoldOut
from bci_synth.evaluation.inputs.features_and_trials import (
    FeatureNames,
    Features,
    Space,
    Track,
    TrialSet,
    select_trials,
)
from bci_synth.quality.check import SignalCheck
from bci_synth.quality.contamination import untested
from bci_synth.settings import Settings
from bci_synth.synthesis.voice import Voice
from calibration.trials import Trial
from corpora.errors import InputError

PHONEME_TARGETS: tuple[TargetKind, ...] = ("articulatory", "mel")
_THESIS_MARGINS_S = (1.0, 1.0)
UNCHECKED = "Ready-made features cannot be checked for contamination or causality."


@dataclass(frozen=True)
class EvaluationRequest:
    """What the user asked for. `evaluate_decoding` describes the fields."""

    settings: Settings
    events: Sequence[Trial] | Path | str | None = None
    targets: Path | str | None = None
    microphone: Path | str | None = None
    delay_s: float | None = None
    hold_out: HoldOut = "trials"

    @property
    def is_thesis(self) -> bool:
        return self.settings.profile == "thesis"

    @property
    def needs_one_recording(self) -> bool:
        """Whether a file of sound or of EMA was given, which starts with its recording."""
        is_ema = self.targets not in (None, "speech", *PHONEME_TARGETS)
        return is_ema or bool(self.microphone and Path(self.microphone).is_file())

    @property
    def margins_s(self) -> tuple[float, float]:
        protocol = self.settings.protocol
        return (protocol.margins_s or _THESIS_MARGINS_S) if self.is_thesis else protocol.margins

    def select(self, trials: Sequence[Trial], clean: Mask) -> TrialSet:
        protocol = self.settings.protocol
        may_lag = protocol.short_trials and protocol.margins_s is None and not self.is_thesis
        return select_trials(trials, clean, self.margins_s, may_lag)

    def spaces(self, voice: Voice, phonemes: Sequence[str]) -> list[Space]:
        """The voice's targets for these phonemes; the settings' own kind first."""
        spaces = []
        for kind in sorted(PHONEME_TARGETS, key=lambda k: k != self.settings.decoder.targets):
            if self.targets == kind or (
                self.targets is None and (voice.speaks_by_positions or kind == "mel")
            ):
                space = TargetSpace(voice, kind)
                kept = np.s_[: -1 if self.is_thesis else None]  # the thesis decodes no voicing
                table = space.table(phonemes)[:, kept]
                spaces.append(Space(kind, space.names[kept], table, space.scale[kept]))
        return spaces


class Provenance(NamedTuple):
    """What every evaluation tells of its input."""

    name: str
    simulated: bool
    features: FeatureNames
    positions_mm: Mapping[str, Any]  # of the channels, where they are known
    bad_channels: list[str]
    contamination: Mapping[str, Any]
    heard_feedback: bool


@dataclass(frozen=True, eq=False)
class Inputs:
    """Either `trials` and `spaces`, or a `track`."""

    name: str
    simulated: bool
    features: Features
    voice: Voice
    trials: TrialSet | None = None
    spaces: Sequence[Space] = ()
    track: Track | None = None
    speaking: Rows = field(default_factory=lambda: np.empty(0, np.intp))
    rest: Rows = field(default_factory=lambda: np.empty(0, np.intp))
    speech: NDArray[np.float32] | None = None  # at the voice's rate, delayed like the track
    checks: Sequence[SignalCheck] = ()  # one for each recording; none for ready-made features
    heard_feedback: bool = False
    notes: Sequence[str] = ()
    rows_are_apart: bool = False  # too far for a decoder's memory to be of any use

    @property
    def check(self) -> SignalCheck | None:
        """That of the recording with the clearest leak, or the nearest to one; else the last."""
        leaks = {
            number: (not check.is_contaminated, check.contamination.result.p_value)
            for number, check in enumerate(self.checks)
            if check.contamination
        }
        return self.checks[min(leaks, key=leaks.__getitem__, default=-1)] if self.checks else None

    @property
    def bad_channels(self) -> list[str]:
        """In any recording."""
        return list(dict.fromkeys(name for check in self.checks for name in check.bad_channels))

    @property
    def provenance(self) -> Provenance:
        check = self.check
        return Provenance(
            name=self.name,
            simulated=self.simulated,
            features=self.features.names,
            positions_mm=check.recording.positions_mm if check else {},
            bad_channels=self.bad_channels,
            contamination=check.contamination_summary() if check else untested(UNCHECKED),
            heard_feedback=self.heard_feedback,
        )

    @property
    def label(self) -> str:
        """What a trial's label is called."""
        return "phoneme" if self.spaces and self.spaces[0].kind in PHONEME_TARGETS else "class"


def delayed(track: Track, frames: int) -> Track:
    """Each frame gets the targets of `frames` earlier."""
    source = np.arange(len(track.values) + max(frames, 0)) - frames
    known = (source >= 0) & (source < len(track.values))
    values = track.values.take(source, axis=0, mode="clip")
    return track._replace(values=np.where(known[:, None], values, np.nan))


def refuse_thesis_without_trials(request: EvaluationRequest) -> None:
    if request.is_thesis:
        raise InputError(
            "The thesis's analysis holds out trials of phonemes. Give them with --events, or leave "
            "out --profile thesis to evaluate targets that keep moving."
        )
