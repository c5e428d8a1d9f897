"""Voices saying text."""

import json
import subprocess
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import parselmouth
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import load_voice
from bci_synth.synthesis import voice as voice_module
from bci_synth.synthesis.speech_model import smooth_tracks
from bci_synth.synthesis.voice import save_voice
from bci_synth.voices.report import formants_hz
from bci_synth.voices.say import render, say_phonemes
from corpora.errors import InputError
from corpora.phonetics.phonemes import inventory

ENGLISH, FRENCH = load_voice("english"), load_voice("french")
SAMPLES = Path(__file__).parents[2] / "samples"


def frames_of(segment):
    return slice(round(100 * segment.start_s), round(100 * segment.end_s))


@pytest.mark.parametrize("name", ["english", "french"])
def test_a_built_in_voice_is_small_and_whole_and_holds_its_vowels(name):
    voice = load_voice(name)
    assert voice.synthetic
    assert set(voice.phonemes) == set(inventory(voice.language))
    folder = Path(voice_module.__file__).with_name("builtin_voices") / name
    assert sum(file.stat().st_size for file in folder.iterdir()) < 3e6
    f1, f2 = {}, {}
    for vowel in "aiu":
        sound = parselmouth.Sound(say_phonemes(voice, [vowel])[1000:9000].astype(float), 16000)
        track = sound.to_formant_burg(maximum_formant=5500 if name == "english" else 5000)
        f1[vowel], f2[vowel] = (track.get_value_at_time(n, 0.25) for n in (1, 2))
    assert f1["a"] > 1.5 * max(f1["i"], f1["u"])
    assert f2["i"] > 1.2 * f2["u"]


def test_words_and_phones_have_their_times():
    said = ENGLISH.trajectory("In the café, I'd pay 21 zorblats.")
    assert " ".join(x.label for x in said.words) == "In the café I'd pay 21 zorblats"
    number = said.words[5]
    inside = [x.label for x in said.phones if number.start_s <= x.start_s < number.end_s]
    assert "".join(inside) == "twɛntiwʌn"
    gaps_s = [after.start_s - before.end_s for before, after in pairwise(said.words)]
    assert gaps_s == pytest.approx([0, 0, 0.2, 0, 0, 0], abs=0.011)
    assert said.articulatory.shape == (len(said), 14)
    assert said.duration_s == pytest.approx(said.words[-1].end_s + 0.1)
    sound = render(ENGLISH, said)
    assert len(sound) == 160 * len(said)
    assert not sound[:500].any() and not sound[-200:].any()


@pytest.mark.parametrize("tempo", [0.5, 1.5])
def test_tempo_scales_the_speech(tempo):
    usual, other = (FRENCH.trajectory("Bonjour, tout le monde", tempo=x) for x in (1, tempo))
    assert len(other) - 20 == pytest.approx((len(usual) - 20) / tempo, abs=2)


def test_english_closes_its_lips_raises_its_tongue_and_maps_that_back_to_its_sound():
    said = ENGLISH.trajectory("[ɑ p ɑ t ɑ k ɑ m ɑ]")
    coil = dict(zip(ENGLISH.articulator_names, said.articulatory.T, strict=True))
    phones = {phone.label: frames_of(phone) for phone in said.phones}
    highest = {
        name: max("ɑptk", key=lambda phone: coil[f"{name}_y"][phones[phone]].max())
        for name in ("lower_lip", "tongue_tip", "tongue_back")
    }
    assert highest == {"lower_lip": "p", "tongue_tip": "t", "tongue_back": "k"}
    said = ENGLISH.trajectory("Nobody has taught it this sentence.")
    mapped = ENGLISH.mapper.stream().process(said.articulatory, said.voicing)
    error, own = (
        (each - said.mel)[said.loudness > 0.5, 1:] for each in (mapped, ENGLISH.mel.mean(0))
    )
    assert np.mean(error**2) < 0.3 * np.mean(own**2)


def test_a_stop_closes_the_lips_and_falls_silent():
    said = FRENCH.trajectory("[a p a]")
    vowel, stop, _ = map(frames_of, said.phones)
    coil = dict(zip(FRENCH.articulator_names, said.articulatory.T, strict=True))
    opening_mm = coil["upper_lip_y"] - coil["lower_lip_y"]
    assert opening_mm[stop].min() < opening_mm[vowel].max() - 5
    assert said.loudness[stop].min() < 0.4 < 0.9 < said.loudness[vowel].max()
    assert said.voicing[stop].min() == 0


def test_a_diphthong_moves_and_a_consonant_takes_its_vowels_colour():
    said = ENGLISH.trajectory("buy")
    vowel = said.mel[frames_of(said.phones[1])]
    early, late = (formants_hz(vowel[int(x * len(vowel))], ENGLISH) for x in (0.25, 0.75))
    assert late[1] > early[1] + 300

    def lips_mm(text):
        said = FRENCH.trajectory(text)
        column = FRENCH.articulator_names.index("upper_lip_x")
        return said.articulatory[frames_of(said.phones[1]), column].mean()

    assert lips_mm("[u t u]") > lips_mm("[i t i]") + 1


def test_the_default_voice_glides_between_its_targets():
    voice = load_voice()
    said = voice.trajectory("[a s i]")
    for phone in said.phones:
        middle = round(50 * (phone.start_s + phone.end_s))
        np.testing.assert_allclose(said.mel[middle], voice.mel[voice.index(phone.label)])
    assert render(voice, said).std() > 0.02


def test_another_language_gets_the_nearest_sounds():
    def phones(voice, text, language):
        return " ".join(x.label for x in voice.trajectory(text, language=language).phones)

    assert phones(ENGLISH, "goed boek", "nl") == "g u t b u k"
    assert phones(load_voice(), "bas", "fr") == "m a"


@given(st.text(max_size=12), st.sampled_from([ENGLISH, FRENCH]), st.floats(0.25, 4))
def test_any_text_is_said_or_refused(text, voice, tempo):
    with suppress(InputError):
        said = voice.trajectory(text, tempo=tempo)
        tracks = np.column_stack([said.mel, said.voicing, said.loudness, said.pitch_hz])
        assert np.isfinite(tracks).all()
        assert all(0 < x.start_s < x.end_s < said.duration_s for x in said.phones + said.words)


def test_smooth_tracks_are_the_least_squares_ones():
    values, slopes = np.random.default_rng(0).normal(size=(2, 9, 3))
    system = np.vstack([np.eye(9), np.sqrt(2) * np.diff(np.eye(9), axis=0)])
    expected = np.linalg.lstsq(system, np.vstack([values, np.sqrt(2) * slopes[:-1]]))[0]
    np.testing.assert_allclose(smooth_tracks(values, slopes), expected)


def test_a_voice_of_format_2_says_what_it_said():
    said = load_voice(SAMPLES / "voice_v2").trajectory("[s ˈi t], [ɑ n]?")
    tracks = np.column_stack([said.mel[:, :3], said.loudness, np.log(said.pitch_hz)])
    np.testing.assert_allclose(tracks, np.load(SAMPLES / "voice_v2_says.npy"), atol=1e-3)


def test_a_saved_voice_is_the_same_and_one_without_a_model_keeps_format_1(tmp_path):
    for voice, version in ((load_voice(), 1), (FRENCH, 2)):
        save_voice(voice, tmp_path)
        assert json.loads((tmp_path / "voice.json").read_text("utf-8"))["format_version"] == version
        before, after = (render(x, x.trajectory("la lune")) for x in (voice, load_voice(tmp_path)))
        np.testing.assert_array_equal(before, after)
    arrays = dict(np.load(tmp_path / "voice.npz"))
    del arrays["frames_3"]
    np.savez(tmp_path / "voice.npz", **arrays)
    with pytest.raises(InputError, match="damaged"):
        load_voice(tmp_path)


def test_the_command_says_text_and_a_folder_comes_before_a_name(cli, tmp_path):
    (tmp_path / "english").mkdir()  # such as a corpus, which is no voice
    assert cli("voice", "say", "--voice", "english", "--text", "Hi, 2!", "--out", "s").code == 0
    summary = json.loads((tmp_path / "s/summary.json").read_text("utf-8"))
    assert summary["phonemes"] == ["h", "aɪ", "t", "u"]
    assert soundfile.info(tmp_path / "s/speech.wav").duration == summary["duration_s"]
    save_voice(load_voice(), tmp_path / "english")
    assert load_voice("english").language == "fr"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--text", ""], "nothing to say"),
        (["--text", " ?! []"], "nothing to say"),
        (["--text", "la pomme"], "no /p/, which 'pomme' needs"),
        (["--text", "[θ a]"], "not a phoneme"),
        (["--text", "la", "--tempo", "nan"], "between"),
        (["--text", "la", "--language", "../x"], "language's code"),
        (["--text", "la", "lune"], "in quotes"),
        (["--tempo", "2"], "go with --text"),
        (["--voice", "german"], "english, french"),
    ],
)
def test_mistakes_are_explained(cli, arguments, cause):
    result = cli("voice", "say", *arguments)
    assert result.code == 2
    assert cause in result.err


def test_text_needs_no_extra():
    program = (
        "import sys; sys.modules.update(dict.fromkeys('pysptk pyworld praatio torch'.split()));"
        "import bci_synth; print(len(bci_synth.load_voice('french').trajectory('oui').phones))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=SAMPLES.parents[1])
    assert printed.strip() == b"2"
