from itertools import groupby, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration import Trial
from calibration.protocols.choice import make_protocol
from calibration.protocols.scheduled import shuffled_blocks
from calibration.settings import ProtocolSettings


def protocol_with(done=(), **changes):
    quick = {
        "phonemes": list("aiu"),
        "repetitions": 2,
        "baseline_s": 1,
        "cue_s": 0.5,
        "trial_s": 2,
        "rest_s": 0.5,
    }
    return make_protocol(ProtocolSettings(**quick | changes), done=done)


def go_through(protocol, script=None, frames=5000):
    """`script` maps frames to (method, arguments...). Returns the attempts and each frame's cue."""
    attempts, cues = [], []
    for frame in range(frames):
        if script and frame in script:
            getattr(protocol, script[frame][0])(*script[frame][1:])
        attempts += protocol.step()
        cues.append(protocol.cue)
    return attempts, cues


@given(st.integers(2, 21), st.integers(1, 6), st.integers(0, 99))
def test_each_block_has_every_phoneme_and_none_comes_twice_in_a_row(count, repetitions, seed):
    phonemes = [chr(97 + index) for index in range(count)]
    order = shuffled_blocks(phonemes, repetitions, seed)
    assert [sorted(order[i : i + count]) for i in range(0, len(order), count)] == [
        phonemes
    ] * repetitions
    assert all(a != b for a, b in pairwise(order))


def test_timed_trials_last_what_the_settings_say():
    attempts, cues = go_through(protocol_with())
    phases = [(phase, len(list(frames))) for phase, frames in groupby(cue.phase for cue in cues)]
    assert phases[:-1] == [("baseline", 100)] + [("cue", 50), ("speak", 200), ("rest", 50)] * 6
    assert [(a.trials[0].onset_s, a.trials[0].duration_s) for a in attempts] == [
        (1.5 + 3 * k, 2) for k in range(6)
    ]


@pytest.mark.parametrize(("kind", "duration_s"), [("open-loop", 2.0), ("closed-loop", 0.7)])
def test_the_button_starts_a_trial_and_in_closed_loop_ends_it(kind, duration_s):
    # The first press comes before the cue, and must not count.
    script = {
        50: ("press", True),
        200: ("press", False),
        400: ("press", True),
        470: ("press", False),
    }
    (attempt,), _ = go_through(protocol_with(kind=kind, button=True), script)
    assert (attempt.trials[0].onset_s, attempt.trials[0].duration_s) == (4.0, duration_s)


def test_paced_trials_follow_each_other_on_the_beat():
    attempts, _ = go_through(protocol_with(kind="paced", sequence_length=3, beat_s=1.2))
    assert [[trial.onset_s for trial in a.trials] for a in attempts] == [
        [1.5, 2.7, 3.9],
        [6.1, 7.3, 8.5],
    ]


@pytest.mark.parametrize(
    ("script", "completed"),
    [
        ({200: ("pause", True), 900: ("pause", False)}, 6),
        ({200: ("abort", False)}, 5),
        ({200: ("wait",)}, 6),
    ],
)
def test_an_interrupted_trial_is_aborted_and_asked_again_unless_skipped(script, completed):
    attempts, _ = go_through(protocol_with(), script)
    assert [attempt.aborted for attempt in attempts] == [True] + [False] * completed


def test_a_chosen_phoneme_comes_next_and_the_blocks_stay_balanced():
    last = shuffled_blocks("aiu", 2, 0)[2]
    order = [a.trials[0].phoneme for a in go_through(protocol_with(), {0: ("choose", last)})[0]]
    assert order[0] == last
    assert sorted(order) == sorted("aiu" * 2)


def test_a_resumed_schedule_asks_only_for_what_is_missing():
    attempts, _ = go_through(protocol_with(done=list("aiua")))
    assert sorted(attempt.trials[0].phoneme for attempt in attempts) == ["i", "u"]


def test_a_trial_waits_for_a_screen_that_is_slower_than_the_trial_is_long():
    script = {0: ("await_drawing", True), 101: ("drawn", 1, 1)}
    attempts, _ = go_through(protocol_with(cues="schedule"), script | {450: ("drawn", 2, 0)})
    assert attempts[0].trials[0] == Trial(4.5, 2.0, attempts[0].trials[0].phoneme)
    assert len(attempts) >= 2  # a screen that draws no more does not hold the session for ever
    hidden, _ = go_through(protocol_with(cues="schedule"), script | {160: ("await_drawing", False)})
    assert hidden[0].trials[0].end_s == 3.5


def test_texts_that_the_decoder_has_learnt_are_cued_last():
    texts = [f"Text {letter}." for letter in "abcdefgh"]
    learnt = ["text a", "TEXT B!", "Text c."]
    protocol = protocol_with(kind="sentences", texts=texts, learnt_texts=learnt, repetitions=1)
    cued = [attempt.trials[0].text for attempt in go_through(protocol)[0]]
    assert sorted(cued[:5]) == texts[3:] and sorted(cued[5:]) == texts[:3]


def test_a_trial_begins_when_its_cue_was_drawn():
    attempts, _ = go_through(protocol_with(), {155: ("drawn", 2, 2), 160: ("drawn", 1, 0)})
    assert (attempts[0].trials[0].onset_s, attempts[0].trials[0].duration_s) == (1.53, 2.0)


def test_markers_make_trials_and_a_lost_end_does_not_hold_one_open():
    script = {
        10: ("start", "a"),
        110: ("start", "i"),
        150: ("stop",),
        160: ("stop",),
        200: ("start", "u"),
    }
    attempts, _ = go_through(protocol_with(cues="markers"), script, 7000)
    assert [a.trials for a in attempts] == [
        (Trial(0.1, 1.0, "a"),),
        (Trial(1.1, 0.4, "i"),),
        (Trial(2.0, 60.01, "u"),),
    ]
