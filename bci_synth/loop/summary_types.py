"""The summaries of `run`, `calibrate` and `replay`: plain dicts. docs/reference/results.md."""

from pathlib import Path
from typing import Any, NotRequired, TypedDict

from calibration.score import Score


class Percentiles(TypedDict):
    p50: float | None
    p99: float | None
    max: float | None


class StepResponse(TypedDict):
    estimate: float  # the sum of the others
    window: float
    memory: float
    frame: float
    latency: float


class TimedWarning(TypedDict):
    time_s: float
    text: str


class VoiceSummary(TypedDict):
    name: str
    synthetic: bool


class DecoderSummary(TypedDict):
    model: str
    targets: str
    mapper: str
    confine: bool
    pull: float
    learn: bool
    phonemes: tuple[str, ...] | None
    penalty: float | None
    cue_lag_s: float | None
    saved: bool
    # In running speech only:
    targets_from: NotRequired[str]
    has_pitch: NotRequired[bool]
    blend: NotRequired[dict[str, float] | None]  # the network's shares; None if there is none


class NextSession(TypedDict):
    step: str  # of the ladder
    decoder: Path | None  # this and `changes` are as `run_session` takes them
    changes: dict[str, Any]


class CalibrationSummary(TypedDict):
    simulated: bool
    source: str
    profile: str
    settings_from: dict[str, str]  # for each setting that is not the default
    decoder: DecoderSummary
    trials: int
    trial_problems: list[dict[str, Any]]  # a trial's fields, and its `problem`
    bad_channels: list[str]
    contamination: dict[str, Any]
    verdict: str
    notes: tuple[str, ...]
    folder: Path


class RunSummary(CalibrationSummary):
    started: str
    participant: str
    name: str
    started_from: Path | None
    switched_off: list[str]
    volume: float
    source_kind: str
    ended: str
    duration_s: float
    protocol: str
    voice: VoiceSummary
    unassisted: Score
    response_ms: float | None
    assistance: float
    audio_device: str | None
    compute_ms: Percentiles
    latency_ms: Percentiles
    step_response_ms: StepResponse
    realtime_priority: bool
    underruns: int
    late_frames: int
    skipped_frames: int
    private_s: float  # for how long the participant had switched off
    warnings: list[TimedWarning]
    next_step: NotRequired[str]
    next_session: NotRequired[NextSession]
    # In trials of text only:
    phoneme_error: NotRequired[float | None]
    phoneme_error_interval: NotRequired[tuple[float, float] | None]
    intelligible: NotRequired[bool | None]
    new_trials: NotRequired[int]
    recogniser: NotRequired[dict[str, Any] | None]
    voice_late_ms: NotRequired[float | None]
    identical: NotRequired[bool]  # in a replay with other settings


class ReplaySummary(TypedDict):
    verdict: str
    identical: bool
    first_difference_s: float | None
    duration_s: float
    simulated: bool
    unassisted: Score
    folder: Path
