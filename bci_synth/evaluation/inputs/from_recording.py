"""Recordings or sessions, checked and turned into features and targets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bci_synth.core.framing import count_frames, samples_before
from bci_synth.core.model import Mask, Rows
from bci_synth.core.recording import Recording, channel_kinds
from bci_synth.evaluation.inputs.band_sets import live_features
from bci_synth.evaluation.inputs.cue_order import require_sessions_to_hold_out
from bci_synth.evaluation.inputs.features_and_trials import Features, Track, TrialSet, rest_frames
from bci_synth.evaluation.inputs.joining import join_features, lay_out
from bci_synth.evaluation.inputs.request import (
    PHONEME_TARGETS,
    EvaluationRequest,
    Inputs,
    delayed,
    refuse_thesis_without_trials,
)
from bci_synth.evaluation.inputs.side_jobs import SideJobs, side_jobs
from bci_synth.evaluation.inputs.tracks import read_ema_track, speech_track
from bci_synth.evaluation.thesis.morse import morse_features
from bci_synth.features.extractor import FeatureExtractor
from bci_synth.io.formats.names import with_current_names, without_exclusions_of
from bci_synth.loop.planning.parts import Part
from bci_synth.quality.check import SignalCheck, finish_check, judge_channels
from bci_synth.quality.microphone import choose_microphone, find_microphone, place_microphone
from bci_synth.settings import Settings
from bci_synth.synthesis.voice import Voice, in_voice_spelling, load_voice
from calibration.trials import to_frames
from corpora.errors import InputError
from corpora.progress import Progress


def read_recordings(
    parts: Sequence[Part], request: EvaluationRequest, progress: Progress, cores: int = 1
) -> Inputs:
    """Trials from any number of them, or the track of a single one."""
    voice = load_voice(request.settings.voice)
    if request.targets in (None, *PHONEME_TARGETS):
        for part in parts:
            is_track = len(parts) == 1 and not request.targets
            if not (
                part.trials or (is_track and find_microphone(part.recording, _sound(part, request)))
            ):
                raise InputError(
                    f"{part.recording.name} has no markers that are phonemes. Give its trials with "
                    "--events, or a track to decode with --targets speech --microphone WAV, or "
                    "--targets EMA.csv."
                )
    with side_jobs(cores) as jobs:
        if request.targets in (None, *PHONEME_TARGETS) and parts[0].trials:
            return _read_trials(parts, request, voice, jobs, progress)
        return _read_track(parts[0], request, voice, jobs, progress)


def _read_trials(
    parts: Sequence[Part],
    request: EvaluationRequest,
    voice: Voice,
    jobs: SideJobs,
    progress: Progress,
) -> Inputs:
    listed = [in_voice_spelling(part.trials, voice) for part in parts]
    frames = [count_frames(part.recording) for part in parts]
    timeline = lay_out(parts, frames, request.settings.decoder)
    trials, notes = timeline.place(listed)

    def select(clean: Mask) -> TrialSet:
        kept = replace(request.select(trials, clean), timeline=timeline)
        if request.hold_out == "sessions":
            require_sessions_to_hold_out(kept.order, timeline.names)
        return kept

    select(np.ones(timeline.spans[-1].stop, bool))  # before the minute that the rest can take
    rests = [rest_frames(*each) for each in zip(listed, frames, strict=True)]
    if request.is_thesis and not all(map(len, rests)):
        notes.append("There is no rest between trials, so power is z-scored on all frames.")
    measured = []
    for number, (part, rest) in enumerate(zip(parts, rests, strict=True), 1):
        own = replace(request, settings=_for_its_channels(request.settings, part, parts))
        which = f" ({number} of {len(parts)})" if len(parts) > 1 else ""
        measured.append(_measure(part, own, rest, jobs, _with_suffix(progress, which)))
    checks, each = zip(*measured, strict=True)
    features, unshared = join_features(each, parts, timeline)
    kept = select(features.clean)
    placed_rests = [own + at.start for own, at in zip(rests, timeline.spans, strict=True)]
    return replace(
        _inputs(parts, checks, features, voice, [*notes, *unshared]),
        trials=kept,
        spaces=request.spaces(voice, kept.phonemes),
        speaking=np.concatenate(kept.rows),
        rest=np.concatenate(placed_rests),
    )


def _read_track(
    part: Part, request: EvaluationRequest, voice: Voice, jobs: SideJobs, progress: Progress
) -> Inputs:
    request = replace(request, settings=_for_its_channels(request.settings, part, [part]))
    heard = replace(request, microphone=_sound(part, request))
    progress("Reading the track", 0, 1)
    tracking = jobs.start(partial(_track, jobs.shared(part.recording), heard, voice))
    check, features = _measure(part, request, np.empty(0, np.intp), jobs, progress)
    track, speaking, speech = tracking.result()
    progress("Reading the track", 1, 1)
    streams = [stream.info for stream in check.recording.streams]
    own_s = FeatureExtractor(streams, request.settings.features).delay_s
    delay = to_frames(own_s if request.delay_s is None else request.delay_s)
    note = f"Each frame is scored against the targets of {10 * delay} ms before it."
    inputs = replace(_inputs([part], [check], features, voice, [note]), track=delayed(track, delay))
    if speech is None or speaking is None:
        return inputs
    shift = samples_before(abs(delay), voice.rate_hz)
    speech = np.pad(speech, (shift, 0)) if delay >= 0 else speech[shift:]
    moved = (np.flatnonzero(mask) + delay for mask in (speaking, ~speaking))
    spoken, silent = (rows[(rows >= 0) & (rows < len(features.clean))] for rows in moved)
    return replace(inputs, speech=speech, speaking=spoken, rest=silent)


def _measure(
    part: Part, request: EvaluationRequest, rest: Rows, jobs: SideJobs, progress: Progress
) -> tuple[SignalCheck, Features]:
    """Of the check, the features need only the bad channels, so the rest of it runs beside them."""
    settings, sound = request.settings.features, _sound(part, request)
    progress("Checking the signals", 0, 1)
    judged = judge_channels(jobs.shared(part.recording), sound)
    checking = jobs.start(partial(finish_check, judged))
    recording = judged.recording
    bad = set(recording.bad_channels)
    if settings.find_bad_channels or request.is_thesis:
        bad |= judged.bad
    if request.is_thesis:
        baseline = rest if len(rest) else np.arange(count_frames(recording))
        bad |= set(settings.exclude_channels)
        features = morse_features(recording, baseline, bad, jobs.watched(progress))
    else:
        features = live_features(recording, settings, bad, jobs.watched(progress))
    check = checking.result()
    progress("Checking the signals", 1, 1)
    return check, features


def _inputs(
    parts: Sequence[Part],
    checks: Sequence[SignalCheck],
    features: Features,
    voice: Voice,
    notes: Sequence[str],
) -> Inputs:
    return Inputs(
        ", ".join(part.recording.name for part in parts),
        any(part.recording.simulated for part in parts),
        features,
        voice,
        checks=checks,
        heard_feedback=any(part.heard_feedback for part in parts),
        notes=[*dict.fromkeys(note for each in checks for note in each.recording.notes), *notes],
    )


def _sound(part: Part, request: EvaluationRequest) -> Path | str | None:
    """The user's microphone, or for a session that has none, the voice that it played."""
    if part.folder and part.had_sound:
        return choose_microphone(part.folder, part.recording, request.microphone)
    return request.microphone


def _for_its_channels(settings: Settings, part: Part, parts: Sequence[Part]) -> Settings:
    """Without the exclusions of channels that are only known from elsewhere."""
    features = with_current_names(settings.features, part.recording.former_names)
    absent = {name for each in parts for name in each.known_channels}
    absent -= set(channel_kinds(part.recording))
    return settings.model_copy(update={"features": without_exclusions_of(features, absent)})


def _with_suffix(progress: Progress, suffix: str) -> Progress:
    return lambda step, done, total: progress(step + suffix, done, total)


def _track(
    recording: Recording, request: EvaluationRequest, voice: Voice
) -> tuple[Track, np.ndarray | None, np.ndarray | None]:
    """The track and, for speech, which frames hold some and the sound."""
    refuse_thesis_without_trials(request)
    if request.targets not in (None, "speech"):
        return read_ema_track(Path(request.targets or "")), None, None
    if (microphone := place_microphone(recording, request.microphone)[0]) is None:
        raise InputError(
            f"{recording.name} has no microphone channel. Give one, or a WAV, with --microphone."
        )
    return speech_track(microphone, voice)
