"""The task of saying words or sentences, covertly or aloud."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from bci_synth.core.job import Job
from bci_synth.core.model import Fit
from bci_synth.decoding.network.model import blend_of
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.decoders import SavedDecoder
from bci_synth.io.sessions.log import SessionLog
from bci_synth.settings import Settings
from bci_synth.settings_layers import Resolved
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.draft import Draft
from bci_synth.tasks.speech.assessment import Scored, assess_session
from bci_synth.tasks.speech.experiment import TextExperiment
from bci_synth.tasks.speech.gate import SpeechDecoding, SpeechGate
from bci_synth.tasks.speech.judge import TextJudge
from bci_synth.tasks.speech.labeller import SpeechLabeller
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS, plan_speech, without_vowel_settings
from bci_synth.tasks.task import Task, Wording
from calibration.pairing import Example
from calibration.score import TrialResult
from calibration.settings import ProtocolSettings
from calibration.verdict import Verdict

_SIMULATOR = {  # small enough that its session takes under 200 MB
    "ecog_channels": 64,
    "ecog_rate_hz": 500,
    "micro_channels": 0,
    "tuning": 2,
    "tuned_share": 1,
}


class RunningSpeech(Task):
    wording = Wording(
        score="trials fit their own text best",
        scored="trials that fit their own text best",
        counted="Trials",
        dot="A trial is at 100% if the decoder's own output fits its text best, and else at 0.",
        works="The voice carries information",
        fails="Nothing shows that the voice carries information",
        no_score="too few trials came after the first fit",
    )
    defaults, simulator = SPEECH_DEFAULTS, _SIMULATOR
    targets_move, chooses_lags, most_in_matrix = True, False, 0
    must_be_understood = True
    experiment, decoding, gate = TextExperiment, SpeechDecoding, SpeechGate
    labeller = SpeechLabeller

    @override
    def without_foreign_settings(self, resolved: Resolved) -> Resolved:
        return without_vowel_settings(resolved)

    @override
    def prepare(self, draft: Draft) -> Draft:
        return plan_speech(draft)

    @override
    def start_from(self, saved: SavedDecoder, settings: Settings, voice: Voice) -> Fit | None:
        return saved.fit if np.array_equal(voice.mel, saved.voice.mel) else None

    @override
    def judge(self, settings: Settings, space: TargetSpace, cues: Sequence[str]) -> Job | None:
        protocol = settings.protocol
        return TextJudge(space, protocol.language, cues) if protocol.traits.text_list else None

    @override
    def knows_targets(self, protocol: ProtocolSettings) -> bool:
        """Only a highlight tells how far the participant has got."""
        return protocol.scheduled and protocol.timing == "highlight"

    @override
    def name_trials(self, protocol: ProtocolSettings) -> str:
        return protocol.traits.text_list or "sentences"

    @override
    def describe_result(self, result: TrialResult) -> dict[str, object]:
        return {"Fits best": "its own" if result.best == result.trial.label else result.best}

    @override
    def assess(
        self, scored: Scored, shows: Verdict, examples: Sequence[Example], log: SessionLog
    ) -> dict[str, Any]:
        space = self.space(log.voice, log.settings.decoder)
        return assess_session(scored, shows, examples, space, log)

    @override
    def describe_fit(self, settings: Settings, fit: Fit) -> dict[str, Any]:
        assert fit.speech
        source = "microphone" if settings.input.microphone else "text"
        return {
            "targets_from": source,
            "has_pitch": fit.speech.has_pitch,
            "blend": blend_of(fit.model),
        }
