"""Settings of the protocol and of assistance."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from calibration.protocols.traits import Traits, traits_of
from corpora.phonetics.phonemes import ORAL_VOWELS
from corpora.text_files import Verbatim


class Table(BaseModel):
    """One table of a settings file: frozen, finite, and strict about names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


_Margin = Annotated[float, Field(ge=0, le=10)]
# Each is a module of `calibration.protocols`.
ProtocolKind = Literal[
    "closed-loop", "open-loop", "paced", "syllables", "words", "sentences", "free"
]


class ProtocolSettings(Table):
    kind: ProtocolKind = "closed-loop"
    cues: Literal["auto", "schedule", "markers"] = "auto"
    phonemes: tuple[str, ...] = Field(ORAL_VOWELS, min_length=1, max_length=200)
    texts: tuple[Annotated[str, Field(min_length=1, max_length=500)], ...] = ()
    text_list: Path | None = None
    learnt_texts: tuple[str, ...] = ()
    language: str | None = None
    repetitions: int = Field(4, ge=1, le=10_000)
    baseline_s: float = Field(5.0, ge=0, le=600)
    cue_s: float = Field(1.0, ge=0, le=60)
    trial_s: float = Field(5.0, ge=0.1, le=60)
    rest_s: float = Field(1.0, ge=0.01, le=60)
    button: bool = False
    beat_s: float = Field(1.5, ge=0.1, le=10)
    glide_s: float = Field(0.3, ge=0, le=2)
    sequence_length: int = Field(4, ge=2, le=20)
    timing: Literal["own", "highlight"] = "own"
    tempo: float = Field(1.0, ge=0.25, le=2)
    reading: Literal["spoken", "verbatim"] = "spoken"
    gate: Literal["auto", "button", "detector", "open"] = "auto"
    margins_s: tuple[_Margin, _Margin] | None = None
    short_trials: bool = True
    silent: bool = False
    seed: int = Field(0, ge=0)

    @property
    def traits(self) -> Traits:
        return traits_of(self.kind, self.silent)

    @property
    def labels(self) -> tuple[str, ...]:
        """What our schedule asks for."""
        if not self.traits.text_list:
            return self.phonemes
        return tuple(map(Verbatim, self.texts)) if self.reading == "verbatim" else self.texts

    @property
    def scheduled(self) -> bool:
        """Whether we cue the trials ourselves."""
        return self.traits.cued and self.cues == "schedule"

    @property
    def margins(self) -> tuple[float, float]:
        """Seconds not learnt from, at a trial's start and end."""
        return self.margins_s or self.traits.margins_s


class AssistanceSettings(Table):
    mode: Literal["stepped", "adaptive", "fixed"] = "stepped"
    level: float = Field(1.0, ge=0, le=1)
    step: float = Field(0.1, gt=0, le=1)
