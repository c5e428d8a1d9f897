import json
import os
import subprocess
import sys

import numpy as np
import pytest

from bci_synth import load_settings, load_voice
from bci_synth.console.participant.spellings import spelling_of
from bci_synth.decoding.targets import TargetSpace
from calibration.protocols.base import Cue
from corpora.phonetics.phonemes import inventory
from corpora.phonetics.pronunciation import pronounce

OTHER = {"fr": "en", "en": "fr"}


@pytest.mark.parametrize("reader", ["fr", "en"])
def test_every_phoneme_has_plain_letters_and_a_word_in_which_espeak_says_it(reader):
    lacking = set()
    for phoneme in {*load_voice("french").phonemes, *load_voice("english").phonemes}:
        letters, word, hint = spelling_of(phoneme, reader)
        is_foreign = phoneme not in inventory(reader)
        assert word[1] and bool(hint) == is_foreign
        assert (letters + "".join(word)).encode("cp1252")  # no phonetic symbol
        if phoneme not in pronounce("".join(word), OTHER[reader] if is_foreign else reader)[0]:
            lacking.add(phoneme)
    assert not lacking
    assert spelling_of("u", "fr")[:2] == ("ou", ("l", "ou", "p"))
    assert spelling_of("ʔ", reader).letters == "ʔ"


@pytest.fixture
def picture(qt, qtbot):
    """The screen's brightness, (rows, columns), for a cue and settings."""
    from bci_synth.console.participant.screen import ParticipantScreen
    from bci_synth.console.running.charts import Portrait
    from bci_synth.console.widgets import install_phonetic_font

    install_phonetic_font()
    screen, portrait = ParticipantScreen(), Portrait(TargetSpace(load_voice(), "mel"))
    qtbot.addWidget(screen)

    def grab(cue, size=(320, 180), **changes):
        screen.resize(*size)
        screen.begin(load_settings(None, changes), portrait)
        screen.show_cue(cue) if cue else screen.blank()
        image = screen.grab().toImage()
        pixels = np.frombuffer(image.constBits(), np.uint8).reshape(*size[::-1], 4)
        return pixels[..., :3].max(axis=2)

    return grab


@pytest.mark.parametrize("language", ["fr", "en"])
def test_it_tells_every_phoneme_and_phase_apart_and_is_black_between_sessions(picture, language):
    cues = [Cue(0, "cue", (phoneme,)) for phoneme in {*inventory("fr"), *inventory("en")}]
    cues += [Cue(0, phase) for phase in ("baseline", "paused", "done")]
    pictures = {picture(cue, screen={"language": language}).tobytes() for cue in cues}
    assert len(pictures) == len(cues)
    assert not picture(None).any()


@pytest.mark.parametrize("size", [(480, 270), (240, 500), (900, 200)])
@pytest.mark.parametrize("count", [1, 4, 20])
def test_a_paced_sequence_keeps_its_words_and_fits_the_window(picture, size, count):
    # In English these two have the same letters, so only their words tell them apart.
    moon, book = (
        picture(Cue(0, "speak", (last,) + ("ʒ",) * (count - 1), count - 1), size,
                protocol={"kind": "paced", "beat_s": 10}, screen={"language": "en"})
        for last in ("u", "ʊ")
    )  # fmt: skip
    rows = np.flatnonzero((np.abs(moon.astype(int) - book) > 60).any(axis=1))
    assert len(rows) >= (9 if count == 20 else 16)
    assert not (moon[[0, -1]].any() or moon[:, [0, -1]].any())


def test_it_fills_a_second_display_from_the_start_and_is_never_taken_down(qt, tmp_path):
    displays = [{"name": f"d{n}", "x": 1400 * n, "width": 1400, "height": 800} for n in (0, 1)]
    (tmp_path / "displays.json").write_text(json.dumps({"screens": displays}))
    program = """
from PySide6.QtWidgets import QApplication
from bci_synth.console.window import Console
application = QApplication([])
console = Console()
console.show()
application.processEvents()
screen, hidden = console.participant, []
screen.hideEvent = hidden.append
print(screen.isFullScreen(), screen.screen().name())
console._place_participant(needed=True)
console._fail("")
print(screen.isVisible(), len(hidden))
console.close()
print(screen.isVisible())
"""
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen:configfile=displays.json"}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    run = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.stdout.split() == ["True", "d1", "True", "0", "False"], run.stderr
