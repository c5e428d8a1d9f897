"""From held phonemes to text: one participant, one set of trials, and a proposal at each end."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_synth import (
    calibrate_decoder,
    export_nwb,
    load_settings,
    load_voice,
    open_session,
    replay_session,
    run_session,
)
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.offline.first_fit import with_first_fit
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.simulation.simulator import phoneme_holder
from bci_synth.simulation.talker import Talker
from bci_synth.tasks.speech.held import as_utterances
from calibration import Trial
from calibration.given_sounds import given_sounds, kind_of
from calibration.ladder import propose
from calibration.learnt_texts import words_of
from calibration.levelling import level_sessions
from calibration.pairing import Example
from calibration.text_lists import built_in_list, read_text_list
from calibration.understanding import judge_understanding
from corpora.errors import InputError
from corpora.phonetics import espeak
from corpora.phonetics.phonemes import is_vowel
from corpora.phonetics.pronunciation import native_phonemes
from corpora.progress import no_progress

SYLLABLES = {
    "protocol": {
        "kind": "syllables",
        "texts": ["[a s a]", "[i s i]", "[s u]", "[p a]"],
        "repetitions": 2,
        "baseline_s": 1,
        "cue_s": 0.2,
    },
    "monitor": {"contamination": "off"},
}


@pytest.fixture(scope="module")
def hold(small):
    def hold(out, decoder=None, follows="sound", seed=0, **changes):
        simulator = {"follows": follows, "seed": seed, "tuning": 8, "tuned_share": 1}
        changes = small(simulator=simulator, **changes)
        return run_session(None, changes, decoder=decoder, paced=False, out=out)

    return hold


@pytest.fixture(scope="module")
def held(hold, tmp_path_factory):
    return hold(tmp_path_factory.mktemp("ladder") / "held", None, "movement", profile="bedside")


@pytest.fixture(scope="module")
def climbed(held):
    out = held["folder"].parent / "syllables"
    return run_session(None, SYLLABLES, decoder=held["folder"], paced=False, out=out)


def first_fit(decoder, **changes):
    request = RunRequest(changes=SYLLABLES | changes, decoder=decoder, realtime=False)
    return with_first_fit(plan_run(request), no_progress)


def test_the_first_syllables_are_spoken_by_what_held_phonemes_taught(held, climbed):
    assert held["next_session"]["step"] == "syllables" and "cannot be held" in held["next_step"]
    session = open_session(climbed["folder"])
    # The voice of held phonemes has no stops.
    assert "p" in session.voice.phonemes and session.settings.features.scale == "cube-root"
    assert session.settings.profile == "bedside"
    first = session.results[0].trial
    frames = session.frames[round(100 * first.onset_s) : round(100 * first.end_s)]
    assert (frames["model"] == 1).all() and 0.05 < np.mean(frames["gain"] > 0) < 0.7
    kinds = [kind_of(each.trials[0].text) for each in load_decoder(climbed["folder"]).examples]
    assert kinds == 16 * ["held"] + 8 * ["syllable"]
    assert replay_session(climbed["folder"], out=climbed["folder"].parent / "again")["identical"]


def test_calibrate_takes_sessions_of_both_kinds_and_levels_their_rest(held, climbed, tmp_path):
    summary = calibrate_decoder([held["folder"], climbed["folder"]], out=tmp_path / "both")
    examples = load_decoder(summary["folder"]).examples
    assert summary["trials"] == len(examples) == 24
    rests = [
        np.vstack([e.features[: round(100 * e.trials[0].onset_s)] for e in own]).mean(axis=0)
        for own in (examples[:16], examples[16:])
    ]
    assert np.abs(rests[0] - rests[1]).mean() < 0.1


def test_slow_features_are_computed_again_from_every_session_behind_the_decoder(hold, tmp_path):
    brief = {"repetitions": 2, "phonemes": ["a", "i"]}
    vowels = hold(tmp_path / "vowels", protocol=brief)["folder"]
    later = hold(tmp_path / "later", vowels, protocol=brief | {"phonemes": ["s", "m"]})["folder"]
    assert open_session(later).results[0].assistance == 1  # it knows none of these yet
    plan = first_fit(later)
    assert plan.fit.speech and plan.settings.features.band_power != "fourier"
    assert plan.settings.simulator.follows == "phonemes"  # as it did when it held them
    taught = {(each.trials[0].text, each.age) for each in plan.examples}
    assert taught == {("[aː]", 2), ("[iː]", 2), ("[sː]", 1), ("[mː]", 1)}
    # A calibration remembers its inputs: here a plain file, with the trials from a table.
    export_nwb(vowels, file := tmp_path / "vowels.nwb")
    trials = [result.trial for result in open_session(vowels).results]
    joined = calibrate_decoder([file, later], [trials[1:], None], out=tmp_path / "joined")["folder"]
    same = {"simulator": {"ecog_channels": 16, "ecog_rate_hz": 500, "micro_channels": 0}}
    assert [each.age for each in first_fit(joined, **same).examples] == 3 * [2] + 4 * [1]
    file.unlink()
    export_nwb(hold(tmp_path / "other", protocol=brief, seed=1)["folder"], file)
    with pytest.raises(InputError, match="no longer the recording"):
        first_fit(joined, **same)
    shutil.rmtree(vowels)
    assert any("are left out" in note for note in first_fit(later).notes)
    shutil.copytree(later / "decoder", tmp_path / "alone")
    with pytest.raises(InputError, match=r"other features.*no raw samples.*calibrate"):
        first_fit(tmp_path / "alone")


@pytest.mark.parametrize("follows", ["movement", "phonemes"])
def test_the_simulated_cortex_holds_a_vowel_as_it_says_it_in_a_syllable(follows):
    def code(cue, frames):
        simulator = {"follows": follows, "ecog_channels": 1, "micro_channels": 0}
        simulator = load_settings(changes={"simulator": simulator}).simulator
        participant = holder = phoneme_holder(simulator, None)
        if follows == "movement" or kind_of(cue) != "held":
            participant = Talker(simulator, "fr", holder=holder)
        else:
            [cue] = given_sounds(cue)
        activity = participant.process([cue] * frames + [None] * 150)["ecog"]
        intention = activity.intention.reshape(frames + 150, -1)
        assert intention[-1] == pytest.approx(0, abs=1e-6)
        return np.median(intention[intention[:, 0] > 0.99, 1:], axis=0)

    holds = np.array([code(f"[{vowel}ː]", 200) for vowel in "aiu"])
    said = np.array([code(f"[{vowel} l {vowel}]", 100) for vowel in "aiu"])
    assert np.linalg.norm(holds[:, None] - said, axis=2).argmin(axis=0).tolist() == [0, 1, 2]


@pytest.mark.parametrize(("language", "voice"), [("fr", "french"), ("en", "english")])
def test_the_syllables_hold_every_stop_and_are_said_as_they_are_given(language, voice):
    voice, texts = load_voice(voice), read_text_list(built_in_list("syllables", language))
    assert {sound for text in texts for sound in given_sounds(text)} >= (
        set(voice.phonemes) - {"œ̃", "ə"} - ({"ŋ"} if language == "fr" else set())
    )
    assert len(set(map(words_of, texts))) == len(texts)
    for text in texts[::7]:
        sounds = given_sounds(text)
        assert [phone.label for phone in voice.trajectory(text).phones] == sounds
        _, phones = espeak.speak(espeak.as_phonemes(sounds, language), language)
        said = [each for _, phone in phones for each in native_phonemes(phone, language)]
        assert said == sounds and any(map(is_vowel, sounds))


def test_a_paced_sequence_becomes_an_utterance_for_each_beat():
    features = np.arange(400, dtype=np.float32)[:, None]
    beats = (Trial(1.0, 1.5, "a"), Trial(2.5, 1.5, "s"))
    first, second = as_utterances(Example(0, features, np.ones(400, bool), beats))
    assert first.trials == (Trial(1.0, 1.5, text="[aː]"),) and len(first.clean) == 250
    assert second.trials == (Trial(0.0, 1.5, text="[sː]"),) and second.features[0] == 250


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(0.6, 1.8))
def test_levelling_undoes_a_sessions_own_mean_and_spread(offset, gain):
    noise = np.random.default_rng(0).normal(size=(8, 200, 3)).astype(np.float32)
    noise[:, 100:] += 2
    trials = (Trial(1.0, 1.0, text="[aː]"),)
    today = [Example(0, each, np.ones(200, bool), trials) for each in noise]
    before = [replace(e, features=(gain * e.features + offset) * [1, 1, 0], age=1) for e in today]
    levelled = np.array([each.features for each in level_sessions(before + today)])
    assert levelled[:8, :, :2] == pytest.approx(levelled[8:, :, :2], abs=1e-4)
    assert not levelled[:8, :, 2].any()  # a channel that was left out


@pytest.mark.parametrize(
    ("step", "shows", "errors", "then", "said"),
    [
        ("vowels", "decoding", None, "consonants", "vowels are told apart"),
        ("vowels", "chance", None, "vowels", "check of the signals.*could be chance"),
        ("consonants", "too few", None, "consonants", "too few trials"),
        ("consonants", "leak", None, "consonants", "stop the leak"),
        ("syllables", "decoding", 18, "words", "go on to words"),
        ("words", "decoding", 10, "sentences", "go on to sentences"),
        ("words", "runs", 4, "words", "shuffled order"),
        ("sentences", "decoding", 10, "sentences", r"record about \d+ more"),
        ("sentences", "decoding", 18, "words", "shorter list"),
        ("sentences", "decoding", 4, "free", "can be understood"),
    ],
)
def test_each_result_has_its_next_step_and_its_reason(step, shows, errors, then, said):
    understanding = errors and judge_understanding(10 * [(errors, 20)], shows, 100)
    proposal = propose(step, shows, understanding)
    assert proposal.step == then and re.search(said, f"{proposal.advice} {proposal.reason}")
