"""Every decoder serves every task that it can, and the others are refused in every command."""

import json

import pytest

from bci_synth import (
    calibrate_decoder,
    evaluate_decoding,
    load_settings,
    open_session,
    replay_session,
    run_session,
)
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.planning.new_run import draft_run, plan_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings_file import save_settings
from corpora.errors import InputError
from tests.release.record import SMALL_VOICE, WORDS

COMMANDS = {
    "run": lambda _, c, out: run_session(None, WORDS | c, paced=False, out=out),
    "resume": lambda session, c, out: run_session(None, c, resume=session, paced=False, out=out),
    "decoder": lambda session, c, out: run_session(None, c, decoder=session, paced=False, out=out),
    "replay": lambda session, c, out: replay_session(session, c, out=out),
    "calibrate": lambda session, c, out: calibrate_decoder(session, changes=c, out=out),
    "evaluate": lambda session, c, out: evaluate_decoding(session, changes=c, out=out),
}
EXPECTED = {
    "decoder.lags": "the decoder",
    "protocol.repetitions": "trials of text",
    "simulator.tuning": "an earlier session",
    "protocol.rest_s": "{}",
    "protocol.cue_s": "the options",
    "protocol.cues": "the input",
}


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    """A session that was cut short."""
    changes = WORDS | {"voice": SMALL_VOICE, "session": {"duration_s": 11.5}}
    return run_session(None, changes, paced=False, out=tmp_path_factory.mktemp("words"))["folder"]


@pytest.mark.parametrize("model", ["switching", "l-curve"])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_decoder_of_held_targets_is_refused_for_text(words, command, model, tmp_path):
    with pytest.raises(InputError, match=f"decoded by ridge or kalman or network, not {model}"):
        COMMANDS[command](words, {"decoder": {"model": model}}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["resume", "replay"])
def test_text_goes_on_with_kalman_and_its_decoder_loads(words, command, tmp_path):
    summary = COMMANDS[command](
        words, {"decoder": {"model": "kalman"}, "session": {"duration_s": 9}}, tmp_path
    )
    fit = load_decoder(tmp_path).fit
    assert summary["decoder"]["model"] == fit.decoder == "kalman"
    assert fit.model.transition[:-1, :-1].any()  # ridge has no memory but the pitch's


def test_the_same_command_with_its_own_decoder_has_the_same_participant(tmp_path):
    changes = {
        "voice": SMALL_VOICE,
        "protocol": WORDS["protocol"] | {"repetitions": 1},
        "simulator": {"ecog_channels": 8},
    }
    run_session(None, changes, paced=False, out=tmp_path)
    first = open_session(tmp_path).settings.simulator
    assert first.ecog_rate_hz == 500
    assert plan_run(RunRequest(changes=changes, decoder=tmp_path)).settings.simulator == first


def test_a_plan_says_where_each_value_came_from(words, tmp_path):
    (config := tmp_path / "day2.toml").write_text("[protocol]\nrest_s = 2\ncue_s = 2")
    changes = {"protocol": {"kind": "words", "cue_s": 3}}
    origins = plan_run(RunRequest(config, changes, decoder=words)).origins
    assert "protocol.trial_s" not in origins
    assert {name: origins[name] for name in EXPECTED} == {
        name: origin.format(config) for name, origin in EXPECTED.items()
    }
    with pytest.raises(InputError, match=r"decoder.lags = 4, not 1 \(from the options\)"):
        plan_run(RunRequest(changes={"decoder": {"lags": 1}}, decoder=words))
    summary = json.loads((words / "summary.json").read_text(encoding="utf-8"))
    assert summary["settings_from"]["features.whiten"] == "the profile responsive"
    assert "the profile responsive" in (words / "report.html").read_text(encoding="utf-8")


def test_a_saved_file_for_vowels_does_not_swallow_the_options_for_text(tmp_path):
    save_settings(load_settings(), config := tmp_path / "vowels.toml")
    changes = {"protocol": {"kind": "words"}, "decoder": {"model": "kalman"}}
    decoder = draft_run(RunRequest(config, changes)).settings.decoder
    assert (decoder.model, decoder.memory_s, decoder.lags) == ("kalman", 0, 4)
