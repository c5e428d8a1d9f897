"""What the rest of the program may ask of a task. It never needs to ask which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, get_args

from bci_synth.core.choices import DecoderName
from bci_synth.core.job import Job
from bci_synth.core.model import Fit
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder, decoder_named
from bci_synth.decoding.network.mapper import LearntMapper
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.decoders import SavedDecoder
from bci_synth.io.sessions.log import SessionLog
from bci_synth.settings import DecoderSettings, Settings
from bci_synth.settings_layers import Resolved
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.draft import Draft
from bci_synth.tasks.experiment import Experiment
from bci_synth.tasks.gate import Decoding, Gate
from bci_synth.tasks.labeller import Labeller
from calibration.pairing import Example
from calibration.score import TrialResult
from calibration.settings import ProtocolSettings
from calibration.trials import to_frames
from calibration.verdict import Verdict
from corpora.errors import InputError


class Wording(NamedTuple):
    """How messages and reports speak of a task."""

    score: str  # "80% of ..."
    scored: str  # "The score: ..."
    counted: str  # the heading of what the score counts
    dot: str  # what one trial's dot in a chart means
    works: str  # the verdict, where the score is above chance
    fails: str
    no_score: str  # why cued trials can end without a score


class Task(ABC):
    """`choice.choose_task` picks one before a run's settings are resolved."""

    wording: ClassVar[Wording]
    defaults: ClassVar[Mapping[str, Any]] = {}  # nested like a settings file
    simulator: ClassVar[Mapping[str, Any]] = {}  # the simulated participant's, unless it is set
    targets_move: ClassVar[bool]
    must_be_understood: ClassVar[bool] = False  # or else a score above chance is success
    most_in_matrix: ClassVar[int]  # cues, in a table of confusions
    chooses_lags: ClassVar[bool]  # whether `calibrate --choose-lags` can

    experiment: ClassVar[type[Experiment]]
    decoding: ClassVar[type[Decoding]]
    gate: ClassVar[type[Gate]]
    labeller: ClassVar[type[Labeller]]

    def space(self, voice: Voice, settings: DecoderSettings) -> TargetSpace:
        with_mel = settings.mapper == "learnt"
        return TargetSpace(voice, settings.targets, prosody=self.targets_move, with_mel=with_mel)

    def context(self, settings: DecoderSettings) -> Context:
        return Context(settings.lags, to_frames(settings.lag_s), averaged=self.targets_move)

    def decoder(self, settings: DecoderSettings) -> Decoder:
        """Every command gets its decoder here, so this is the one place that refuses any."""
        named, is_learnt = decoder_named(settings.model), settings.mapper == "learnt"
        if self.targets_move and named.needs_held_targets:
            others = [n for n in get_args(DecoderName) if not decoder_named(n).needs_held_targets]
            raise InputError(
                f"Running speech is decoded by {' or '.join(others)}, not {settings.model}, which "
                "needs targets that hold still. Choose another with --model."
            )
        if not self.targets_move and (named.needs_speech or is_learnt):
            raise InputError(
                "The network and the learnt mapper learn from trials of text, and these are not. "
                "Leave out --model network and --mapper."
            )
        if named.needs_speech and not (is_learnt and settings.targets == "mel"):
            raise InputError(
                "The network goes straight from features to MELs, so it needs --targets mel and "
                "--mapper learnt. For the others, add --model ridge or kalman."
            )
        kind = LearntMapper if is_learnt and not named.needs_speech else named
        return kind(settings, self.context(settings))

    def without_foreign_settings(self, resolved: Resolved) -> Resolved:
        """Without what a saved file says only because it was made for another task."""
        return resolved

    @abstractmethod
    def prepare(self, draft: Draft) -> Draft:
        """Add what this task needs to a new run, or refuse it."""

    @abstractmethod
    def start_from(self, saved: SavedDecoder, settings: Settings, voice: Voice) -> Fit | None:
        """The saved fit as this run takes it; None if it aims at another voice's targets."""

    def judge(self, settings: Settings, space: TargetSpace, cues: Sequence[str]) -> Job | None:
        """A job that scores the trials, where that is too slow to be done between two frames."""
        return None

    @abstractmethod
    def knows_targets(self, protocol: ProtocolSettings) -> bool:
        """Whether each moment of a trial has a known target, which assistance needs."""

    @abstractmethod
    def name_trials(self, protocol: ProtocolSettings) -> str:
        """Scores can only be compared between sessions that have the same name here."""

    @abstractmethod
    def describe_result(self, result: TrialResult) -> dict[str, object]:
        """A trial's cells in a report's table, by heading."""

    def assess(
        self,
        scored: Sequence[tuple[TrialResult, SessionLog]],
        shows: Verdict,
        examples: Sequence[Example],
        log: SessionLog,
    ) -> dict[str, Any]:
        """More of a run's summary, from its scored trials, each with the part that holds it."""
        return {}

    def describe_fit(self, settings: Settings, fit: Fit) -> dict[str, Any]:
        """What a summary tells of this task's fits only."""
        return {}
