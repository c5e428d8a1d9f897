"""Typed text is said as a person would say it, or gets a note."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora import InputError
from corpora.phonetics import espeak
from corpora.phonetics.pronunciation import pronounce, read_aloud
from corpora.phonetics.spoken_form import spoken_form
from corpora.phonetics.text_notes import notes_on_texts
from corpora.text_files import Verbatim

ENGLISH = {
    "GIVE IT TO US": "give it to us",
    "Please GIVE IT TO US": "please give it to us",
    "DR. LEE": "doctor Lee",
    "I donʼt, I don`t": "I don't, I don't",
    "1/2 a cup": "half a cup",
    "1½ or 3/4": "one and a half or three quarters",
    "2 + 2 = 4": "two plus two equals four",
    "£5.50, $1": "five pounds fifty, one dollar",
    "I love you ❤️": "I love you",
    "No. 5, e.g. this": "number five, for example this",
    "5-10 kg": "five to ten kilograms",
    "at 7:00": "at seven o'clock",
    "2026-03-02": "March second twenty twenty-six",
    "wa\u00adter": "water",
}
FRENCH = {
    "Jʼai soif": "j'ai soif",
    "le 2e, la 1re, le XIXe": "le deuxième, la première, le dix-neuvième",
    "Ver de terre": "ver de terre",
    "-5": "moins cinq",
    "12/03/1987": "douze mars 1987",
    "2,50 €": "deux euros cinquante",
    "n° 3/4": "numéro trois quarts",
}


def sounds(text, language):
    return "".join("".join(word.phonemes) + word.ending for word in read_aloud(text, language))


@pytest.mark.parametrize(
    ("language", "typed", "said"),
    [*(("en", *pair) for pair in ENGLISH.items()), *(("fr", *pair) for pair in FRENCH.items())],
)
def test_it_sounds_as_if_it_were_written_out(language, typed, said):
    assert sounds(typed, language) == sounds(Verbatim(said), language)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("On a eu", "ɔ̃n a y"),
        ("rythme mythe bruns", "ʁitm mit bʁœ̃"),
        ("qu'hier", "kjɛʁ"),
        ("la menthe, le zénith", "la mɑ̃t lə zenit"),
    ],
)
def test_french_words_are_read_as_french(text, expected):
    assert " ".join(map("".join, pronounce(text, "fr"))) == expected


def test_initials_make_no_pause_and_an_acronym_is_spelt():
    words = read_aloud("At 7 a.m. the IT man came.", "en")
    assert [word.ending for word in words] == [""] * 6 + ["."]
    assert ["".join(words[n].phonemes) for n in (2, 4)] == ["eɪɛm", "aɪti"]


def test_a_verbatim_text_is_read_as_it_always_was():
    assert pronounce(Verbatim("US 1/2"), "en")[0] == ["j", "u", "ɛ", "s"]


@pytest.mark.parametrize("code", ["en-gb", "en-GB", "fr-fr", "zh", "no"])
def test_the_usual_codes_of_languages_are_known(code):
    assert read_aloud("2", "en", code)


def test_words_in_square_brackets_are_explained():
    with pytest.raises(InputError, match="Square brackets mean phonemes"):
        read_aloud("lead [as in metal]", "en")


@pytest.mark.parametrize(
    ("texts", "language", "note"),
    [
        (["J'ai très soif ce matin.", "Ouvrez la fenêtre."], "en", "language 'fr'"),
        (["Ik heb dorst.", "Mag het raam even open?"], "fr", "language 'nl'"),
        (["I love you ❤️"], "en", "not said: ❤"),
        (["le parking", "le rythme"], "fr", "foreign ones: parking."),
        (["on 12/03/1987"], "en", "either could be the month"),
        (["Please open the window.", "It is 12/25/2020."], "en-gb", None),
        (["a, i, ou, in", "apa", "[a s a]"], "fr", None),
    ],
)
def test_notes(texts, language, note):
    notes = notes_on_texts(texts, language)
    assert [note in said for said in notes] == [True] * bool(note)


@given(st.text("0129/-+.,:$£€ eèrIXa.m°½²'", max_size=14) | st.text(max_size=8))
def test_any_text_has_a_spoken_form_without_pictures(text):
    for language in ("en", "fr", "nl"):
        assert "❤" not in spoken_form(text + "❤", language)


def test_a_library_that_cannot_be_loaded_names_the_remedy(monkeypatch):
    monkeypatch.setattr(espeak.espeakng_loader, "get_library_path", lambda: "absent.dll")
    with pytest.raises(InputError, match="MSVCP140"):
        espeak._library.__wrapped__()
