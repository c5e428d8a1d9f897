"""From the paths that a user names to sessions with their parts."""

import shutil

import pytest

from bci_synth import open_recording, run_session
from bci_synth.loop.planning.parts import open_sources
from corpora import InputError


@pytest.fixture(scope="module")
def week(small, tmp_path_factory):
    """Monday was cut short and resumed. Tuesday has another voice, and the guest another code."""
    folder = tmp_path_factory.mktemp("week")

    def record(name, seed, code, **changes):
        changes = small(
            simulator={"seed": seed, "ecog_channels": 4},
            protocol={"phonemes": ["a", "i"], "repetitions": 1, "baseline_s": 0.5},
            session={"participant": code, "duration_s": 3.6},
            **changes,
        )
        run_session(None, changes, paced=False, out=folder / name)

    record("monday", 1, "P07")
    run_session(resume=folder / "monday", paced=False, out=folder / "after lunch")
    record("tuesday", 2, "P07", voice="french", features={"reference": "mean"})
    record("guest", 3, "P08")
    return folder


def opened(*sources, whole=True, **given):
    return open_sources(sources, [None] * len(sources), given, whole)


@pytest.mark.parametrize("named", [["monday"], ["after lunch"], ["after lunch", "monday"]])
def test_a_resumed_session_is_one_with_its_parts_whichever_is_named(week, named):
    parts, carried, [note] = opened(*(week / name for name in named))
    assert [(p.session, p.recording.name) for p in parts] == [
        ("monday", "monday"),
        ("monday", "after lunch"),
    ]
    assert carried["session"]["participant"] == "P07" and "after lunch" in note
    assert len(opened(week / named[0], whole=False).parts) == 1


def test_a_session_cannot_be_given_twice_under_any_name(week, tmp_path):
    with pytest.raises(InputError, match="twice"):
        opened(week / "guest", week / "tuesday" / ".." / "guest" / "session.json")
    shutil.copytree(week / "guest", tmp_path / "copy")
    for copy in (tmp_path / "copy", open_recording(week / "guest")):
        with pytest.raises(InputError, match="hold the same samples"):
            opened(week / "guest", copy)


def test_the_folder_of_a_week_is_answered_with_its_sessions(week):
    with pytest.raises(InputError, match=r"Name those to use: .*after lunch, .*guest"):
        opened(week)


def test_two_participants_are_refused_unless_the_user_says_they_are_one(week):
    with pytest.raises(InputError, match="tuesday is of P07, guest is of P08"):
        opened(week / "tuesday", week / "guest")
    assert len(opened(week / "tuesday", week / "guest", session={"participant": "P07"}).parts) == 2


def test_another_voice_or_reference_is_noted_unless_the_user_chose(week):
    _, carried, [_, voice, reference] = opened(week / "tuesday", week / "monday")
    assert (str(carried["voice"]), carried["features"]["reference"]) == ("french", "mean")
    assert "voice of tuesday" in voice and "not 'mean' in monday" in reference
    chosen = {"voice": "french", "features": {"reference": "none"}}
    assert len(opened(week / "tuesday", week / "monday", **chosen).notes) == 1
