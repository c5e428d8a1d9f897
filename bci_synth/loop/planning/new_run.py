"""From what the user asked for to a plan. Mistakes surface here, before anything is written."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci_synth.core.recording import Recording
from bci_synth.core.source import Source
from bci_synth.core.wording import some_names
from bci_synth.features.extractor import FeatureExtractor, excluded_names
from bci_synth.io.decoders import SavedDecoder, load_decoder, match_decoder, renamed
from bci_synth.io.formats.names import with_current_names
from bci_synth.io.formats.opening import as_recording, session_folder
from bci_synth.io.sessions.parts import later_parts
from bci_synth.loop.planning.carrying import (
    excluded_before,
    requested_settings,
    session_of,
    session_of_decoder,
)
from bci_synth.loop.planning.climbing import over_held_decoder, with_climb, with_same_cortex
from bci_synth.loop.planning.own_code import rehearsed, with_network_defaults
from bci_synth.loop.planning.plan import (
    Plan,
    channel_rates,
    check_exclusions,
    excluded_but_away,
    extractor_for,
    require_compatible,
)
from bci_synth.loop.planning.request import RunRequest, open_source, settle
from bci_synth.loop.planning.resuming import plan_resumed
from bci_synth.loop.planning.session_before import damage_notes
from bci_synth.settings import PROFILES, Settings
from bci_synth.settings_file import load_settings
from bci_synth.settings_layers import Rank, Resolved, dotted
from bci_synth.synthesis.voice import Voice, in_voice_spelling, load_voice
from bci_synth.tasks.choice import choose_task, climbs_to, task_of
from bci_synth.tasks.draft import Draft
from bci_synth.tasks.experience import with_experience
from bci_synth.tasks.task import Task
from calibration.pairing import separate_trials
from calibration.trial_table import read_trials, trials_from_markers
from calibration.trials import Trial
from corpora.errors import InputError

_MOST_DECODER_INPUTS = 8192


def plan_run(request: RunRequest) -> Plan:
    """Open the source and settle every setting. The caller closes `plan.source`."""
    plan = plan_resumed(request) if request.resume else plan_new(request)
    try:
        return rehearsed(plan)
    except BaseException:
        plan.source.close()
        raise


def plan_new(request: RunRequest) -> Plan:
    """Without trying out any code of the user's, which may take seconds."""
    draft = draft_run(request)
    source = open_source(draft.settings, draft.voice, draft.recording, request)
    try:
        return _plan_for(source, draft, request)
    except BaseException:
        source.close()
        raise


def draft_run(request: RunRequest) -> Draft:
    """All that can be settled of a new run before its source is opened."""
    decoder = load_decoder(request.decoder) if request.decoder else None
    resolved = requested_settings(request).noting(*damage_notes(request))
    resolved = resolved.noting(*_overruled_profile(resolved))
    requested = resolved = resolved.noting(*_resumed_since(request))
    if decoder:
        resolved = _over_decoder(resolved, decoder)
    settings, recording = resolved.settings, request.recording
    voice = decoder.voice if decoder and not settings.voice else load_voice(settings.voice)
    if recording is not None and settings.input.lsl:
        raise InputError("Give either a recording or LSL streams, not both.")
    if recording is not None:
        recording = as_recording(recording, settings.input.kinds, settings.input.codes)
    trials, left_out = load_trials(request.events, recording, voice, settings.input.codes)
    task = choose_task(settings, trials)
    climbs = climbs_to(task, decoder)
    if decoder and climbs:
        resolved = over_held_decoder(requested, decoder, _profile_of(decoder))
    has_source = request.source is not None
    draft = task.prepare(Draft(resolved, voice, decoder, recording, trials, left_out, has_source))
    draft = draft.with_language_of_voice()
    draft = with_network_defaults(draft)
    task.decoder(draft.settings.decoder)  # the console's forecast goes no further than the draft
    if draft.is_simulated:
        if request.events is not None:
            raise InputError(
                "A trial table needs its recording: add --from RECORDING or --lsl NAME."
            )
        draft = draft.suggesting("the demo", simulator=_usual_simulator(task, draft, request))
        draft = with_same_cortex(draft) if climbs else draft
    if recording is not None and not trials and draft.settings.protocol.traits.cued:
        if not decoder:
            raise InputError(_why_no_trials(recording, request))
        draft = draft.settling("a recording without trials", protocol={"kind": "free"})
    if request.realtime and recording is None:
        # Or the participant would come to know the order of the cues.
        draft = draft.suggesting("a random draw", protocol={"seed": secrets.randbelow(10**9)})
    return draft


def nearest_profile(settings: Settings) -> str:
    """The one that differs least from these settings, the task's first. A decoder stores none."""

    def differences(profile: str) -> int:
        usual = load_settings(None, {"profile": profile})
        changed = sum(value != getattr(usual.features, name) for name, value in settings.features)
        return changed + (settings.decoder.model != usual.decoder.model)

    own = task_of(settings).defaults.get("profile")
    return min([own, *PROFILES] if own else PROFILES, key=differences)


def _over_decoder(resolved: Resolved, decoder: SavedDecoder) -> Resolved:
    given = resolved.given
    resolved = resolved.over(
        Rank.STORED,
        "the decoder",
        features=decoder.feature_settings.model_dump(),
        decoder=decoder.settings.model_dump() | {"learn": True},
        assistance={} if "assistance" in given else {"mode": "fixed", "level": 0},
    )
    if "profile" not in given:
        profile = nearest_profile(resolved.settings)
        resolved = resolved.over(Rank.SETTLED, "the decoder", profile=profile)
    return resolved


def _profile_of(decoder: SavedDecoder) -> str:
    return nearest_profile(Settings(features=decoder.feature_settings, decoder=decoder.settings))


def _resumed_since(request: RunRequest) -> list[str]:
    session = session_of(Path(request.decoder)) if request.decoder else None
    if session and (later := later_parts(session)):
        return [f"{session} was resumed, and this is its decoder from before {later[-1]}."]
    return []


def _usual_simulator(task: Task, draft: Draft, request: RunRequest) -> Mapping[str, Any]:
    """The task's own, unless the decoder was fitted on another."""
    if draft.decoder is None:
        return task.simulator
    if (earlier := session_of_decoder(request)) and earlier.header["source_kind"] == "simulator":
        return earlier.settings.simulator.model_dump(include={*task.simulator, "follows"})
    is_ours = task.simulator.get("ecog_rate_hz") in draft.decoder.rates_hz.values()
    has_own_rate = "simulator.ecog_rate_hz" in draft.resolved.sources
    return task.simulator if is_ours and not has_own_rate else {}


def _why_no_trials(recording: Recording, request: RunRequest) -> str:
    if request.recording and session_folder(request.recording):
        return (
            f"The session {recording.name} has no trials. Leave it out, or give its trials "
            "with --events TABLE."
        )
    return (
        f"{recording.name} has no markers that are phonemes or texts. Give its trials "
        "with --events TABLE, or say what its trigger codes mean under [input.codes]."
        + "".join(f"\nNote: {note}" for note in recording.notes)
    )


def _overruled_profile(resolved: Resolved) -> list[str]:
    """A file goes on top of the profile that a flag names, and a saved one names every setting."""
    profile = resolved.settings.profile
    is_asked = "profile" in resolved.table(Rank.ASKED)
    if not is_asked or resolved.table(Rank.FILE).get("profile", profile) == profile:
        return []
    now, usual = dotted(resolved.settings.model_dump()), dotted(PROFILES[profile])
    changed = [name for name in now if name in usual and now[name] != usual[name]]
    names = [name for name in changed if resolved.sources[name].rank == Rank.FILE]
    if not names:
        return []
    return [f"The settings file overrules the profile {profile} in {some_names(names)}."]


def _plan_for(source: Source, draft: Draft, request: RunRequest) -> Plan:
    resolved = draft.resolved
    decoder = draft.decoder and renamed(draft.decoder, source.former_names)
    features = with_current_names(draft.settings.features, source.former_names)
    if excluded_but_away(source.streams, features):  # only then are the sessions read again
        known = {*excluded_before(request), *request.channels_elsewhere}
        if decoder:
            known |= {*decoder.rates_hz, *excluded_names(decoder.feature_settings)}
        resolved = resolved.noting(*check_exclusions(source.streams, features, known))
    resolved = settle(resolved, source, bool(draft.trials), request)
    if not decoder and not resolved.settings.protocol.traits.cued:
        raise InputError("Free speech needs a decoder: add --decoder DIR, from an earlier run.")
    if not decoder and source.mains_hz in (50, 60) and not features.mains_hz:
        mains = {"mains_hz": int(source.mains_hz)}
        resolved = resolved.over(Rank.SETTLED, "the input", features=mains)
    features = with_current_names(resolved.settings.features, source.former_names)
    plan = Plan(
        source,
        resolved.settings.model_copy(update={"features": features}),
        draft.voice,
        expected=tuple(trial.label for trial in draft.trials),
        started_from=Path(request.decoder) if request.decoder else None,
        trials=tuple(draft.trials),
        left_out=tuple(draft.left_out),
        notes=(*source.notes, *resolved.notes),
        origins=resolved.origins,
    )
    extractor = _make_extractor(plan)
    if decoder is None:
        return plan
    if climbs_to(task_of(plan.settings), decoder):
        return with_climb(plan, decoder)
    require_compatible(resolved, decoder.feature_settings, decoder.settings)
    return _with_decoder(plan, decoder, extractor)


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
    # A fit on moving targets takes only the best of them.
    most = _MOST_DECODER_INPUTS * (2 if task_of(plan.settings).targets_move else 1)
    if (inputs := len(extractor.features) * (decoder.lags + 1)) > most:
        raise InputError(
            f"The decoder would have {inputs} inputs, and takes at most {most}. "
            "Use fewer bands or lags."
        )
    return extractor


def _with_decoder(plan: Plan, decoder: SavedDecoder, extractor: FeatureExtractor) -> Plan:
    settings, is_free = plan.settings, not plan.settings.protocol.traits.cued
    rates_hz = channel_rates(plan.source.streams, extractor)
    decoder, missing = match_decoder(decoder, extractor.features, rates_hz)
    if (fit := task_of(settings).start_from(decoder, settings, plan.voice)) is None:
        raise InputError(
            f"The decoder aims at the targets of the voice {decoder.voice.name!r}. "
            "Leave out --voice, or calibrate anew with this one."
        )
    if is_free and settings.protocol.gate == "detector" and not fit.detector:
        raise InputError("This decoder has no speech detector. Use --gate button or --gate open.")
    if settings.decoder.learn and not is_free and not decoder.examples:
        raise InputError("This decoder's lessons/ are gone, so it cannot learn on. Add --frozen.")
    notes = list(plan.notes)
    if missing:
        notes.append(f"The decoder goes without {some_names(missing)}, which the input lacks.")
    if decoder.simulated and not plan.source.simulated:
        notes.append("This decoder was fitted on simulated data.")
    examples = tuple(replace(each, number=-1, age=each.age + 1) for each in decoder.examples)
    fit = with_experience(fit, examples)
    return replace(
        plan, fit=fit, examples=examples, fitted_on=decoder.fitted_on, notes=tuple(notes)
    )
