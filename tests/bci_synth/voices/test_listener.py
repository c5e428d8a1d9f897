"""Whisper itself is too large for the tests: benchmarks/sentences.py runs it."""

import sys

import numpy as np
import pytest

from bci_synth.voices import listener
from bci_synth.voices.listener import score_words


@pytest.mark.parametrize(
    ("text", "heard", "language", "words", "errors"),
    [
        ("It’s a well-known fact.", " it's a WELL known fact", "en", 5, 0),
        ("I have two cats", "have 2 hats now", "en", 4, 3),
        ("right here", "write here", "en", 2, 1),
        ("Un œuf, l'été", "un oeuf l'e\u0301te\u0301", "fr", 3, 0),
        ("oui", "", "fr", 1, 1),
    ],
)
def test_word_errors(text, heard, language, words, errors):
    score = score_words([text], [heard], language)
    assert (score.words, score.errors, score.words_heard) == (words, errors, 1 - errors / words)


def test_a_long_sound_is_cut_in_its_pauses():
    sound = np.random.default_rng(0).normal(size=70 * 16000)
    for pause_s in (20, 45):
        sound[pause_s * 16000 :][:3200] = 0
    assert [len(part) // 16000 for part in listener._parts(sound)] == [20, 25, 24]


def test_without_the_extra_the_remedy_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    result = cli("voice", "say", "--text", "la", "--listener", "openai/whisper-base")
    assert result.code == 2
    assert 'pip install ".[listener]"' in result.err
