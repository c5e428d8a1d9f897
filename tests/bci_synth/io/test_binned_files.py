import json
from datetime import UTC, datetime

import h5py
import numpy as np
import pynwb
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import savemat
from scipy.stats import zscore

from bci_synth import check_signals, open_recording
from bci_synth.io.formats.description import parse_description
from bci_synth.io.formats.montage import settle_montage
from bci_synth.io.formats.registry import days_of
from corpora import InputError

TEXTS = ["Yes, I'd like that.", "No!", "Is it well-known?", "Fine"]
COUNTS = np.random.default_rng(0).poisson(0.5, (1500, 6))


def sentences(seed=0):
    """Two blocks of two sentences, with other baselines."""
    random = np.random.default_rng(seed)
    return [
        random.poisson(1 + 4 * (k > 1), (500 + 10 * k, 4)).clip(0, 3 + 5 * (k > 1))
        for k in range(4)
    ]


def write_card(path, trials, texts=TEXTS):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for k, features in enumerate(trials):
            group = file.create_group(f"trial_{k:04d}")
            group["input_features"] = np.pad(features, ((0, 7), (0, 0))).astype(np.float32)
            group.attrs.update(n_time_steps=len(features), block_num=k // 2)
            if texts and k % 2:
                group.attrs["sentence_label"] = texts[k]
            elif texts:
                group["transcription"] = [*map(ord, texts[k].ljust(50, "\0"))]
    return path


def cell(parts):
    values = np.empty((1, len(parts)), object)
    for k, part in enumerate(parts):
        values[0, k] = part
    return values


def write_willett(path, trials, texts=TEXTS, **changes):
    path.parent.mkdir(parents=True, exist_ok=True)
    content = {
        "tx1": cell([np.uint8(x[:, :2]) for x in trials]),
        "spikePow": cell([np.float32(x[:, 2:]) for x in trials]),
        "sentenceText": texts or ["held out"] * len(trials),
        "blockIdx": np.c_[[3, 3, 5, 5]],
    }
    savemat(path, content | changes)
    return path


def write_matlab_73(path, content):
    with h5py.File(path, "w", userblock_size=512) as file:

        def add(name, value):
            if isinstance(value, list):
                references = [add(f"#refs#/{name}{k}", x).ref for k, x in enumerate(value)]
                kind, value = "cell", np.array([references], h5py.ref_dtype)
            elif isinstance(value, str):
                kind, value = "char", np.array([[*map(ord, value)]], np.uint16)
            else:
                kind, value = "double", np.atleast_2d(value)
            file[name] = value.T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name]

        for name, value in content.items():
            add(name, value)


def write_hdf5(path, content):
    with h5py.File(path, "w") as file:
        file.attrs["rate_hz"] = content.pop("rate_hz")
        file.update(content)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npz", lambda path, content: np.savez(path, **content)),
        ("a.mat", savemat),
        ("a.mat", write_matlab_73),
        ("a.h5", write_hdf5),
    ],
)
def test_features_are_read_as_they_were_stored(tmp_path, name, write):
    names = ["a", "tx 2", "é", "d", "e", "f"]
    write(tmp_path / name, {"features": COUNTS, "rate_hz": 1000 / 30, "channels": names})
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n1\t2\ta\n")
    recording = open_recording(tmp_path)
    [stream] = recording.streams
    assert stream.info.channels == tuple(names) and set(stream.info.kinds) == {"binned"}
    assert np.array_equal(stream.read(), COUNTS) and recording.duration_s == pytest.approx(45)
    assert [marker.label for marker in recording.markers] == ["a"]


@pytest.mark.parametrize(("name", "write"), [("a.hdf5", write_card), ("a.mat", write_willett)])
def test_public_trials_are_joined_and_scaled_block_by_block(tmp_path, name, write):
    trials = sentences()
    recording = open_recording(write(tmp_path / name, trials))
    expected = np.vstack([zscore(np.vstack(trials[:2])), zscore(np.vstack(trials[2:]))])
    assert np.allclose(recording.streams[0].read(), expected, atol=1e-5)
    assert [marker.label for marker in recording.markers] == [f"text: {text}" for text in TEXTS]
    times_s = [(marker.onset_s, marker.duration_s) for marker in recording.markers]
    assert np.allclose(times_s, [(0, 10), (10, 10.2), (20.2, 10.4), (30.6, 10.6)])
    assert not recording.simulated


def test_willetts_layout_is_also_read_from_matlab_73(tmp_path):
    trials = sentences()
    content = {"tx1": [x[:, :2] for x in trials], "spikePow": [x[:, 2:] for x in trials]}
    write_matlab_73(
        tmp_path / "a.mat", content | {"sentenceText": TEXTS, "blockIdx": np.r_[3, 3, 5, 5]}
    )
    ours, usual = map(
        open_recording, (tmp_path / "a.mat", write_willett(tmp_path / "b.mat", trials))
    )
    assert ours.markers == usual.markers
    assert np.array_equal(ours.streams[0].read(), usual.streams[0].read())


def test_an_artifact_a_gap_or_one_spike_does_not_spoil_a_blocks_scale(tmp_path):
    trials = [np.float32(x) for x in sentences()]
    trials[0][5, 0], trials[0][6, 1], trials[0][:, 2:], trials[1][:, 2:] = 1e9, np.nan, 0, 0
    trials[1][0, 2] = 1
    block = open_recording(write_card(tmp_path / "a.h5", trials)).streams[0].read(10, 1010)
    assert block.std(axis=0) == pytest.approx([1, 1, 1, 0], abs=0.05)


@pytest.mark.parametrize(
    ("write", "pattern", "withheld"),
    [
        (write_card, "final/t15.2023.08.{day}/data_{split}.hdf5", "test"),
        (write_willett, "{split}/t12.2022.05.{day}.mat", "competitionHoldOut"),
    ],
)
def test_a_folder_gives_its_training_days_and_a_test_split_no_text(
    cli, tmp_path, write, pattern, withheld
):
    folder = tmp_path / "data"
    days = [write(folder / pattern.format(day=d, split="train"), sentences(d)) for d in (11, 13)]
    test = write(folder / pattern.format(day=13, split=withheld), sentences(), None)
    assert days_of(folder).files == days and withheld in days_of(folder).notes[0]
    assert json.loads(cli("info", folder, "--json").out)["duration_s"] == pytest.approx(2 * 41.2)
    result = cli("calibrate", test)
    assert result.code == 2 and "4 of the 4 sentences have no text" in result.err


def test_a_matlab_file_beside_a_recording_does_not_hide_it(tmp_path):
    savemat(tmp_path / "a.mat", {"features": COUNTS, "rate_hz": 50})
    (tmp_path / "raw").mkdir()
    write_nwb(tmp_path / "raw" / "b.nwb", "binned_spikes")
    assert open_recording(tmp_path).name == "b.nwb" and days_of(tmp_path).files == [tmp_path]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"counts": COUNTS}, "has no `features`, but `counts`"),
        ({"features": COUNTS}, "has no `rate_hz`"),
        ({"features": COUNTS, "rate_hz": 0.02}, "For bins of 20 ms it is 50"),
        ({"features": np.zeros((2, 9000)), "rate_hz": 50}, "transpose"),
        ({"tx1": COUNTS}, "not a cell"),
        ({"tx1": cell([COUNTS] * 2), "sentenceText": TEXTS}, "lengths differ"),
        ({"tx1": cell([COUNTS, COUNTS[:, :2]])}, "they have 2 or 6"),
    ],
)
def test_mistakes_are_explained(tmp_path, content, message):
    savemat(tmp_path / "a.mat", content)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.mat")


def test_a_damaged_day_is_not_passed_over(tmp_path):
    write_card(tmp_path / "1" / "data_train.hdf5", sentences())
    cut = write_card(tmp_path / "2" / "data_train.hdf5", sentences(1))
    cut.write_bytes(cut.read_bytes()[:5000])
    with pytest.raises(InputError, match="copy the file again"):
        open_recording(tmp_path)


@given(features=arrays(np.float32, st.tuples(st.integers(0, 4), st.just(2))))
def test_any_numbers_are_read_or_refused(tmp_path_factory, features):
    path = write_card(tmp_path_factory.mktemp("card") / "a.h5", [features, features])
    if len(features):
        assert open_recording(path).streams[0].read().shape == (2 * len(features), 2)
    else:
        with pytest.raises(InputError, match="no signal"):
            open_recording(path)


def write_nwb(path, name, with_voltages=False):
    file = pynwb.NWBFile("", "id", datetime(2024, 1, 1, tzinfo=UTC))
    series = pynwb.TimeSeries(name=name, data=COUNTS, unit="Hz", timestamps=np.arange(1500) / 50)
    file.create_processing_module("ecephys", "").add(series)
    if with_voltages:
        file.add_acquisition(pynwb.TimeSeries(name="ecog", data=COUNTS, unit="V", rate=500.0))
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


@pytest.mark.parametrize("name", ["binned_spikes", "SpikeBandPower", "spikes"])
def test_nwb_series_are_binned_by_their_name(tmp_path, name):
    [stream] = open_recording(write_nwb(tmp_path / "a.nwb", name)).streams
    assert (stream.info.kinds[0], stream.info.channels[0]) == ("binned", "feature 0")
    assert np.array_equal(stream.read(), COUNTS)


def test_beside_voltages_they_are_only_decoded_on_request(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", "mel_features", with_voltages=True)
    for kinds, kind in [({}, "other"), ({"mel_features": "binned"}, "binned")]:
        streams = open_recording(path, kinds=kinds).streams
        assert [stream.info.kinds[0] for stream in streams] == ["ecog", kind]


@pytest.mark.parametrize(
    ("type", "rate_hz", "kinds", "kind"),
    [
        ("Spike Counts", 50, {}, "binned"),
        ("spikes", 100, {}, "binned"),
        ("", 20, {}, "binned"),
        ("EEG", 50, {"s": "binned"}, "binned"),
        ("EEG", 50, {}, "ecog"),
        ("spikes", 30_000, {}, "micro"),
        ("Mocap", 50, {}, "other"),
    ],
)
def test_a_live_stream_is_binned_by_its_type_or_its_rate(type, rate_hz, kinds, kind):
    stream = parse_description(
        f"<info><name>s</name><type>{type}</type><channel_count>8</channel_count><nominal_srate>"
        f"{rate_hz}</nominal_srate><channel_format>float32</channel_format></info>"
    ).signal()
    [info] = settle_montage("s", [stream], kinds, notes := []).streams
    assert set(info.kinds) == {kind} and bool(notes) == (kind == "ecog")
    assert (info.channels[7] == "feature 7") == (kind == "binned")


def test_the_check_names_dead_and_missing_features_but_not_sparse_ones(tmp_path):
    features = np.float32(COUNTS)
    features[:, :2], features[777, 1], features[::2, 2], features[:, 3] = (
        0,
        1,
        np.nan,
        1e6 * COUNTS[:, 3],
    )
    np.savez(tmp_path / "a.npz", features=features, rate_hz=20)
    check = check_signals(tmp_path / "a.npz")
    problems = {v.name: v.problem for v in check.verdicts if not v.good}
    assert problems == {"feature 0": "flat", "feature 2": "missing"} and not check.warnings()
    assert "cannot be checked for contamination" in check.why_untested
