"""The task of holding a cued phoneme, or of following a paced sequence of them."""

from dataclasses import replace

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Fit
from bci_synth.core.wording import percent
from bci_synth.io.decoders import SavedDecoder
from bci_synth.settings import Settings
from bci_synth.settings_layers import Rank
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.draft import Draft
from bci_synth.tasks.phonemes.experiment import PhonemeExperiment
from bci_synth.tasks.phonemes.gate import PhonemeDecoding, PhonemeGate
from bci_synth.tasks.phonemes.labeller import PhonemeLabeller
from bci_synth.tasks.phonemes.rest_watch import rest_level
from bci_synth.tasks.task import Task, Wording
from calibration.score import TrialResult, accuracy_and_chance
from calibration.settings import AssistanceSettings, ProtocolSettings
from calibration.short_trials import mostly_short
from corpora.errors import InputError

# With nothing but the simulated participant and no timing of the user's, keep it short.
_DEMO_PROTOCOL = {"repetitions": 3, "trial_s": 2.8, "cue_s": 0.5, "rest_s": 0.6, "baseline_s": 4.0}


class HeldPhonemes(Task):
    wording = Wording(
        score="frames nearest the cued phoneme",
        scored="frames nearest the cued phoneme",
        counted="Frames",
        dot="A dot is the share of a trial's frames with the decoder alone nearest the cue.",
        works="The decoder is working",
        fails="The decoder is not working",
        no_score="no cued trial was long enough to score",
    )
    targets_move, chooses_lags, most_in_matrix = False, True, 24
    experiment, decoding, gate = PhonemeExperiment, PhonemeDecoding, PhonemeGate
    labeller = PhonemeLabeller

    @override
    def prepare(self, draft: Draft) -> Draft:
        if draft.settings.input.microphone:
            raise InputError(
                "A microphone gives the targets of trials of text, and these are of phonemes."
            )
        if not (draft.decoder or draft.voice.speaks_by_positions):
            draft = draft.suggesting("the voice", decoder={"targets": "mel"})
        if draft.is_simulated and _DEMO_PROTOCOL.keys().isdisjoint(
            draft.resolved.given.get("protocol", ())
        ):
            draft = draft.suggesting("the demo", protocol=_DEMO_PROTOCOL)
        if draft.trials and not mostly_short(draft.trials, draft.settings.protocol.margins):
            draft = draft.settling("the trials", protocol={"short_trials": False})
        # A list that was only carried over may be another voice's.
        source = draft.resolved.sources.get("protocol.phonemes")
        draft = draft.with_phonemes_of_voice(strict=bool(source and source.rank > Rank.CARRIED))
        settings, known = draft.settings, set(draft.decoder.fit.phonemes if draft.decoder else ())
        is_new_step = known and known.isdisjoint(settings.protocol.phonemes) and not draft.trials
        if is_new_step and settings.decoder.learn and settings.protocol.traits.cued:
            # Without it, every consonant of the first round would be heard as some vowel.
            draft = draft.suggesting("new phonemes", assistance=AssistanceSettings().model_dump())
        return draft

    @override
    def start_from(self, saved: SavedDecoder, settings: Settings, voice: Voice) -> Fit | None:
        space, fit = self.space(voice, settings.decoder), saved.fit
        known = set(fit.phonemes) <= set(space.by_phoneme)
        if not (known and np.array_equal(space.table(fit.phonemes), fit.targets)):
            return None
        # The published method normalises each frequency bin, which no example tells of.
        by_bin = settings.features.scale == "bin-z-score"
        keeps_baseline = not (settings.protocol.traits.cued or by_bin)
        return replace(fit, rest=rest_level(saved.examples) if keeps_baseline else None)

    @override
    def knows_targets(self, protocol: ProtocolSettings) -> bool:
        return protocol.traits.cued

    @override
    def name_trials(self, protocol: ProtocolSettings) -> str:
        return "paced phonemes" if protocol.traits.in_sequences else "held phonemes"

    @override
    def describe_result(self, result: TrialResult) -> dict[str, object]:
        return {"Right": percent(accuracy_and_chance([result])[0]), "Mostly nearest": result.best}
