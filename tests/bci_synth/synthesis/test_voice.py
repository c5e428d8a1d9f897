import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import welch

from bci_synth.synthesis import voice as voice_module
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import load_voice, save_voice
from bci_synth.voices.report import formants_hz
from bci_synth.voices.say import say_phonemes
from corpora.acoustics.analysis import mel_cepstral_distortion
from corpora.errors import InputError
from corpora.phonetics.phonemes import ORAL_VOWELS, THESIS_PHONEMES

VOICE = load_voice()
# Generous ranges of F1 and F2, in Hz, for a French man's vowels.
CHART = {
    "i": ((200, 340), (2000, 2500)),
    "y": ((200, 340), (1600, 2000)),
    "u": ((200, 360), (600, 1000)),
    "e": ((320, 440), (1900, 2400)),
    "o": ((340, 480), (650, 1000)),
    "ɛ": ((470, 620), (1650, 2000)),
    "a": ((630, 850), (1150, 1550)),
}


def held(phoneme):
    """Half a second of a target position, through the mapper and the vocoder."""
    samples = say_phonemes(VOICE, [phoneme])[1000:9000]
    return parselmouth.Sound(samples.astype(float), VOICE.rate_hz)


def test_the_built_in_voice_is_small_and_labelled_synthetic():
    assert (VOICE.phonemes, VOICE.synthetic, VOICE.rate_hz) == (THESIS_PHONEMES, True, 16000)
    assert VOICE.articulatory.shape == (21, 14)
    folder = Path(voice_module.__file__).with_name("builtin_voices") / "default"
    assert sum(file.stat().st_size for file in folder.iterdir()) < 1e6


@pytest.mark.parametrize(("name", "ceiling_hz"), [("french", 5000), ("english", 5500)])
def test_every_voices_vowels_are_charted_where_praat_finds_them(name, ceiling_hz):
    voice = load_voice(name)
    for vowel in set("aɑæʌɔoʊuyøœəɛeɪi").intersection(voice.phonemes):
        mel = voice.mel[voice.index(vowel)]
        sound = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz).process(np.tile(mel, (40, 1)), 1)
        track = parselmouth.Sound(sound.astype(float), voice.rate_hz).to_formant_burg(
            maximum_formant=ceiling_hz
        )
        found = [np.nanmedian([track.get_value_at_time(n, t) for t in track.ts()]) for n in (1, 2)]
        assert formants_hz(mel, voice) == pytest.approx(found, rel=0.1, abs=50), vowel


def test_praat_finds_the_french_vowel_chart():
    f1, f2 = {}, {}
    for vowel, (f1_range, f2_range) in CHART.items():
        track = held(vowel).to_formant_burg(maximum_formant=5000)
        f1[vowel], f2[vowel] = (
            np.median([track.get_value_at_time(n, time) for time in track.ts()]) for n in (1, 2)
        )
        assert f1_range[0] < f1[vowel] < f1_range[1], vowel
        assert f2_range[0] < f2[vowel] < f2_range[1], vowel
        charted = formants_hz(VOICE.mel[VOICE.index(vowel)], VOICE)
        assert charted == pytest.approx([f1[vowel], f2[vowel]], rel=0.1, abs=50), vowel
    assert f1["i"] < f1["e"] < f1["ɛ"] < f1["a"] > f1["o"] > f1["u"]
    assert f2["i"] > f2["e"] > f2["ɛ"] > f2["a"] > f2["o"]
    assert f2["i"] > f2["y"] > f2["u"]


@pytest.mark.parametrize(("voiceless", "voiced"), ["sz", "fv", "ʃʒ"])
def test_praat_finds_a_pitch_in_voiced_fricatives_only(voiceless, voiced):
    noise_hz, pitch_hz = (
        held(x).to_pitch().selected_array["frequency"] for x in (voiceless, voiced)
    )
    assert np.mean(noise_hz > 0) < 0.1
    assert np.mean(np.abs(pitch_hz - VOICE.f0_hz) < 3) > 0.9


def test_s_hisses_and_vowels_have_a_usable_level():
    frequencies_hz, power = welch(held("s").values[0], VOICE.rate_hz)
    assert np.average(frequencies_hz, weights=power) > 4000
    assert all(0.035 < held(vowel).values.std() < 0.13 for vowel in ORAL_VOWELS)


def test_a_position_near_a_target_sounds_like_its_phoneme_at_once():
    rng = np.random.default_rng(0)
    for row, previous in enumerate(np.roll(range(21), 1)):
        rows = np.repeat([previous, row], 8)
        positions = VOICE.articulatory[rows] + rng.normal(0, 0.3, 14)
        mel = VOICE.mapper.stream().process(positions, VOICE.voicing[rows])
        assert np.linalg.norm((VOICE.mel - mel[-1])[:, 1:], axis=1).argmin() == row
        before, after = (mel_cepstral_distortion(mel[8], VOICE.mel[x]) for x in (previous, row))
        assert after < before


@given(st.lists(st.integers(0, 40), max_size=8))
def test_the_mapper_is_causal_and_chunk_invariant(cuts):
    rng = np.random.default_rng(0)
    positions, voicing = VOICE.articulatory[rng.integers(21, size=40)], rng.random(40)
    stream = VOICE.mapper.stream()
    chunks = zip(np.split(positions, sorted(cuts)), np.split(voicing, sorted(cuts)), strict=True)
    pieces = np.concatenate([stream.process(*chunk) for chunk in chunks])
    np.testing.assert_array_equal(pieces, VOICE.mapper.stream().process(positions, voicing))


def test_the_compiled_mapper_equals_the_one_that_was_trained():
    rng, mapper = np.random.default_rng(0), VOICE.mapper
    positions = VOICE.articulatory[rng.integers(21, size=20)].repeat(8, axis=0)
    positions[80:] += rng.normal(0, 3, (80, 14))
    voicing = rng.uniform(-0.2, 1.2, 160)
    expected = mapper.predict(mapper.inputs.of_movement(positions, voicing))
    np.testing.assert_allclose(mapper.stream().process(positions, voicing), expected, atol=1e-9)


@given(arrays(float, (8, 15)))
def test_any_input_gives_mels_in_range_and_leaves_no_trace(wild):
    stream = VOICE.mapper.stream()
    mel = stream.process(wild[:, :14], wild[:, 14])
    assert ((mel >= VOICE.mapper.mel_low) & (mel <= VOICE.mapper.mel_high)).all()
    later = stream.process(VOICE.articulatory[[0] * 6], VOICE.voicing[[0] * 6])
    assert mel_cepstral_distortion(later[-1], VOICE.mel[0]) < 0.1


def test_loading_imports_nothing_heavy():
    code = (
        "import sys; from bci_synth.synthesis.voice import load_voice; load_voice(); "
        "print(*{'sklearn', 'pysptk', 'matplotlib', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_saved_voice_speaks_the_same(tmp_path):
    save_voice(replace(VOICE, name="copy"), tmp_path)
    copy = load_voice(tmp_path)
    assert (copy.name, copy.credit) == ("copy", VOICE.credit)
    np.testing.assert_array_equal(say_phonemes(copy, ["ã"]), say_phonemes(VOICE, ["a~"]))


def test_format_1_still_loads():
    voice = load_voice(Path(__file__).parents[2] / "samples" / "voice_v1")
    assert voice.phonemes == ("a", "i", "s")
    mel = voice.mapper.stream().process(voice.articulatory[[1]], voice.voicing[[1]])
    np.testing.assert_allclose(mel[0], voice.mel[1], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 3}, "Upgrade"), ({"phonemes": ["a"]}, "damaged"), ({"alpha": 7}, "alpha")],
)
def test_a_newer_or_damaged_voice_is_refused(tmp_path, change, cause):
    save_voice(VOICE, tmp_path)
    facts = json.loads((tmp_path / "voice.json").read_text("utf-8"))
    (tmp_path / "voice.json").write_text(json.dumps(facts | change))
    with pytest.raises(InputError, match=cause):
        load_voice(tmp_path)
