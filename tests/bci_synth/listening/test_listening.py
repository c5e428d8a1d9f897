"""From a session to pages, through a real browser, and back to rates."""

import base64
import csv
import io
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bci_synth import open_session
from bci_synth.io.sessions.log import LoggedEvent
from bci_synth.listening.clips import find_clips, open_parts
from bci_synth.listening.make import make_test
from bci_synth.listening.page import Question, packed, write_page
from bci_synth.listening.wording import WORDING
from tests.bci_synth import scripted
from tests.release.record import WORDS

# Each has two words, of which the first has two phonemes.
TEXTS = [
    f"{first} {second}."
    for first in ("Bee", "See", "Key")
    for second in ("fish", "room", "father", "<home>")
]
MUTED_S = (14.0, 14.5)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """Its last trials repeat texts, and it is muted for a moment."""
    protocol = WORDS["protocol"] | {"kind": "sentences", "texts": TEXTS, "seed": 1, "rest_s": 0.4}
    changes = WORDS | {"voice": "english", "protocol": protocol, "session": {"duration_s": 33}}
    changes |= {"decoder": {"model": "ridge", "mapper": "fixed"}}
    changes["monitor"] = {"contamination": "off", "listener": "none"}
    commands = {round(100 * at_s): [("mute", at_s == MUTED_S[0])] for at_s in MUTED_S}
    folder = tmp_path_factory.mktemp("listening") / "P07-secret"
    scripted.run(folder, commands, changes=changes)
    return open_session(folder)


@pytest.fixture(scope="module")
def browser(missing_system_package, tmp_path_factory):
    """Debian's Chromium. It is given its driver, so that Selenium fetches none."""
    from selenium import webdriver

    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        missing_system_package("Chromium is missing (Debian: chromium, chromium-driver)")
    options, downloads = webdriver.ChromeOptions(), tmp_path_factory.mktemp("downloads")
    options.binary_location = chromium
    flags = "headless mute-audio no-first-run disable-gpu disable-quic disable-sync"
    for flag in (*flags.split(), "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        saving = {"behavior": "allow", "downloadPath": str(downloads)}
        chrome.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
        yield Listener(chrome, downloads)


class Listener:
    """Has a keyboard and no mouse. It knows a clip by its sound, and never sees the key."""

    ENTER, ESCAPE, TAB = "\ue007", "\ue00c", "\ue004"

    def __init__(self, chrome, downloads):
        self.chrome, self._downloads = chrome, downloads

    def open(self, page=None):
        """Without a page, it reloads."""
        self.chrome.get(Path(page).resolve().as_uri()) if page else self.chrome.refresh()
        self.ask("sound.defaultPlaybackRate = sound.playbackRate = 16")

    def ask(self, expression):
        return self.chrome.execute_script(f"return {expression}")

    def press(self, *keys):
        from selenium.webdriver import ActionChains

        ActionChains(self.chrome).send_keys(*keys).perform()

    def wait(self, is_done):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.chrome, 60, poll_frequency=0.03).until(lambda _: is_done())

    def listen(self):
        self.wait(lambda: self.ask("sound.ended && state.current.heard"))
        return samples_of(self.ask("sound.src").partition(",")[2])

    @property
    def shown(self):
        return self.ask("document.body.innerText")

    def download(self, name):
        """The file that the key which is pressed now saves."""
        path = self._downloads / f"answers-{name}.json"
        self.press(self.ENTER)
        self.wait(lambda: path.exists() and path.stat().st_size)
        return shutil.move(path, Path.cwd() / path.name)


def samples_of(flac):
    return soundfile.read(io.BytesIO(base64.b64decode(flac)), dtype="int16")[0]


def result_of(samples, session):
    """The one trial whose sound this is, to the bit but for its two ends."""
    whole, inner = session.sound(), np.trim_zeros(samples, "b")[160:-160]
    starts = {r.trial: round(r.trial.onset_s * 16_000) + 160 for r in session.results}
    [result] = [
        r for r in session.results if np.array_equal(whole[starts[r.trial] :][: len(inner)], inner)
    ]
    return result


def items_of(page):
    return json.loads(re.search(r"const test = (.*);", page.read_text("utf-8"))[1])["items"]


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


def test_known_errors_typed_in_a_browser_come_back_as_the_right_rates(cli, session, browser):
    made = cli("listening", "make", session.folder, "--listeners", 3, "--clips", 4, "--out", "t")
    assert "Simulated data. Made 3 pages of 4 clips" in made.out
    phonemes = {"fish": 3, "room": 3, "father": 4, "<home>": 3}
    answers = [  # each with its wrong words and its wrong phonemes
        lambda first, second: (f" {first.upper()}, {second}!", 0, 0),
        lambda first, second: (f"tea {second}", 1, 1),
        lambda first, second: ("", 2, 2 + phonemes[second]),
        lambda first, second: (f"@{first} {second} dog", 1, 3),
    ]
    expected = np.zeros(3)
    for name, count in (("listener-01", 4), ("listener-02", 2)):
        browser.open(f"t/pages/{name}.html")
        browser.press(browser.ENTER)
        assert "does not count" in browser.shown
        browser.listen()
        browser.press("practice", browser.ENTER)
        for number, answer in enumerate(answers[:count], 1):
            first, second = result_of(browser.listen(), session).trial.text[:-1].split()
            typed, wrong_words, wrong_phonemes = answer(first, second)
            expected += wrong_words, wrong_phonemes, 2 + phonemes[second]
            browser.press(typed[:4])
            if number == 2:
                browser.open()
                assert "Clip 2 of 4" in browser.shown
                browser.press(browser.ESCAPE)
            browser.press(typed[4:], browser.ENTER)
            if not typed:
                assert "press Enter again" in browser.shown
                browser.press(browser.ENTER)
        if count < 4:
            browser.press(browser.TAB, browser.TAB)  # to "Save my answers so far"
        browser.download(name)

    scored = cli("listening", "score", "t", ".", "--out", "scores")
    summary = summary_of("scores")
    assert summary["word_error_rate"] == expected[0] / 12 == 5 / 12
    assert summary["phoneme_error_rate"] == expected[1] / expected[2]
    assert "listener-02 answered 2 of 4" in scored.out and "from listener-03" in scored.out
    with Path("scores/answers.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["plays"] for row in rows] == list("121112") and rows[3]["answer"][:2] == "'@"
    report = Path("scores/report.html").read_text("utf-8")
    assert "Simulated data." in report and "<home>" not in report and "Owen AB (2007)" in report
    assert "2 listeners gave 6 answers" in summary["methods"]


def test_known_choices_in_a_browser_come_back_as_the_right_share(cli, session, browser):
    assert cli("listening", "make", session.folder, "--choices", 2, "--out", "t").code == 0
    browser.open("t/pages/listener-01.html")
    browser.press(browser.ENTER)
    browser.listen()
    browser.press(browser.ENTER)
    assert "Choose one" in browser.shown
    browser.press("1", browser.ENTER)
    count = summary_of("t")["clips_per_listener"]
    for number in range(count):
        text = result_of(browser.listen(), session).trial.text
        shown = browser.ask("[...document.querySelectorAll('label')].map(x => x.lastChild.data)")
        right = shown.index(text)
        browser.press(str(1 + (right if number else 1 - right)))
        if not number:
            browser.open()
        browser.press(browser.ENTER)
    cli("listening", "score", "t", browser.download("listener-01"), "--out", "scores")
    summary = summary_of("scores")
    assert count >= 3 and summary["accuracy"] == (count - 1) / count
    assert (summary["chance"], summary["above_chance"]) == (0.5, False)


def test_a_french_page_takes_no_answer_before_its_clip_has_been_heard(browser, tmp_path):
    long = Question(packed(np.zeros(8000 * 900), 8000), ["</script>", "l’été"])
    write_page(tmp_path / "fr.html", "test", "fr", long, [long])
    browser.open(tmp_path / "fr.html")
    browser.press(browser.ENTER, "2", browser.ENTER)
    assert all(text in browser.shown for text in ("Essai", "Écoutez d’abord", *long.options))
    assert WORDING["fr"].keys() == WORDING["en"].keys()


def test_only_new_texts_that_were_heard_go_in_and_none_twice(session, tmp_path):
    shutil.copytree(session.folder, tmp_path / "copy")
    summary = make_test([session.folder, tmp_path / "copy"], tmp_path / "t", listeners=2, most=99)
    assert {"before the first fit", "with the sound off", "of a learnt text"} <= set(
        summary["left_out"]
    )
    assert summary["clips"] + sum(summary["left_out"].values()) == len(session.results)
    orders = []
    for page in summary["pages"].iterdir():
        heard = [result_of(samples_of(item["sound"]), session) for item in items_of(page)[1:]]
        orders.append([result.trial.text for result in heard])
        assert len(set(orders[-1])) == len(heard) == summary["texts"]
        for trial in (result.trial for result in heard):
            model = session.model(session.frames["model"][round(100 * trial.onset_s)])
            assert re.sub("[<>.]", "", trial.text.lower()) not in model.texts
            assert trial.end_s < MUTED_S[0] or trial.onset_s > MUTED_S[1]
        source = re.sub(r'"sound": "[^"]*"', "", page.read_text("utf-8"))
        assert not re.search(r"(?i)fish|father|secret|P07|https?:|\d{4}-\d\d-\d\d", source)
    assert orders[0] != orders[1]


def test_a_clips_length_does_not_tell_which_option_it_is(session, tmp_path):
    summary = make_test([session.folder], tmp_path / "t", listeners=3, most=9, choices=3)
    lengths = {}
    for page in summary["pages"].iterdir():
        practice, *items = items_of(page)
        assert not set(practice["options"]) & set(TEXTS)
        for item in items:
            lengths.setdefault(frozenset(item["options"]), []).append(
                len(samples_of(item["sound"]))
            )
    assert all(len(each) == 3 and np.ptp(each) == 0 for each in lengths.values())


def test_no_clip_reaches_into_a_stretch_that_the_participant_had_switched_off(session):
    [part] = open_parts([session.folder])
    *others, last = find_clips([part])[0]
    part.events.append(LoggedEvent(last.stop - 5, "switch", {"on": False}, is_input=True))
    assert find_clips([part])[0] == others


def test_a_session_of_an_earlier_release_gives_no_text_that_it_had_met(session, tmp_path):
    [part] = open_parts([session.folder])
    new = [clip.first for clip in find_clips([part])[0]]
    part.header["format_version"] = 3
    part.events = [
        e._replace(value=e.value | {"was_learnt": False}) if e.kind == "trial" else e
        for e in part.events
    ]
    assert set() < {clip.first for clip in find_clips([part])[0]} <= set(new)


def test_what_cannot_make_a_test_is_refused_with_the_reason(cli, session, calibrated):
    assert "16 trials of phonemes" in cli("listening", "make", calibrated["folder"]).err
    assert "is not a session" in cli("listening", "make", ".").err
    assert "fewer --choices" in cli("listening", "make", session.folder, "--choices", 9).err
    assert "has no key.json" in cli("listening", "score", session.folder, ".").err
    assert not list(Path().iterdir())
