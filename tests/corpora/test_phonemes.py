import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora.errors import InputError
from corpora.phonetics.matching import partners
from corpora.phonetics.phonemes import (
    THESIS_PHONEMES,
    example_word,
    inventory,
    is_silence,
    normalise_labels,
    normalise_phoneme,
)
from corpora.phonetics.pronunciation import pronounce, read_aloud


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
        ("le dos et le bras est là", "fr", "lə do e lə bʁa ɛ la"),
        ("du lait et vingt et un", "fr", "dy lɛ e vɛ̃t e œ̃"),
        ("à 8h30", "fr", "a ɥitœʁtʁɑ̃t"),
        ("$3.50, $1", "en", "θɹi dɑlɝz fɪfti wʌn dɑlɝ"),
        ("The birch canoe.", "en", "ðə bɝtʃ kənu"),
        ("?!", "fr", ""),
    ],
)
def test_pronunciation(text, language, expected):
    assert " ".join("".join(word) for word in pronounce(text, language)) == expected


@pytest.mark.parametrize(
    ("language", "labels", "phonemes"),
    [
        (
            "en",
            "aj aw ej ow ɔj əw ʉː c cʰ cʷ ɟ ɟʷ ʎ ɲ ɱ ç pʰ tʲ t̪ d̪ ɾʲ ɫ̩ n̩ ɒː ɜː i ɪ u",
            "aɪ aʊ eɪ oʊ ɔɪ oʊ u k k k g g l n m h p t t d t l n ɑ ɝ i ɪ u",
        ),
        ("fr", "c ɟ ʎ mʲ ɲ ɑ̃", "k g l m ɲ ɑ̃"),
        ("en", "uh i u ii uu @ @@ a o oo ou ow dh y", "ʌ ɪ ʊ i u ə ɝ æ ɑ ɔ oʊ aʊ ð j"),
        ("en", "uh iy ow ah dh y", "ʊ i oʊ ʌ ð j"),
    ],
    ids=["English MFA", "French MFA", "MOCHA", "ARPAbet"],
)
def test_aligners_alphabets(language, labels, phonemes):
    expected = dict(zip(labels.split(), phonemes.split(), strict=True))
    assert normalise_labels(labels.split(), language) == expected


def test_the_corpus_settles_a_file_that_fits_two_alphabets():
    own = ["uh", "dh", "s"]
    assert normalise_labels(own, "en", ["ii", "@", *own])["uh"] == "ʌ"
    assert normalise_labels(own, "en", ["ih", "ax", *own])["uh"] == "ʊ"
    assert normalise_labels(["i", "s", "t"], "en", ["ii", "uh", "i", "s", "t"])["i"] == "ɪ"


def test_words_keep_their_spelling_stress_and_punctuation():
    words = read_aloud("Dr. Lee came at 10:30, in the\nrain? [HH AH0 L OW1]\0.", "en")
    assert [x.text + x.ending for x in words] == [
        "Dr.", "Lee", "came", "at", "10:30,", "in", "the", "rain?", "[HH AH0 L OW1].",
    ]  # fmt: skip
    assert (words[6].phonemes, words[7].stress, words[8].stress) == (
        ("ð", "ə"), (0, 1, 0), (0, 0, 0, 1),
    )  # fmt: skip
    assert pronounce("les amis") == [["l", "e", "z"], ["a", "m", "i"]]


@given(st.text("abcd", max_size=30), st.text("abcd", min_size=1, max_size=30))
def test_partners_keep_their_order(ours, theirs):
    places = partners(ours, theirs)
    assert len(places) == len(ours) and places == sorted(places)
    assert all(0 <= place < len(theirs) for place in places)
    assert partners(theirs, theirs) == list(range(len(theirs)))
