"""How well high gamma predicts each vowel's formants, 10 ms by 10 ms."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import GroupShuffleSplit

from bci_synth.core.recording import Recording
from bci_synth.evaluation.validation.metrics import r_squared
from bci_synth.report.colours import GREY
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies import inputs
from bci_synth.studies.formants.acoustics import RATE_HZ, measure_formants
from bci_synth.studies.formants.regression import fit_and_predict
from bci_synth.studies.high_gamma import high_gamma
from bci_synth.studies.result import StudyResult, conclude
from calibration.cue_order import in_runs, relabellings, stretches
from calibration.trials import FRAME_RATE_HZ, to_frames
from calibration.verdict import permutation_p_value
from corpora.errors import InputError
from corpora.phonetics.phonemes import is_vowel
from corpora.progress import Progress, no_progress
from corpora.tables import write_table

TARGETS = ("F1", "F2", "F3", "F4", "F2/F1")
_LAGS = np.arange(-50, 21)  # frames from the vowel's onset
_PERMUTATIONS = 200


@dataclass(frozen=True)
class _Scores:
    r2: NDArray[np.float64]  # (lags, 1 + permutations, targets)
    ratio: NDArray[np.float64]  # (lags, vowels): held-out log(F2/F1); NaN if never held out


def decode_formants(
    recording: Recording | Path | str,
    *,
    phones: Path | str,
    microphone: Path | str | None = None,
    resamples: int = 25,
    exclude_channels: Collection[str] = (),
    seed: int = 0,
    progress: Progress = no_progress,
) -> StudyResult:
    """R² over time for F1 to F4 and log(F2/F1) of the vowels that the participant spoke.

    Parameters
    ----------
    recording : Recording or path
        With ECoG, during spoken syllables.
    phones : path
        A TextGrid, HTK or start/end/label file, on the recording's clock.
    microphone : str or path, optional
        A channel's name, or a sound file that starts with the recording. By default its own.
    resamples : int
        How many splits to train on 80% of the utterances and score on the others.
    exclude_channels : collection of str
        Channels to leave out, beside those that are found bad.
    seed : int
        Of the splits and the shuffles.
    progress : callable
        Gets a step's name, how much of it is done, and of how much.

    Returns
    -------
    StudyResult
        Its summary has each target's `peak`: `r_squared`, `time_s` from vowel onset, `p_value`.

    Examples
    --------
    >>> from bci_synth import studies
    >>> folder = studies.write_example("formants", duration_s=50, channels=4)
    >>> files = {"phones": folder / "phones.TextGrid", "microphone": folder / "audio.wav"}
    >>> result = studies.decode_formants(folder / "recording.nwb", resamples=1, **files)
    >>> list(result.summary["peak"])
    ['F1', 'F2', 'F3', 'F4', 'F2/F1']
    """
    inputs.require(resamples, 1, "resample")
    subject = inputs.open_subject(recording, "ecog", exclude_channels, microphone)
    labels = inputs.read_phones(phones, subject.recording)
    vowels = [Utterance(*phone, "spoken") for phone in labels if is_vowel(phone.label)]
    inputs.require(len(vowels), 30, "vowels")
    sound = inputs.read_sound(subject.recording, microphone, RATE_HZ, vowels[-1].end_s)
    activity, known = high_gamma(subject)
    vowels = subject.usable(vowels, known)
    formants_hz = np.array([measure_formants(sound, *v[:2]) for v in vowels]).reshape(-1, 4)
    found = np.isfinite(formants_hz[:, 0])
    if not found.all():
        subject.notes.append(f"{np.sum(~found)} vowels show fewer than four formants: left out.")
    vowels, formants_hz = [vowels[i] for i in np.flatnonzero(found)], formants_hz[found]
    inputs.require(len(vowels), 30, "vowels with four formants")
    onsets_s = np.array([vowel.start_s for vowel in vowels])
    starts_s = [utterance.start_s for utterance in inputs.split_at_pauses(labels, "spoken")]
    utterance_of = np.searchsorted(starts_s, onsets_s, "right")
    inputs.require(len(set(utterance_of)), 15, "utterances with a pause between them")

    targets = np.column_stack([formants_hz, np.log(formants_hz[:, 1] / formants_hz[:, 0])])
    if not np.ptp(targets, axis=0).all():
        raise InputError(
            "Every vowel has the same formants. Check that --microphone is the speech."
        )
    rows = np.array([to_frames(onset_s) for onset_s in onsets_s]) + _LAGS[:, None]
    patterns = activity[rows.clip(0, len(activity) - 1)]
    said = np.array([vowel.label for vowel in vowels])
    orders = relabellings(np.arange(len(said)), stretches(said, fewest=1), _PERMUTATIONS, seed)
    scores = _cross_validate(patterns, targets[orders.T], utterance_of, resamples, seed, progress)

    # The best moment is picked after the fact, so each permutation gets its best moment too.
    peaks = scores.r2.max(axis=0)
    p_values = permutation_p_value(peaks[0], peaks[1:])
    best_s = _LAGS[scores.r2[:, 0].argmax(axis=0)] / FRAME_RATE_HZ
    chance = np.quantile(peaks[1:], 0.95, axis=0)
    table = {
        name: {
            "r_squared": peaks[0, k],
            "time_s": best_s[k],
            "chance": chance[k],
            "p_value": p_values[k],
        }
        for k, name in enumerate(TARGETS)
    }
    measured = [
        (v.start_s, v.label, *hz.round()) for v, hz in zip(vowels, formants_hz, strict=True)
    ]
    return conclude(
        "formants",
        "Vowel formants",
        subject,
        {"vowels": len(vowels), "p_value": p_values[-1], "peak": table},
        ("F2/F1 is predicted", f"R² {peaks[0, -1]:.2f} at {best_s[-1]:+.2f} s from vowel onset"),
        [
            "Peak R²: "
            + ", ".join(f"{name} {row['r_squared']:.2f}" for name, row in table.items())
            + "."
        ],
        partial(_fill, table, scores, targets, said),
        {"formants.tsv": lambda to: write_table(to, ("onset", "vowel", *TARGETS[:4]), measured)},
        runs=in_runs(said[np.unique(utterance_of, return_index=True)[1]]),
    )


def _cross_validate(
    patterns: NDArray[np.float32],
    targets: NDArray[np.float64],
    utterance_of: NDArray[np.intp],
    resamples: int,
    seed: int,
    progress: Progress,
) -> _Scores:
    """`patterns` is (lags, vowels, channels), and `targets` (vowels, 1 + permutations, targets)."""
    paired = targets.astype(np.float32)
    r2 = np.zeros((len(patterns), *paired.shape[1:]))
    ratio, times_tested = np.zeros(patterns.shape[:2]), np.zeros(len(targets))
    splits = GroupShuffleSplit(resamples, test_size=0.2, random_state=seed)
    for done, (train, test) in enumerate(splits.split(targets, groups=utterance_of), 1):
        centre = paired[train].mean(axis=0)
        taught, truth = paired[train] - centre, (paired[test] - centre).reshape(len(test), -1)
        for lag, pattern in enumerate(patterns):
            predicted = fit_and_predict(pattern[train], taught, pattern[test]).predicted
            explained = r_squared(predicted.reshape(truth.shape), truth)
            r2[lag] += np.nan_to_num(explained).reshape(r2.shape[1:]) / resamples
            ratio[lag, test] += predicted[:, 0, -1] + centre[0, -1]
        times_tested[test] += 1
        progress("Fitting each 10 ms window", done, resamples)
    return _Scores(r2, ratio / np.where(times_tested, times_tested, np.nan))


def _fill(
    table: dict, scores: _Scores, targets: NDArray, vowels: NDArray[np.str_], report: Report
) -> None:
    section = report.section("Prediction over time")
    time_s, r2 = _LAGS / FRAME_RATE_HZ, scores.r2[:, 0]
    figure, axes = new_figure()
    axes.plot(time_s, r2, label=TARGETS)
    axes.axhline(table["F2/F1"]["chance"], color=GREY, linestyle="--", label="Chance")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Time of the high gamma from vowel onset (s)", ylabel="Held-out R²")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], min(r2.max(), 0) - 0.5))  # R² has no lower bound
    axes.legend(fontsize=8)
    caption = "Chance is the peak for F2/F1 that 5% of shuffled pairings exceed."
    columns = dict(zip(TARGETS, r2.T, strict=True))
    section.figure("r_squared", figure, caption, {"time_s": time_s, **columns})
    rows = [(name, *row.values()) for name, row in table.items()]
    section.table(("Target", "Peak R²", "At (s)", "Chance", "p"), rows)

    predicted = scores.ratio[r2[:, -1].argmax()]
    figure, (space, fit) = new_figure(1, 2, height_in=3.6)
    for vowel in np.unique(vowels):
        own = vowels == vowel
        space.scatter(targets[own, 1], targets[own, 0], s=9, label=f"/{vowel}/")
        fit.scatter(targets[own, -1], predicted[own], s=9)
    space.set(xlabel="F2 (Hz)", ylabel="F1 (Hz)")
    space.legend(fontsize=8, ncols=1 + len(set(vowels)) // 8)
    fit.axline((1, 1), slope=1, color=GREY, linestyle="--")
    fit.set(xlabel="Measured log(F2/F1)", ylabel="Predicted, when held out")
    report.section("Single vowels").figure(
        "vowels",
        figure,
        "Each vowel should form one cloud on the left; stray points are errors of measurement.",
        {"vowel": vowels, "measured": targets[:, -1], "predicted": predicted},
    )
