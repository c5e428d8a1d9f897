"""Audio files as recorders leave them."""

import io
import struct

import numpy as np
import pytest
import soundfile

from corpora import InputError, read_corpus
from corpora.acoustics.speech_likeness import is_speech, is_steady
from corpora.audio_files import AudioFile
from corpora.phonetics import espeak

RATE_HZ, TEXT = espeak.RATE_HZ, "Please bring me a glass of water."
SPEECH = espeak.speak(TEXT, "en")[0] / 2
TIMES_S = np.arange(len(SPEECH)) / RATE_HZ
HISS = np.random.default_rng(0).normal(0, 1e-3, len(SPEECH))
NOT_SPEECH = {
    "hiss": HISS,
    "hum": 0.3 * np.sign(np.sin(2 * np.pi * 50 * TIMES_S)) + HISS,
    "beeps": 0.9 * np.sin(2 * np.pi * 1000 * TIMES_S) * (TIMES_S % 0.5 < 0.2) + HISS,
    "pulses": 0.9 * (TIMES_S % 0.37 < 0.01) + HISS,
    "silence": 0 * HISS,
}


def encoded(samples, format="WAV"):
    file = io.BytesIO()
    soundfile.write(file, samples, RATE_HZ, format=format)
    return file.getvalue()


@pytest.mark.parametrize("other", NOT_SPEECH)
@pytest.mark.parametrize("channel", [0, 1])
def test_the_channel_with_speech_is_found(other, channel):
    assert not is_speech([NOT_SPEECH[other]], RATE_HZ)
    sound = AudioFile(encoded(np.roll(np.c_[SPEECH, NOT_SPEECH[other]], channel, axis=1)), "a")
    np.testing.assert_allclose(sound.read(), SPEECH, atol=1e-4)
    assert sound.notes == ["The speech in a is on channel 2."] * channel


def test_speech_in_loud_noise_is_still_speech():
    noisy = SPEECH + HISS / HISS.std() * SPEECH.std() / 2
    assert is_speech([noisy], RATE_HZ) and not is_steady(noisy, RATE_HZ)
    assert is_steady(HISS, RATE_HZ)


@pytest.mark.parametrize("stated", [0, 2000])
def test_a_wav_that_was_never_closed_is_read_to_its_end(tmp_path, stated):
    data = bytearray(encoded(SPEECH))
    struct.pack_into("<I", data, 4, 36 + stated)
    struct.pack_into("<I", data, 40, stated)
    (tmp_path / "a.wav").write_bytes(data)
    (tmp_path / "a.txt").write_text(TEXT)
    np.testing.assert_allclose(AudioFile(tmp_path / "a.wav", "a").read(), SPEECH, atol=1e-4)
    assert read_corpus(tmp_path).notes == ["a.wav was never closed. It is read to its end."]


def test_a_chunk_after_the_samples_is_not_sound():
    sound = AudioFile(encoded(SPEECH) + b"LIST" + struct.pack("<I", 20) + b"INFO" * 5, "a")
    assert (sound.n_samples, sound.notes) == (len(SPEECH), [])


@pytest.mark.parametrize("format", ["WAV", "FLAC", "MP3", "OGG"])
def test_a_cut_file_gets_a_note_or_a_refusal_and_a_whole_one_neither(format):
    data = encoded(SPEECH, format)
    whole = AudioFile(data, "a")
    assert (len(whole.read()), whole.notes) == (len(SPEECH), [])
    try:
        (said,) = AudioFile(data[: 2 * len(data) // 3], "a").notes
    except InputError as error:
        said = str(error)
    assert "cut short" in said or "length" in said


def test_an_mp3_that_goes_on_past_its_stated_length_is_refused():
    with pytest.raises(InputError, match=r"only its first .* Convert it to WAV"):
        AudioFile(2 * encoded(SPEECH, "MP3"), "a")


def test_an_mp3_without_its_length_is_never_read_in_part():
    loud_first = np.r_[200 * HISS[:2000], SPEECH, np.zeros(RATE_HZ)]
    data = encoded(loud_first, "MP3")
    without_xing = data[data.index(data[:2], data.index(b"Xing") + 120) :]
    with pytest.raises(InputError, match="states no length"):
        AudioFile(without_xing, "a")
