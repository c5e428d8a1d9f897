"""A file of ready-made features that is evaluated as it stands, on its own targets or bands."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.evaluation.inputs.features_and_trials import (
    BandSet,
    Features,
    Space,
    Track,
    rest_frames,
    select_trials,
)
from bci_synth.evaluation.inputs.request import (
    PHONEME_TARGETS,
    EvaluationRequest,
    Inputs,
    delayed,
    refuse_thesis_without_trials,
)
from bci_synth.evaluation.thesis.morse import thesis_sets
from bci_synth.evaluation.validation.metrics import Values
from bci_synth.io.formats.binned.arrays import array_names, load_arrays
from bci_synth.io.formats.binned.feature_file import (
    FeatureFile,
    load_feature_file,
    number_table,
    text_list,
)
from bci_synth.io.formats.binned.layouts import is_feature_file
from bci_synth.io.formats.sidecars import has_events
from bci_synth.loop.planning.new_run import listed_trials
from bci_synth.synthesis.voice import in_voice_spelling, load_voice
from calibration.trials import FRAME_RATE_HZ, Trial
from corpora.errors import InputError

_LAYOUT = "It needs `targets` (frames, k), or else trials in a table."
_MOST_TARGETS = 256
_MOST_BANDS = 16  # compared one by one
_SHORTEST_TRIAL_S = 0.3
_APART_HZ = 2
_LARGEST = 1e30


def read_feature_file(path: Path, request: EvaluationRequest) -> Inputs:
    if request.microphone or request.targets not in (None, *PHONEME_TARGETS):
        raise InputError(
            f"{path} holds ready-made features, so its targets come from the file or --events. "
            "--microphone, and --targets with a track, need the recording itself."
        )
    file = load_feature_file(path)
    features, voice = _features(file, path, request.is_thesis), load_voice(request.settings.voice)
    inputs = Inputs(path.name, file.simulated, features, voice)
    given = listed_trials(request.events, None, voice.language, request.settings.input.codes)
    if listed := in_voice_spelling(given, voice):
        features = _on_frame_clock(features)
        trials = request.select(listed, features.clean)
        return replace(
            inputs,
            features=features,
            trials=trials,
            spaces=request.spaces(voice, trials.phonemes),
            speaking=np.concatenate(trials.rows),
            rest=rest_frames(listed, len(features.clean)),
        )

    arrays = load_arrays(path, ("targets", "target_names", "trials"))
    track = _track(arrays, path, features.values.shape)
    track = delayed(track, round((request.delay_s or 0) * features.rate_hz))
    numbers = arrays.get("trials")
    is_one_row_each = numbers is not None and len(np.unique(numbers)) == len(track.values)
    row_hz = 1.0 if is_one_row_each else features.rate_hz
    listed, held = _held_trials(track.values, numbers, row_hz, path)
    if not listed:
        refuse_thesis_without_trials(request)
        return replace(inputs, track=track)
    features = _on_frame_clock(replace(features, rate_hz=row_hz))
    trials = select_trials(listed, features.clean, request.settings.protocol.margins_s or (0, 0))
    if rows_are_apart := row_hz <= _APART_HZ:
        frames = int(FRAME_RATE_HZ / row_hz)  # that repeat each row
        middles = tuple(rows[min(frames, len(rows)) // 2 :: frames] for rows in trials.rows)
        trials = replace(trials, rows=middles)
    table = np.array([held[name] for name in trials.phonemes])
    scale = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1.0)
    note = "The targets hold still and repeat, so each run of them is taken as a trial."
    spaces = [Space(track.kind, track.names, table, scale)]
    if table.shape[1] == 1 and len(table) > 2 and np.all(table == table.round()):
        # Whole numbers may only name the classes, and then say nothing of which are alike.
        spaces.append(Space("class", trials.phonemes, np.eye(len(table)), np.ones(len(table))))
    inputs = replace(inputs, features=features, trials=trials, spaces=spaces, notes=[note])
    return replace(inputs, rows_are_apart=rows_are_apart)


def needs_no_pipeline(path: Path, request: EvaluationRequest) -> bool:
    """Whether it is a file of features that asks for something that only an evaluation can do.

    That is to decode its own `targets`, or to compare its `bands` on phonemes. Any other goes the
    way of a recording, so that it is scored as it would be calibrated.
    """
    if not is_feature_file(path):
        return False
    if request.is_thesis or not path.exists():
        return True
    names, settings = array_names(path), request.settings
    if request.events is None:
        return "targets" in names or not (request.microphone or has_events(path))
    if "bands" not in names:
        return False
    language = load_voice(settings.voice).language
    trials = listed_trials(request.events, None, language, settings.input.codes)
    return not any(trial.text for trial in trials)


def _finite(values: NDArray[Any]) -> NDArray[np.floating]:
    """A copy, with NaN for what is not finite."""
    values = values if values.dtype == np.float32 else values.astype(float)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _features(file: FeatureFile, path: Path, is_thesis: bool) -> Features:
    values = _finite(file.values)
    missing = np.isnan(values)
    clean = ~missing[:, ~missing.all(axis=0)].any(axis=1)  # a dead feature spoils no frame
    if not clean.any():
        raise InputError(f"Every frame of {path} lacks a feature. Remove the features with gaps.")
    values[missing] = 0
    values -= values[clean].mean(axis=0, dtype=float).astype(values.dtype)
    values[~clean] = np.where(np.ptp(values[clean], axis=0) == 0, values[clean.argmax()], 0)
    distinct = list(dict.fromkeys(file.bands))
    sets = [BandSet("all features", np.ones(values.shape[1], bool))]
    if len(distinct) <= _MOST_BANDS:
        sets += [BandSet(band, np.array(file.bands) == band) for band in distinct]
    chosen = thesis_sets(file.bands) if is_thesis else tuple(sets)
    return Features(values, clean, file.channels, file.bands, chosen, file.rate_hz)


def _track(arrays: Mapping[str, Any], path: Path, shape: tuple[int, ...]) -> Track:
    targets = _finite(number_table(arrays, "targets", path, _LAYOUT)).astype(float)
    if len(targets) != shape[0] or targets.shape[1] > _MOST_TARGETS:
        raise InputError(
            f"In {path}, `features` has shape {shape} and `targets` "
            f"{targets.shape}. Both need one row a frame, with at most {_MOST_TARGETS} targets: "
            "transpose or trim them."
        )
    known = targets[np.isfinite(targets).all(axis=1)]
    if not len(known) or not np.ptp(known, axis=0).any():
        raise InputError(f"The targets in {path} never vary, or are never all known at once.")
    default = [f"target {i}" for i in range(targets.shape[1])]
    return Track("given", text_list(arrays, "target_names", path, default), targets)


def _held_trials(
    targets: Values, numbers: Any, rate_hz: float, path: Path
) -> tuple[list[Trial], dict[str, Values]]:
    """If the targets hold still and repeat: their runs as trials, and each class's targets."""
    known = np.isfinite(targets.sum(axis=1))
    changes = np.any(targets[1:] != targets[:-1], axis=1)
    if numbers is not None:
        if np.size(numbers) != len(targets):
            raise InputError(
                f"`trials` in {path} needs each frame's trial: {len(targets)} entries."
            )
        changes |= np.ravel(numbers)[1:] != np.ravel(numbers)[:-1]
    edges = np.r_[0, np.flatnonzero(changes) + 1, len(targets)]
    starts, lengths = edges[:-1][known[edges[:-1]]], np.diff(edges)[known[edges[:-1]]]
    table, classes, counts = np.unique(targets[starts], False, True, True, axis=0)
    is_trial = (lengths >= _SHORTEST_TRIAL_S * rate_hz) & (counts[classes] > 1)
    if lengths[is_trial].sum() < 0.9 * lengths.sum() or np.sum(counts > 1) < 2:
        return [], {}
    names = [f"class {number + 1:0{len(str(len(table)))}}" for number in range(len(table))]
    runs = zip(starts / rate_hz, lengths / rate_hz, np.take(names, classes).tolist(), strict=True)
    return [Trial(*run) for run in runs], dict(zip(names, table, strict=True))


def _on_frame_clock(features: Features) -> Features:
    """Trials are counted at 100 Hz: each frame takes the row that holds at its time."""
    if features.rate_hz == FRAME_RATE_HZ:
        return features
    frames = np.arange(int(len(features.clean) * FRAME_RATE_HZ / features.rate_hz))
    rows = (frames * features.rate_hz / FRAME_RATE_HZ).astype(int)
    values, clean = features.values[rows], features.clean[rows]
    return replace(features, values=values, clean=clean, rate_hz=FRAME_RATE_HZ)
