"""Cross-validated phoneme recognition, from windows and from single time points."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import Recording
from bci_synth.evaluation.validation.folds import split
from bci_synth.evaluation.validation.metrics import confusions
from bci_synth.report.colours import RED
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report
from bci_synth.studies import inputs
from bci_synth.studies.high_gamma import high_gamma
from bci_synth.studies.phonemes import recogniser
from bci_synth.studies.phonemes.language_model import PhonemeModel, Search
from bci_synth.studies.phonemes.recogniser import Frames, Material, score
from bci_synth.studies.plots import draw_confusions
from bci_synth.studies.result import StudyResult, conclude
from calibration.trials import FRAME_RATE_HZ
from calibration.verdict import allow_for_cross_validation, permutation_p_value
from corpora.errors import InputError
from corpora.progress import Progress, no_progress
from corpora.tables import write_table
from corpora.text_files import read_text

_FOLDS = 10
_MARGIN_S = 0.15
_MOST_PHONEMES = 80
_FEATURES = {"window": recogniser.WINDOWS, "slice": recogniser.SLICES}
_METHODS = {
    "estimated": "best phoneme of each frame",
    "uniform": "Viterbi, no language model",
    "decoded": "Viterbi, 4-gram model",
}


@dataclass
class _Run:
    """One kind of feature's settings, and its held-out results for each scored stimulus."""

    offsets: Frames
    searches: dict[str, Search]
    likelihoods: list[NDArray[np.float64]] = field(default_factory=list)
    paths: dict[str, list[Frames]] = field(default_factory=lambda: {key: [] for key in _METHODS})


def decode_phonemes(
    recording: Recording | Path | str,
    *,
    phones: Path | str,
    corpus: Path | str | None = None,
    exclude_channels: Collection[str] = (),
    seed: int = 0,
    progress: Progress = no_progress,
) -> StudyResult:
    """Phoneme error rate, posteriogram and confusion accuracy for heard or spoken sentences.

    Parameters
    ----------
    recording : Recording or path
        With ECoG, during at least 15 different sentences.
    phones : path
        A TextGrid, HTK or start/end/label file, on the recording's clock.
    corpus : path, optional
        Text for the language model, one sentence of phonemes a line. By default it learns from the
        training stimuli.
    exclude_channels : collection of str
        Channels to leave out, beside those that are found bad.
    seed : int
        Of the splits and the shuffles.
    progress : callable
        Gets a step's name, how much of it is done, and of how much.

    Returns
    -------
    StudyResult
        Its summary has the scores from a `window` and from a `slice` of high gamma, by method.

    Examples
    --------
    >>> from bci_synth import studies
    >>> folder = studies.write_example("phonemes", duration_s=60, channels=4)
    >>> phones = folder / "phones.TextGrid"
    >>> result = studies.decode_phonemes(folder / "recording.nwb", phones=phones)
    >>> list(result.summary["window"]["decoded"])
    ['phoneme_error_rate', 'posteriogram_accuracy', 'confusion_accuracy']
    """
    subject = inputs.open_subject(recording, "ecog", exclude_channels)
    labels = inputs.read_phones(phones, subject.recording)
    names = np.array([inputs.SILENCE, *sorted({phone.label for phone in labels})])
    if not 2 < len(names) <= _MOST_PHONEMES:
        raise InputError(
            f"{phones} has {len(names) - 1} different labels, which cannot be a set of phonemes. "
            'Name the tier of phones "phones".'
        )
    spans = inputs.split_at_pauses(labels, "heard")
    sentences = _read_corpus(corpus, names, {span.label for span in spans}) if corpus else None
    activity, known = high_gamma(subject, "component")
    framed = inputs.label_frames(labels, len(activity))
    actual = np.where(framed == inputs.SILENCE, 0, 1 + np.searchsorted(names[1:], framed))
    spans = [x for x in subject.usable(spans, known) if actual[inputs.frames_of(x)].any()]
    stimuli = [np.arange(len(actual))[inputs.frames_of(x, _MARGIN_S, _MARGIN_S)] for x in spans]
    material = Material(activity, names, actual, stimuli, sentences)

    # All presentations of a stimulus stay together. A third of the stimuli choose the settings.
    distinct, stimulus = np.unique([span.label for span in spans], return_inverse=True)
    inputs.require(len(distinct), 15, "different utterances, with 0.3 s pauses between them")
    rank = np.random.default_rng(seed).permutation(len(distinct))[stimulus]
    fold_of = np.where(rank % 3 == 0, -1, rank % _FOLDS)
    tuning = np.flatnonzero((fold_of < 0) & (rank % 4 > 0)), np.flatnonzero(rank % 12 == 0)
    uniform = PhonemeModel((), len(names), order=0)
    runs = _choose_settings(material, *tuning, uniform, progress)

    scored: list[int] = []
    folds = [(train, test) for train, test in split(fold_of) if fold_of[test[0]] >= 0]
    for done, (train, test) in enumerate(folds, 1):
        models = {"uniform": uniform, "decoded": material.language_model(train)}
        for run in runs.values():
            likelihoods, priors = material.likelihoods(train, test, run.offsets)
            run.likelihoods += likelihoods
            run.paths["estimated"] += [(x + priors).argmax(axis=1) for x in likelihoods]
            for method, model in models.items():
                run.paths[method] += [model.decode(x, run.searches[method]) for x in likelihoods]
        scored += test.tolist()
        progress("Cross-validating", done, len(folds))

    truth = material.truth(np.array(scored))
    figures = _figures(runs, truth, len(names), seed)
    rate = {
        (feature, method): f"{figures[feature][method]['phoneme_error_rate']:.0%}"
        for feature in runs
        for method in _METHODS
    }
    own, control = figures["window"]["decoded"], figures["out_of_step"]["phoneme_error_rate"]
    right, guessed = own["posteriogram_accuracy"], figures["chance"]["posteriogram_accuracy"]
    window_helps = own["phoneme_error_rate"] < figures["slice"]["decoded"]["phoneme_error_rate"]
    transcripts = sorted(
        (spans[index].start_s, spans[index].label, " ".join(inputs.compress(names[path])))
        for index, path in zip(scored, runs["window"].paths["decoded"], strict=True)
    )
    return conclude(
        "phonemes",
        "Phoneme recognition",
        subject,
        figures,
        ("Phonemes are recognised", f"the phoneme error rate is {rate['window', 'decoded']}"),
        [
            f"Set against other speech, the same output has an error rate of {control:.0%}. "
            f"{right:.0%} of its frames are right, and always saying the commonest phoneme gets "
            f"{guessed:.0%}.",
            f"From a single time point instead of a window the error rate is "
            f"{rate['slice', 'decoded']}{'' if window_helps else ', so the window does not help'}.",
            f"Without the language model it is {rate['window', 'uniform']}, and without Viterbi "
            f"search {rate['window', 'estimated']}.",
            "p tests each frame's best phoneme, not the error rate, which a language model can "
            "lower by itself.",
        ],
        partial(_fill, figures, runs["window"], truth, names),
        {
            "decoded.tsv": lambda path: write_table(
                path, ("onset", "actual", "decoded"), transcripts
            )
        },
        beats_control=_beats_controls(figures),
    )


def _read_corpus(path: Path | str, names: NDArray[np.str_], stimuli: set[str]) -> list[list[int]]:
    """Sentences that the recording holds are left out, and so are phonemes that it lacks."""
    lines = [line.split() for line in read_text(path).splitlines()]
    spelling = inputs.spell(token for line in lines for token in line)
    number = {name: index for index, name in enumerate(names.tolist())}
    known = [spelling[token] in number for line in lines for token in line]
    if not known or np.mean(known) < 0.5:
        raise InputError(
            f"{path} has few of the recording's phonemes ({' '.join(names[1:])}). "
            "Write one sentence a line, as phonemes with spaces between them."
        )
    heard = {inputs.compress(label.split()) for label in stimuli}
    sentences = (inputs.compress(spelling[token] for token in line) for line in lines)
    unheard = [row for row in sentences if row and row not in heard]
    return [[number[x] for x in row if x in number] for row in unheard]


def _choose_settings(
    material: Material, train: Frames, test: Frames, uniform: PhonemeModel, progress: Progress
) -> dict[str, _Run]:
    models = {"uniform": uniform, "decoded": material.language_model(train)}
    runs: dict[str, _Run] = {}
    for feature, candidates in _FEATURES.items():
        progress("Choosing settings", len(runs), len(_FEATURES))
        offsets = recogniser.choose_offsets(material, train, test, candidates)
        likelihoods, _ = material.likelihoods(train, test, offsets)
        searches = {
            method: recogniser.choose_search(model, likelihoods, material.truth(test))
            for method, model in models.items()
        }
        runs[feature] = _Run(offsets, searches)
    progress("Choosing settings", len(runs), len(_FEATURES))
    return runs


def _figures(runs: dict[str, _Run], truth: Sequence[Frames], size: int, seed: int) -> dict:
    figures: dict = {"stimuli_scored": len(truth)}
    for feature, run in runs.items():
        figures[feature] = {method: score(truth, run.paths[method], size) for method in _METHODS}
        figures[feature]["offsets_s"] = (run.offsets / FRAME_RATE_HZ).tolist()
        figures[feature]["search"] = run.searches["decoded"]._asdict()
    actual = np.concatenate(truth)
    said = actual[actual > 0]
    commonest = [np.full_like(frames, np.bincount(said).argmax()) for frames in truth]
    figures["chance"] = score(truth, commonest, size)
    # The recogniser's own output, set against other speech: all that its language model can do.
    decoded = np.roll(np.concatenate(runs["window"].paths["decoded"]), len(actual) // 2)
    out_of_step = np.split(decoded, np.cumsum([len(frames) for frames in truth])[:-1])
    figures["out_of_step"] = score(truth, out_of_step, size)
    # Sliding the estimates along the speech keeps their runs and their shares of each phoneme.
    estimated = np.concatenate(runs["window"].paths["estimated"])[actual > 0]
    shifts = np.random.default_rng(seed).integers(len(said) // 20, len(said) * 19 // 20, 999)
    chance = allow_for_cross_validation([np.mean(np.roll(estimated, by) == said) for by in shifts])
    return figures | {"p_value": float(permutation_p_value(np.mean(estimated == said), chance))}


def _beats_controls(figures: dict) -> bool:
    """The recogniser that the verdict quotes must be better than both, by the measures of each."""
    own = figures["window"]["decoded"]
    return bool(
        own["posteriogram_accuracy"] > figures["chance"]["posteriogram_accuracy"]
        and own["phoneme_error_rate"] < figures["out_of_step"]["phoneme_error_rate"]
    )


def _fill(
    figures: dict, run: _Run, truth: Sequence[Frames], names: NDArray[np.str_], report: Report
) -> None:
    rows = [
        (feature, description, *figures[feature][method].values())
        for feature in _FEATURES
        for method, description in _METHODS.items()
    ]
    rows.append(("control", "always the commonest phoneme", *figures["chance"].values()))
    rows.append(("control", "the 4-gram output, out of step", *figures["out_of_step"].values()))
    settings = report.section("Scores").table(
        ("Features", "Method", "Phoneme error rate", "Posteriogram accuracy", "Confusion accuracy"),
        rows,
        f"On {len(truth)} held-out stimuli. Silence does not count. Error rates can exceed 1.",
    )
    settings.table(
        ("Features", "Offsets (s)", "Language model scale", "Insertion penalty", "Self-transition"),
        [
            (
                name,
                ", ".join(map(str, figures[name]["offsets_s"])),
                *figures[name]["search"].values(),
            )
            for name in _FEATURES
        ],
        "Settings, chosen on other stimuli than those scored.",
    )

    shown = slice(0, 5 * FRAME_RATE_HZ)
    likelihoods = np.exp(run.likelihoods[0][shown])
    actual, decoded = truth[0][shown], run.paths["decoded"][0][shown]
    time_s = np.arange(len(actual)) / FRAME_RATE_HZ
    figure, axes = new_figure(height_in=1.2 + 0.13 * len(names))
    mesh = axes.pcolormesh(time_s, np.arange(len(names)), likelihoods.T, cmap="Blues", vmin=0)
    axes.plot(time_s, actual + 0.2, "s", color="black", markersize=1.8, label="Actual")
    axes.plot(time_s, decoded - 0.2, "s", color=RED, markersize=1.8, label="Decoded")
    axes.set_yticks(range(len(names)), names, fontsize=7)
    axes.set_xlabel("Time (s)")
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), markerscale=3)
    figure.colorbar(mesh, label="Normalised likelihood")
    data = {"time_s": time_s, "actual": names[actual], "decoded": names[decoded]}
    caption = "The first utterance that was scored, up to 5 s."
    report.section("Posteriogram").figure("posteriogram", figure, caption, data)

    figure, panels = new_figure(1, 2, height_in=4)
    counts = {
        method: confusions(np.concatenate(truth), np.concatenate(run.paths[method]), len(names))
        for method in ("estimated", "decoded")
    }
    for axes, method in zip(panels, counts, strict=True):
        draw_confusions(axes, counts[method], names.tolist(), _METHODS[method])
    report.section("Confusions").figure(
        "confusions", figure, "Frames, from high-gamma windows.", {"actual": names, **counts}
    )
