"""Both answers, in a run's summary and report, in the week's page and in an evaluation."""

import html
import json
import re

import pytest

from bci_synth import evaluate_decoding, run_session
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech import assessment
from calibration.text_lists import built_in_list, read_text_list
from tests.bci_synth.loop.test_sentences import SMALL

INVENTION = "<b>an invention</b>"


class Inventor:
    def __init__(self, model):
        pass

    def hear(self, sound, rate_hz, language):
        return INVENTION


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    texts = read_text_list(built_in_list("sentences", "en"))[:18]
    changes = {"protocol": {"texts": texts, "repetitions": 1}, "simulator": {"overt": True}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(assessment, "listener_is_installed", lambda: True)
        patch.setattr(assessment, "Listener", Inventor)
        out = tmp_path_factory.mktemp("week") / "day"
        return run_session(None, merge(SMALL, changes), paced=False, out=out)


def test_a_voice_that_tells_texts_apart_but_mumbles_is_not_green(summary):
    low, high = summary["phoneme_error_interval"]
    assert summary["unassisted"]["working"] and summary["intelligible"] is False
    assert low < summary["phoneme_error"] < high and summary["new_trials"] == 9
    assert re.search("carries information.*cannot be understood.*Next: ", summary["verdict"])
    assert read_outcome(summary["folder"]).level == "warning"
    assert read_outcome(summary["folder"], summary | {"intelligible": True}).level == "good"
    assert -50 < summary["voice_late_ms"] < 100


def test_a_transcript_is_only_shown_folded_and_as_a_guess(summary):
    page = (summary["folder"] / "report.html").read_text("utf-8")
    [folded] = re.findall("<details>.*?</details>", page, re.DOTALL)
    assert "guesses" in folded and html.escape(INVENTION) in folded
    assert "an invention" not in page.replace(folded, "")
    assert summary["recogniser"]["words_heard"] == 0


def test_the_week_has_both_answers_and_their_intervals(summary, cli, tmp_path):
    printed = cli("sessions", summary["folder"].parent, "--out", "week").out
    week = json.loads((tmp_path / "week" / "summary.json").read_text("utf-8"))
    [row] = week["sessions"]
    assert row["accuracy_interval"][0] < row["accuracy"] <= row["accuracy_interval"][1]
    assert row["phoneme_error"] == summary["phoneme_error"]
    assert "0 of the 1 of text could be understood" in week["verdict"] and "Next:" in printed
    page = (tmp_path / "week" / "report.html").read_text("utf-8")
    assert "Information only" in page and 'class="box warning"' in page


def test_an_evaluation_gives_the_same_two_answers(summary, unpainted, tmp_path):
    options = {"folds": 2, "permutations": 20, "listener": None}
    found = evaluate_decoding(summary["folder"], out=tmp_path, **options)
    assert (found["new_trials"], found["intelligible"]) == (18, False)
    assert "cannot be understood" in found["verdict"] and found["voice_late_ms"] is not None
