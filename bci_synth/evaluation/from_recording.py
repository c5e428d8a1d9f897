"""A recording or session, checked and turned into features and targets."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_synth.core.feature import Feature, MeasuredFeature
from bci_synth.core.framing import count_frames, samples_before
from bci_synth.core.recording import Recording
from bci_synth.evaluation.data import BandSet, Features, Track
from bci_synth.evaluation.inputs import (
    PHONEME_TARGETS,
    EvaluationRequest,
    Inputs,
    delayed,
    refuse_thesis_without_trials,
)
from bci_synth.evaluation.morse import morse_features
from bci_synth.evaluation.tracks import read_ema_track, speech_track
from bci_synth.evaluation.tuning import rest_frames
from bci_synth.features.extractor import FeatureExtractor
from bci_synth.features.field_potentials import usable_bands
from bci_synth.io.formats import as_recording, session_folder, with_kinds
from bci_synth.io.formats.names import with_current_names
from bci_synth.io.sessions.reader import open_session
from bci_synth.loop.offline_features import extract_features
from bci_synth.quality.check import check_signals
from bci_synth.quality.microphone import choose_microphone, find_microphone
from bci_synth.settings import Band, FeatureSettings
from bci_synth.synthesis.voice import Voice, in_voice_spelling, load_voice
from calibration.trial_table import trials_from_markers
from calibration.trials import Trial, to_frames
from corpora.errors import InputError
from corpora.progress import Progress

_SLOW_BAND: Band = (0, 1)  # the thesis's best
_POTENTIAL: Band = (0, 0)  # stands for the low-passed signal, which every set of bands keeps
_GAMMA_FROM_HZ = 60  # no voice is lower, so the bands below hold none of its sound


def read_recording(
    source: Recording | Path | str, request: EvaluationRequest, progress: Progress
) -> Inputs:
    settings = request.settings
    if (folder := session_folder(source)) is None:
        recording = as_recording(source, settings.input.kinds, settings.input.codes)
        return _prepare(recording, request, progress)
    session = open_session(folder)
    recording = with_kinds(session.recording(), settings.input.kinds)
    if had_sound := bool(session.sound().any()):
        microphone = choose_microphone(folder, recording, request.microphone)
        request = replace(request, microphone=microphone)
    if "protocol" not in settings.model_fields_set:
        protocol = {"protocol": session.settings.protocol}
        request = replace(request, settings=settings.model_copy(update=protocol))
    inputs = _prepare(recording, request, progress, session.voice)
    was_live = session.header["source_kind"] != "recording"
    return replace(inputs, heard_feedback=had_sound and was_live)


def _prepare(
    recording: Recording, request: EvaluationRequest, progress: Progress, voice: Voice | None = None
) -> Inputs:
    features_now = with_current_names(request.settings.features, recording.former_names)
    settings = request.settings.model_copy(update={"features": features_now})
    voice = voice if voice and not settings.voice else load_voice(settings.voice)
    trials = _trials(recording, request, voice)
    # Wrong targets are found before the minute that the rest can take.
    track, speaking, speech = (None,) * 3 if trials else _track(recording, request, voice, progress)
    frames = count_frames(recording)
    if trials:
        request.select(trials, np.ones(frames, bool))

    progress("Checking the signals", 0, 1)
    check = check_signals(recording, microphone=request.microphone)
    progress("Checking the signals", 1, 1)
    recording, notes = check.recording, list(recording.notes)
    finds_bad = settings.features.find_bad_channels or request.is_thesis
    bad = {*recording.bad_channels, *(check.bad_channels if finds_bad else ())}
    rest = rest_frames(trials, frames)
    if request.is_thesis:
        if not len(rest):
            notes.append("There is no rest between trials, so power is z-scored on all frames.")
        leave_out = {*bad, *settings.features.exclude_channels}
        features = morse_features(
            recording, rest if len(rest) else np.arange(frames), leave_out, progress
        )
    else:
        features = live_features(recording, settings.features, bad, progress)
    inputs = Inputs(recording.name, recording.simulated, features, voice, check=check, notes=notes)
    if track is None:
        kept = request.select(trials, features.clean)
        spaces, speaking = request.spaces(voice, kept.phonemes), np.concatenate(kept.rows)
        return replace(inputs, trials=kept, spaces=spaces, speaking=speaking, rest=rest)

    own_s = FeatureExtractor([s.info for s in recording.streams], settings.features).delay_s
    delay = to_frames(own_s if request.delay_s is None else request.delay_s)
    notes.append(f"Each frame is scored against the targets of {10 * delay} ms before it.")
    inputs = replace(inputs, track=delayed(track, delay))
    if speech is None or speaking is None:
        return inputs
    shift = samples_before(abs(delay), voice.rate_hz)
    speech = np.pad(speech, (shift, 0)) if delay >= 0 else speech[shift:]
    moved = (np.flatnonzero(mask) + delay for mask in (speaking, ~speaking))
    spoken, silent = (rows[(rows >= 0) & (rows < frames)] for rows in moved)
    return replace(inputs, speech=speech, speaking=spoken, rest=silent)


def _trials(recording: Recording, request: EvaluationRequest, voice: Voice) -> list[Trial]:
    """None where the targets are a track."""
    if request.targets not in (None, *PHONEME_TARGETS):
        return []
    trials = request.listed_trials(voice) or trials_from_markers(recording.markers, voice.language)
    if not trials and (request.targets or not find_microphone(recording, request.microphone)):
        raise InputError(
            f"{recording.name} has no markers that are phonemes. Give its trials with --events, "
            "or a track to decode with --targets speech --microphone WAV, or --targets EMA.csv."
        )
    return in_voice_spelling(trials, voice)


def _track(
    recording: Recording, request: EvaluationRequest, voice: Voice, progress: Progress
) -> tuple[Track, np.ndarray | None, np.ndarray | None]:
    """The track and, for speech, which frames hold some and the sound."""
    refuse_thesis_without_trials(request)
    if request.targets not in (None, "speech"):
        return read_ema_track(Path(request.targets or "")), None, None
    if (microphone := find_microphone(recording, request.microphone)) is None:
        raise InputError(
            f"{recording.name} has no microphone channel. Give one, or a WAV, with --microphone."
        )
    return speech_track(microphone, voice, progress)


def live_features(
    recording: Recording, settings: FeatureSettings, bad: Collection[str], progress: Progress
) -> Features:
    """The loop's features, with the 0-1 Hz band added, and the subsets that the loop could run."""
    offered = tuple(dict.fromkeys([*settings.bands_hz, _SLOW_BAND]))
    known_mains = int(recording.mains_hz or 0) if recording.mains_hz in (50, 60) else None
    wider = {"bands_hz": offered, "mains_hz": settings.mains_hz or known_mains}
    frames = extract_features(
        recording, settings.model_copy(update=wider), exclude_channels=bad, progress=progress
    )
    rates_hz = {
        stream.info.channels[column]: stream.info.rate_hz
        for stream in recording.streams
        for column in stream.info.columns("ecog")
    }

    def asked_as(feature: Feature) -> Band | None:
        """The band in the settings, which a low rate may have cut; None for spikes."""
        rate_hz = rates_hz.get(feature.channel)
        if rate_hz and isinstance(feature, MeasuredFeature):
            return _POTENTIAL
        cut = (b for b in offered if rate_hz and feature.band_hz in usable_bands((b,), rate_hz))
        return next(cut, None)

    bands = [asked_as(feature) for feature in frames.features]
    return Features(
        frames.values,
        frames.clean,
        tuple(feature.channel for feature in frames.features),
        tuple(
            f.band if b == _POTENTIAL else _name(b)
            for f, b in zip(frames.features, bands, strict=True)
        ),
        _band_sets(bands, settings.bands_hz, offered),
    )


def _name(band: Band | None) -> str:
    return "spikes" if band is None else Feature("", band).band


def _band_sets(
    bands: Sequence[Band | None], configured: Sequence[Band], offered: Sequence[Band]
) -> tuple[BandSet, ...]:
    def choose(name: str, chosen: Sequence[Band], spikes: bool = False) -> BandSet:
        if _POTENTIAL in bands and not name.startswith("the current"):
            name = (
                f"{name} and the potential"
                if chosen or (spikes and None in bands)
                else "the potential"
            )
        changes: dict[str, object] = {}
        if list(chosen) != list(configured):
            changes["bands_hz"] = sorted(chosen)
        if None in bands and not spikes:
            changes["spikes"] = "none"
        return BandSet(
            name,
            np.array([spikes if b is None else b in (*chosen, _POTENTIAL) for b in bands]),
            changes,
        )

    return (
        choose("the current bands", configured, spikes=True),
        choose(f"the current bands and {_name(_SLOW_BAND)}", offered, spikes=True),
        choose("spikes", (), spikes=True),
        choose("the current bands without spikes", configured),
        *(choose(_name(band), [band]) for band in sorted(offered)),
        choose(f"below {_GAMMA_FROM_HZ} Hz", [b for b in offered if b[1] <= _GAMMA_FROM_HZ]),
        choose(f"above {_GAMMA_FROM_HZ} Hz", [b for b in offered if b[0] >= _GAMMA_FROM_HZ]),
    )
