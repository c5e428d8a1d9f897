import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import studies
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.output.detector import SpeechDetector
from bci_synth.simulation.speech_files import write_speech
from bci_synth.studies.utterances import classifiers
from bci_synth.studies.utterances.decoder import load_decoder
from bci_synth.studies.utterances.detection import Debouncer, debounced, detected
from bci_synth.studies.utterances.study import _findings
from corpora.errors import InputError
from corpora.tables import read_table

SAMPLE = Path(__file__).parents[2] / "samples" / "utterance_decoder_v1"


@pytest.fixture(scope="module")
def trained(example):
    made = example("utterances", 130, 32, 4)
    result = studies.classify_utterances(
        made.recording, phones=made.phones, events=made.events, context=made.context, draws=1
    )
    return result.summary, result.write(made.folder / "result").parent


@given(st.integers(0, 10_000), st.integers(2, 4), st.integers(4, 7))
def test_a_chains_score_is_the_best_of_all_its_alignments(seed, states, frames):
    random = np.random.default_rng(seed)
    emitted, columns = random.normal(size=(frames, 3)), random.integers(3, size=states)
    totals = []
    for changes in combinations(range(1, frames), states - 1):
        path = np.searchsorted(changes, np.arange(frames), "right")
        moves = (states - 1) * np.log(0.3) + (changes[-1] - states + 1) * np.log(0.7)
        totals.append(emitted[np.arange(frames), columns[path]].sum() + moves)
    assert classifiers.chain_score(emitted, columns, 0.7) == pytest.approx(max(totals))


def test_context_follows_bayes_rule():
    context = np.array([[0.5, 0.5, 0], [0, 0, 1]])
    posterior = classifiers.with_context(np.log([0.3, 0.2, 0.5]), np.log([0.9, 0.1]), context, 1)
    np.testing.assert_allclose(np.exp(posterior), np.array([0.135, 0.09, 0.05]) / 0.275)


def test_debouncing_ignores_blips_and_keeps_the_true_edges():
    frames = [mark == "#" for mark in "..##..####.###....#.."]
    assert list(filter(None, map(Debouncer(3).step, frames))) == [(6, 14)]


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_the_search_finds_the_events_that_the_live_detector_would(seed, frames):
    level = 0.5 + np.sin(np.random.default_rng(seed).normal(0, 0.4, (300, 1)).cumsum(axis=0))
    one, zero = np.ones((1, 1)), np.zeros(1)
    live = SpeechDetector(LinearModel(one, zero, 0 * one, one, zero, one)).process(level)
    assert detected(level[:, 0]).tolist() == live.tolist()
    assert debounced(live, frames) == list(filter(None, map(Debouncer(frames).step, live)))


def test_it_finds_the_utterances_and_context_helps(trained):
    summary, _ = trained
    questions, alone, informed = (
        summary[k] for k in ("questions", "answers", "answers_with_context")
    )
    for key in ("accuracy", "direct_accuracy", "known_timing_accuracy", "detection_score"):
        assert questions[key] > 0.7
    assert informed["accuracy"] > alone["accuracy"] > 3 * alone["chance"]
    assert informed["cross_entropy_bits"] < alone["cross_entropy_bits"]


def test_it_is_at_chance_with_nothing_planted(example):
    made = example("utterances", 80, 4, 0)
    summary = studies.classify_utterances(
        made.recording, phones=made.phones, events=made.events, draws=1
    ).summary
    assert summary["p_value"] > 0.05 and summary["questions"]["p_value"] > 0.05


@pytest.mark.parametrize("alone_p", [0.001, 0.4])
def test_answers_that_only_the_question_gives_away_are_pointed_out(alone_p):
    row = {"accuracy": 0.25, "chance": 0.06, "accuracy_rate": 0.2, "p_value": 0.001}
    scores = {"questions": row, "answers": row | {"p_value": alone_p}, "answers_with_context": row}
    assert ("knowing the question" in _findings(scores)[-1]) == (alone_p > 0.05)


def test_live_it_decodes_what_it_decodes_from_the_file(example, trained, lsl_namespace):
    made, (_, decoder) = example("utterances", 10, 32, 4), trained
    write_speech(made.speech, made.folder)
    offline = list(studies.follow_utterances(decoder, made.folder / "recording.nwb", duration_s=7))
    question = made.speech.script.utterances[0]
    ending = [event for event in offline if 0 < event.end_s - question.end_s < 0.8]
    assert [(event.label, event.condition) for event in ending] == [(question.label, "heard")]

    sender = lsl_namespace.cli("stream", made.folder / "recording.nwb", "--chunk-ms", 10)
    lsl_namespace.read_until(sender, "Receive with")
    options = ("--decoder", decoder, "--lsl", "bci-synth", "--duration-s", 7, "--out", "live")
    printed = lsl_namespace.finish(lsl_namespace.cli("study", "utterances", *options))
    assert "Simulated data" in printed
    live = read_table(lsl_namespace.folder / "live" / "utterances.tsv", ["trial_type"])
    assert live.texts("trial_type") == [event.label for event in offline]


def test_other_channels_or_rates_are_refused(example, trained):
    recording = example("utterances", 10, 32, 4).recording
    stream = recording.streams[0]
    renamed = replace(stream.info, channels=("X", *stream.info.channels[1:]))
    for info, message in (
        (renamed, "such as 'G01'"),
        (replace(stream.info, rate_hz=2e3), "2000 Hz"),
    ):
        changed = replace(recording, streams=(replace(stream, info=info),))
        with pytest.raises(InputError, match=message):
            next(studies.follow_utterances(trained[1], changed))


def test_the_first_format_still_loads_and_a_newer_or_damaged_one_is_refused(tmp_path):
    assert "genou" in load_decoder(SAMPLE).recognisers["spoken"].classifier.vocabulary
    with np.load(SAMPLE / "decoder.npz") as stored:
        arrays = dict(stored)
    facts = json.dumps(json.loads(str(arrays["facts"])) | {"format_version": 2})
    for change, message in (({"facts": facts}, "Upgrade"), ({"heard.weights": [1.0]}, "damaged")):
        np.savez(tmp_path / "decoder.npz", **arrays | change)
        with pytest.raises(InputError, match=message):
            load_decoder(tmp_path)


def test_an_incomplete_context_or_command_is_refused(example, cli, tmp_path):
    made = example("utterances", 80, 4, 0)
    (context := tmp_path / "context.csv").write_text("question,answer\nsa chemise est,rouge\n")
    with pytest.raises(InputError, match="does not pair"):
        studies.classify_utterances(
            made.recording, phones=made.phones, events=made.events, context=context
        )
    assert "--decoder" in cli("study", "utterances", "--lsl", "amplifier").err
