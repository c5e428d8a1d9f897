"""A decoder's trials with their aligned targets, for a model that is trained elsewhere."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from bci_synth.decoding.context import Context
from bci_synth.decoding.network.model import MappedModel
from bci_synth.decoding.network.timing import realign_on_time
from bci_synth.decoding.own.decoder import own_part
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import Recognised, Training
from bci_synth.io.decoders import SavedDecoder, load_decoder
from bci_synth.settings_file import load_settings
from bci_synth.tasks.choice import task_of
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError


def export_training_data(decoder: Path | str, path: Path | str) -> Path:
    """Write what a decoder has learnt from, as ``bci-synth export --training-data`` does.

    The file has a row for each frame, at 100 Hz:

    - ``features``, (frames, features), exactly as your model would get them, with their lags;
    - ``targets``, (frames, coordinates), and ``phones``, which is empty in silence;
    - ``trial``, the trial's number, or -1 where there is nothing to learn;
    - ``sequence``, the number of the unbroken stretch of time, for a model with a memory;
    - ``fold``, from 0 to 3, to hold out whole trials by.

    Beside those it has ``feature_names``, ``target_names``, each trial's text or phoneme as
    ``labels``, and ``simulated``.

    Parameters
    ----------
    decoder : path
        The folder of a calibration or a run. Texts are aligned best by that of our network.
    path : path
        The .npz file to make. It is never overwritten.

    Returns
    -------
    Path
        Of that file.

    Examples
    --------
    >>> import numpy as np
    >>> from bci_synth import calibrate_decoder, load_settings, simulate_recording
    >>> from calibration import Trial
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> trials = [Trial(1 + 4 * k, 3, phoneme) for k, phoneme in enumerate("aiai")]
    >>> recording = simulate_recording(trials, load_settings(changes=small).simulator)
    >>> with np.load(export_training_data(calibrate_decoder(recording)["folder"], "a.npz")) as data:
    ...     data["features"].shape[1], data["labels"].tolist()
    (40, ['a', 'i', 'a', 'i'])
    """
    if (path := Path(path)).exists():
        raise InputError(f"{path} already exists and is never overwritten. Choose another name.")
    saved = load_decoder(decoder)
    with threadpool_limits(1):
        training, context = _labelled(saved, decoder)
    partial = path.with_name(f"{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(partial, "w") as file:
            _write(file, saved, training, context)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if partial.exists():
            partial.unlink()
    return path


def _labelled(saved: SavedDecoder, folder: Path | str) -> tuple[Training, Context]:
    """With the targets of a model that has no learnt mapper behind it."""
    # No code of the user's is needed for this, and the published method pairs frames differently.
    plain = saved.settings.model_dump() | {"model": "ridge"}
    tables = {"features": saved.feature_settings.model_dump(), "protocol": saved.labelling}
    settings = load_settings(None, {"decoder": plain, **tables})
    task = task_of(settings)
    space, context = task.space(saved.voice, settings.decoder), task.context(settings.decoder)
    labeller = task.labeller(settings, space, context, keep_all=True)
    labeller.start_from(sorted(saved.examples, key=lambda each: (-each.age, each.number)))
    if (training := labeller.label(is_last=True)) is None:
        raise InputError(f"The lessons/ of {folder} are gone, or too few to learn from.")
    model = saved.fit.model
    if isinstance(model, MappedModel) and model.network and not own_part(model):
        # No alignment is stored, but the network that has learnt it gives it back.
        outputs = {}
        for index, trial in enumerate(training.trials):
            inputs, network = context.of(trial.features), model.network
            read = inputs if network.reads_features else model.linear.predict(inputs)
            phones = zip(("", *saved.voice.phonemes), network.phone_odds(read).T, strict=True)
            outputs[index] = Recognised(model.predict(inputs), dict(phones))
        training = realign_on_time(training, outputs)
    return training, context


def _write(
    file: zipfile.ZipFile, saved: SavedDecoder, training: Training, context: Context
) -> None:
    trials, space = training.trials, training.space
    assert space is not None
    names = TargetSpace(space.voice, space.kind, space.has_prosody).names
    columns = [space.names.index(name) for name in names]
    lengths, numbers = [len(trial.features) for trial in trials], np.arange(len(trials))
    ages_ms = 1000 * context.step * np.arange(context.lags + 1) // FRAME_RATE_HZ
    sequence = np.repeat(numbers, lengths)
    arrays = {
        "targets": np.concatenate([t.targets[:, columns] for t in trials], dtype=np.float32),
        "phones": np.concatenate([trial.phones for trial in trials]),
        "trial": np.where(np.concatenate([trial.learnt for trial in trials]), sequence, -1),
        "sequence": sequence,
        "fold": np.repeat([trial.fold for trial in trials], lengths),
        "labels": [trial.label for trial in trials],
        "target_names": names,
        "feature_names": [
            f"{feature.name}, {age_ms} ms ago" if age_ms else feature.name
            for age_ms in ages_ms
            for feature in saved.features
        ],
        "simulated": saved.simulated,
    }
    for name, values in arrays.items():
        with file.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.save(member, np.asarray(values))
    usable = True if training.usable is None else training.usable
    pieces = (context.of(trial.features * usable) for trial in trials)
    _write_in_pieces(file, pieces, (sum(lengths), len(saved.features) * len(ages_ms)))


def _write_in_pieces(
    file: zipfile.ZipFile, pieces: Iterable[NDArray[Any]], shape: tuple[int, int]
) -> None:
    """With their lags, the features of many sessions would not fit in memory at once."""
    with file.open("features.npy", "w", force_zip64=True) as member:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
        for piece in pieces:
            member.write(piece.astype("<f4").tobytes())
