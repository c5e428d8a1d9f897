import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora.errors import InputError
from corpora.phonemes import (
    THESIS_PHONEMES,
    example_word,
    inventory,
    is_silence,
    normalise_labels,
    normalise_phoneme,
)
from corpora.pronunciation import pronounce


@pytest.mark.parametrize(
    ("language", "phoneme", "spellings"),
    [
        ("fr", "a", ["a", "/a/", " [a] ", "A", "A/", "ɑ", "aː", "AA1"]),
        ("fr", "ɛ", ["E", "ε", "/ε/", "EH", "è"]),
        ("fr", "ɑ̃", ["ã", "a~", "A~"]),
        ("fr", "ɔ̃", ["õ", "o~", "O~"]),
        ("fr", "ɛ̃", ["ẽ", "e~", "ε̃", "U~/"]),
        ("fr", "ʃ", ["S", "SH", "sh"]),
        ("fr", "ʁ", ["R", "r", "ʀ"]),
        ("fr", "y", ["y"]),
        ("en", "s", ["S", "s"]),
        ("en", "ə", ["AH0", "ax", "@"]),
        ("en", "ʌ", ["AH1", "ah"]),
        ("en", "tʃ", ["CH", "tS", "t͡ʃ"]),
    ],
)
def test_spellings_name_one_phoneme(language, phoneme, spellings):
    for spelling in spellings:
        for form in ("NFC", "NFD"):
            assert (
                normalise_phoneme(unicodedata.normalize(form, spelling), language=language)
                == phoneme
            )


@pytest.mark.parametrize("language", ["fr", "en"])
def test_each_phoneme_is_canonical_and_in_its_example_word(language):
    lacking = set()
    for phoneme in inventory(language):
        assert normalise_phoneme(phoneme, language=language) == phoneme
        if phoneme not in pronounce(example_word(phoneme, language), language)[0]:
            lacking.add(phoneme)
    assert lacking <= {"ɲ"}  # espeak-ng says "agneau" with /nj/
    assert len(set(THESIS_PHONEMES) & set(inventory("fr"))) == 21


def test_the_other_labels_settle_the_alphabet():
    assert normalise_labels(["S", "IY1", "DH", "sp"], "en")["S"] == "s"
    assert normalise_labels(["S", "@", "I", "{"], "en")["S"] == "ʃ"
    assert normalise_labels(["y", "iy", "ax"], "en")["y"] == "j"


@pytest.mark.parametrize(("label", "hint"), [("ou", "u as in"), ("I", "i as in"), ("θ", "SAMPA")])
def test_an_unknown_label_gets_a_suggestion(label, hint):
    with pytest.raises(InputError, match=hint):
        normalise_phoneme(label)


def test_silences():
    assert all(map(is_silence, ["", " ", "sil", "SP", "#", "<p:>", "{pause}"]))
    assert not any(map(is_silence, ["s", "p:", "{", "@"]))


@given(st.text(max_size=4), st.sampled_from(["fr", "en"]))
def test_any_label_is_a_phoneme_or_a_clear_error(label, language):
    try:
        assert normalise_phoneme(label, language=language) in inventory(language)
    except InputError as error:
        assert "not a phoneme" in str(error)


@pytest.mark.parametrize(
    ("text", "language", "expected"),
    [
        ("a, i, ou, u, é, è, in, y, eu, an, on", "fr", "a i u y e ɛ ɛ̃ i ø ɑ̃ ɔ̃"),
        ("A I OU IN", "fr", "a i u ɛ̃"),
        ("apa, oubou, igui, inchin", "fr", "apa ubu igi ɛ̃ʃɛ̃"),
        ("La nuit, le week-end", "fr", "la nɥi lə wikɛnd"),
        ("le [a s a] rouge", "fr", "lə asa ʁuʒ"),
        ("The birch canoe.", "en", "ðə bɝtʃ kənu"),
        ("?!", "fr", ""),
    ],
)
def test_pronunciation(text, language, expected):
    assert " ".join("".join(word) for word in pronounce(text, language)) == expected
