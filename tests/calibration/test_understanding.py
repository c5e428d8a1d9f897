"""The phoneme error, its interval, and the answers and next steps that follow from it."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from bci_synth import load_voice
from bci_synth.decoding.targets import TargetSpace
from bci_synth.tasks.speech.lateness import lateness_ms
from bci_synth.tasks.speech.phoneme_errors import count_phoneme_errors
from calibration import Trial
from calibration.intervals import interval_of_share
from calibration.pairing import Example
from calibration.text_lists import built_in_list, read_text_list
from calibration.understanding import (
    INTELLIGIBLE_ERROR,
    describe_understanding,
    judge_understanding,
)

TEXTS = read_text_list(built_in_list("sentences", "en"))
SPACE = TargetSpace(load_voice("english"), "mel", prosody=True)


@pytest.fixture(autouse=True)
def patient_recogniser(monkeypatch):
    monkeypatch.setattr("bci_synth.tasks.speech.phoneme_errors._BABBLE_MINUTES", 4)
    monkeypatch.setattr("calibration.phoneme_recogniser._FRAMES_A_PASS", 15_000)


def said(text):
    rest = np.tile(SPACE.rest, (20, 1))
    return np.vstack([rest, SPACE.template(text).values, rest])


def errors_of(ways, examples=()):
    """Each way turns a text into a sound."""
    pairs = [(text, way(text)) for way in ways for text in TEXTS[:8]]
    counts = count_phoneme_errors(pairs, SPACE.voice, None, examples)
    errors, phonemes = counts.reshape(len(ways), -1, 2).sum(axis=1).T
    return errors / phonemes


def test_clear_speech_has_few_errors_and_a_mumble_another_text_or_silence_many():
    clear, mumbled, other, silent = errors_of(
        [
            said,
            lambda text: gaussian_filter1d(said(text), 8, axis=0),
            lambda text: said(TEXTS[TEXTS.index(text) + 20]),
            lambda text: said(text) * (np.arange(28) != SPACE.loudness),
        ]
    )
    assert clear < 0.3 < INTELLIGIBLE_ERROR < mumbled and other > 0.7 and silent == 1


def test_with_a_microphone_the_recogniser_learns_that_speaker():
    def own(text):  # a timbre that is far from the voice's
        return said(text) * np.where(np.arange(28) < 25, (-1.0) ** np.arange(28), 1)

    examples = []
    for number, text in enumerate(TEXTS[30:70]):
        sound = own(text)
        trial, clean = Trial(0.0, len(sound) / 100, text=text), np.ones(len(sound), bool)
        examples.append(Example(number, sound, clean, (trial,), sound))
    assert errors_of([own], examples) < INTELLIGIBLE_ERROR < errors_of([own])


def test_an_interval_is_wilsons_for_single_answers_and_the_bootstraps_for_counts():
    assert interval_of_share(20 * [(1, 1)]) == pytest.approx((20 / (20 + 1.96**2), 1), abs=1e-4)
    right = np.random.default_rng(0).normal(50, 10, 100)
    expected = (right.mean() + 1.96 * np.array([-1, 1]) * right.std() / 10) / 100
    assert interval_of_share(np.c_[right, np.full(100, 100)]) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("errors", "trials", "shows", "learnt", "intelligible", "next_step"),
    [
        (4, 10, "decoding", 100, True, "move up"),
        (10, 10, "decoding", 100, False, r"record about \d+0 more trials"),
        (16, 10, "decoding", 100, False, "shorter list"),
        (16, 10, "decoding", 20, False, "record about 130 more"),
        (19, 10, "chance", 150, False, "other channels"),
        (19, 10, "chance", 20, False, "record about 80 more"),
        (4, 3, "decoding", 100, None, "has not learnt from"),
        (4, 0, "decoding", 100, None, "has not learnt from"),
        (4, 10, "leak", 100, False, "stop the leak"),
    ],
)
def test_each_answer_has_its_next_step(errors, trials, shows, learnt, intelligible, next_step):
    found = judge_understanding(trials * [(errors, 20)], shows, learnt)
    assert found["intelligible"] is intelligible and re.search(next_step, found["next_step"])
    assert found["phoneme_error"] == (errors / 20 if trials else None)
    assert ("It can be understood" in describe_understanding(found)) == bool(intelligible)


def test_lateness_is_the_lag_of_the_loudness_and_unknown_where_that_does_not_follow():
    spoken = [said(text)[:, -2] for text in TEXTS[:6]]
    assert lateness_ms([(np.roll(each, 3), each) for each in spoken]) == 30 + 20
    noise = np.random.default_rng(0).random
    assert lateness_ms([(noise(len(each)), each) for each in spoken]) is None
    assert lateness_ms([(0 * spoken[0], spoken[0])]) is lateness_ms([]) is None


def test_a_recognisers_words_decide_only_between_the_two_levels():
    answers = [
        [
            judge_understanding(10 * [(errors, 20)], "decoding", 100, words)
            for words in (None, 0.2, 0.8)
        ]
        for errors in (6, 10, 14)
    ]
    found = [[each["intelligible"] for each in row] for row in answers]
    assert found == [[True, True, True], [False, False, True], [False, False, False]]
