"""The console climbs from vowels to free speech, with one click for each step."""

from dataclasses import replace

import pytest
import tomli_w

from bci_synth import open_session
from bci_synth.console.participant.spellings import readable
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.reports import assessment
from bci_synth.loop.runner import run_plan
from calibration.given_sounds import kind_of
from calibration.ladder import propose

BRIEF = {
    "simulator": {"ecog_channels": 8, "follows": "movement", "tuning": 8},
    "protocol": {"phonemes": ["a", "i"], "baseline_s": 1, "trial_s": 1.2, "rest_s": 0.9},
    "session": {"duration_s": 14},
    "monitor": {"listener": "none"},
}


@pytest.fixture
def console(qt, qtbot, small, tmp_path, monkeypatch):
    """Its sessions run unpaced and in this process, and count as successes however short."""
    from bci_synth.console.window import Console

    def start(window, request, out):
        window._folder = out
        summary = run_plan(plan_run(replace(request, realtime=False)), out)
        window.setup.choices.follow(out, {"features.exclude_channels": []})
        window._finish(summary)

    understood = {"intelligible": True, "next_step": ""}
    monkeypatch.setattr(assessment, "propose", lambda at, *_: propose(at, "decoding", understood))
    monkeypatch.setattr(Console, "_start", start)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "brief.toml").write_text(tomli_w.dumps(small(**BRIEF)))
    window = Console(tmp_path / "brief.toml", tmp_path / "run")
    qtbot.addWidget(window)
    window.show()
    return window


def test_each_step_starts_from_the_one_before_and_the_forecast_keeps_up(console, qtbot):
    console.setup.start.click()
    folders = [console._folder]
    for step in ("consonants", "syllables", "words", "sentences", "free speech"):
        assert console.outcome.climb.text() == f"Start the {step}"
        assert console.outcome.advice.text().startswith(f"Next: go on to {step}. ")
        console.outcome.climb.click()
        folders.append(console._folder)
        assert open_session(folders[-1]).started_from.samefile(folders[-2])
    protocols = [open_session(folder).settings.protocol for folder in folders]
    kinds = ["closed-loop", "closed-loop", "syllables", "words", "sentences", "free"]
    assert [protocol.kind for protocol in protocols] == kinds and "s" in protocols[1].phonemes
    learnt = [each.trials[0].text for each in load_decoder(folders[-1]).examples]
    assert "[aː]" in learnt and set(map(kind_of, learnt)) == {"held", "syllable", "words"}

    console.outcome.another.click()
    page = console.setup
    page.decoder.clear()
    page.kind.value = "closed-loop"
    page.take_entries()
    page.decoder.hasFocus = lambda: True  # no window is active on a machine without a display
    page.decoder.setText(str(folders[-2]))
    qtbot.waitUntil(lambda: page.forecast.text() == "Press Enter to take this decoder.")
    page.decoder.editingFinished.emit()
    qtbot.waitUntil(lambda: "It needs" in page.forecast.text(), timeout=60_000)
    assert page.kind.value == "sentences"
    page.kind.value = "free"
    page._update_forecast()
    assert not page.forecast.text()  # rather than that of the sentences


@pytest.mark.parametrize(
    ("text", "french", "english"),
    [
        ("[a s a]", "assa", "ah-sah"),
        ("[u p u]", "oupou", "oo-poo"),
        ("[i g i]", "igui", "ee-gee"),
        ("[g a]", "ga", "gah"),
        ("Yes [a] no", "Yes [a] no", "Yes [a] no"),
    ],
)
def test_a_syllable_is_spelled_as_its_reader_would(text, french, english):
    assert (readable(text, "fr"), readable(text, "en")) == (french, english)
