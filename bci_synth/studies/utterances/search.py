"""Hyperparameters by nested cross-validation: a block's never depend on that block."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from bci_synth.studies.utterances import classifiers
from bci_synth.studies.utterances.blocks import Block, pronunciations
from bci_synth.studies.utterances.classifiers import HmmClassifier, Scores, fit_hmm, normalise
from bci_synth.studies.utterances.decoder import Montage, Recogniser, UtteranceDecoder
from bci_synth.studies.utterances.detection import EventRule, fit_event_detector, rule_losses
from corpora.progress import Progress

Model = TypeVar("Model")
Outcome = TypeVar("Outcome")
Pair = tuple[int, int]  # a block that is left out altogether, and the one that validates

_SMOOTHINGS = np.geomspace(1e-4, 1, 17).tolist()
_CONTEXT_SCALES = np.geomspace(0.1, 10, 9).tolist()
_LOWEST_LOG_P = -50.0
_UNSEEN_PAIR = 0.05  # the weight of an answer that has not been seen to follow a question


class Search:
    """Tries every candidate once on each pair of blocks, then builds decoders from the outcomes."""

    def __init__(
        self,
        blocks: Sequence[Block],
        conditions: Sequence[str],
        valid: set[tuple[str, str]] | None,
        draws: int,
        seed: int,
        progress: Progress,
    ) -> None:
        self._blocks, self._valid = blocks, valid
        self.vocabularies = {name: pronunciations(blocks, name) for name in conditions}
        self._rules = {name: self._try_rules(name) for name in conditions}
        self._scores: dict[str, dict[classifiers.HmmSettings, dict[Pair, Scores]]] = {}
        random = np.random.default_rng(seed)
        for name in conditions:
            self._scores[name] = {}
            for done, settings in enumerate(classifiers.draw_settings(name, draws, random), 1):
                self._scores[name][settings] = self._try_classifier(name, settings)
                progress(f"Searching settings for {name} utterances", done, draws)

    def decoder(self, montage: Montage, without: int | None = None) -> UtteranceDecoder:
        """Tuned and fitted on all the blocks, or on all but one."""
        training = [block for index, block in enumerate(self._blocks) if index != without]
        recognisers, posteriors = {}, {}
        for name, vocabulary in self.vocabularies.items():
            losses = [x for pair, x in self._rules[name].items() if without in (None, pair[0])]
            rule = min(losses[0], key=lambda rule: sum(loss[rule] for loss in losses))
            settings, posteriors[name] = self._best_classifier(name, without)
            classifier = fit_hmm(training, name, vocabulary, settings)
            recognisers[name] = Recogniser(fit_event_detector(training, name), rule, classifier)
        if not any(item.is_reply for block in training for item in block.items):
            return UtteranceDecoder(montage, recognisers, None, 0.0)
        context, scale = self._context(training), self._best_scale(posteriors)
        return UtteranceDecoder(montage, recognisers, context, scale)

    def truth(self, block: Block, condition: str) -> list[int]:
        labels = list(self.vocabularies[condition])
        return [labels.index(item.label) for item in block.of(condition)]

    def _nested(
        self, fit: Callable[[list[Block]], Model], apply: Callable[[Model, Block], Outcome]
    ) -> dict[Pair, Outcome]:
        outcomes = {}
        for one, other in combinations(range(len(self._blocks)), 2):
            model = fit(self._others((one, other)))
            outcomes[one, other] = apply(model, self._blocks[other])
            outcomes[other, one] = apply(model, self._blocks[one])
        return outcomes

    def _others(self, pair: Pair) -> list[Block]:
        return [block for index, block in enumerate(self._blocks) if index not in pair]

    def _try_rules(self, condition: str) -> dict[Pair, dict[EventRule, float]]:
        return self._nested(
            lambda training: fit_event_detector(training, condition),
            lambda model, block: rule_losses(model, block, condition),
        )

    def _try_classifier(self, name: str, settings: classifiers.HmmSettings) -> dict[Pair, Scores]:
        return self._nested(
            lambda training: fit_hmm(training, name, self.vocabularies[name], settings),
            lambda classifier, block: score_block(classifier, block, name),
        )

    def _best_classifier(
        self, name: str, without: int | None
    ) -> tuple[classifiers.HmmSettings, dict[Pair, Scores]]:
        """The settings of least cross entropy, and their log posteriors in validation."""
        tried = self._scores[name]
        pairs = [pair for pair in self._rules[name] if without in (None, pair[0])]
        truth = [label for _, block in pairs for label in self.truth(self._blocks[block], name)]
        losses = {}
        for settings, scores in tried.items():
            pooled = np.concatenate([scores[pair] for pair in pairs])
            for smoothing in _SMOOTHINGS:
                losses[settings, smoothing] = _loss(normalise(pooled, smoothing), truth)
        settings, smoothing = min(losses, key=losses.__getitem__)
        posteriors = {pair: normalise(tried[settings][pair], smoothing) for pair in pairs}
        return settings._replace(smoothing=smoothing), posteriors

    def _best_scale(self, posteriors: dict[str, dict[Pair, Scores]]) -> float:
        contexts = {pair: self._context(self._others(pair)) for pair in posteriors["spoken"]}

        def loss(scale: float) -> float:
            informed, truth = [], []
            for pair, answers in posteriors["spoken"].items():
                block, context = self._blocks[pair[1]], contexts[pair]
                questions = posteriors["heard"][pair]
                informed.append(add_context(block, answers, questions, context, scale))
                truth += self.truth(block, "spoken")
            return _loss(np.concatenate(informed), truth)

        return min(_CONTEXT_SCALES, key=loss)

    def _context(self, training: Sequence[Block]) -> Scores:
        """A question's valid answers are equally likely: those listed, or else those seen."""
        valid = self._valid or {
            (block.items[index - 1].label, item.label)
            for block in training
            for index, item in enumerate(block.items)
            if item.is_reply
        }
        otherwise = 0.0 if self._valid else _UNSEEN_PAIR
        answers, questions = self.vocabularies["spoken"], self.vocabularies["heard"]
        weights = np.array(
            [[1 if (q, a) in valid else otherwise for a in answers] for q in questions]
        )
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)


def score_block(classifier: HmmClassifier, block: Block, condition: str) -> Scores:
    """(items, utterances), at the labelled times."""
    spans = [block.around(item) for item in block.of(condition)]
    return np.array([classifier.scores(block.activity, span) for span in spans])


def add_context(
    block: Block, answers: Scores, questions: Scores, context: Scores, scale: float
) -> Scores:
    """The log posteriors of a block's answers, each given the question that it replies to."""
    asked = np.cumsum([item.condition == "heard" for item in block.items]) - 1
    spoken = [(x, at) for x, at in zip(block.items, asked, strict=True) if x.condition == "spoken"]
    rows = [
        classifiers.with_context(row, questions[at], context, scale) if item.is_reply else row
        for row, (item, at) in zip(answers, spoken, strict=True)
    ]
    return np.array(rows)


def cross_entropy(log_posteriors: Scores, truth: Sequence[int]) -> float:
    """The mean surprise at the actual utterance, in bits."""
    return float(-np.mean(log_posteriors[np.arange(len(truth)), truth]) / np.log(2))


def _loss(log_posteriors: Scores, truth: Sequence[int]) -> float:
    """Cross entropy, as if one more trial had been some other utterance.

    Otherwise a validation with no error would ask for certainty, which one later error punishes.
    """
    doubt = -np.mean(np.maximum(log_posteriors, _LOWEST_LOG_P)) / np.log(2)
    return cross_entropy(log_posteriors, truth) + float(doubt) / len(truth)
