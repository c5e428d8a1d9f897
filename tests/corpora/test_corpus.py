import shutil
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from corpora.errors import InputError
from corpora.readers.by2014 import parse_by2014_ema
from corpora.readers.corpus import read_corpus
from corpora.readers.ema import on_frame_clock, parse_ema_table, parse_mview
from corpora.readers.transcription import parse_transcription

COILS = np.arange(1, 28) + np.arange(100)[:, None] / 100  # one second; column n holds about n + 1
SOUND = np.random.default_rng(0).uniform(-0.1, 0.1, 22050)


def htk(values):
    header = struct.pack(">iihh", len(values), 100_000, 4 * values.shape[1], 9)
    return header + values.astype(">f4").tobytes()


@pytest.fixture
def by2014(tmp_path):
    root = tmp_path / "download" / "BY2014"
    for folder in ("wav", "ema_ascii", "ema_htk", "../__MACOSX/BY2014/wav"):
        (root / folder).mkdir(parents=True)
    for name in "abc":
        soundfile.write(root / f"wav/{name}.wav", SOUND, 22050)
        np.savetxt(root / f"ema_ascii/{name}_sync.ema", COILS)
        (root / f"../__MACOSX/BY2014/wav/._{name}.wav").write_bytes(b"\0\5\26\7")
    (root / "transcription.txt").write_bytes("a_sync\tété\r\nb_sync\ta, i\r\n".encode("cp1252"))
    return root


def test_a_by2014_zip_gives_the_thesis_positions_and_the_credit(by2014, tmp_path):
    (by2014 / "ema_ascii/b_sync.ema").unlink()
    (by2014 / "ema_htk/b_sync.ema").write_bytes(htk(COILS))
    corpus = read_corpus(shutil.make_archive(tmp_path / "BY2014", "zip", by2014.parent))
    assert [(x.name, x.text) for x in corpus.items] == [("a", "été"), ("b", "a, i"), ("c", "")]
    assert (corpus.licence, corpus.language, corpus.skipped) == ("CC BY-SA 4.0", "fr", {})
    assert corpus.articulator_names[::13] == ("lower_lip_x", "velum_y")
    for item in corpus.items:
        assert len(item.audio) == 16000
        expected = COILS[:, [6, 7, 9, 10, 12, 13, 15, 16, 18, 19, 21, 22, 24, 25]]
        np.testing.assert_allclose(item.ema.positions, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("ema_ascii/b_sync.ema", COILS[:, :21], "21 columns"),
        ("ema_ascii/b_sync.ema", -COILS, "upper lip"),
        ("ema_ascii/b_sync.ema", COILS[:50], "EMA lasts 0.50 s and its audio 1.00 s"),
        ("ema_ascii/b_sync.ema", np.where(np.arange(27) == 25, np.nan, COILS), "velum_y"),
        ("ema_ascii/b_sync.ema", b"1 2 x", "not rows of numbers"),
        ("ema_ascii/b_sync.ema", htk(COILS)[:-9], "HTK header"),
        ("transcription.txt", b"b\tun\nb\tdeux", "more than one text"),
        ("wav/b.wav", b"RIFF", "not audio"),
        ("wav/b.lab", b"0 900 a", "labels run to 900"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_bad_item_is_skipped_and_named(by2014, file, content, cause):
    if isinstance(content, bytes):
        (by2014 / file).write_bytes(content)
    else:
        np.savetxt(by2014 / file, content)
    corpus = read_corpus(by2014)
    assert [item.name for item in corpus.items] == ["a", "c"]
    assert cause in corpus.skipped["b"]


def test_tables_may_differ_in_rate_order_and_unit(tmp_path):
    for name, rate_hz, header, factors in (
        ("a", 250, "time,tip_x,tip_y,dead", (1, 2, np.nan)),
        ("b", 60, "Time,tip_y (cm),dead,tip_x", (0.2, np.nan, 1)),
    ):
        times_s = np.arange(rate_hz)[:, None] / rate_hz
        rows = np.hstack([times_s, (times_s + 1) * factors])
        np.savetxt(tmp_path / f"{name}.csv", rows, "%.6f", ",", header=header, comments="")
        soundfile.write(tmp_path / f"{name}.wav", np.c_[SOUND, SOUND], 22050)
    corpus = read_corpus(tmp_path)
    assert corpus.articulator_names == ("tip_x", "tip_y")
    assert "dead" in corpus.notes[0]
    for item in corpus.items:
        expected = (1 + np.arange(2, 98)[:, None] / 100) * (1, 2)
        np.testing.assert_allclose(item.ema.positions[2:98], expected, atol=1e-4)


def test_counters_and_remarks_are_not_coordinates():
    text = "frame;time;tip_x;phone\n0;0,00;1,5;a\n1;0,01;2,5;a\n"
    ema = parse_ema_table(text, "x.csv")
    assert (ema.names, ema.positions.tolist()) == (("tip_x",), [[1.5], [2.5]])


def test_short_dropouts_are_bridged_and_long_ones_are_not():
    times_s = np.arange(200) / 100
    ramp = np.c_[times_s + 1, times_s + 5]
    values = ramp.copy()
    values[10:15], values[30:35], values[100:150] = np.nan, 0, np.nan
    kept = np.r_[:60, 65:200]
    positions = on_frame_clock(["a_x", "a_y"], times_s[kept], values[kept], "x").positions
    ramp[100:150] = np.nan
    np.testing.assert_allclose(positions, ramp)


def test_haskins_files(outside_data):
    corpus = read_corpus(outside_data / "ema_haskins")
    assert (corpus.language, len(corpus.articulator_names), corpus.skipped) == ("en", 16, {})
    for item, frames, phones in zip(corpus.items, (262, 270), (29, 30), strict=True):
        raw = loadmat(outside_data / "ema_haskins" / f"{item.name}.mat")[item.name][0]
        tip = next(channel["SIGNAL"] for channel in raw if channel["NAME"][0] == "TT")
        column = dict(zip(item.ema.names, item.ema.positions.T, strict=True))
        np.testing.assert_allclose(column["tongue_tip_y"], tip[:, 2], rtol=1e-5)
        assert (column["upper_lip_y"] > column["lower_lip_y"]).all()
        assert (column["tongue_tip_x"] > column["tongue_back_x"]).all()
        assert (len(item.ema.positions), len(item.segments)) == (frames, phones)
        assert item.segments[1] == (pytest.approx(0.2), pytest.approx(0.2399, abs=1e-4), "DH")
        assert item.text == "The birch canoe slid on the smooth planks."


def test_what_is_no_corpus_is_explained(tmp_path):
    (tmp_path / "half.zip").write_bytes(b"PK\3\4")
    for name, cause in (("half.zip", "whole zip"), ("absent", "Check the path"), ("", "no usable")):
        with pytest.raises(InputError, match=cause):
            read_corpus(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252", "mac_roman"])
def test_transcription_lines(encoding):
    text = 'wav/A.wav\tl’été, déjà\tchecked\n\nb_sync très\n"c";"quatre"\nd\n'
    expected = {"a": {"l’été, déjà"}, "b": {"très"}, "c": {"quatre"}}
    assert parse_transcription(text.encode(encoding), "t") == expected


@given(st.binary(max_size=200), st.sampled_from([parse_by2014_ema, parse_mview]))
def test_arbitrary_bytes_get_a_clear_error(data, parse):
    with pytest.raises(InputError, match="junk"):
        parse(data, "junk")


def test_a_lab_file_without_times_is_the_text(by2014):
    (by2014 / "transcription.txt").unlink()
    (by2014 / "wav/a.lab").write_text("il a vu\nla mouche\n")
    (by2014 / "wav/b.lab").write_text("20 000 lieues sous les mers")
    (by2014 / "wav/b.phones.tsv").write_text("0\t0.5\tv")
    (by2014 / "wav/c.lab").write_text("0.25 a\n0.5 i")
    corpus = read_corpus(by2014)
    assert [(x.text.split()[-1], len(x.segments)) for x in corpus.items] == [
        ("mouche", 0),
        ("mers", 1),
    ]
    assert "not a start, an end and a label" in corpus.skipped["c"]
    assert all(item.text for item in read_corpus(by2014, with_ema=False).items[:2])


def test_audio_with_text_needs_no_ema(tmp_path):
    for name in ("a.wav", "a.mp3", "b.flac", "c.MP3", "d.wav"):
        soundfile.write(tmp_path / name, np.c_[SOUND, 0 * SOUND], 22050)
    (tmp_path / "a.txt").write_text("0 22050 It is the first.")
    (tmp_path / "b.lab").write_text("second")
    (tmp_path / "metadata.csv").write_text("c|No. 3|Number three\n")
    corpus = read_corpus(tmp_path)
    assert [x.text for x in corpus.items] == ["It is the first.", "second", "Number three"]
    assert (corpus.articulator_names, corpus.language) == ((), "en")
    assert all(len(x.audio) == pytest.approx(16000, rel=0.1) for x in corpus.items)
    assert "d.txt" in corpus.skipped["d"]
    assert [x.text for x in read_corpus(tmp_path / "b.flac").items] == ["second"]
