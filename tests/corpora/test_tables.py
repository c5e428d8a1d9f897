import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora import tables
from corpora.errors import InputError
from corpora.tables import SECONDS, parse_table, read_table, write_table


def onsets(text):
    return parse_table(text, "t.csv", ["onset", "name"]).numbers("onset", SECONDS).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "onset,name\n1.5,a\n1234.25,b\n",
        "onset;name\n1,5;a\n1.234,25;b",
        'onset,name\n"1,5",a\n"1234,25",b\n',
        "sep=;\n Name ; ONSET \na ; 1,5\nb ; 1\u202f234,25\n",
        "Participant 3, day 2\n\nonset\tname\t\n\n1.5\ta\t\n\t\t\n---\t---\n1,234.25\tb\n",
        "onset (ms)|name\n1500|a\n# a remark, with a comma\n1.23425e6|b\n",
        "onset,name\nms,\n1500,a\n1234250,b\n",
        "onset  name\n1.5s   a\n1234250ms b\n",
    ],
)
def test_tables_as_people_save_them(text):
    assert onsets(text) == pytest.approx([1.5, 1234.25])


def test_three_decimals_are_settled_by_the_other_numbers():
    assert onsets("onset\tname\n10,161\ta\n0,5\tb\n") == [10.161, 0.5]
    assert onsets("onset;name\n10,161;a\n") == [10.161]
    assert onsets("onset\tname\n10.161\ta\n") == [10.161]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("start,name\n1,a\n", "no column named onset"),
        ("onset,name\n1,5,a\n", "line 2: 3 cells under 2 headings"),
        ("onset\tname\n950\ta\n1,234\tb\n", "line 3: .* thousands"),
        ("onset;name\n0,5;a\n1.234;b\n", "line 3: .* thousands"),
        ("onset,name\n\nn/a,a\n", "line 3: .* missing"),
        ("onset,name\ninf,a\n", "not a number"),
        ("onset,name\n1e999,a\n", "not a number"),
        ("onset (samples),name\n1,a\n", "'samples', which is not a known unit"),
        ("onset,Onset,name\n1,2,a\n", "one column named 'onset' and has 2"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        onsets(text)


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit"):
        onsets("onset,name\n" + "1,a\n" * 4)


def test_an_alias_never_hides_the_real_column():
    aliases = {"label": "name"}
    assert parse_table("Label\nx\n", "t", ["name"], aliases).texts("name") == ["x"]
    assert parse_table("label,name\nx,y\n", "t", ["name"], aliases).texts("name") == ["y"]


def test_written_text_cannot_run_as_a_formula(tmp_path):
    write_table(tmp_path / "t.csv", ["=name", "value"], [["@SUM(A1)", -1.5], ["ɛ", None]])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [["'=name", "value"], ["'@SUM(A1)", "-1.5"], ["ɛ", ""]]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5))
def test_numbers_are_read_exactly(values):
    assert onsets("onset,name\n" + "".join(f"{value!r},a\n" for value in values)) == values


@given(st.text('01.,;\t"\n -eona/(', max_size=30))
def test_any_body_gives_finite_numbers_or_a_message(body):
    try:
        assert np.isfinite(onsets("onset;name\n" + body)).all()
    except InputError as error:
        assert "t.csv" in str(error)


def test_outside_tables_match_pandas(outside_data):
    pandas = pytest.importorskip("pandas")
    paths = sorted((outside_data / "formats" / "events").glob("*.tsv"))
    assert len(paths) == 2
    for path in paths:
        expected = pandas.read_csv(path, sep="\t")
        table = read_table(path, list(expected))
        for column in expected:
            if expected[column].dtype.kind in "if":
                np.testing.assert_allclose(table.numbers(column, missing_ok=True), expected[column])
            else:
                assert table.texts(column) == expected[column].tolist()
