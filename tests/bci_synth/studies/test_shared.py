from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import StreamInfo
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies import inputs
from bci_synth.studies.discriminant import fit_discriminant
from bci_synth.studies.high_gamma import GaussianBands, high_gamma
from bci_synth.studies.sequences import edit_distance
from corpora.errors import InputError

HEADER = "onset,duration,trial_type,condition\n"


def recording_of(samples, rate_hz=1000.0):
    names = tuple(f"G{number}" for number in range(samples.shape[1]))
    info = StreamInfo("grid", rate_hz, names, ("ecog",) * len(names))
    return Recording("test", (RecordedStream.from_array(info, samples),))


MINUTE = recording_of(np.zeros((600, 1)), 10.0)


def test_band_amplitude_is_scipys_hilbert_envelope():
    noise = np.random.default_rng(0).standard_normal(4000)
    gain = np.exp(-0.5 * ((np.fft.rfftfreq(4000, 1 / 400) - 100) / 5) ** 2)
    envelope = np.abs(signal.hilbert(np.fft.irfft(np.fft.rfft(noise) * gain)))
    ours = GaussianBands(noise.astype(np.float32), 400).amplitude(100, 5)
    expected = (envelope[0::4] + envelope[2::4]) / 2
    np.testing.assert_allclose(ours[50:-50], expected[50:-50], atol=1e-3)


@pytest.mark.parametrize("combine", ["mean", "component"])
def test_high_gamma_finds_a_burst_on_time_despite_hum_offsets_and_a_gap(combine):
    rate_hz = 3051.76
    time_s = np.arange(round(12 * rate_hz)) / rate_hz
    samples = np.random.default_rng(0).standard_normal((len(time_s), 6)) + 1e4 * np.arange(6)
    samples[:, 2] += 20 * np.sin(2 * np.pi * 100 * time_s)
    samples[:, 2] += 5 * np.sin(2 * np.pi * 88 * time_s) * np.exp(-(((time_s - 4) / 0.1) ** 2))
    samples[(time_s > 8) & (time_s < 9)] = np.nan
    recording = recording_of(samples, rate_hz)
    subject = inputs.Subject(recording, recording.streams[0], {}, [])
    values, known = high_gamma(subject, combine)
    assert abs(values[50:-50, 2].argmax() + 50 - 400) <= 3
    assert known[:740].all() and not known[800:900].any() and np.isfinite(values).all()
    spans = [Utterance(1, 2, "a", "heard"), Utterance(7.5, 8.5, "b", "heard")]
    assert subject.usable(spans, known) == spans[:1]
    assert "1 of 2" in subject.notes[0]


def test_a_channel_named_as_the_microphone_is_not_decoded_from():
    samples = 30 * np.random.default_rng(0).standard_normal((5000, 4))
    subject = inputs.open_subject(recording_of(samples), "ecog", microphone="G2")
    assert subject.channels == ("G0", "G1", "G3")


def test_bad_and_excluded_channels_are_left_out():
    samples = 30 * np.random.default_rng(0).standard_normal((5000, 8))
    samples[:, 3] = 0
    subject = inputs.open_subject(recording_of(samples), "ecog", ["G5"])
    assert set(subject.bad_channels) == {"G3", "G5"}
    np.testing.assert_allclose(subject.stream.read(), np.delete(samples, [3, 5], 1), rtol=1e-6)
    with pytest.raises(InputError, match="no channel named 'G55'"):
        inputs.open_subject(recording_of(samples), "ecog", ["G55"])
    with pytest.raises(InputError, match="no micro channel"):
        inputs.open_subject(recording_of(samples), "micro")
    with pytest.raises(InputError, match="at least 350 Hz"):
        high_gamma(replace(subject, stream=recording_of(samples, 256).streams[0]))


@pytest.mark.parametrize("classes", [2, 5])
def test_the_discriminant_is_scikit_learns(classes):
    random = np.random.default_rng(0)
    numbers = random.integers(classes, size=400)
    features = (random.normal(size=(400, 6)) + np.eye(6)[numbers]) @ (np.eye(6) + 0.3) + 3
    labels = numbers.astype(str)
    expected = LinearDiscriminantAnalysis("lsqr").fit(features, labels).predict_proba(features)
    for variance, tolerance in ((None, 0.002), (0.9999, 0.2)):
        model = fit_discriminant(features, labels, variance)
        scores = model.log_likelihoods(features, model.classes) + model.priors(model.classes)
        np.testing.assert_allclose(special.softmax(scores, axis=1), expected, atol=tolerance)


@given(st.text("abc", max_size=5), st.text("abc", max_size=5))
def test_edit_distance_follows_its_definition(first, second):
    def slow(a, b):
        if not (a and b):
            return len(a + b)
        return min(slow(a[1:], b) + 1, slow(a, b[1:]) + 1, slow(a[1:], b[1:]) + (a[0] != b[0]))

    assert edit_distance(first, second) == slow(first, second)


def test_a_swap_is_one_edit_only_when_allowed():
    assert (edit_distance("xaby", "xbay"), edit_distance("xaby", "xbay", swaps=True)) == (2, 1)


def test_utterances_are_sorted_and_their_spellings_joined(tmp_path):
    (table := tmp_path / "events.csv").write_text(
        HEADER + "5,1,Oui,Answer\n1,2,oui,question\n7,1,rest,"
    )
    assert inputs.read_utterances(table, MINUTE) == [
        (1, 3, "Oui", "heard"),
        (5, 6, "Oui", "spoken"),
        (7, 8, "rest", "silence"),
    ]


def test_a_table_of_conditions_alone_is_read_as_such(tmp_path):
    (table := tmp_path / "events.csv").write_text(
        "onset,duration,trial_type\n1,1,overt\n3,1,covert"
    )
    found = inputs.read_utterances(table, MINUTE, "spoken")
    assert [utterance.condition for utterance in found] == ["spoken", "covert"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,1,oui,sung", "line 2: the condition 'sung'"),
        ("1,2,oui,heard\n2,1,non,spoken", "line 3.*overlap"),
        ("1,0,oui,heard", "duration"),
        ("1000,500,oui,heard", "must be seconds"),
        ("", "no rows"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, rows, message):
    (table := tmp_path / "events.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match=message):
        inputs.read_utterances(table, MINUTE)


def test_english_phones_lose_their_stress_marks_and_pauses(tmp_path):
    (labels := tmp_path / "a.lab").write_text("0 1 sp\n1 1.1 HH\n1.1 1.3 IH1\n2 2.1 IH0\n2.1 3 S")
    phones = inputs.read_phones(labels, MINUTE)
    assert [span.label for span in inputs.split_at_pauses(phones, "heard")] == ["h ɪ", "ɪ s"]
