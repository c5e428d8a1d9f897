"""Whisper itself is too large for the tests: benchmarks/sentences.py runs it."""

import sys
from unittest.mock import MagicMock

import numpy as np
import pytest

from bci_synth.voices import listener
from bci_synth.voices.listener import score_words
from corpora import InputError


@pytest.mark.parametrize(
    ("text", "heard", "language", "words", "errors"),
    [
        ("It’s a well-known fact.", " it's a WELL known fact", "en", 5, 0),
        ("I have two cats", "have 2 hats now", "en", 4, 3),
        ("right here", "write here", "en", 2, 1),
        ("Un œuf, l'été", "un oeuf l'e\u0301te\u0301", "fr", 3, 0),
        ("twenty one pounds in nineteen eighty-seven", "£21 in 1987", "en", 7, 0),
        ("21 ans et une heure", "vingt et un ans et 1 heure", "fr", 7, 0),
        ("twenty one", "22", "en", 2, 1),
        ("jeg er 2", "jeg er 2", "nb", 3, 0),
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


def test_whisper_gets_its_own_code_for_a_language_or_is_not_asked():
    whisper = object.__new__(listener.Listener)
    whisper.name, whisper._processor, whisper._model = "whisper", MagicMock(), MagicMock()
    whisper._model.generation_config.lang_to_id = {"<|no|>": 1, "<|zh|>": 2, "<|en|>": 3}
    for ours, its in (("nb", "no"), ("cmn", "zh"), ("en-GB", "en")):
        whisper.hear(np.ones(1600), 16000, ours)
        assert whisper._model.generate.call_args.kwargs["language"] == its
    with pytest.raises(InputError, match="does not know the language 'eo'"):
        whisper.hear(np.ones(1600), 16000, "eo")
