"""Each identifying item is planted in a session, and then sought in the file."""

import json
import os
import platform
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from bci_synth import Recording, StreamInfo, export_nwb, open_recording, open_session
from bci_synth.core.recording import RecordedStream
from bci_synth.io.sessions.export import whole_content
from bci_synth.sharing.channels import choose_channels
from bci_synth.sharing.deidentify import deidentified
from calibration import Trial
from corpora.progress import no_progress
from tests.bci_synth import scripted

pynwb, h5py = pytest.importorskip("pynwb"), pytest.importorskip("h5py")

RATE_HZ, SECONDS = 1000, 8
PLANTED = {
    "folder": "Qfolder", "code": "Qcode7", "name": "Qname Zoé", "set-up's notes": "Qsetup",
    "note": "Qnote", "recording": "Qfile.edf", "stream": "Qstream", "channel": "Qchannel",
    "microphone": "Qmic", "other channel": "Qother", "binned": "Qbin", "host": "Qhost.example",
    "device": "Qdevice", "outlet": "Qoutlet", "path": "Qpath", "marker": "Qmarker",
    "warning": "Qwarning", "problem": "Qproblem", "coil": "Qcoil", "build": "Qbuild",
    "new event": "Qevent", "value of an event": "Qvalue", "date": "2019-07-23", "time": "14:37:51",
    "zone": "+05:45", "seed": "20190723", "platform": platform.platform(),
    "own vocoder": "Qvocoder", "own model": "Qmodel", "today": f"{datetime.now():%Y-%m-%d}",
}  # fmt: skip
CHANNELS = tuple(f"{PLANTED['channel']}{number}" for number in range(1, 9))
LEAKS_NOW, LEAKED_THEN, IS_EXCLUDED = CHANNELS[1], CHANNELS[3], CHANNELS[5]
KEPT = [0, 2, 4, 6, 7]


def planted_recording():
    random = np.random.default_rng(0)
    samples = random.normal(0, 20, (SECONDS * RATE_HZ, 10))
    samples[:, 1] += 0.7 * samples[:, 8]
    names = (*CHANNELS, PLANTED["microphone"], PLANTED["other channel"])
    info = StreamInfo(PLANTED["stream"], RATE_HZ, names, ("ecog",) * 8 + ("microphone", "other"))
    bins = StreamInfo("Qbins", 50, (f"{PLANTED['binned']}1", "Qbin2"), ("binned",) * 2)
    streams = (info, samples), (bins, random.poisson(3, (SECONDS * 50, 2)))
    return Recording(
        PLANTED["recording"],
        tuple(RecordedStream.from_array(*each) for each in streams),
        positions_mm={name: (number, 0.0, 0.0) for number, name in enumerate(CHANNELS)},
        bad_channels=frozenset(CHANNELS[:1]),
    )


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """What a run cannot be made to record here is written into its files afterwards."""
    folder = tmp_path_factory.mktemp("sharing") / PLANTED["folder"]
    people = {"participant": "code", "name": "name", "notes": "set-up's notes"}
    changes = {
        "session": {setting: PLANTED[item] for setting, item in people.items()},
        "features": {"exclude_frequencies": {IS_EXCLUDED: [[100, 120]]}},
        "protocol": {"seed": int(PLANTED["seed"])},
        "monitor": {"contamination": "off", "listener": f"/{PLANTED['path']}/whisper"},
    }
    commands = {50: [("note", PLANTED["note"]), ("channel_off", CHANNELS[2]), ("volume", 0.5)]}
    trials = [Trial(1 + 1.6 * number, 1.2, "ai"[number % 2]) for number in range(4)]
    scripted.run(folder, commands, changes=changes, recording=planted_recording(), events=trials)

    header = json.loads((folder / "session.json").read_text("utf-8"))
    header["started"] = f"{PLANTED['date']}T{PLANTED['time']}{PLANTED['zone']}"
    header["coordinates"][0] = PLANTED["coil"]
    header["versions"]["bci-synth"] = f"0.3.0+{PLANTED['build']}"
    header["settings"]["audio"] |= {"device": PLANTED["device"], "synthesiser": "Qvocoder.py:V"}
    header["settings"]["decoder"]["model"] = "/Qmodel/net.py:Net"
    header["settings"]["input"] |= {"lsl_peers": [PLANTED["host"]], "lsl_markers_out": "Qoutlet"}
    (folder / "session.json").write_text(json.dumps(header), "utf-8")
    late = open_session(folder).results[-1].to_json() | {"problem": PLANTED["problem"]}
    logged = {
        "marker": PLANTED["marker"], "warning": PLANTED["warning"], "unheard_of": "Qevent",
        "volume": PLANTED["value of an event"], "trial": late,
        "bad_channels": {CHANNELS[0]: PLANTED["warning"]},
        "contamination": {"found": True, "channels": [LEAKED_THEN]},
    }  # fmt: skip
    with (folder / "events.jsonl").open("a") as file:
        for kind, value in logged.items():
            print(json.dumps({"frame": 790, "input": kind, "value": value}), file=file)
    return open_session(folder)


def everything_in(path):
    """All its text, from its bytes and as HDF5 decodes it; its arrays; and its objects' times."""
    texts, arrays, times = [Path(path).read_bytes().decode("latin-1")], [], []

    def visit(name, item):
        info = h5py.h5g.get_objinfo(item.id)
        times.append(info.mtime)
        values = [*item.attrs.items(), *([item[()]] if isinstance(item, h5py.Dataset) else [])]
        for value in (name, *values):
            if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
                arrays.append(value)
            else:
                texts.append(str(value.tolist() if isinstance(value, np.ndarray) else value))

    with h5py.File(path) as file:
        visit("/", file)
        file.visititems(visit)
    return "\n".join(texts), arrays, times


def found_in(path):
    text = everything_in(path)[0]
    return {item for item, planted in PLANTED.items() if planted.split()[0] in text}


def holds_the_microphone(path):
    sound = planted_recording().streams[0].read()[:, 8]
    signals = [x.reshape(len(x), -1) for x in everything_in(path)[1] if len(x) == len(sound)]
    return np.abs(np.corrcoef(sound, np.hstack(signals).T)[0, 1:]).max() > 0.1


def test_nothing_that_was_planted_is_left(cli, session):
    export_nwb(session.folder, "whole.nwb")
    assert found_in("whole.nwb") == set(PLANTED) and holds_the_microphone("whole.nwb")

    options = ("--deidentify", "--subject", "sub-01", "--out", "lists")
    done = cli("export", session.folder, "--nwb", "shared.nwb", *options)
    assert found_in("shared.nwb") == set() and not holds_the_microphone("shared.nwb")
    assert not any(everything_in("shared.nwb")[2])
    assert pynwb.validate(path="shared.nwb") == []

    voltages, bins = (again := open_recording("shared.nwb")).streams
    assert voltages.info.channels == tuple(f"ch{column + 1:03d}" for column in KEPT)
    original = session.recording()
    np.testing.assert_allclose(voltages.read(), original.streams[0].read()[:, KEPT], rtol=1e-5)
    np.testing.assert_array_equal(bins.read(), original.streams[1].read())
    assert [m.label for m in again.markers] == list("aiai") and again.bad_channels == {"ch001"}
    assert again.positions_mm["ch008"] == (7, 0, 0)
    with pynwb.NWBHDF5IO("shared.nwb") as io:
        file = io.read()
        notes, log = json.loads(file.notes), file.processing["bci"]["log"].to_dataframe()
        assert file.subject.subject_id == "sub-01" and file.session_start_time.year == 1900
    assert {("channel_off", '"ch003"'), ("volume", "0.5")} <= set(zip(log.kind, log.value))  # noqa: B905
    assert notes["settings"]["features"]["window_s"] == 0.256

    lists = json.loads(Path("lists/summary.json").read_text("utf-8"))["deidentified"]
    assert lists["leaking_channels"] == [LEAKS_NOW, LEAKED_THEN, IS_EXCLUDED]
    assert lists["channels"][CHANNELS[2]] == "ch003"
    assert all(line in done.out for line in (*notes["removed"], *notes["may_identify"]))
    for phrase in ("1 microphone", "3 neural channels that", "2 notes", "2 channels could not"):
        assert phrase in done.out


def test_the_participants_code_cannot_come_back_as_the_subject(cli, session):
    options = ("--nwb", "s.nwb", "--deidentify", "--subject", f"sub_{PLANTED['code'].upper()}")
    assert "a new pseudonym" in cli("export", session.folder, *options).err
    assert os.listdir() == []  # noqa: PTH208


def test_own_texts_and_a_persons_voice_are_listed_and_a_text_with_the_code_is_withheld(session):
    session = open_session(session.folder)
    session.settings = session.settings.model_copy(
        update={"session": session.settings.session.model_copy(update={"save_raw": False})}
    )
    assert not any(
        "recordings" in x for x in deidentified(session, None, no_progress)[1].may_identify
    )
    session.voice = replace(session.voice, synthetic=False)
    ours = Path("calibration/texts/sentences_en.txt")
    built_in = (Path(__file__).parents[3] / ours).read_text("utf-8").splitlines()[-1]
    texts = [built_in, "I live in Voiron.", f"I am {PLANTED['code']}.", "I live in Voiron."]
    judged = [
        replace(result, trial=replace(result.trial, phoneme="", text=text)).to_json()
        for result, text in zip(session.results, texts, strict=True)
    ]
    logged = next(event for event in session.events if event.kind == "trial")
    session.events = [logged._replace(value=value) for value in judged]
    content, disclosure = deidentified(session, None, no_progress)
    assert [result.trial.text for result in content.results] == [*texts[:2], "(withheld)", texts[3]]
    assert disclosure.own_texts == texts[1:3] and "Voiron" not in json.dumps(content.notes)
    assert all(x in " ".join(disclosure.may_identify) for x in ("person's recordings", "2 cued"))
    assert whole_content(session, None).recording is content.recording is None


def test_a_leak_that_only_the_summary_or_the_loudspeaker_shows_is_left_out(session, tmp_path):
    copy = open_session(shutil.copytree(session.folder, tmp_path / "copy"))
    (copy.folder / "summary.json").write_text(
        json.dumps({"contamination": {"channels": [CHANNELS[7]]}})
    )
    recording = planted_recording()
    samples, info = recording.streams[0].read(), recording.streams[0].info
    silent = replace(info, kinds=("ecog",) * 8 + ("other",) * 2)
    copy.voice = replace(copy.voice, rate_hz=RATE_HZ)
    copy.sound = lambda: samples[:, 8]
    recording = replace(recording, streams=(RecordedStream.from_array(silent, samples),))
    choice = choose_channels(copy, recording, no_progress)
    assert choice.leaking == [LEAKS_NOW, LEAKED_THEN, IS_EXCLUDED, CHANNELS[7]]
    assert choice.untested == list(choice.names)
