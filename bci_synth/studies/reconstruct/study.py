"""Cross-validated reconstruction of heard speech, and each channel's receptive field."""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import Recording
from bci_synth.evaluation.validation.folds import contiguous_folds
from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies import inputs
from bci_synth.studies.high_gamma import high_gamma
from bci_synth.studies.reconstruct import auditory, lagged
from bci_synth.studies.reconstruct.lagged import Array
from bci_synth.studies.reconstruct.report import SOUNDS, Findings, fill_report
from bci_synth.studies.reconstruct.words import identify_words
from bci_synth.studies.result import StudyResult, conclude
from calibration.trials import FRAME_RATE_HZ, to_frames
from calibration.verdict import shift_test
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

_PARTS = 10
_FIELD_PARTS = (1, 4, 7)
_BEFORE_S, _AFTER_S = 0.2, 1.0
_LONGEST_WORD_S = 1.5
_LISTENING_S = 15


def reconstruct_speech(
    recording: Recording | Path | str,
    *,
    microphone: Path | str | None = None,
    events: Path | str | None = None,
    phones: Path | str | None = None,
    exclude_channels: Collection[str] = (),
    seed: int = 0,
    progress: Progress = no_progress,
) -> StudyResult:
    """Reconstruct the spectrogram and the modulations of what the participant heard.

    Parameters
    ----------
    recording : Recording or path
        With ECoG, during heard words or sentences.
    microphone : str or path, optional
        A channel's name, or a sound file that starts with the recording. By default its own.
    events : path, optional
        A table of when each word or sentence was heard.
    phones : path, optional
        A TextGrid, HTK or start/end/label file, on the recording's clock. Without `events`, its
        pauses part the words.
    exclude_channels : collection of str
        Channels to leave out, beside those that are found bad.
    seed : int
        Of the splits and the shuffles.
    progress : callable
        Gets a step's name, how much of it is done, and of how much.

    Returns
    -------
    StudyResult
        Its summary has the held-out `spectrogram_r` and `modulation_r`, and word `identification`.

    Examples
    --------
    >>> from bci_synth import studies
    >>> folder = studies.write_example("reconstruct", duration_s=32, channels=4)
    >>> files = {"events": folder / "events.tsv", "microphone": folder / "audio.wav"}
    >>> result = studies.reconstruct_speech(folder / "recording.nwb", **files)
    >>> len(result.summary["receptive_field_r"])
    4
    """
    subject = inputs.open_subject(recording, "ecog", exclude_channels, microphone)
    if events:
        trials = inputs.read_utterances(events, subject.recording, "heard")
    elif phones:
        trials = inputs.split_at_pauses(inputs.read_phones(phones, subject.recording), "heard")
    else:
        raise InputError("Say when each word was heard, with --events TABLE or --phones TEXTGRID.")
    trials = [trial for trial in trials if trial.condition == "heard"]
    inputs.require(len(trials), 2 * _PARTS, "heard words or sentences")
    sound = inputs.read_sound(subject.recording, microphone, auditory.RATE_HZ, trials[-1].end_s)
    activity, known = high_gamma(subject)
    trials = subject.usable(trials, known)
    inputs.require(len(trials), 2 * _PARTS, "heard words or sentences")

    frames, onsets, parts = _listening(trials, len(activity))
    fine = auditory.auditory_spectrogram(sound).take(frames, axis=0, mode="clip")
    activity, spectrogram = activity[frames], auditory.coarsen(fine)
    modulation = auditory.rate_scale(fine)
    both = _reconstruct(activity, np.hstack([spectrogram, modulation]), parts, progress)
    rebuilt, rebuilt_modulation = np.hsplit(both, [spectrogram.shape[1]])
    projected = auditory.rate_scale(auditory.refine(rebuilt))
    fields, field_r = _receptive_fields(spectrogram, activity, parts, progress)

    lengths = [to_frames(trial.end_s - trial.start_s) for trial in trials]
    in_speech = np.concatenate([at + np.arange(n) for at, n in zip(onsets, lengths, strict=True)])
    in_speech = in_speech[in_speech < len(frames)]
    span = np.arange(min(max(lengths), to_frames(_LONGEST_WORD_S)))
    cut = np.minimum(onsets[:, None] + span, len(frames) - 1)
    words = identify_words([trial.label for trial in trials], spectrogram[cut], rebuilt[cut], seed)
    r, direct_r = correlation(rebuilt, spectrogram), correlation(rebuilt_modulation, modulation)
    projected_r = correlation(projected, modulation)
    figures = {
        "trials": len(trials),
        "p_value": _p_value(rebuilt, spectrogram),
        "spectrogram_r": _mean_r(r),
        "spectrogram_r_in_speech": _mean_r(correlation(rebuilt[in_speech], spectrogram[in_speech])),
        "modulation_r": _mean_r(direct_r),
        "modulation_r_from_spectrogram": _mean_r(projected_r),
        "identification": words,
        "receptive_field_r": dict(zip(subject.channels, field_r.tolist(), strict=True)),
    }

    shown = slice(0, _LISTENING_S * FRAME_RATE_HZ)
    hop = auditory.RATE_HZ // FRAME_RATE_HZ
    played = 0.5 * sound.take(frames[shown, None] * hop + np.arange(hop), mode="clip").ravel()
    found = Findings(spectrogram[shown], rebuilt[shown], r, direct_r, projected_r, fields, played)
    files = {f"{name}.wav": partial(found.write_sound, name) for name in SOUNDS}
    save_fields = partial(
        np.savez,
        weights=fields,
        channels=subject.channels,
        frequency_hz=auditory.CHANNELS_HZ,
        simulated=subject.recording.simulated,
    )
    return conclude(
        "reconstruct",
        "Speech reconstruction",
        subject,
        figures,
        ("The spectrogram is reconstructed", f"r = {figures['spectrogram_r']:.2f}"),
        _findings(figures),
        partial(fill_report, figures, found, subject.recording.positions_mm),
        files | {"receptive_fields.npz": save_fields},
    )


def _listening(
    trials: Sequence[Utterance], total: int
) -> tuple[NDArray[np.intp], NDArray[np.intp], list[slice]]:
    """The frames around the trials; and among those, each onset and ten runs of whole trials."""
    listening = np.zeros(total, bool)
    for trial in trials:
        listening[inputs.frames_of(trial, _BEFORE_S, _AFTER_S)] = True
    frames = np.flatnonzero(listening)
    onsets = np.searchsorted(frames, [to_frames(trial.start_s) for trial in trials])
    firsts = np.flatnonzero(np.diff(contiguous_folds(len(trials), _PARTS))) + 1
    edges = [0, *onsets[firsts].tolist(), len(frames)]
    return frames, onsets, [slice(start, stop) for start, stop in pairwise(edges)]


def _reconstruct(activity: Array, targets: Array, parts: list[slice], progress: Progress) -> Array:
    """Each part from the high gamma that follows it, by a model that has not seen that part."""
    sums = [lagged.products(activity[part], targets[part]) for part in parts]
    rebuilt = np.empty_like(targets)
    for index, weights in enumerate(lagged.fit_folds(sums, range(len(parts)), sparse=True)):
        part = parts[index]
        rebuilt[part] = lagged.predict(activity[part], weights)
        progress("Reconstructing", index + 1, len(parts))
    # One mean for all parts: the others' mean would run against each part's own, and bias r.
    return rebuilt + targets.mean(axis=0)


def _receptive_fields(
    spectrogram: Array, activity: Array, parts: list[slice], progress: Progress
) -> tuple[Array, NDArray[np.float64]]:
    """(channels, lags, frequencies), and each channel's held-out r."""
    # Run backwards in time, the same regression predicts the cortex from the sound before it.
    pairs = [(spectrogram[part][::-1], activity[part][::-1]) for part in parts]
    sums = [lagged.products(*pair) for pair in pairs]
    fields, scores = [], []
    fits = lagged.fit_folds(sums, _FIELD_PARTS, sparse=False)
    for index, weights in zip(_FIELD_PARTS, fits, strict=True):
        fields.append(weights)
        scores.append(correlation(lagged.predict(pairs[index][0], weights), pairs[index][1]))
        progress("Fitting receptive fields", len(fields), len(_FIELD_PARTS))
    return np.mean(fields, axis=0), np.nan_to_num(np.mean(scores, axis=0))


def _mean_r(r: NDArray[np.float64]) -> float:
    """Averaged as Fisher's z."""
    return float(np.tanh(mean_score(np.arctanh(r.clip(-0.999999, 0.999999)))))


def _p_value(rebuilt: Array, actual: Array) -> float:
    """The mean correlation, against that at other circular shifts, one every second."""
    shifts = np.arange(lagged.LAGS, len(actual) - lagged.LAGS, lagged.LAGS)
    return shift_test(rebuilt, actual, shifts, cross_validated=True).p_value


def _findings(figures: dict) -> list[str]:
    lines = [
        f"Within speech alone, r = {figures['spectrogram_r_in_speech']:.2f}.",
        f"Modulations: r = {figures['modulation_r']:.2f} directly, and "
        f"{figures['modulation_r_from_spectrogram']:.2f} from the reconstructed spectrogram.",
    ]
    if words := figures["identification"]:
        lines.append(
            f"Among {len(words['ranks'])} words, the median identification rank is "
            f"{words['median_rank']:.2f} (chance 0.5, p = {words['p_value']:.2g}), and "
            f"{words['median_rank_single_trials']:.2f} from single trials."
        )
    return lines
