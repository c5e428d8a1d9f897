"""Which texts are cued, which count as new, and which are too long."""

from pathlib import Path

import pytest

from bci_synth import (
    calibrate_decoder,
    load_settings,
    open_session,
    run_session,
    simulate_recording,
)
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.planning.new_run import draft_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings_layers import merge
from calibration import Trial, read_trials
from calibration.learnt_texts import words_of
from calibration.text_lists import built_in_list, read_text_list
from corpora.errors import InputError

SIMULATOR = {"ecog_channels": 6, "ecog_rate_hz": 500, "micro_channels": 0, "tuning": 4}
WORDS = {
    "voice": "english",
    "simulator": SIMULATOR,
    "decoder": {"mapper": "fixed", "buffer_s": 1},
    "protocol": {"kind": "words", "baseline_s": 1, "cue_s": 0, "rest_s": 0.7, "tempo": 2},
    "monitor": {"contamination": "off"},
}


def said(summary):
    return [each.trial.text for each in open_session(summary["folder"]).results if each.counts]


@pytest.fixture(scope="module")
def monday(tmp_path_factory):
    changes = merge(WORDS, {"session": {"duration_s": 26}})
    return run_session(None, changes, paced=False, out=tmp_path_factory.mktemp("monday"))


def test_a_later_day_cues_no_text_of_any_day_before(monday, tmp_path):
    changes = {"protocol": WORDS["protocol"], "session": {"duration_s": 12}}
    tuesday = run_session(None, changes, decoder=monday["folder"], paced=False, out=tmp_path)
    before = {*said(monday), *said(tuesday)}
    assert len(before) == len(said(monday)) + len(said(tuesday))
    assert len(load_decoder(tmp_path).examples) < len(said(monday))  # the others have left it
    for config in (None, tmp_path / "settings.toml"):
        request = RunRequest(config, {"protocol": {"kind": "words"}}, decoder=tmp_path)
        texts = draft_run(request).settings.protocol.texts
        assert len(texts) == 50 and before.isdisjoint(texts)


def test_a_learnt_text_comes_last_and_is_not_called_new(monday, tmp_path):
    texts = [f"{text.upper()}!" for text in said(monday)[:2]] + ["zebra", "jelly"]
    changes = {"protocol": WORDS["protocol"] | {"texts": texts, "repetitions": 1}}
    summary = run_session(None, changes, decoder=monday["folder"], paced=False, out=tmp_path)
    results = open_session(tmp_path).results
    assert [(r.trial.text in texts[:2], r.was_learnt) for r in results] == [
        *[(False, False)] * 2,
        *[(True, True)] * 2,
    ]
    assert summary["unassisted"]["learnt_texts"] == 2 and "not new" in summary["verdict"]
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("(said before)") == 2


@pytest.mark.parametrize("language", ["en", "fr"])
def test_our_lists_last_a_week_and_share_nothing_with_the_benchmark(language):
    table = Path(__file__).parents[3] / "benchmarks" / "everyday_sentences.tsv"
    tested = {words_of(line.split("\t")[1]) for line in table.read_text("utf-8").splitlines()}
    sentences, words = (
        {words_of(text) for text in read_text_list(built_in_list(name, language))}
        for name in ("sentences", "words")
    )
    assert len(sentences) >= 175 + 6 * 45 and len(words) >= 7 * 50
    assert tested.isdisjoint(sentences)


@pytest.mark.parametrize(("texts", "kind"), [("yes\nno", "words"), ("yes\nnot now", "sentences")])
def test_open_loop_on_a_list_is_that_list_in_silence(texts, kind, tmp_path):
    (tmp_path / "list.txt").write_text(texts)
    asked = {"kind": "open-loop", "text_list": tmp_path / "list.txt"}
    protocol = draft_run(RunRequest(changes={"protocol": asked})).settings.protocol
    assert (protocol.kind, protocol.silent, protocol.texts) == (kind, True, (*texts.split("\n"),))


def test_open_loop_on_the_settings_of_words_stays_words(monday):
    request = RunRequest(monday["folder"] / "settings.toml", {"protocol": {"kind": "open-loop"}})
    protocol = draft_run(request).settings.protocol
    assert (protocol.kind, protocol.silent) == ("words", True)


def test_a_text_too_long_for_its_trial_is_set_aside_and_a_book_is_refused(tmp_path):
    recording = simulate_recording(
        [], load_settings(None, {"simulator": SIMULATOR}).simulator, duration_s=16
    )

    def trials(words):
        texts = ["hello", "word " * words, "cold", "water", "yes"]
        return [Trial(1 + 3 * k, 2, text=text) for k, text in enumerate(texts)]

    changes = {"voice": "english", "decoder": {"mapper": "fixed"}}
    summary = calibrate_decoder(recording, trials(40), None, changes, out=tmp_path / "decoder")
    [problem] = summary["trial_problems"]
    assert (summary["trials"], problem["onset_s"]) == (4, 4) and "lasts 2.0 s" in problem["problem"]
    with pytest.raises(InputError, match=r"trial at 4 s.*limit is 5,000"):
        calibrate_decoder(recording, trials(20_000), None, changes, out=tmp_path / "never")
    (tmp_path / "book.tsv").write_text(f"onset\tduration\ttext\n1\t2\tyes\n4\t2\t{'word ' * 2000}")
    with pytest.raises(InputError, match=r"line 3.*limit is 5,000"):
        read_trials(tmp_path / "book.tsv")
