"""Scores trials of text, off the real-time path."""

from collections.abc import Sequence

import numpy as np

from bci_synth.core.events import TextScored, TextSpoken
from bci_synth.decoding.targets import TargetSpace
from calibration.text_score import common_frames, fits_in_window
from corpora.progress import Progress, no_progress


class TextJudge:
    """`texts` are those in use. Where markers bring others, all trials are scored again at the end:
    until then a trial had its own text among the choices, but not those that came after it.
    """

    def __init__(self, space: TargetSpace, language: str | None, texts: Sequence[str]) -> None:
        self._space, self._language = space, language
        self._texts = dict.fromkeys(texts)
        self._unforeseen = False
        self._utterances: list[TextSpoken] = []

    def handle(self, messages: Sequence[object]) -> list[TextScored]:
        scores = []
        for utterance in messages:
            assert isinstance(utterance, TextSpoken)
            self._unforeseen |= utterance.text not in self._texts
            self._texts[utterance.text] = None
            scores += self._score(utterance)  # by the earlier trials' lengths, not by its own
            self._utterances.append(utterance)
        return scores

    def finish(
        self, messages: Sequence[object], progress: Progress = no_progress
    ) -> list[TextScored]:
        scores = self.handle(messages)
        if self._unforeseen:
            return [score for utterance in self._utterances for score in self._score(utterance)]
        return scores

    def _score(self, utterance: TextSpoken) -> list[TextScored]:
        if utterance.likeness is None or not self._utterances or len(self._texts) < 2:
            return []
        frames = common_frames([len(each.output) for each in self._utterances])
        templates = [self._space.template(text, self._language) for text in self._texts]
        [fits] = fits_in_window([utterance.output], frames, templates, utterance.likeness)
        return [TextScored(utterance.attempt, list(self._texts)[np.argmax(fits)], len(fits))]
