"""No message that can reach the console names a flag, and its remedies exist there."""

import ast
import re
from pathlib import Path

import pytest

from bci_synth.console.backend.remedies import REMEDIES, in_console_words

ROOT = Path(__file__).parents[3]
COMMAND_LINE = re.compile(r"(?<![\w-])--[a-z]|`(bci-synth|run|calibrate|evaluate)\b|bci-synth run")
# A message that names one of these answers a request that the console cannot make.
NEVER_ASKED = re.compile(
    r"--(from|events|unpaced|set|scheduler|permutations|model|synthesiser|profile|hold-?out)\b"
    r"|--(targets|kind) takes|--resume keeps|use the console"
    r"|--microphone none takes|WAV, with --microphone"
)
# These serve only other commands, or write pages to be read in a browser.
ELSEWHERE = re.compile(
    r"bci_synth/(cli|studies|latency|voices|listening|sharing)/|corpora/readers/by2014"
    r"|loop/offline/(calibrate|recordings)|evaluation/inputs/tracks|quality/\w*report"
    r"|evaluation/report/(page|of_targets|of_texts)"
)


def texts_in(path):
    """Every string but the docstrings, with {} for what is filled in."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    passed = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            passed.update(node.values)
            yield "".join(
                getattr(v, "value", "") if isinstance(v, ast.Constant) else "{}"
                for v in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in passed:
            yield node.value


@pytest.fixture(scope="module")
def messages():
    paths = [
        path
        for top in ("bci_synth", "calibration", "corpora")
        for path in (ROOT / top).rglob("*.py")
    ]
    return [
        (name, text)
        for path in paths
        if not ELSEWHERE.search(name := path.relative_to(ROOT).as_posix())
        and path.name != "remedies.py"
        for text in texts_in(path)
        if " " in text and not NEVER_ASKED.search(in_console_words(text))
    ]


def test_no_message_keeps_a_flag_or_a_command(messages):
    assert sum(bool(COMMAND_LINE.search(text)) for _, text in messages) > 20
    left = [(name, text) for name, text in messages if COMMAND_LINE.search(in_console_words(text))]
    assert not left, "Give these the console's wording, in bci_synth/console/remedies.py"


def test_every_phrase_is_still_said_somewhere(messages):
    assert [phrase for phrase in REMEDIES if not any(phrase in text for _, text in messages)] == []


def test_remedies_name_controls_that_exist_and_no_setting_that_has_one(
    qt, qtbot, messages, tmp_path
):
    from PySide6.QtWidgets import QAbstractButton, QGroupBox, QLabel

    from bci_synth.console.setup.page import SetupPage

    page = SetupPage(None, tmp_path / "run")
    qtbot.addWidget(page)
    titles = [w.text() for kind in (QLabel, QAbstractButton) for w in page.findChildren(kind)]
    titles += [box.title().partition(" ")[2] for box in page.findChildren(QGroupBox)]
    named = {name for remedy in REMEDIES.values() for name in re.findall("“(.+?)”", remedy)}
    assert named - {re.split("[.,]", title)[0] for title in titles} == set()
    has_field = re.compile("|".join(rf"{re.escape(name)}\b" for name in page.fields if "." in name))
    assert [text for _, text in messages if has_field.search(in_console_words(text))] == []


def test_a_summary_is_reworded_throughout_and_otherwise_left_alone():
    summary = {"warnings": [{"time_s": 1.0, "text": "Add --frozen."}], "notes": ("a--b --c",)}
    assert in_console_words(summary) == {
        "warnings": [{"time_s": 1.0, "text": "Untick “Go on learning”."}],
        "notes": ("a--b --c",),
    }
