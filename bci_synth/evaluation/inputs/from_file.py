"""Ready-made features, from a .npz or .mat file."""

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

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
from bci_synth.loop.planning.new_run import listed_trials
from bci_synth.synthesis.voice import in_voice_spelling, load_voice
from calibration.trials import FRAME_RATE_HZ, Trial
from corpora.errors import InputError

SUFFIXES = (".npz", ".mat")
_LAYOUT = "It needs `features` (frames, n), `targets` (frames, k) and `rate_hz`."
_NAMES = (
    "features",
    "targets",
    "rate_hz",
    "trials",
    "channels",
    "bands",
    "target_names",
    "simulated",
)
_MOST_TARGETS = 256
_MOST_BANDS = 16  # compared one by one
_RATES_HZ = (1, 2000)
_SHORTEST_TRIAL_S = 0.3
_APART_HZ = 2
_LARGEST = 1e30


def read_feature_file(path: Path, request: EvaluationRequest) -> Inputs:
    if request.microphone or request.targets not in (None, *PHONEME_TARGETS):
        raise InputError(
            f"{path} holds ready-made features, so its targets come from the file or --events. "
            "--microphone, and --targets with a track, need the recording itself."
        )
    arrays = _load(path)
    features, voice = _features(arrays, path, request.is_thesis), load_voice(request.settings.voice)
    inputs = Inputs(path.name, bool(np.any(arrays.get("simulated", False))), features, voice)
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

    track = _track(arrays, path, len(features.clean))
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


def _load(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        if path.suffix.lower() == ".mat":
            return loadmat(path, squeeze_me=True, variable_names=_NAMES)
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not a whole .npz file")
        with np.load(path, allow_pickle=False) as stored:
            return {name: stored[name] for name in _NAMES if name in stored}
    except Exception as error:  # SciPy's and zipfile's errors for a damaged file vary
        raise InputError(
            f"Cannot read {path}: {error}. Save plain arrays of numbers or text, with "
            "numpy.savez or with MATLAB's save -v7."
        ) from error


def _numbers(arrays: Mapping[str, Any], name: str, path: Path) -> NDArray[np.floating]:
    """As (rows, columns), with NaN for what is not finite."""
    if name not in arrays:
        raise InputError(f"{path} has no `{name}`. {_LAYOUT}")
    values = np.asarray(arrays[name])
    if values.dtype.kind not in "fiub" or values.ndim > 2 or not values.size:
        raise InputError(
            f"`{name}` in {path} is {values.dtype} of shape {values.shape}, not real numbers in "
            f"rows and columns. {_LAYOUT}"
        )
    values = values.reshape(len(np.atleast_1d(values)), -1)
    values = values if values.dtype == np.float32 else values.astype(float)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _texts(arrays: Mapping[str, Any], name: str, path: Path, default: list[str]) -> tuple[str, ...]:
    given = np.ravel(arrays.get(name, default))
    texts = [text.decode(errors="replace") if isinstance(text, bytes) else text for text in given]
    if len(texts) != len(default):
        raise InputError(f"`{name}` in {path} needs {len(default)} entries, but has {len(texts)}.")
    return tuple(str(text).strip() for text in texts)


def _features(arrays: Mapping[str, Any], path: Path, is_thesis: bool) -> Features:
    values, rates_hz = _numbers(arrays, "features", path), _numbers(arrays, "rate_hz", path)
    if rates_hz.size != 1 or not _RATES_HZ[0] <= rates_hz.item() <= _RATES_HZ[1]:
        raise InputError(
            f"`rate_hz` in {path} must be one number, the frames a second, from {_RATES_HZ[0]} to "
            f"{_RATES_HZ[1]}."
        )
    missing = np.isnan(values)
    clean = ~missing[:, ~missing.all(axis=0)].any(axis=1)  # a dead feature spoils no frame
    if not clean.any():
        raise InputError(f"Every frame of {path} lacks a feature. Remove the features with gaps.")
    values[missing] = 0
    values -= values[clean].mean(axis=0, dtype=float).astype(values.dtype)
    values[~clean] = np.where(np.ptp(values[clean], axis=0) == 0, values[clean.argmax()], 0)
    count = values.shape[1]
    channels = _texts(arrays, "channels", path, [f"feature {i}" for i in range(count)])
    bands = _texts(arrays, "bands", path, [""] * count)
    distinct = list(dict.fromkeys(bands))
    sets = [BandSet("all features", np.ones(count, bool))]
    if len(distinct) <= _MOST_BANDS:
        sets += [BandSet(band, np.array(bands) == band) for band in distinct]
    chosen = thesis_sets(bands) if is_thesis else tuple(sets)
    return Features(values, clean, channels, bands, chosen, rates_hz.item())


def _track(arrays: Mapping[str, Any], path: Path, frames: int) -> Track:
    targets = _numbers(arrays, "targets", path).astype(float)
    if len(targets) != frames or targets.shape[1] > _MOST_TARGETS:
        raise InputError(
            f"In {path}, `features` has shape {np.shape(arrays['features'])} and `targets` "
            f"{targets.shape}. Both need one row a frame, with at most {_MOST_TARGETS} targets: "
            "transpose or trim them."
        )
    known = targets[np.isfinite(targets).all(axis=1)]
    if not len(known) or not np.ptp(known, axis=0).any():
        raise InputError(f"The targets in {path} never vary, or are never all known at once.")
    default = [f"target {i}" for i in range(targets.shape[1])]
    return Track("given", _texts(arrays, "target_names", path, default), targets)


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
