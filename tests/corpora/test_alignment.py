import numpy as np
import soundfile

from benchmarks.boundary_errors import boundary_errors_s
from calibration.text_lists import built_in_list, read_text_list
from corpora.alignment.aligner import align
from corpora.phonetics import espeak
from corpora.phonetics.phonemes import is_silence
from corpora.phonetics.pronunciation import pronounce
from corpora.readers.labels import Segment, read_labels


def test_real_french_is_aligned_within_50_ms(outside_data):
    sounds, texts, reference = {}, {}, {}
    for path in (outside_data / "french_read").glob("*.wav"):
        sounds[path.stem] = soundfile.read(path)
        words = read_labels(path.with_suffix(".words.tsv"))
        texts[path.stem] = " ".join(word.label for word in words if not is_silence(word.label))
        reference[path.stem] = read_labels(path.with_suffix(".phones.tsv"))
    found = align(sounds, texts).segments
    errors_s = np.concatenate([boundary_errors_s(found[name], reference[name]) for name in texts])
    assert np.mean(np.abs(errors_s) <= 0.05) >= 0.75


def test_a_single_english_sentence_is_aligned(outside_data):
    folder = outside_data / "formats" / "labels"
    text = "He turned sharply, and faced Gregson across the table."
    found = align({"x": soundfile.read(folder / "arctic_a0009.wav")}, {"x": text}, "en").segments
    errors_s = boundary_errors_s(found["x"], read_labels(folder / "arctic_a0009_phone.lab"), "en")
    assert np.mean(np.abs(errors_s) <= 0.05) >= 0.75


def test_items_that_cannot_be_aligned_are_listed():
    noise = np.random.default_rng(0).normal(size=4000), 16000
    sounds = {"long": noise, "empty": noise, "silent": (np.zeros(4000), 16000), "fine": noise}
    texts = {"long": "anticonstitutionnellement", "empty": "...", "silent": "a", "fine": "a"}
    result = align(sounds, texts)
    assert "too many" in result.failed["long"]
    assert "nothing to pronounce" in result.failed["empty"]
    assert "silent" in result.failed["silent"]
    assert [x.label for x in result.segments["fine"] if x.label] == ["a"]


def test_the_score_pairs_phones_by_label_and_not_by_time():
    reference = [Segment(0, 1, "S"), Segment(1, 2, "a"), Segment(2, 3, "t")]
    late = [Segment(0, 1, ""), Segment(1, 2, "ʃ"), Segment(2, 3, "a")]
    assert boundary_errors_s(late, reference).tolist() == [[1, 1], [1, 1], [np.inf, np.inf]]


def test_a_long_reading_is_followed_past_what_it_adds_and_leaves_out(monkeypatch):
    monkeypatch.setattr("corpora.alignment.aligner._OPENINGS_S", 25.0)
    texts = read_text_list(built_in_list("sentences", "en"))[:34]
    added, unread = 20, 26
    sounds = [np.pad(espeak.speak(text, "en")[0], (0, espeak.RATE_HZ // 2)) for text in texts]
    sounds[unread] = sounds[unread][:0]
    ends_s = np.cumsum([len(sound) for sound in sounds]) / espeak.RATE_HZ
    sound = np.concatenate(sounds)
    sound = sound + np.random.default_rng(0).normal(0, sound.std() / 100, len(sound))
    written = " ".join(text for number, text in enumerate(texts) if number != added)
    found = align({"x": (sound, espeak.RATE_HZ)}, {"x": written}, "en").segments["x"]

    def labels(number):
        start_s, end_s = ends_s[number - 1 : number + 1]
        return [x.label for x in found if x.label and start_s < (x.start_s + x.end_s) / 2 < end_s]

    assert set(labels(added)) == {"spn"}
    for number in (3, added + 2, unread + 1, 33):
        assert labels(number) == [x for word in pronounce(texts[number], "en") for x in word]
