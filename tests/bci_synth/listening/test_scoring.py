"""The design, the marking, the intervals and the listeners' files, without a session."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth.listening.design import draw_items
from bci_synth.listening.marking import Marker
from calibration.intervals import interval_of_crossed_share


def drawn(sentences, lengths, **options):
    return draw_items(sentences, lengths, **options, random=np.random.default_rng(0))


@given(st.lists(st.integers(0, 20), min_size=1), st.integers(1, 30), st.sampled_from([None, 2, 5]))
def test_no_listener_meets_a_sentence_twice(sentences, most, choices):
    for page in drawn(sentences, sentences, listeners=7, most=most, choices=choices):
        met = [sentences[clip] for item in page for clip in item.options or [item.clip]]
        assert len(met) == len(set(met))
        assert len(page) == min(most, len(set(sentences)) // (choices or 1))


def test_sentences_and_their_clips_are_heard_equally_often():
    pages = drawn([*range(10), *range(10)], [1] * 20, listeners=10, most=4, choices=None)
    assert Counter(item.clip for page in pages for item in page) == dict.fromkeys(range(20), 2)


def test_a_listener_who_ignores_the_sound_can_only_guess():
    lengths = np.random.default_rng(1).permutation(42)
    pages = drawn(range(42), lengths, listeners=401, most=60, choices=4)
    items = [item for page in pages for item in page]
    positions = [item.options.index(item.clip) for item in items]
    ranks = [sorted(item.options, key=lengths.__getitem__).index(item.clip) for item in items]
    for clue in (positions, ranks):
        np.testing.assert_allclose(np.bincount(clue) / len(items), 0.25, atol=0.025)
    assert max(np.ptp(lengths[list(item.options)]) for item in items) <= 5


@pytest.mark.parametrize(
    ("language", "text", "answer", "words", "phonemes"),
    [
        ("en", "I have two cats.", "i HAVE 2 cats!!", 0, 0),
        ("en", "They're over there, I know.", "their over they’re eye no", 0, 0),
        ("en", "Don't eat ice cream today.", "dont eat icecream to day", 0, 0),
        ("en", "The cat sat.", "the bat sat down", 2, 4),
        ("en", "Big cats sleep.", " ?? ", 3, 11),
        ("en", "Big cats sleep.", "[cats] big sleep", 2, 6),
        ("fr", "L'été est très chaud.", "l ete et tres chaud", 0, 0),
        ("fr", "Les enfants ont un verre.", "les enfant on 1 vert", 0, 0),
        ("fr", "J'ai vingt et un ans.", "jai 21 ans", 0, 0),
        ("fr", "Il a mangé du pain.", "il à manger du bain", 1, 1),
        ("fr", "Le chat", "les chats", 1, 1),
    ],
)
def test_what_was_heard_is_marked_and_not_its_spelling(language, text, answer, words, phonemes):
    marks = Marker(language, language).mark(text, answer)
    assert (marks.word_errors, marks.phoneme_errors) == (words, phonemes)


@given(st.text(max_size=30), st.sampled_from(["en", "fr"]))
def test_anything_can_be_typed(answer, language):
    marks = Marker(language, language).mark("Paris taxi", answer)
    assert marks.words == 2 and marks.word_errors <= max(marks.word_errors_as_spelled, 2) + 1


@pytest.mark.parametrize(("of_listeners", "of_texts"), [(1.0, 0.1), (0.1, 1.0)])
def test_intervals_cover_the_truth_whether_listeners_or_texts_differ(of_listeners, of_texts):
    random, (listeners, texts) = np.random.default_rng(0), np.indices((12, 20)).reshape(2, -1)
    covered, widths = 0, []
    for _ in range(60):
        odds = random.normal(0, of_listeners, 12)[listeners] + random.normal(0, of_texts, 20)[texts]
        counts = np.c_[random.binomial(6, 1 / (1 + np.exp(odds))), np.full(len(odds), 6)]
        low, high = interval_of_crossed_share(counts, listeners, texts)
        covered += low < 0.5 < high
        widths.append(high - low)
    assert covered >= 52 and np.mean(widths) < 0.32


def test_a_few_perfect_answers_leave_doubt():
    assert interval_of_crossed_share([(1, 1)] * 4, list("aabb"), range(4))[0] < 0.52


@pytest.fixture
def saved(cli):
    """Writes a listener's file, for a test of two clips in the folder t. It pins format 1."""
    clips = [
        {"text": text, "sentence": n, "session": "s", "onset_s": n, "silent": False}
        for n, text in enumerate(["big cat", "café noir"])
    ]
    items = [{"clip": 0, "options": []}, {"clip": 1, "options": []}]
    facts = {"test": "x", "simulated": False, "language": "en", "text_language": "en"}
    facts |= {"choices": None, "decoders": ["ridge regression"], "doubts": []}
    for folder in ("t", "back"):
        Path(folder).mkdir()
    key = {"format_version": 1, **facts, "clips": clips, "listeners": dict.fromkeys("ABC", items)}
    Path("t/key.json").write_text(json.dumps(key))

    def write(name, listener, *answers, encoding="utf-8", **changes):
        listed = [{"clip": n, "answer": x, "plays": 1} for n, x in enumerate(answers, 1)]
        content = {"format_version": 1, "test": "x", "listener": listener, "answers": listed}
        Path("back", name).write_text(json.dumps(content | changes, ensure_ascii=False), encoding)

    return write


def test_each_page_counts_once_and_every_other_file_is_explained(cli, saved):
    saved("a-early.json", "A", "big cat")
    saved("a.json", "A", "big cat", "café", encoding="utf-16")
    saved("a2.json", "A", "no", "idea")
    saved("b.json.txt", "B", "", "")
    saved("foreign.json", "C", "big cat", test="y")
    saved("later.json", "C", "big cat", format_version=2)
    saved("long.json", "C", "big", "cat", "more")
    saved("stranger.json", "D", "big cat")
    saved("unbegun.json", "C")
    for name, content in {"cut": b'{"format_version": 1, "te', "list": b"[]", "none": b""}.items():
        Path(f"back/{name}.json").write_bytes(content)
    done = cli("listening", "score", "t", "back", "back/a.json", "--out", "s")
    summary = json.loads(Path("s/summary.json").read_text("utf-8"))
    assert (summary["listeners"], summary["word_error_rate"]) == (2, 5 / 8)
    reasons = {"a-early": "also in", "a2": "Two people", "foreign": "another test"}
    reasons |= {"later": "Upgrade", "long": "edited", "stranger": "edited", "unbegun": "no answer"}
    reasons |= dict.fromkeys(("cut", "list", "none"), "damaged")
    left_out = {Path(path).stem: why for path, why in summary["files_left_out"].items()}
    assert left_out.keys() == reasons.keys() and all(reasons[n] in left_out[n] for n in reasons)
    assert "B left every answer empty" in done.out and "No answers from C" in done.out
    assert "another test" in cli("listening", "score", "t", "back/foreign.json").err
    assert "does not exist" in cli("listening", "score", "t", "back/a.json", "typo").err
