"""Voices from audio and text, and a microphone's frames. The built-in English voice speaks."""

import json
from dataclasses import replace

import numpy as np
import parselmouth
import pytest
import soundfile
import soxr

from bci_synth import load_voice
from bci_synth.voices import sentences, speech_training
from bci_synth.voices.microphone import analyse_sound
from bci_synth.voices.say import render
from corpora.acoustics.analysis import mel_cepstral_distortion
from corpora.alignment import aligner as alignment
from corpora.alignment import pieces
from corpora.errors import InputError
from corpora.readers.labels import read_labels

SOURCE = load_voice("english")
TEXTS = sentences.SENTENCES["en"]


def speak(text):
    said = SOURCE.trajectory(text)
    return np.pad(render(SOURCE, replace(said, pitch_hz=0.7 * said.pitch_hz)), 3200)


def median_pitch_hz(sound):
    found = parselmouth.Sound(sound.astype(float), 16000).to_pitch().selected_array["frequency"]
    return np.median(found[found > 0])


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(speech_training, "_EPOCHS", 6)
    monkeypatch.setattr(sentences, "listener_is_installed", lambda: False)


def test_a_long_recording_that_strays_from_its_text_becomes_a_voice(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(alignment, "LONG_S", 10)
    monkeypatch.setattr(pieces, "LONG_S", 10)
    aside = speak("Oh, hang on, is this machine recording?")
    read = [speak(text) for text in TEXTS[:4] + TEXTS[5:]]
    sound = np.concatenate([aside, *read])
    soundfile.write(tmp_path / "me.mp3", soxr.resample(sound, 16000, 44100), 44100)
    (tmp_path / "me.txt").write_text("\n".join(TEXTS), "utf-16")
    result = cli("voice", "build", "me.mp3", "--listener", "absent", "--out", "v")
    assert result.code == 0, result.err
    assert "Left out of me" in result.out and "No recogniser listened" in result.out

    phones = [
        x for x in read_labels(tmp_path / "v/labels/me.TextGrid") if x.label not in ("", "spn")
    ]
    assert phones[0].start_s == pytest.approx(len(aside) / 16000 + 0.3, abs=0.15)
    assert "".join(x.label for x in phones).count("ɹum") == 0  # in the sentence that was not read
    summary = json.loads((tmp_path / "v/summary.json").read_text("utf-8"))
    assert summary["too_rare"]["ʒ"] == 0 and "ʒ as in measure (0)" in result.out
    assert summary["mcd_db"]["text"] < 0.8 * summary["mcd_db"]["mean"]
    voice = load_voice(tmp_path / "v")
    said = render(voice, voice.trajectory("I like the little window."))
    assert median_pitch_hz(said) == pytest.approx(median_pitch_hz(sound), rel=0.1)
    with pytest.raises(InputError, match="audio alone"):
        voice.require_articulation()


def test_a_microphone_gives_back_the_frames_that_were_spoken():
    said = SOURCE.trajectory("She sells a yellow boat.")
    sound = soxr.resample(np.pad(render(SOURCE, said), (16000 - 160, 16000)), 16000, 44100)
    hum = 3e-4 * np.sin(2 * np.pi * 100 * np.arange(len(sound)) / 44100)
    room = hum + np.random.default_rng(0).normal(0, 1e-4, len(sound))
    heard = analyse_sound((9000 + 20_000 * (sound + room)).astype(np.int16), 44100, SOURCE)

    rest, part = np.r_[:95, -95:0], slice(100, 100 + len(said))
    assert not heard.loudness[rest].any() and not heard.voicing[rest].any()
    np.testing.assert_allclose(heard.mel[0], said.mel[0])
    vowels = said.voicing > 0.9
    assert np.abs(heard.loudness[part] - said.loudness)[vowels].mean() < 0.06
    assert np.median(np.abs(heard.pitch_hz[part] / said.pitch_hz - 1)[vowels]) < 0.02
    assert mel_cepstral_distortion(heard.mel[part][vowels], said.mel[vowels]) < 4


@pytest.mark.parametrize("sound", [np.zeros(8000), np.ones((8000, 2)), [1, 2], [np.nan] * 8000])
def test_a_dead_microphone_is_explained(sound):
    with pytest.raises(InputError, match="The sound"):
        analyse_sound(sound, 16000, SOURCE)


@pytest.mark.parametrize("gate", [1, np.arange(32000) % 8000 < 2000], ids=["hiss", "bursts"])
def test_no_voice_is_built_from_noise(cli, tmp_path, gate):
    (tmp_path / "c").mkdir()
    for number, text in enumerate(TEXTS[:3]):
        noise = np.random.default_rng(number).normal(0, 0.01, 32000)
        soundfile.write(tmp_path / f"c/{number}.wav", noise * (gate + 0.01), 16000)
        (tmp_path / f"c/{number}.txt").write_text(text)
    result = cli("voice", "build", "c", "--out", "v")
    assert result.code == 2 and "is not speech" in result.err
