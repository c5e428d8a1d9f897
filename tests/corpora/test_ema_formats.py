import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from corpora.errors import InputError
from corpora.readers.corpus import read_corpus
from corpora.readers.ema_formats import parse_coil_file

TIMES_S = np.arange(100) / 200
MOCHA = [
    f"{coil}_{axis}"
    for five in (("ui", "li", "ul", "ll", "tt"), ("tb", "td", "v", "****", "bn"))
    for axis in "xy"
    for coil in five
]


def carstens(header=True):
    """Coil 1 is on the head, 4 moves forward at 20 mm/s, and the others are unused."""
    coils = np.zeros((100, 12, 7), "<f4")
    coils[:, 0, :3], coils[:, 3, 0], coils[:, 3, 1:3] = 50, 20 * TIMES_S, (7, -9)
    text = (
        "AG50xDATA_V003\n00000512\nNumberOfChannels=12\nSamplingFrequencyHz=200\n"
        "normpos.FIR_kaiserd_P_5_15_60_200=1,2,3\nnormpos.FIR_kaiserd_P_40_50_60_200=4\n"
    )
    return (text.encode().ljust(512, b"\0") if header else b"") + coils.tobytes()


def est_track(names, form):
    """Each channel holds its number, from 1."""
    rows = np.c_[TIMES_S, np.ones(100), np.tile(np.arange(len(names)) + 1, (100, 1))]
    text = "\n".join(" ".join(f"{value:g}" for value in row) for row in rows).encode()
    header = (
        f"EST_File Track\nDataType {'ascii' if form == 'ascii' else 'binary'}\n"
        f"ByteOrder {'10' if form == '>f4' else '01'}\nNumFrames 100\nNumChannels {len(names)}\n"
        "BreaksPresent true\n" + "".join(f"Channel_{n} {name}\n" for n, name in enumerate(names))
    ).encode() + b"EST_Header_End\n"
    return (
        text
        if form == "bare"
        else header + (text if form == "ascii" else rows.astype(form).tobytes())
    )


def at_frame_25(data, name):
    ema = parse_coil_file(data, name)
    assert len(ema.positions) == 50
    return dict(zip(ema.names, ema.positions[25], strict=True))


def test_carstens_files_give_the_sagittal_plane_of_the_coils_that_speak():
    assert at_frame_25(carstens(), "1.pos") == pytest.approx({"coil4_x": 5, "coil4_y": -9})
    assert list(at_frame_25(carstens(False), "1.pos"))[::2] == ["coil1_x", "coil4_x"]


@pytest.mark.parametrize("form", ["<f4", ">f4", "ascii", "bare"])
def test_mocha_is_in_hundredths_of_a_millimetre_with_x_backward(form):
    positions = at_frame_25(est_track(MOCHA, form), "1.ema")
    assert len(positions) == 14
    assert (positions["tongue_tip_x"], positions["velum_y"]) == pytest.approx((-0.05, 0.18))


def test_mngu0_is_in_centimetres_with_z_up():
    data = est_track(["T1_px", "T1_py", "T1_pz", "T1_ox", "ref_py", "ref_pz"], "<f4")
    assert at_frame_25(data, "1.ema") == pytest.approx({"tongue_tip_x": -20, "tongue_tip_y": 30})


@pytest.mark.parametrize("data", [carstens(), est_track(MOCHA, "<f4")], ids=["pos", "est"])
def test_a_cut_file_is_refused_since_it_would_not_match_its_audio(data):
    with pytest.raises(InputError, match="Copy it again"):
        parse_coil_file(data[:-10], "1.ema")


@given(st.sampled_from(["pos", "<f4", "ascii", "bare"]), st.integers(0, 2**32))
def test_any_damage_gives_positions_or_a_message(form, seed):
    random = np.random.default_rng(seed)
    data = np.frombuffer(carstens() if form == "pos" else est_track(MOCHA, form), np.uint8).copy()
    data[(len(data) * random.random(3) ** 4).astype(int)] = random.integers(256, size=3)
    try:
        ema = parse_coil_file(data[: random.choice([len(data), 300])].tobytes(), "1.ema")
    except InputError:
        return
    assert ema.positions.shape[1] == len(ema.names)


@pytest.mark.parametrize(
    ("name", "data"),
    [("s.pos", carstens()), ("s.ema", est_track(MOCHA, "<f4"))],
    ids=["pos", "est"],
)
def test_a_corpus_takes_them(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    soundfile.write(tmp_path / "s.wav", np.sin(np.arange(8000)) / 2, 16_000)
    assert read_corpus(tmp_path).items[0].ema.names == parse_coil_file(data, name).names
