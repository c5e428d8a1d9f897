import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora import text_files as text
from corpora.errors import InputError
from corpora.text_files import decode_text, read_text

FRENCH = "l’été à Nîmes\n5 µV, cœur\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", "utf-16-le", "utf-16-be"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_text(encoding, newline):
    assert decode_text(FRENCH.replace("\n", newline).encode(encoding), "f") == FRENCH


def test_accents_are_composed():
    assert decode_text("e\u0301".encode(), "f") == "é"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("one\nгласный\n".encode("cp1251"), "line 2: cannot tell"),
        ("ɛ\nɔ\n".encode() + b"\xff", "line 3: cannot tell"),
        (b"PK\x03\x04....", "workbook"),
        (b"abcdef\0\0gh", "NUL"),
    ],
)
def test_what_cannot_be_decoded_names_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data, "f")


def test_a_missing_or_huge_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Cannot read"):
        read_text(tmp_path / "absent.txt")
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 10)
    (tmp_path / "big.txt").write_text("x" * 11)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "big.txt")


@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_a_message(data):
    try:
        decoded = decode_text(data, "the file")
    except InputError as error:
        assert "the file" in str(error)
    else:
        assert not {"\r", "\0"} & set(decoded)
