"""Cross-validated detection and classification of heard questions and spoken answers."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from bci_synth.core.recording import Recording
from bci_synth.evaluation.validation.metrics import confusions
from bci_synth.loop.offline.features import extract_features
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies import inputs
from bci_synth.studies.high_gamma import check_rate
from bci_synth.studies.plots import draw_confusions
from bci_synth.studies.result import StudyResult, conclude
from bci_synth.studies.sequences import edit_distance
from bci_synth.studies.utterances import classifiers
from bci_synth.studies.utterances.blocks import BLOCKS, MARGIN, Block, deal_blocks
from bci_synth.studies.utterances.classifiers import Scores
from bci_synth.studies.utterances.decoder import (
    FILE_NAME,
    Montage,
    UtteranceDecoder,
    UtteranceDecoderStream,
    save_decoder,
)
from bci_synth.studies.utterances.detection import detection_score
from bci_synth.studies.utterances.features import average_bands, feature_settings
from bci_synth.studies.utterances.search import Search, add_context, cross_entropy, score_block
from calibration.cue_order import in_runs
from calibration.trials import to_frames
from calibration.verdict import SIGNIFICANCE, shuffle_test
from corpora.errors import InputError
from corpora.progress import Progress, no_progress
from corpora.tables import read_table

_NAMES = {"heard": "questions", "spoken": "answers"}
_INFORMED = "answers_with_context"


@dataclass
class _Outcome:
    """One kind of prediction, gathered over the held-out blocks."""

    labels: list[str] = field(default_factory=list)
    truth: list[int] = field(default_factory=list)
    onsets_s: list[float] = field(default_factory=list)
    scores: dict[str, list[Scores]] = field(default_factory=lambda: defaultdict(list))
    edits: int = 0  # between the actual utterances and those detected and decoded
    detection: list[float] = field(default_factory=list)

    def decided(self, method: str = "viterbi") -> np.ndarray:
        return np.concatenate(self.scores[method]).argmax(axis=1)


def classify_utterances(
    recording: Recording | Path | str,
    *,
    phones: Path | str,
    events: Path | str,
    context: Path | str | None = None,
    draws: int = 12,
    exclude_channels: Collection[str] = (),
    seed: int = 0,
    progress: Progress = no_progress,
) -> StudyResult:
    """Detect and classify a closed set of heard and spoken utterances, and train a live decoder.

    Parameters
    ----------
    recording : Recording or path
        With ECoG, during heard questions and spoken answers.
    phones : path
        A TextGrid, HTK or start/end/label file, on the recording's clock.
    events : path
        A table of utterances, whose conditions are heard or spoken.
    context : path, optional
        A table of each question and answer that go together. By default they are learnt.
    draws : int
        How many sets of hyperparameters are tried.
    exclude_channels : collection of str
        Channels to leave out, beside those that are found bad.
    seed : int
        Of the splits and the shuffles.
    progress : callable
        Gets a step's name, how much of it is done, and of how much.

    Returns
    -------
    StudyResult
        Its summary has the scores of `questions` and `answers`. `write` also saves the decoder.

    Examples
    --------
    >>> from bci_synth import studies
    >>> folder = studies.write_example("utterances", duration_s=80, channels=4)
    >>> files = {"phones": folder / "phones.TextGrid", "events": folder / "events.tsv"}
    >>> result = studies.classify_utterances(folder / "recording.nwb", draws=1, **files)
    >>> 0 <= result.summary["answers"]["accuracy"] <= 1
    True
    """
    inputs.require(draws, 1, "draw")
    subject = inputs.open_subject(recording, "ecog", exclude_channels)
    check_rate(subject)
    labels = inputs.read_phones(phones, subject.recording)
    utterances = inputs.read_utterances(events, subject.recording)
    utterances = [utterance for utterance in utterances if utterance.condition in _NAMES]
    inputs.require(len(utterances), 4 * BLOCKS, "heard or spoken utterances")
    valid = _read_context(context, utterances) if context else None

    mains_hz, info = subject.recording.mains_hz, subject.stream.info
    neural = replace(subject.recording, streams=(subject.stream,))
    features = extract_features(neural, feature_settings(mains_hz), progress=progress).values
    utterances = subject.usable(utterances, np.count_nonzero(features, axis=1) > 0)
    inputs.require(len(utterances), 4 * BLOCKS, "heard or spoken utterances")
    activity = average_bands(features)
    blocks = deal_blocks(activity, inputs.label_frames(labels, len(activity)), utterances)
    conditions = [name for name in _NAMES if any(block.of(name) for block in blocks)]
    for name in conditions:
        different = {u.label for u in utterances if u.condition == name}
        inputs.require(len(different), 2, f"different {_NAMES[name]}")
        fewest = min(len(block.of(name)) for block in blocks)
        inputs.require(fewest, 2, f"{_NAMES[name]} in each quarter of the trials")

    search = Search(blocks, conditions, valid, draws, seed, progress)
    montage = Montage(info.channels, info.rate_hz, mains_hz, subject.recording.simulated)
    outcomes: dict[str, _Outcome] = defaultdict(_Outcome)
    for index in range(BLOCKS):
        _test(search, search.decoder(montage, index), blocks, index, outcomes)
        progress("Testing on held-out blocks", index + 1, BLOCKS)
    scores = {name: _figures(outcome, seed) for name, outcome in outcomes.items()}
    final = search.decoder(montage)
    settings = {
        _NAMES[name]: part.classifier.settings._asdict() | part.rule._asdict()
        for name, part in final.recognisers.items()
    }
    last, best = list(scores.items())[-1]
    return conclude(
        "utterances",
        "Questions and answers",
        subject,
        {"p_value": best["p_value"], **scores, "settings": settings},
        (f"{_words(last)} are classified", f"{best['accuracy']:.0%} are right"),
        _findings(scores),
        partial(_fill, scores, outcomes, settings),
        {FILE_NAME: partial(save_decoder, final)},
        runs=in_runs([u.label for u in utterances if u.condition == conditions[-1]]),
        has_caveat=_only_context_helps(scores),
    )


def _read_context(path: Path | str, utterances: Sequence[Utterance]) -> set[tuple[str, str]]:
    table = read_table(path, ("question", "answer"))
    spelling = {utterance.label.casefold(): utterance.label for utterance in utterances}
    questions, answers = (
        [spelling.get(" ".join(text.split()).casefold(), text) for text in table.texts(column)]
        for column in ("question", "answer")
    )
    valid = set(zip(questions, answers, strict=True))
    asked = {utterance.label for utterance in utterances if utterance.condition == "heard"}
    listed = {"heard": set(questions), "spoken": {a for q, a in valid if q in asked}}
    for utterance in utterances:
        if utterance.label not in listed[utterance.condition]:
            raise InputError(
                f"{path} does not pair {utterance.label!r} with anything in the recording. Add a "
                "row for it, spelled as in the events table."
            )
    return valid


def _test(
    search: Search,
    decoder: UtteranceDecoder,
    blocks: list[Block],
    index: int,
    outcomes: dict[str, _Outcome],
) -> None:
    """Add one held-out block's results, at the labelled times and as they would come live."""
    block, training = blocks[index], blocks[:index] + blocks[index + 1 :]
    stream = UtteranceDecoderStream(decoder)
    decoded = [event for row in block.activity for event in stream.step(row)] + stream.finish()
    posteriors = {}

    def record(name: str, condition: str, scores: Scores, found: list[str]) -> _Outcome:
        outcome = outcomes[name]
        outcome.labels = list(search.vocabularies[condition])
        outcome.truth += search.truth(block, condition)
        outcome.onsets_s += [item.onset_s for item in block.of(condition)]
        outcome.scores["viterbi"].append(scores)
        outcome.edits += edit_distance([item.label for item in block.of(condition)], found)
        return outcome

    for condition, (_, _, classifier) in decoder.recognisers.items():
        scores = score_block(classifier, block, condition)
        posteriors[condition] = classifiers.normalise(scores, classifier.settings.smoothing)
        events = [event for event in decoded if event.condition == condition]
        found = [event.label_without_context for event in events]
        outcome = record(_NAMES[condition], condition, posteriors[condition], found)
        spans = [(to_frames(event.start_s), to_frames(event.end_s)) for event in events]
        actual = block.during(condition, MARGIN)
        outcome.detection.append(detection_score(spans, actual, len(block.of(condition))))
        direct = classifiers.classify_directly(training, block, condition, classifier.vocabulary)
        outcome.scores["direct"].append(direct)
        if condition == "heard":
            timed = classifiers.classify_by_timing(classifier, training, block)
            outcome.scores["known_timing"].append(timed)
    if decoder.context is not None:
        answers, questions = posteriors["spoken"], posteriors["heard"]
        informed = add_context(block, answers, questions, decoder.context, decoder.context_scale)
        record(_INFORMED, "spoken", informed, [x.label for x in decoded if x.condition == "spoken"])


def _figures(outcome: _Outcome, seed: int) -> dict[str, float]:
    truth, decided = np.array(outcome.truth), outcome.decided()
    in_time = np.argsort(outcome.onsets_s)
    hits = np.eye(len(outcome.labels))[decided[in_time]]
    test = shuffle_test(hits, truth[in_time], cross_validated=True, seed=seed)
    accuracy, chance, p_value, _ = test
    bits = cross_entropy(np.concatenate(outcome.scores["viterbi"]), outcome.truth)
    figures = {
        "count": len(truth),
        "accuracy": accuracy,
        "chance": float(chance.mean()),
        "p_value": p_value,
        "cross_entropy_bits": bits,
        "accuracy_rate": max(0.0, 1 - outcome.edits / len(truth)),
    }
    if outcome.detection:
        figures["detection_score"] = float(np.mean(outcome.detection))
    for method in sorted(outcome.scores.keys() - {"viterbi"}):
        figures[f"{method}_accuracy"] = float(np.mean(truth == outcome.decided(method)))
    return figures


def _findings(scores: dict[str, dict[str, float]]) -> list[str]:
    findings = [
        f"{_words(name)}: {row['accuracy']:.0%} at the labelled times (chance "
        f"{row['chance']:.0%}), and an accuracy rate of {row['accuracy_rate']:.0%} when the "
        "times are detected too."
        for name, row in scores.items()
    ]
    if _only_context_helps(scores):
        findings.append(
            "Answers alone are no better than chance, so this is no evidence that spoken answers "
            "are decoded: knowing the question is enough to beat chance."
        )
    return findings


def _only_context_helps(scores: dict[str, dict[str, float]]) -> bool:
    informed = scores.get(_INFORMED)
    return bool(informed and informed["p_value"] < SIGNIFICANCE <= scores["answers"]["p_value"])


def _words(key: str) -> str:
    return key.replace("_", " ").capitalize()


def _fill(scores: dict, outcomes: dict[str, _Outcome], settings: dict, report: Report) -> None:
    measures = next(iter(scores.values()))
    report.section("Scores").table(
        ("", *map(_words, scores)),
        [(_words(key), *(row.get(key) for row in scores.values())) for key in measures],
        "Held-out blocks. Accuracy is the HMMs' with Viterbi search, at the labelled times. The "
        "accuracy rate also counts missed and false detections.",
    )
    section = report.section("Confusions")
    for name, outcome in outcomes.items():
        counts = confusions(outcome.truth, outcome.decided(), len(outcome.labels))
        figure, axes = new_figure(height_in=min(2.6 + 0.1 * len(counts), 6.5))
        draw_confusions(axes, counts, outcome.labels, _words(name))
        section.figure(name, figure, data={"actual": outcome.labels, "decoded": counts})
    keys = next(iter(settings.values()))
    report.section("The saved decoder").table(
        ("", *map(_words, settings)),
        [(_words(key), *(row[key] for row in settings.values())) for key in keys],
        f"{FILE_NAME} is tuned and fitted on all the trials. Times are in 10 ms frames.",
    )
