"""Lists of texts, however they were saved, and how long their trials are."""

import json

import pytest

from bci_synth import open_session, replay_session, run_session
from calibration.protocols.text_trials import speaking_s
from calibration.settings import ProtocolSettings
from calibration.text_lists import read_text_list
from corpora import InputError

TEXTS = ("Yes, please.", 'Say "no".', "I am cold.")


@pytest.mark.parametrize(
    "content",
    [
        'Yes, please.\nSay "no".\nI am cold.',
        '"Yes, please."\n"Say ""no""."\nI am cold.',
        'Sentence\n"Yes, please."\n"Say ""no""."\nI am cold.',
        'My list\nSentence\n"Yes,\nplease."\n"Say ""no""."\nI am cold.',
        'id,sentence\n1,"Yes, please."\n2,"Say ""no""."\n3,I am cold.',
        '1,"Yes, please."\n2,"Say ""no""."\n3,I am cold.',
        'sep=;\nMy list;;\n;;\nkind;Text;\nask;Yes, please.;\nask;"Say ""no"".";\ntell;I am cold.;',
        'Yes, please.;;\n"Say ""no"".";;\n;;\nI am cold.;;',
        's01\tYes, please.\ns02\tSay "no".\ns03\tI am cold.\n',
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "list.csv").write_text(content, "utf-8-sig")
    assert read_text_list(tmp_path / "list.csv") == TEXTS


@pytest.mark.parametrize("texts", [("Yes, please.", "No, thanks."), ("word", "text"), ("1", "2")])
def test_plain_lines_are_not_taken_for_a_table(tmp_path, texts):
    (tmp_path / "list.txt").write_text("\n".join(texts))
    assert read_text_list(tmp_path / "list.txt") == texts


@pytest.mark.parametrize(
    ("content", "message"),
    [("yes;oui\nno;non", "several columns"), ("id,text\n1,Yes, please.", "line 2: 3 cells")],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, content, message):
    (tmp_path / "list.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_text_list(tmp_path / "list.csv")


def test_a_number_gets_the_time_that_its_words_take():
    settings = ProtocolSettings(language="en")
    written_out = speaking_s("seven hundred and seventy-seven pounds", settings)
    assert speaking_s("£777", settings) == pytest.approx(written_out, rel=0.2)


def test_a_session_from_before_texts_were_prepared_replays_identically(tmp_path):
    protocol = {"kind": "words", "texts": ["IT IS", "£7"], "timing": "highlight", "baseline_s": 0.5}
    changes = {
        "voice": "english",
        "protocol": protocol | {"reading": "verbatim", "cue_s": 0.1},
        "simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0},
        "session": {"duration_s": 6},
    }
    run_session(changes=changes, paced=False, out=tmp_path / "run")
    assert open_session(tmp_path / "run").sound().any()
    path = tmp_path / "run" / "session.json"
    header = json.loads(path.read_text("utf-8"))
    del header["settings"]["protocol"]["reading"]
    for version, is_identical in ((3, True), (4, False)):
        path.write_text(json.dumps(header | {"format_version": version}), "utf-8")
        replayed = replay_session(tmp_path / "run", out=tmp_path / str(version))
        assert replayed["identical"] == is_identical
