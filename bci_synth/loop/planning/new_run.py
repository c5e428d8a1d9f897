"""From what the user asked for to a plan. Mistakes surface here, before anything is written."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_synth.core.recording import Recording
from bci_synth.core.wording import some_names
from bci_synth.decoding.targets import TargetSpace
from bci_synth.features.extractor import FeatureExtractor, excluded_names
from bci_synth.io.decoders import SavedDecoder, load_decoder, match_decoder, renamed
from bci_synth.io.formats.names import with_current_names
from bci_synth.io.formats.opening import as_recording, session_folder
from bci_synth.io.sessions.parts import later_parts
from bci_synth.loop.planning.carrying import excluded_before, requested_settings, session_of
from bci_synth.loop.planning.plan import (
    Plan,
    channel_rates,
    check_exclusions,
    excluded_but_away,
    extractor_for,
    require_compatible,
)
from bci_synth.loop.planning.request import (
    RunRequest,
    open_source,
    settle,
    spell_phonemes,
    with_protocol,
)
from bci_synth.loop.planning.resuming import plan_resumed
from bci_synth.loop.planning.session_before import damage_notes
from bci_synth.settings import PROFILES, Settings
from bci_synth.settings_file import load_settings, merge, nearest_profile, read_settings_table
from bci_synth.synthesis.voice import Voice, in_voice_spelling, load_voice
from bci_synth.tasks.phonemes.rest_watch import rest_level
from bci_synth.tasks.speech.planning import calls_for_speech, for_the_kind_asked, plan_speech
from calibration.pairing import separate_trials
from calibration.short_trials import mostly_short
from calibration.trial_table import read_trials, trials_from_markers
from calibration.trials import Trial
from corpora.errors import InputError

# With nothing but the simulated participant and no protocol of the user's, keep it short.
_DEMO_PROTOCOL = {"repetitions": 3, "trial_s": 2.8, "cue_s": 0.5, "rest_s": 0.6, "baseline_s": 4.0}
_MOST_DECODER_INPUTS = 8192


class Draft(NamedTuple):
    settings: Settings
    voice: Voice
    decoder: SavedDecoder | None
    recording: Recording | None
    trials: list[Trial]
    left_out: list[tuple[Trial, str]]
    notes: tuple[str, ...]


def draft_run(request: RunRequest) -> Draft:
    """All that can be settled of a new run before its source is opened."""
    decoder = load_decoder(request.decoder) if request.decoder else None
    given, notes = requested_settings(request)
    notes += damage_notes(request)
    base = Settings()
    if decoder:
        learning = decoder.settings.model_copy(update={"learn": True})
        base = Settings(features=decoder.feature_settings, decoder=learning)
        if "assistance" not in given:
            base = load_settings(None, {"assistance": {"mode": "fixed", "level": 0}}, base=base)
    settings = load_settings(None, given, base=base)
    if "profile" in request.changes:
        notes += _overruled_profile(settings, read_settings_table(request.config))
    if decoder and "profile" not in given:
        settings = settings.model_copy(update={"profile": nearest_profile(settings)})
    if request.decoder and (session := session_of(Path(request.decoder))):
        notes += tuple(
            f"{session} was resumed, and this is its decoder from before {part}."
            for part in later_parts(session)[-1:]
        )
    voice = decoder.voice if decoder and not settings.voice else load_voice(settings.voice)
    if not (decoder or voice.has_articulation or "targets" in given.get("decoder", {})):
        settings = load_settings(None, {"decoder": {"targets": "mel"}}, base=settings)
    asked = merge(read_settings_table(request.config), request.changes).get("protocol", {})
    carried = given.get("protocol", {}).get("phonemes", ())  # which another voice may lack
    is_chosen = "phonemes" in asked or bool(carried and set(carried) <= set(voice.phonemes))
    settings = spell_phonemes(settings, voice, is_chosen)

    recording = request.recording
    if recording is not None and settings.input.lsl:
        raise InputError("Give either a recording or LSL streams, not both.")
    if recording is not None:
        recording = as_recording(recording, settings.input.kinds, settings.input.codes)
    trials, left_out = load_trials(request.events, recording, voice, settings.input.codes)
    if calls_for_speech(settings, trials):
        repetitions = settings.protocol.repetitions
        if recording is None and not trials:
            given, settings = for_the_kind_asked(request, given, settings)
        speech = plan_speech(given, settings, decoder, recording, trials)
        settings, voice, recording, trials, _ = speech
        if "repetitions" in request.changes.get("protocol", {}):  # only a file's were for vowels
            settings = with_protocol(settings, repetitions=repetitions)
        notes += speech.notes
        is_chosen = is_chosen and set(settings.protocol.phonemes) <= set(voice.phonemes)
        settings = spell_phonemes(settings, voice, is_chosen)
    elif settings.input.microphone:
        raise InputError(
            "A microphone gives the targets of trials of text, and these are of phonemes."
        )
    if recording is None and not settings.input.lsl:
        if request.events is not None:
            raise InputError(
                "A trial table needs its recording: add --from RECORDING or --lsl NAME."
            )
        is_demo = not set(given.get("protocol", {})) & set(_DEMO_PROTOCOL)
        if is_demo and not settings.decoder.running_speech:
            settings = with_protocol(settings, **_DEMO_PROTOCOL)
    if recording is not None and not trials and settings.protocol.traits.cued:
        if not decoder and request.recording and session_folder(request.recording):
            raise InputError(
                f"The session {recording.name} has no trials. Leave it out, or give its trials "
                "with --events TABLE."
            )
        if not decoder:
            raise InputError(
                f"{recording.name} has no markers that are phonemes or texts. Give its trials "
                "with --events TABLE, or say what its trigger codes mean under [input.codes]."
                + "".join(f"\nNote: {note}" for note in recording.notes)
            )
        baseline_s = 0.5 if settings.decoder.running_speech else settings.protocol.baseline_s
        settings = with_protocol(settings, kind="free", baseline_s=baseline_s)

    if (
        trials
        and not settings.decoder.running_speech
        and not mostly_short(trials, settings.protocol.margins)
    ):
        settings = with_protocol(settings, short_trials=False)
    if request.realtime and recording is None and "seed" not in asked:
        # Or the participant would come to know the order of the cues.
        settings = with_protocol(settings, seed=secrets.randbelow(10**9))
    return Draft(settings, voice, decoder, recording, trials, left_out, notes)


def _overruled_profile(settings: Settings, written: Mapping[str, Any]) -> tuple[str, ...]:
    """A file goes on top of the profile, and a saved one names every setting."""
    if written.get("profile", settings.profile) == settings.profile:
        return ()
    usual = load_settings(None, {"profile": settings.profile})
    names = [
        f"{table}.{name}"
        for table in ("features", "decoder")
        for name, value in getattr(settings, table)
        if name in PROFILES[settings.profile].get(table, ())
        and name in written.get(table, ())
        and value != getattr(getattr(usual, table), name)
    ]
    note = f"The settings file overrules the profile {settings.profile} in {some_names(names)}."
    return (note,) if names else ()


def plan_run(request: RunRequest) -> Plan:
    """Open the source and settle every setting. The caller closes `plan.source`."""
    if request.resume:
        return plan_resumed(request)
    settings, voice, decoder, recording, trials, left_out, notes = draft_run(request)
    source = open_source(settings, voice, recording, request.realtime)
    try:
        decoder = decoder and renamed(decoder, source.former_names)
        features = with_current_names(settings.features, source.former_names)
        settings = settings.model_copy(update={"features": features})
        if excluded_but_away(source.streams, features):  # only then are the sessions read again
            known = {*excluded_before(request), *request.channels_elsewhere}
            if decoder:
                known |= {*decoder.rates_hz, *excluded_names(decoder.feature_settings)}
            notes += check_exclusions(source.streams, features, known)
        settings = settle(settings, source, bool(trials), request.has_button)
        expected = tuple(trial.label for trial in trials)
        plan = Plan(
            source,
            settings,
            voice,
            expected,
            started_from=Path(request.decoder) if request.decoder else None,
            trials=tuple(trials),
            left_out=tuple(left_out),
            notes=(*source.notes, *notes),
        )
        return _with_decoder(plan, decoder) if decoder else _without_decoder(plan)
    except BaseException:
        source.close()
        raise


def listed_trials(
    events: Sequence[Trial] | Path | str | None,
    recording: Recording | None,
    language: str,
    codes: Mapping[str, str] | None,
) -> list[Trial]:
    """Those of a table or a list, or else of the recording's markers."""
    if events is None:
        return trials_from_markers(recording.markers, language) if recording else []
    if isinstance(events, Path | str):
        return read_trials(events, language=language, codes=codes)
    return list(events)


def load_trials(
    events: Sequence[Trial] | Path | str | None,
    recording: Recording | None,
    voice: Voice,
    codes: Mapping[str, str] | None = None,
) -> tuple[list[Trial], list[tuple[Trial, str]]]:
    """The trials that can be run, in the voice's spelling, and the others with their reasons."""
    listed = listed_trials(events, recording, voice.language, codes)
    trials, left_out = separate_trials(in_voice_spelling(listed, voice))
    if recording and trials:
        late = [trial for trial in trials if trial.onset_s >= recording.duration_s]
        if len(late) == len(trials):
            raise InputError(
                f"The first trial starts at {late[0].onset_s:g} s, but {recording.name} lasts "
                f"{recording.duration_s:g} s. Onsets must be in seconds from its first sample."
            )
        trials = trials[: len(trials) - len(late)]
        left_out += [(trial, "starts after the recording: left out") for trial in late]
    return trials, left_out


def _make_extractor(plan: Plan) -> FeatureExtractor:
    extractor = extractor_for(plan.source.streams, plan.settings.features)
    decoder = plan.settings.decoder
    # The fit of running speech takes only the best of them.
    most = 2 * _MOST_DECODER_INPUTS if decoder.running_speech else _MOST_DECODER_INPUTS
    if (inputs := len(extractor.features) * (decoder.lags + 1)) > most:
        raise InputError(
            f"The decoder would have {inputs} inputs, and takes at most {most}. "
            "Use fewer bands or lags."
        )
    return extractor


def _with_features(plan: Plan, **changes: Any) -> Plan:
    features = plan.settings.features.model_copy(update=changes)
    return replace(plan, settings=plan.settings.model_copy(update={"features": features}))


def _without_decoder(plan: Plan) -> Plan:
    if not plan.settings.protocol.traits.cued:
        raise InputError("Free speech needs a decoder: add --decoder DIR, from an earlier run.")
    if plan.source.mains_hz in (50, 60) and not plan.settings.features.mains_hz:
        plan = _with_features(plan, mains_hz=int(plan.source.mains_hz))
    _make_extractor(plan)
    return plan


def _with_decoder(plan: Plan, decoder: SavedDecoder) -> Plan:
    settings, extractor = plan.settings, _make_extractor(plan)
    free = not settings.protocol.traits.cued
    require_compatible(settings, decoder.feature_settings, decoder.settings)
    space = TargetSpace(plan.voice, settings.decoder.targets)
    known = set(decoder.fit.phonemes) <= set(space.by_phoneme)
    if decoder.fit.speech:
        same = np.array_equal(plan.voice.mel, decoder.voice.mel)
    else:
        same = known and np.array_equal(space.table(decoder.fit.phonemes), decoder.fit.targets)
    if not same:
        raise InputError(
            f"The decoder aims at the targets of the voice {decoder.voice.name!r}. "
            "Leave out --voice, or calibrate anew with this one."
        )
    if free and settings.protocol.gate == "detector" and not decoder.fit.detector:
        raise InputError("This decoder has no speech detector. Use --gate button or --gate open.")
    if settings.decoder.learn and not free and not decoder.examples:
        raise InputError("This decoder's lessons/ are gone, so it cannot learn on. Add --frozen.")
    rates_hz = channel_rates(plan.source.streams, extractor)
    decoder, missing = match_decoder(decoder, extractor.features, rates_hz)
    notes = []
    if missing:
        notes.append(f"The decoder goes without {some_names(missing)}, which the input lacks.")
    if decoder.simulated and not plan.source.simulated:
        notes.append("This decoder was fitted on simulated data.")
    examples = tuple(replace(each, number=-1, age=each.age + 1) for each in decoder.examples)
    # The published method normalises each frequency bin, which no lesson tells of.
    keeps_baseline = free and not decoder.fit.speech and settings.features.scale == "log"
    return replace(
        plan,
        fit=replace(decoder.fit, rest=rest_level(examples) if keeps_baseline else None),
        examples=examples,
        fitted_on=decoder.fitted_on,
        notes=(*plan.notes, *notes),
    )
