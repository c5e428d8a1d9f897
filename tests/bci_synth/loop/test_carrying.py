"""What was set for the participant stays set, and a session knows where it came from."""

import shlex
import shutil

import pytest

from bci_synth import calibrate_decoder, load_settings, open_session, replay_session, run_session
from bci_synth.cli.run import print_run
from bci_synth.io.sessions.parts import parts_of
from bci_synth.loop.planning.carrying import carried_from, carried_settings
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.planning.session_before import with_session_before
from bci_synth.settings_file import save_settings
from corpora import InputError
from tests.bci_synth.scripted import FINISH, run


def planned(**request):
    plan = plan_run(RunRequest(**{"realtime": False} | request))
    plan.source.close()
    return plan


@pytest.fixture(scope="module")
def monday(small, tmp_path_factory):
    """Turned down to 16%, with G03 excluded and G05 switched off; stopped after six trials."""
    changes = small(
        voice="french",
        features={"exclude_channels": ["G03"], "reference": "mean"},
        screen={"language": "en"},
        session={"participant": "P07", "name": "first try", "notes": "tired"},
    )
    commands = {
        100: [("volume", 0.16), ("channel_off", "G05"), ("channel_off", "G06"), ("note", "coughs")],
        200: [("channel_on", "G06")],
        1950: [FINISH],
    }
    return run(tmp_path_factory.mktemp("week") / "monday", commands, changes=changes)["folder"]


def assert_as_it_was_left(settings):
    assert settings.audio.volume == 0.16
    assert settings.features.exclude_channels == ("G03", "G05")
    assert settings.features.reference == "mean"
    assert (settings.screen.language, settings.session.participant) == ("en", "P07")
    assert settings.protocol.phonemes == ("a", "i", "u", "s")
    assert (settings.session.name, settings.session.notes) == ("", "")


def test_a_session_records_who_when_and_what_was_switched_off(monday):
    session = open_session(monday)
    assert session.switched_off == ("G05",)
    assert session.notes == ("tired", "coughs")
    assert session.started.tzinfo and session.started_from is session.resumes is None


@pytest.mark.parametrize("path", ["decoder", "its folder", "a copy", "its settings", "its samples"])
def test_every_path_to_the_next_session_carries_it(monday, path, tmp_path):
    request = {
        "decoder": lambda: {"decoder": monday},
        "its folder": lambda: {"decoder": monday / "decoder"},
        "a copy": lambda: {
            "decoder": shutil.copytree(monday / "decoder", tmp_path / "copy"),
            "changes": {"simulator": open_session(monday).settings.simulator.model_dump()},
        },
        "its settings": lambda: {"config": monday / "settings.toml"},
        "its samples": lambda: {"recording": monday},
    }[path]()
    plan = planned(**request)
    assert_as_it_was_left(plan.settings)
    assert plan.voice.name == open_session(monday).voice.name


def test_a_calibration_takes_it_from_the_session_and_hands_it_on(monday, tmp_path):
    folder = calibrate_decoder(
        monday, None, None, {"protocol": {"margins_s": (0.4, 0)}}, out=tmp_path
    )["folder"]
    plan = planned(decoder=folder, recording=open_session(monday).recording())
    assert_as_it_was_left(plan.settings)
    assert plan.settings.protocol.kind == "closed-loop"
    assert plan.voice.name == open_session(monday).voice.name
    by_feature = plan.fit.model.input_weights().reshape(-1, 16).sum(axis=0)
    assert list(by_feature == 0) == [k in (2, 4) for k in range(16)]


def test_a_saved_file_undoes_nothing_but_the_user_can(monday, tmp_path):
    saved, typed = tmp_path / "saved.toml", tmp_path / "typed.toml"
    simulator = open_session(monday).settings.simulator.model_dump()
    changes = {"simulator": simulator, "features": {"reference": "mean"}, "audio": {"volume": 0.8}}
    save_settings(load_settings(None, changes), saved)
    plan = planned(config=saved, decoder=monday)
    assert_as_it_was_left(plan.settings)
    assert "stays at 16%" in " ".join(plan.notes)

    typed.write_text("[audio]\nvolume = 0.5\n[features]\nexclude_channels = ['G03']")
    plan = planned(config=typed, decoder=monday, changes={"session": {"participant": "P08"}})
    assert plan.settings.audio.volume == 0.5
    assert plan.settings.features.exclude_channels == ("G03",)
    for told in ("from 16% to 50%", "G05", "P07"):
        assert told in " ".join(plan.notes)


def test_of_several_sessions_the_lowest_volume_and_every_exclusion_hold(monday, calibrated):
    for sources in ([monday, calibrated["folder"]], [calibrated["folder"], "a.edf", monday]):
        carried = carried_from(sources)
        assert carried["audio"]["volume"] == 0.16
        assert carried["features"]["exclude_channels"] == ["G03", "G05"]
    assert carried_settings(calibrated["folder"])["audio"]["volume"] == 1


@pytest.mark.parametrize("discards", [False, True])
def test_resuming_between_trials_keeps_the_step_of_assistance(small, tmp_path, discards):
    commands = {1890: [("discard",)] * discards, 1900: [FINISH]}
    first = run(tmp_path / "a", commands, changes=small())
    assert first["assistance"] == pytest.approx(0.7)
    run(tmp_path / "b", {300: [FINISH]}, resume=tmp_path / "a")
    [result] = open_session(tmp_path / "b").results
    assert result.assistance == pytest.approx(0.7)


def test_the_parts_of_a_session_are_found_after_they_have_moved(monday, tmp_path):
    shutil.copytree(monday, tmp_path / "old" / "z")
    run(tmp_path / "old" / "y", {5: [("volume", 0.1), FINISH]}, resume=tmp_path / "old" / "z")
    run(tmp_path / "old" / "other", {5: [FINISH]}, decoder=tmp_path / "old" / "z")
    week = (tmp_path / "old").rename(tmp_path / "new").resolve()
    assert parts_of(week / "z") == parts_of(week / "y") == [week / "z", week / "y"]
    assert parts_of(week / "other") == [week / "other"]
    assert open_session(week / "other").started_from == week / "z"
    assert open_session(week / "y").switched_off == ("G05",)
    again = planned(resume=week / "z")
    assert again.settings.audio.volume == 0.1
    assert "resumed before" in " ".join(again.notes)


@pytest.fixture(scope="module")
def turned_down(monday, tmp_path_factory):
    """A copy of Monday, whose resumed part went to 5% and left more out."""
    first = shutil.copytree(monday, tmp_path_factory.mktemp("resumed") / "first")
    changes = {"features": {"exclude_frequencies": {"G04": [[70, 80]]}}}
    commands = {5: [("volume", 0.05), ("channel_off", "G07"), FINISH]}
    run(first.parent / "second", commands, resume=first, changes=changes)
    return first


@pytest.mark.parametrize("path", ["decoder", "config", "recording", "resume"])
def test_a_session_was_left_as_its_resumed_part_left_it(turned_down, path):
    plan = planned(**{path: turned_down / "settings.toml" if path == "config" else turned_down})
    assert plan.settings.audio.volume == 0.05
    assert {"G03", "G07"} <= set(plan.settings.features.exclude_channels)
    assert plan.settings.features.exclude_frequencies == {"G04": ((70, 80),)}
    assert ("second" in " ".join(plan.notes)) == (path in ("decoder", "resume"))


def test_every_excluded_range_of_a_channel_holds(turned_down, small, tmp_path):
    changes = small(features={"exclude_frequencies": {"G04": [[20, 25]]}})
    other = run(tmp_path / "other", {5: [FINISH]}, changes=changes)["folder"]
    plan = planned(config=other / "settings.toml", together_with=[turned_down])
    assert plan.settings.features.exclude_frequencies == {"G04": ((20, 25), (70, 80))}


@pytest.mark.parametrize("option", ["--resume", "--decoder"])
def test_a_later_session_counts_wherever_the_new_one_is_saved(monday, cli, tmp_path, option):
    first = shutil.copytree(monday, tmp_path / "week" / "monday")
    commands = {5: [("volume", 0.02), ("channel_off", "G09"), FINISH]}
    run(tmp_path / "week" / "quieter", commands, decoder=first)
    ran = cli("run", option, first, "--unpaced", "--duration-s", 0.1, "--out", "elsewhere")
    settings = open_session(tmp_path / "elsewhere").settings
    assert settings.audio.volume == 0.02 and "G09" in settings.features.exclude_channels
    assert "quieter" in ran.out
    assert ("not saved beside" in ran.out + ran.err) == (option == "--resume")


def test_the_printed_command_resumes_beside_the_session(small, cli, capsys, tmp_path):
    summary = run(tmp_path / "week #1" / "a b", {5: [FINISH]}, changes=small())
    print_run(summary)
    [line] = [x for x in capsys.readouterr().out.splitlines() if "To go on" in x]
    cli(*shlex.split(line.split("bci-synth ")[1]), "--unpaced", "--duration-s", 0.1)
    assert len(parts_of(summary["folder"])) == 2


def test_an_exclusion_outlives_its_channel_but_a_misspelt_one_is_refused(monday, tmp_path):
    fewer = {"simulator": {"ecog_channels": 4}}
    away = run(tmp_path / "away", {5: [FINISH]}, config=monday / "settings.toml", changes=fewer)
    assert "not in this input: G05" in " ".join(away["notes"])
    assert planned(together_with=[away["folder"]]).settings.features.exclude_channels == (
        "G03",
        "G05",
    )
    assert replay_session(away["folder"], out=tmp_path / "again")["identical"]
    misspelt = {"features": {"exclude_channels": ["G99"]}}
    for attempt in (
        lambda: planned(together_with=[monday], changes=misspelt),
        lambda: planned(resume=monday, changes=misspelt),
        lambda: replay_session(monday, misspelt, out=tmp_path / "misspelt"),
    ):
        with pytest.raises(InputError, match="'G99'"):
            attempt()


def test_a_range_that_comes_back_is_told(turned_down):
    changes = {"features": {"exclude_frequencies": {"G04": [[140, 150]]}}}
    assert "70-80 Hz of G04" in " ".join(planned(decoder=turned_down, changes=changes).notes)


@pytest.mark.parametrize("lost", ["frames.bin", "voice/voice.npz"])
@pytest.mark.parametrize("path", ["decoder", "resume"])
def test_a_later_session_that_cannot_be_read_is_told_once(turned_down, tmp_path, path, lost):
    week = shutil.copytree(turned_down.parent, tmp_path / "week")
    (week / "second" / lost).unlink()
    request = with_session_before(RunRequest(**{path: week / "first"}), week / "third")
    assert " ".join(planned(**vars(request)).notes).count("second cannot be read") == 1


def test_a_session_of_unknown_owner_is_told_beside_a_calibrations_decoder(monday, tmp_path):
    shutil.copytree(monday / "decoder", tmp_path / "both")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "session.json").touch()
    request = with_session_before(RunRequest(decoder=tmp_path / "both"), None)
    assert request.damaged == [tmp_path.resolve() / "broken"]


def test_another_continuation_is_no_later_part(turned_down, tmp_path):
    week = shutil.copytree(turned_down.parent, tmp_path / "week")
    run(week / "again", {5: [FINISH]}, resume=week / "first", changes={"audio": {"volume": 0.6}})
    plan = planned(decoder=week / "again")
    assert (plan.settings.audio.volume, plan.notes) == (0.6, ())


def test_run_session_takes_over_as_the_command_does(turned_down, tmp_path):
    shutil.copytree(turned_down.parent / "second", tmp_path / "second")
    changes = {"session": {"participant": "P07", "duration_s": 0.1}}
    assert run_session(None, changes, paced=False, out=tmp_path / "third")["volume"] == 0.05


def test_a_saved_file_that_overrules_the_profile_says_so(monday):
    plan = planned(config=monday / "settings.toml", changes={"profile": "responsive"})
    assert "overrules the profile responsive in features." in " ".join(plan.notes)


def test_parts_under_two_codes_do_not_share_a_decoder(monday, tmp_path):
    first = shutil.copytree(monday, tmp_path / "first")
    changes = {"session": {"participant": "P08"}}
    run(tmp_path / "second", {400: [FINISH]}, resume=first, changes=changes)
    with pytest.raises(InputError, match="several participants"):
        calibrate_decoder(first, out=tmp_path / "both")


def test_a_code_is_the_same_in_either_case(monday):
    assert not planned(decoder=monday, changes={"session": {"participant": "p07"}}).notes


def test_a_finished_session_is_only_resumed_with_more_trials(calibrated, tmp_path):
    with pytest.raises(InputError, match="finished"):
        run_session(resume=calibrated["folder"], paced=False, out=tmp_path / "empty")
    assert not (tmp_path / "empty").exists()
    assert planned(resume=calibrated["folder"], changes={"protocol": {"repetitions": 5}})


@pytest.mark.usefixtures("warm_helpers")
def test_only_a_live_session_without_a_seed_draws_one(small, calibrated, tmp_path):
    def seed(**request):
        return planned(**{"changes": small(), "realtime": True} | request).settings.protocol.seed

    assert seed() != seed()
    assert seed(realtime=False) == seed(changes=small(protocol={"seed": 0})) == 0
    assert seed(config=calibrated["folder"] / "settings.toml") != 0
    (tmp_path / "old.toml").write_text("format_version = 1\n[protocol]\nseed = 0")
    assert seed(config=tmp_path / "old.toml") != 0
    live = run_session(None, small(session={"duration_s": 0.1}), out=tmp_path / "live")["folder"]
    drawn = open_session(live).settings.protocol.seed
    assert seed(config=live / "settings.toml") == seed(resume=live, changes={}) == drawn != 0


def test_a_name_is_no_code_and_a_second_decoder_no_choice(cli, monday):
    refused = cli("run", "--participant", "Given Family")
    assert refused.code == 2 and "never a name" in refused.err
    refused = cli("run", "--decoder", monday, "--decoder", monday)
    assert refused.code == 2 and "calibrate" in refused.err


def test_a_new_run_with_the_same_code_takes_over_and_another_participants_does_not(
    monday, cli, tmp_path
):
    shutil.copytree(monday, tmp_path / "week" / "monday")
    tiny = ["--unpaced", "--duration-s", 0.1, "--set", "simulator.micro_channels=0"]
    assert "taken over" in cli("run", *tiny, "--participant", "P07", "--out", "week/same").out
    assert_as_it_was_left(open_session(tmp_path / "week" / "same").settings)
    cli("run", *tiny, "--participant", "P08", "--out", "week/other")
    assert open_session(tmp_path / "week" / "other").settings.audio.volume == 1
