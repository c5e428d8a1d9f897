"""The voice commands, on a small corpus that the built-in voice speaks with known phone times."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from scipy.ndimage import uniform_filter1d

from bci_synth.synthesis.voice import load_voice
from bci_synth.voices import mapper_training, sentences, speech_training
from bci_synth.voices.build import build_voice
from bci_synth.voices.clear_speech import make_clearer
from bci_synth.voices.say import say_movement
from benchmarks.boundary_errors import boundary_errors_s
from corpora.acoustics.analysis import mel_cepstral_distortion
from corpora.acoustics.targets import Frames
from corpora.phonetics.pronunciation import pronounce
from corpora.readers.corpus import read_corpus
from corpora.readers.labels import Segment, read_labels, write_textgrid

SOURCE = load_voice()
TEXTS = ["assa, ini", "oussou, ana", "issi, ounou", "a, i, ou", "ini, assa", "ana, oussou"]


@pytest.fixture(autouse=True)
def short_training(monkeypatch):
    monkeypatch.setattr(mapper_training, "_MAX_EPOCHS", 10)
    monkeypatch.setattr(speech_training, "_EPOCHS", 3)
    monkeypatch.setattr(sentences, "listener_is_installed", lambda: False)


@pytest.fixture(scope="module")
def spoken(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("spoken"), np.random.default_rng(0)
    (folder / "truth").mkdir()
    for number, text in enumerate(TEXTS):
        labels = ["", *(label for word in pronounce(text) for label in (*word, ""))]
        frames = rng.integers(10, 17, len(labels))
        rows = np.repeat([SOURCE.index(label or "ə") for label in labels], frames)
        positions = uniform_filter1d(SOURCE.articulatory[rows], 3, axis=0)
        gain = np.repeat([bool(label) for label in labels], frames)
        sound = say_movement(SOURCE, positions, SOURCE.voicing[rows], gain)
        soundfile.write(folder / f"n{number}.wav", sound + rng.normal(0, 1e-4, len(sound)), 16000)
        table = np.c_[np.arange(len(rows)) / 100, positions]
        header = ",".join(["time", *SOURCE.articulator_names])
        np.savetxt(folder / f"n{number}.csv", table, "%.4f", ",", header=header, comments="")
        edges_s = np.cumsum([0, *frames]) / 100
        segments = list(map(Segment, edges_s, edges_s[1:], labels))
        write_textgrid(folder / "truth" / f"n{number}.TextGrid", segments)
    lines = (f"n{number}\t{text}\n" for number, text in enumerate(TEXTS))
    (folder / "transcription.txt").write_text("".join(lines))
    return folder


def summary(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def test_an_unlabelled_corpus_becomes_a_voice(cli, spoken, tmp_path):
    corpus = shutil.copytree(spoken, tmp_path / "corpus")
    (corpus / "broken.wav").write_bytes(b"no")
    result = cli("voice", "build", corpus, "--holdout", "n[4]", "--credit", "<b>Us", "--out", "v")
    assert result.code == 0
    assert "broken" in result.out and "breathy" not in result.out

    voice, facts = load_voice(tmp_path / "v"), summary(tmp_path / "v")
    assert (voice.phonemes, voice.credit) == (("a", "i", "u", "n", "s"), "<b>Us")
    assert (facts["held_out"], list(facts["skipped"])) == (["n4"], ["broken"])
    assert facts["mcd_db"]["mapper"] <= facts["mcd_db"]["linear"] < facts["mcd_db"]["mean"]
    rows = [SOURCE.index(phoneme) for phoneme in voice.phonemes]
    np.testing.assert_allclose(voice.articulatory, SOURCE.articulatory[rows], atol=0.3)
    np.testing.assert_allclose(voice.voicing, [1, 1, 1, 1, 0], atol=0.1)
    assert voice.f0_hz == pytest.approx(SOURCE.f0_hz, abs=2)
    assert len(list((tmp_path / "v/labels").iterdir())) == len(TEXTS)
    page = (tmp_path / "v/report.html").read_text("utf-8")
    assert "<audio" in page
    assert "&lt;b&gt;Us" in page

    assert cli("voice", "say", "--voice", "v", "--ema", corpus / "n0.csv", "--out", "s").code == 0
    said, recorded = soundfile.read(tmp_path / "s/speech.wav")[0], soundfile.info(corpus / "n0.wav")
    assert len(said) == recorded.frames
    assert said.std() > 0.01


@pytest.mark.usefixtures("unpainted")
def test_aligned_textgrids_can_be_corrected_and_are_then_used(cli, spoken, tmp_path):
    assert cli("voice", "align", spoken, "--out", "grids").code == 0
    errors_s = [
        boundary_errors_s(read_labels(tmp_path / "grids" / truth.name), read_labels(truth))
        for truth in (spoken / "truth").iterdir()
    ]
    assert np.mean(np.abs(np.concatenate(errors_s)) < 0.031) >= 0.9

    grid = tmp_path / "grids/n3.TextGrid"
    grid.write_text(grid.read_text("utf-8").replace('"u"', '"O~"'), "utf-16")
    arguments = "--labels", "grids", "--phonemes", "õ,a", "--out", "v"
    assert cli("voice", "build", spoken, *arguments).code == 0
    assert load_voice(tmp_path / "v").phonemes == ("ɔ̃", "a")
    assert summary(tmp_path / "v")["aligned_items"] == 0


def test_without_text_or_labels_the_voice_has_only_a_mapper(cli, spoken, tmp_path):
    shutil.copytree(spoken, tmp_path / "bare", ignore=shutil.ignore_patterns("*.txt", "n[2-5]*"))
    result = cli("voice", "build", "bare", "--out", "v")
    assert "no phoneme targets" in result.out
    assert cli("voice", "say", "--voice", "v", "--ema", "bare/n0.csv").code == 0
    assert "no phonemes" in cli("voice", "say", "a", "--voice", "v").err
    assert "transcription.txt" in cli("voice", "align", "bare").err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["build", "CORPUS", "--holdout", "x*"], "matches no item"),
        (["build", "CORPUS", "--holdout", "*"], "every item"),
        (["build", "CORPUS", "--labels", "."], "has no NAME.TextGrid"),
        (["build", "CORPUS", "--window-s", "25"], "between"),
        (["say", "p"], "has no /p/"),
        (["say", "--hold-s", "nan"], "between"),
        (["say", "--voice", "."], "not a voice"),
        (["say", "--ema", "absent.csv"], "Check the path"),
    ],
)
def test_mistakes_are_explained(cli, spoken, arguments, cause):
    result = cli("voice", *(spoken if word == "CORPUS" else word for word in arguments))
    assert result.code == 2
    assert cause in result.err


@pytest.mark.parametrize(("curvature", "most"), [(1.0, 0.6), (0.0, 1.0)])
def test_the_network_learns_a_curve_and_does_no_harm_without_one(curvature, most):
    rng, ones = np.random.default_rng(0), np.ones(400)

    def item():
        positions = rng.normal(size=(400, 2))
        mel = (
            positions[:, :1] + curvature * np.abs(positions[:, 1:]) + rng.normal(0, 0.2, (400, 25))
        )
        return Frames("x", positions, mel, ones, ones, ones > 0, [], ones)

    training, validation, test = [item(), item()], [item()], [item()]
    linear = mapper_training.fit_linear(training, validation)
    mapper = mapper_training.fit_network(linear, training, validation)
    ratio = mapper_training.distortion_db(mapper, test) / mapper_training.distortion_db(
        linear, test
    )
    assert ratio <= most + 0.005


@pytest.mark.usefixtures("unpainted")
def test_real_vowels_that_measure_as_noisy_are_named(cli, outside_data):
    result = cli("voice", "build", outside_data / "ema_haskins", "--phonemes", "AA S", "--out", "v")
    assert "will sound breathy: ɑ." in result.out
    assert 100 < load_voice("v").f0_hz < 125  # and not that of the recording's hum


def test_a_clearer_voice_is_slower_and_its_mapper_follows_its_own_speech(spoken):
    built = build_voice(read_corpus(spoken, labels=spoken / "truth"))
    frames, errors_db = [], []
    for voice in (built.voice, make_clearer(built).voice):
        said = voice.trajectory("[a s i n u s a]")
        mapped, loud = voice.mapper.stream().process(said.articulatory, said.voicing), said.loudness
        errors_db.append(mel_cepstral_distortion(mapped[loud > 0.2], said.mel[loud > 0.2]))
        frames.append(len(said) - 20)
    assert frames[1] == pytest.approx(frames[0] / 0.9, abs=1.5)
    assert errors_db[1] < 0.9 * errors_db[0]
