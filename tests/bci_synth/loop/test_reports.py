"""A run's report.html, `info` of a session, and `sessions`."""

import base64
import csv
import html
import io
import json
import re
import shutil
import tarfile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile

from bci_synth import open_session, run_session, start_session
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.loop.reports.run_report import run_report
from bci_synth.report.page import Report
from tests.bci_synth.scripted import FINISH, run

SAMPLES = Path(__file__).parents[2] / "samples"
NAME, NOTE = "=1+1 <i>early</i>", "<script>a sip</script> & a rest"
BRIEF = {"phonemes": ["a", "i"], "repetitions": 3, "baseline_s": 1, "trial_s": 1.3, "rest_s": 0.3}


def page_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def words_of(folder):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page_of(folder))).split())


def rows_under(heading, folder):
    part = page_of(folder).split(f">{heading}</h2>")[1].split("<h2")[0]
    return [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in part.split("<tr>")[1:]]


def sounds_of(folder):
    found = re.findall(r'>([^<]*)</figcaption>\s*<audio [^>]*base64,([^"]+)', page_of(folder))
    return {
        html.unescape(label): soundfile.read(io.BytesIO(base64.b64decode(data)))[0]
        for label, data in found
    }


def links_of(folder):
    addresses = re.findall(r'href="([^"#]+)"', page_of(folder))
    return [(folder / unquote(address)).resolve() for address in addresses]


@pytest.fixture(scope="module")
def week(small, calibrated, tmp_path_factory):
    """One that was stopped and resumed, free speech, and one that crashed. To be left as it is."""
    top = tmp_path_factory.mktemp("week")
    session = {"participant": "P01", "name": NAME, "notes": "Slept badly."}
    commands = {
        50: [("channel_off", "G03"), ("note", NOTE)],
        **dict.fromkeys((60, 70), [("warning", "A <cable> moved.")]),  # noqa: RUF024
        670: [FINISH],
    }
    run(top / "z #1" / "first", commands, changes=small(protocol=BRIEF, session=session))
    run(top / "y" / "second", {570: [("volume", 0.25)]}, resume=top / "z #1" / "first")
    free = small(protocol={"kind": "free", "gate": "open"}, session={"duration_s": 3})
    run(top / "free", {}, changes=free, decoder=calibrated["folder"])
    crashing = small(protocol=BRIEF, session={"participant": "P02"})
    with (
        pytest.raises(TypeError),
        pytest.MonkeyPatch.context() as patch,
        start_session(changes=crashing, paced=False, out=top / "crashed") as live,
    ):
        next(frame for frame in live if frame.index == 899)
        patch.setattr("bci_synth.loop.pipeline.Pipeline.step", None)  # as a bug of ours would
        next(live)
    return top


def test_the_report_has_the_verdict_each_trial_and_the_confusions(calibrated):
    folder, score = calibrated["folder"], calibrated["unassisted"]
    words, results = words_of(folder), open_session(folder).results
    assert calibrated["verdict"] in words and "Simulated data." in words
    assert f"Response time {calibrated['response_ms']:.0f} ms" in words
    assert f"Computing a frame {calibrated['compute_ms']['p50']:.3g}" in words
    shares = [r.nearest.get(r.trial.phoneme, 0) / sum(r.nearest.values()) for r in results]
    assert [(row[2], row[3]) for row in rows_under("Trial by trial", folder)[1:]] == [
        (result.trial.phoneme, f"{share:.0%}")
        for result, share in zip(results, shares, strict=True)
    ]
    heights = [
        float(y) for y in re.findall(r'<circle cx="[\d.]+" cy="([\d.]{4,})"', page_of(folder))
    ]
    assert np.corrcoef(heights, shares)[0, 1] == pytest.approx(-1, abs=1e-4)
    (_, *names), *rows = rows_under("Confusions", folder)
    for cue, *cells in rows:
        counts = np.array([score["confusions"][cue].get(name, 0) for name in names])
        shown = [float(cell.replace("·", "0")) for cell in cells]
        np.testing.assert_allclose(shown, 100 * counts / counts.sum(), atol=0.5)
    assert len(rows) == 4 and len(page_of(folder)) < 300_000


def test_its_sound_is_what_was_heard(calibrated):
    session, sounds = open_session(calibrated["folder"]), sounds_of(calibrated["folder"])
    trial, rate_hz = session.results[-1].trial, session.voice.rate_hz
    clip = sounds[f"Trial 16: /{trial.phoneme}/"]
    heard = session.sound()[int(round(100 * trial.onset_s) * rate_hz / 100) :][: len(clip)] / 2**15
    assert len(sounds) == 4 and np.abs(clip).max() > 0.05 and clip[0] == clip[-1] == 0
    np.testing.assert_allclose(clip[500:-500], heard[500:-500], atol=1e-4)


def test_no_sound_is_louder_than_the_last_volume(week):
    session, sounds = open_session(week / "y/second"), sounds_of(week / "y/second")
    assert all("assistance" in label for label in sounds) and len(sounds) == 2
    loudest = max(np.abs(sound).max() for sound in sounds.values())
    assert 0.02 < loudest <= 0.25 * np.abs(session.sound() / 2**15).max() + 1e-4


def test_a_stopped_run_shows_its_notes_and_warnings_as_text(week):
    folder = week / "z #1" / "first"
    for text in ("ended early: stopped", NAME, NOTE, "Slept badly.", "Switched off G03"):
        assert text in words_of(folder)
    assert ["0:00", "A &lt;cable&gt; moved.", "2"] in rows_under("Warnings", folder)
    assert not re.search("<(script|i|cable)>", page_of(folder))


def test_a_resumed_run_covers_all_of_its_parts(week):
    folder = week / "y/second"
    rows = [row for row in rows_under("Trial by trial", folder)[1:] if row[0] != "–"]
    assert [(row[0], row[1][:6]) for row in rows] == [
        (str(number), f"part {1 + (number > 3)}") for number in range(1, 7)
    ]
    assert words_of(folder).count("Slept badly.") == 1 and NOTE in words_of(folder)
    assert links_of(folder) == [week / "z #1/first/feedback.wav", folder / "feedback.wav"]


def test_free_speech_silence_and_a_crash_each_leave_a_report(week, small, tmp_path):
    assert "Utterances 1" in words_of(week / "free") and len(sounds_of(week / "free")) == 1
    assert "did not reach its end" in words_of(week / "crashed")
    assert len(rows_under("Trial by trial", week / "crashed")) == 1 + 4
    run(tmp_path, {0: [FINISH]}, changes=small(protocol=BRIEF | {"kind": "open-loop"}))
    assert "runs in silence" in words_of(tmp_path) and not sounds_of(tmp_path)


def test_a_report_that_fails_loses_nothing(small, tmp_path, monkeypatch):
    monkeypatch.setattr(Report, "write", lambda *_: 1 / 0)
    changes = small(protocol=BRIEF | {"repetitions": 1})
    summary = run_session(None, changes, paced=False, out=tmp_path)
    assert "report could not be written" in summary["warnings"][-1]["text"]
    assert (tmp_path / "summary.json").exists() and (tmp_path / "decoder/decoder.npz").exists()


def test_an_hour_of_trials_makes_a_small_page_with_all_of_them(calibrated, tmp_path):
    folder = shutil.copytree(calibrated["folder"], tmp_path / "long")
    results = [result.to_json() for result in open_session(folder).results]
    header = json.loads((folder / "session.json").read_text(encoding="utf-8"))
    header["earlier_results"] = results * 150
    (folder / "session.json").write_text(json.dumps(header))
    run_report(read_outcome(folder)).write(folder)
    assert rows_under("Trial by trial", folder)[-1][0] == "2416"
    assert len(page_of(folder)) < 1_000_000


def test_info_tells_which_session_it_is(cli, week, calibrated, tmp_path):
    shown = " ".join(cli("info", week / "y/second").out.split())
    started = open_session(week / "y/second").started
    for text in (f"{started:%Y-%m-%d %H:%M:%S}", "Participant: P01", NAME, "Slept badly.", NOTE):
        assert text in shown
    assert f"Resumes: {week / 'z #1/first'} Switched off: G03" in shown
    folder = shutil.copytree(
        week / "free", week / "free.copy", ignore=shutil.ignore_patterns("raw*")
    )
    told = json.loads(cli("info", folder, "--json").out)
    shutil.rmtree(folder)
    assert told["session"]["started_from"] == str(calibrated["folder"])
    assert "no raw samples" in told["notes"][0]


def test_sessions_lists_a_week_in_order_with_parts_joined(cli, week, tmp_path):
    before = sorted(week.rglob("*"))
    shown, out = cli("sessions", week, "--out", "out"), tmp_path / "out"
    rows = json.loads((out / "summary.json").read_text(encoding="utf-8"))["sessions"]
    assert [[Path(part).name for part in row["parts"]] for row in rows] == [
        ["first", "second"],
        ["free"],
        ["crashed"],
    ]
    last = json.loads((week / "y/second/summary.json").read_text(encoding="utf-8"))
    assert (rows[0]["accuracy"], rows[0]["trials"]) == (last["unassisted"]["accuracy"], 6)
    assert (rows[2]["ended"], rows[2]["trials"]) == ("cut short", 4)
    assert shown.code == 0 and "Session 3 (crashed) has no summary" in shown.out
    assert re.findall(r"<h2[^>]*>(.*: .*)</h2>", page_of(out)) == [
        "P01 (simulated): held phonemes",
        "No code (simulated): free speech",
        "P02 (simulated): held phonemes",
    ]
    assert NAME in words_of(out) and not re.search("<(script|i)>", page_of(out))
    assert len(links_of(out)) == 4 and all(path.exists() for path in links_of(out))
    with (out / "sessions.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [f"'{NAME}", "", ""]
    assert sorted(week.rglob("*")) == before


def test_sessions_names_what_is_damaged_and_needs_no_samples(cli, calibrated, week, tmp_path):
    top, light = tmp_path / "all", shutil.ignore_patterns("raw*", "lessons", "models", "decoder")
    for name in ("whole", "no summary", "bad header", "no header"):
        shutil.copytree(calibrated["folder"], top / name, ignore=light)
    for name in ("z #1/first", "y/second"):
        shutil.copytree(week / name, top / name, ignore=light)
    shutil.copytree(top / "y/second", top / "y/twice")
    (top / "no summary/summary.json").write_text('{"verd')
    (top / "bad header/session.json").write_text("[]")
    (top / "no header/session.json").unlink()
    (top / "round").symlink_to(top)
    assert cli("sessions", top, "--out", "out").code == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert {Path(each["folder"]).name for each in summary["unreadable"]} == {
        "bad header",
        "no header",
    }
    worked_out, stored, resumed = summary["sessions"]
    for key in ("verdict", "accuracy", "chance", "p_value", "response_ms", "trials"):
        assert worked_out[key] == stored[key] is not None
    assert [Path(path).name for path in resumed["parts_left_out"]] == ["twice"]
    assert "Response time" in words_of(tmp_path / "out")


def test_sessions_refuses_a_folder_without_any(cli, tmp_path):
    assert "no session in" in cli("sessions", tmp_path).err
    assert cli("sessions", "absent").code == 2 and not (tmp_path / "results").exists()


def test_sessions_of_older_formats_are_listed_and_get_a_report(cli, tmp_path):
    shutil.copytree(SAMPLES / "session_v1", tmp_path / "old" / "v1")
    with tarfile.open(SAMPLES / "sessions_v2.tar.xz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    assert cli("sessions", "old", "--out", "out").code == 0
    rows = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))["sessions"]
    assert sorted(row["kind"] for row in rows) == ["held phonemes", "held phonemes", "words"]
    pages = [words_of(path.parent) for path in links_of(tmp_path / "out")[:-1]]
    for row in rows:
        assert any(row["verdict"] in page for page in pages)
        assert "Participant:  no code" in cli("info", row["folder"]).out
