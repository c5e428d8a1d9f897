"""The set-up page by itself: what it takes over, asks for, saves and foretells."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest
import tomli_w

from bci_synth import Settings, load_settings, open_session
from bci_synth.core.own_code import named
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.settings_file import read_settings_table, save_settings
from bci_synth.settings_layers import merge
from corpora import InputError
from tests.bci_synth.scripted import FINISH, run

THEIRS = {
    "voice": "french",
    "screen": {"language": "en"},
    "features": {"exclude_channels": ["G02"], "reference": "mean"},
    "session": {"participant": "P07"},
}
AMPLIFIER = {"name": "amp", "type": "EEG", "rate_hz": 2000.0, "channels": 100, "source_id": ""}
MARKERS = AMPLIFIER | {"name": "cues", "type": "Markers", "rate_hz": 0.0, "channels": 1}


def run_briefly(out, changes, volume, off, frames):
    """The volume is turned down, channels are switched off, and the session is stopped early."""
    first = [("volume", volume), *(("channel_off", name) for name in off)]
    run(out, {0: first, frames + 1: [FINISH]}, changes=changes)


@pytest.fixture(scope="module")
def week(small, tmp_path_factory):
    """A folder whose first session ended at 50%, and whose second at 16%."""
    folder = tmp_path_factory.mktemp("week")
    for name, *done in (("first", 0.5, ["G07"], 1400), ("second", 0.16, ["G07", "G08"], 20)):
        run_briefly(folder / name, small(**THEIRS), *done)
    return folder


@pytest.fixture
def open_page(qt, qtbot, tmp_path, monkeypatch):
    from bci_synth.console.setup.page import SetupPage

    monkeypatch.chdir(tmp_path)

    def open_page(table=None, out=None):
        config = table and tmp_path / "config.toml"
        if isinstance(table, dict):
            config.write_text(tomli_w.dumps(table))
        elif table:
            save_settings(table, config)
        page = SetupPage(config, out)
        qtbot.addWidget(page)
        return page

    return open_page


def planned(request):
    plan = plan_run(request)
    with closing(plan.source):
        return plan.settings


def of_the_participant(settings):
    return (
        settings.audio.volume,
        sorted(settings.features.exclude_channels),
        str(settings.voice),
        settings.screen.language,
        settings.protocol.phonemes,
        settings.session.participant,
        settings.features.reference,
    )


AS_LEFT = (0.16, ["G02", "G07", "G08"], "french", "en", tuple("aius"), "P07", "mean")


@pytest.mark.parametrize("inside", ["", "decoder"])
@pytest.mark.parametrize("saved_file", [False, True])
def test_an_older_decoder_chosen_the_next_day_brings_what_was_last_set(
    open_page, small, week, inside, saved_file
):
    # That file names the full volume, no exclusion, French, and the features of another profile.
    saved = load_settings(None, {"profile": "responsive", "simulator": small()["simulator"]})
    page = open_page(saved if saved_file else None)
    page.decoder.setText(str(week / "first" / inside))
    assert of_the_participant(planned(page.request())) == AS_LEFT
    assert (page.volume.figure.text(), page.excluded.text()) == ("16%", "G02, G07, G08")


def test_a_code_brings_its_last_session_and_with_none_the_volume_still_stays_down(open_page, week):
    page = open_page(out=week / "third")
    assert (page.volume.level, page.excluded.value) == (0.16, [])
    assert "second: the volume. Enter the code P07" in page.message.text()
    page.participant.setText("P07")
    assert of_the_participant(planned(page.request())) == AS_LEFT
    page.streams.value = ["another amplifier"]
    assert "reference" not in page.request().changes["features"]


def test_another_code_brings_its_own_settings_and_none_of_the_last_but_the_volume(
    open_page, small, week, tmp_path
):
    shutil.copytree(week / "second", tmp_path / "week" / "second")
    other = small(features={"exclude_channels": ["G11"]}, session={"participant": "P09"})
    other["protocol"] = other["protocol"] | {"phonemes": ["a", "o"]}
    run_briefly(tmp_path / "week" / "other", other, 0.9, [], 5)
    page = open_page(out=tmp_path / "week" / "third")
    page.participant.setText("P07")
    page.take_entries()
    page.choices.follow(tmp_path / "week" / "second", {"features.exclude_channels": []})
    assert not page.choices.resuming(tmp_path / "week" / "other").changes.get("features")
    page.participant.setText("P09")
    theirs = (0.16, ["G11"], "None", "fr", ("a", "o"), "P09", Settings().features.reference)
    assert of_the_participant(planned(page.request())) == theirs
    assert "P07 is cleared" in page.message.text()
    page.participant.setText("P10")
    assert planned(page.request()).features.exclude_channels == ()


def test_later_ranges_join_a_files_and_an_exclusion_may_be_away(open_page, small, tmp_path):
    for name, channel in (("first", "G02"), ("second", "G16")):
        features = {"exclude_frequencies": {channel: [[70, 80]]}, "exclude_channels": ["G15"]}
        run_briefly(tmp_path / name, small(features=features), 1, [], 5)
    page = open_page(out=tmp_path / "third")
    page.choices.open_file(tmp_path / "first" / "settings.toml")
    request = page.request()
    fewer = merge(request.changes, {"simulator": {"ecog_channels": 8}})
    features = planned(replace(request, changes=fewer)).features
    assert set(features.exclude_frequencies) == {"G02", "G16"}


def test_what_was_chosen_by_hand_stays_and_only_the_slider_raises_the_volume(
    open_page, small, week
):
    page = open_page({"audio": {"volume": 0.125}})
    page.participant.setText("P08")
    page.phonemes["y"].click()
    page.excluded.setText(" G01;G03,, G01")
    page.decoder.setText(str(week / "first"))
    settings = planned(page.request())
    assert (settings.audio.volume, settings.session.participant) == (0.125, "P08")
    assert settings.features.exclude_channels == ("G01", "G03", "G02", "G07")
    assert settings.protocol.phonemes == tuple("aiueɛəo")
    assert "of P07, not of P08" in page.message.text()
    save_settings(load_settings(None, small(decoder={"lags": 2})), "loud.toml")
    assert "keeps its own" in page.choices.open_file(page.choices.config.with_name("loud.toml"))
    assert planned(page.request()).audio.volume == 0.125
    assert (page.participant.text(), page.excluded.value[:2]) == ("P08", ["G01", "G03"])
    page.volume.setValue(60)
    page.excluded.setText("G02")
    settings = planned(page.request())
    assert (settings.audio.volume, settings.features.exclude_channels) == (0.6, ("G02",))


def test_resuming_is_no_louder_than_either_that_session_or_a_later_one(open_page, week):
    page = open_page()
    settings = planned(page.choices.resuming(week / "first"))
    assert (settings.audio.volume, settings.features.exclude_channels) == (0.16, ("G02", "G08"))
    page.volume.setValue(10)
    page.excluded.setText("G05, G07, elsewhere")
    settings = planned(page.choices.resuming(week / "second"))
    assert (settings.audio.volume, settings.features.exclude_channels) == (0.1, ("G02", "G05"))
    page.volume.setValue(150)
    assert planned(page.choices.resuming(week / "second")).audio.volume == 0.16


def test_a_sessions_own_settings_open_as_it_ended_and_are_saved_with_no_seed(
    open_page, week, tmp_path
):
    shutil.copytree(week / "second", tmp_path / "alone" / "copy")
    config = tmp_path / "alone" / "copy" / "settings.toml"
    save_settings(load_settings(config, {"protocol": {"seed": 5}}), config)
    page = open_page()
    page.choices.open_file(config)
    seeds = [planned(page.request()).protocol.seed]
    page.choices.follow(config.parent, {"features.exclude_channels": []})
    assert len({5, *seeds, planned(page.request()).protocol.seed}) == 3
    page.name.setText("<b>morning")
    page.notes.setPlainText("slept badly\nnew cable")
    page.choices.save(tmp_path / "saved.toml")
    assert "seed" not in read_settings_table(tmp_path / "saved.toml")["protocol"]
    again = open_page()
    again.choices.open_file(tmp_path / "saved.toml")
    settings = planned(again.request())
    assert of_the_participant(settings) == AS_LEFT
    assert (settings.session.name, settings.session.notes) == (
        "<b>morning",
        "slept badly\nnew cable",
    )


def test_with_no_codes_the_last_session_counts_as_the_same_participants(open_page, small, tmp_path):
    theirs = small(**THEIRS | {"session": {}})
    run_briefly(tmp_path / "results" / "yesterday", theirs, 0.16, ["G07", "G08"], 5)
    damaged = shutil.copytree(tmp_path / "results" / "yesterday", tmp_path / "results" / "zzz")
    shutil.rmtree(damaged / "voice")
    assert of_the_participant(planned(open_page().request())) == (*AS_LEFT[:5], "", "mean")


def test_a_decoder_keeps_its_voice_though_a_later_session_had_another(open_page, small, week):
    english = {"voice": "english", "protocol": {"phonemes": ["æ", "ɪ"]}}
    run_briefly("results/later", small(**THEIRS | english), 0.1, [], 5)
    page = open_page()
    page.participant.setText("P07")
    assert planned(page.request()).protocol.phonemes == ("æ", "ɪ")
    page.decoder.setText(str(week / "first"))
    assert of_the_participant(planned(page.request())) == (0.1, ["G02", "G07"], *AS_LEFT[2:])
    assert "The voice is now the decoder's." in page.message.text()


def test_a_file_leaves_the_streams_ticked_and_a_hidden_tick_does_not_count(open_page, tmp_path):
    page = open_page()
    page.streams.value = ["amp"]
    page.name.setText("morning")
    (tmp_path / "best.toml").write_text("[decoder]\nlearn = false\n[protocol]\nseed = 7")
    page.choices.open_file(tmp_path / "best.toml")
    page.choices.save(tmp_path / "saved.toml")
    saved = load_settings(tmp_path / "saved.toml")
    assert (saved.input.lsl, saved.session.name) == (("amp",), "morning")
    assert (saved.decoder.learn, saved.protocol.seed) == (True, 7)


def test_the_forecast_is_what_the_session_then_takes(open_page, small, calibrated, tmp_path):
    from bci_synth.console.backend.forecast import forecast

    told = forecast(open_page(small()).request(), [], tmp_path)
    assert told.duration_s == pytest.approx(calibrated["duration_s"], abs=1.1)
    taken = sum(path.stat().st_size for path in calibrated["folder"].rglob("*.*"))
    assert taken < told.needed_bytes < taken + 50e6
    assert told.text.startswith("16 trials take 48 s. It needs")


def test_the_forecast_follows_the_choices(open_page, qtbot, tmp_path, monkeypatch):
    def shows(*phrases):
        qtbot.waitUntil(lambda: all(p in page.forecast.text() for p in phrases), timeout=60_000)

    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    page = open_page(load_settings(None, {"input": {"lsl": ["amp"]}}))
    page.show()
    shows("32 trials take 3 min 49 s", "once its streams are found")  # 5 + 32 * (1 + 5 + 1)
    page.show_survey({"streams": [AMPLIFIER, MARKERS], "outputs": []})
    shows("314 MB, and 1.0 GB is free")  # 229 s of 100 * 2000 * 4 bytes and 0.5 MB, and 17 MB
    page.repetitions.setValue(40)
    shows("320 trials", "2.9 GB, and only 1.0 GB")
    (tmp_path / "words.txt").write_text("oui\nnon\nmerci")
    page.kind.value = "words"
    page.texts.setText("words.txt")
    shows("9 trials")
    page.repetitions.setValue(2)
    shows("6 trials")
    assert (page.phonemes.isVisible(), page.trial_s.isVisible()) == (False, False)
    page.streams.value = ["amp", "cues"]
    shows("markers dictate", "for each 10 min")
    page.kind.value = "free"
    shows("choose an earlier session under “Decoder”")
    page.kind.value = "open-loop"
    assert (page.repetitions.value(), page.volume.isVisible()) == (40, False)
    page.decoder.setText("~nobody-at-all")
    shows("holds no decoder")
    page.phonemes.value = ["a"]
    shows("at least two")
    page.participant.setText("Given Family")
    shows("“Code” takes")
    with qtbot.assertNotEmitted(page.start_requested):
        page.start.click()


@pytest.mark.parametrize(
    ("changes", "absent"),
    [
        ({}, set()),
        ({"kind": "open-loop"}, {"assistance", "volume", "mute"}),
        ({"kind": "free"}, {"assistance", "skip", "discard", "next", "freeze", "score"}),
        ({"kind": "words"}, {"assistance"}),
        ({"kind": "words", "timing": "highlight"}, set()),
        ({"kind": "words", "timing": "highlight", "cues": "markers"}, {"assistance", "next"}),
    ],
)
def test_the_running_page_shows_only_what_applies(qt, qtbot, week, changes, absent):
    from bci_synth.console.backend.messages import Began
    from bci_synth.console.running.charts import Portrait
    from bci_synth.console.running.page import RunPage
    from bci_synth.features.extractor import FeatureExtractor

    session, speech = open_session(week / "second"), changes.get("kind") == "words"
    table = {"protocol": changes, "decoder": {"running_speech": speech}}
    settings = load_settings(None, table, base=session.settings)
    features = FeatureExtractor(session.streams).features
    began = Began(week, settings, session.streams, features, True, None, 0.0)
    page = RunPage(
        began, Portrait(TargetSpace(session.voice, "articulatory", speech)), lambda _: None
    )
    qtbot.addWidget(page)
    page.show()
    names = ("assistance", "volume", "mute", "skip", "discard", "next", "freeze", "pause")
    widgets = {name: getattr(page.controls, name) for name in names} | {"score": page.score}
    assert {name for name, widget in widgets.items() if not widget.isVisible()} == absent


def test_only_the_command_line_names_the_users_code(qt, qtbot, small, tmp_path, monkeypatch):
    from bci_synth.console.setup.page import SetupPage

    monkeypatch.chdir(tmp_path)
    name = "tests.bci_synth.loop.own_models:ridge"
    changes = small(decoder={"model": name}, protocol={"repetitions": 1})
    folder = run(tmp_path / "theirs", {}, changes=changes)["folder"]
    pages = [SetupPage(None, None, given) for given in ({}, {"decoder.model": named(name)})]
    for page in pages:
        qtbot.addWidget(page)
        page.decoder.setText(str(folder))
        page.take_entries()
    with pytest.raises(InputError, match="name it yourself"):
        planned(pages[0].choices.request())
    assert planned(pages[1].choices.request()).decoder.model == name
