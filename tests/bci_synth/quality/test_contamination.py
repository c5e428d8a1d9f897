import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import StreamInfo
from bci_synth.quality.artifacts import find_artifacts
from bci_synth.quality.check import check_signals
from bci_synth.quality.monitor import ContaminationMonitor
from bci_synth.quality.spectrogram_test import run_spectrogram_test, shuffled_indices
from bci_synth.quality.waveform_test import WaveformTest
from bci_synth.settings_file import load_settings
from corpora.errors import InputError

RATE_HZ = 1000
INFO = StreamInfo("grid", RATE_HZ, tuple(f"G{n}" for n in range(9)), ("ecog",) * 9)
MICROPHONE = StreamInfo("sound", RATE_HZ, ("MIC",), ("microphone",))


def scene(leak_uv, seconds=40, steady=False, seed=0):
    """A voice, high gamma that follows it everywhere, hum in both, and a leak into G0 to G2."""
    random = np.random.default_rng(seed)
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    is_on = np.repeat(random.random(2 * seconds) < 0.6, RATE_HZ // 2)
    pitch_hz = np.full(len(time_s), 110.0) if steady else 125 + 15 * np.sin(2.3 * time_s)
    phase = 2 * np.pi * np.cumsum(pitch_hz) / RATE_HZ
    voice = is_on * (np.sin(phase) + np.sin(2 * phase) + 0.5 * np.sin(3 * phase))
    hum = np.sin(2 * np.pi * 50.02 * time_s) + 0.3 * np.sin(2 * np.pi * 150.06 * time_s)
    noise = random.standard_normal((2, len(time_s), 9))
    band = signal.butter(4, (70, 180), "bandpass", fs=RATE_HZ, output="sos")
    samples = signal.lfilter([8], [1, -0.97], noise[0], axis=0) + 20 * hum[:, None]
    samples += 20 * is_on[:, None] * signal.sosfilt(band, noise[1], axis=0)
    samples[10:, :3] += leak_uv * voice[:-10, None]
    sound = voice + 0.05 * hum + 0.01 * random.standard_normal(len(voice))
    return samples.astype(np.float32), sound.astype(np.float32)


def recording_of(samples, sound):
    streams = (
        RecordedStream.from_array(INFO, samples),
        RecordedStream.from_array(MICROPHONE, sound[:, None]),
    )
    return Recording("scene", streams)


def watch(samples, sound, step=RATE_HZ):
    monitor = ContaminationMonitor(INFO, RATE_HZ)
    return [
        monitor.update(samples[at : at + step], sound[at : at + step])
        for at in range(0, len(sound), step)
    ]


def test_correlations_match_scipy(monkeypatch):
    monkeypatch.setattr("bci_synth.quality.spectrogram_test._VALUES_PER_BLOCK", 1)
    samples, sound = scene(5, seconds=8)
    sound = np.r_[sound[100:], sound[:100]]  # the electrodes now follow by 110 ms
    hz = np.arange(75, 451, 5.0)
    test = run_spectrogram_test(RecordedStream.from_array(INFO, samples), sound, hz, [(2, 3)])
    options = {
        "fs": RATE_HZ,
        "window": "hamming",
        "nperseg": 200,
        "noverlap": 180,
        "detrend": False,
    }
    _, middle_s, voice = signal.spectrogram(sound.astype(float), **options)
    kept = (middle_s < 1.901) | (middle_s > 3.099)
    neural = signal.spectrogram(samples.T.astype(float), **options)[2]
    each = [np.corrcoef(x[15:91, kept], voice[15:91, kept])[:76, 76:] for x in neural]
    np.testing.assert_allclose(test.matrix, np.max(each, axis=0), atol=0.02)
    np.testing.assert_allclose(test.correlations.T, [np.diag(r) for r in each], atol=0.02)
    assert test.lag_s == pytest.approx(0.11, abs=0.021)


def test_shuffling_spares_lines_but_not_a_diagonal():
    assert np.allclose(shuffled_indices(np.outer(np.arange(9.0), np.ones(9))), 4)
    shuffled = shuffled_indices(np.eye(20))
    assert len(shuffled) == 10_000
    assert shuffled.mean() == pytest.approx(1 / 20, rel=0.05)  # one fixed point on average


@pytest.mark.parametrize("steady", [False, True])
def test_a_leak_is_found_and_high_gamma_is_not(steady):
    leaky = check_signals(recording_of(*scene(3, steady=steady))).contamination.result
    assert leaky.found and leaky.channels == ("G0", "G1", "G2")
    assert any(low < 220 < high for low, high in leaky.exclude_frequencies["G1"])
    assert not check_signals(recording_of(*scene(0, steady=steady))).contamination.result.found


def test_a_leak_loud_enough_to_spoil_its_channels_is_still_found():
    assert check_signals(recording_of(*scene(1000, seconds=20))).is_contaminated


def test_regression_shrinks_a_leak_that_the_median_leaves():
    recording = recording_of(*scene(30, seconds=20))
    median, regression = (
        check_signals(recording, reference=name).contamination.streams[0].spectrogram.index
        for name in ("median", "regression")
    )
    assert regression < 0.7 * median


def test_an_unknown_reference_is_refused():
    with pytest.raises(InputError, match="but it is 'car'"):
        check_signals(recording_of(*scene(0, seconds=1)), reference="car")


def test_a_session_is_tested_against_its_own_voice(calibrated):
    check = check_signals(calibrated["folder"] / "session.json")
    assert check.summary()["contamination"]["microphone"] == "feedback.wav"


def test_the_settings_keep_a_microphone_from_being_decoded(tmp_path):
    check = check_signals(recording_of(*scene(0, seconds=4)), microphone="G8")
    (tmp_path / "settings.toml").write_text(check.settings_toml())
    assert load_settings(tmp_path / "settings.toml").input.kinds == {"G8": "microphone"}


def test_silence_is_not_a_clean_result():
    samples, sound = scene(0, seconds=5)
    assert (
        check_signals(recording_of(samples, 0 * sound + 3)).summary()["contamination"]["found"]
        is None
    )
    assert watch(samples, 0 * sound) == [None] * 5


@pytest.mark.parametrize("step", [130, 1000, 3500])
def test_the_monitor_finds_a_leak_that_begins_late(step):
    samples = np.r_[scene(0, 70, steady=True)[0][:35_000], scene(3, 70, steady=True)[0][35_000:]]
    samples[40_000:41_500] = np.nan
    results = watch(samples, scene(0, 70, steady=True)[1], step)
    assert not results[35_000 // step - 1].found
    assert results[-1].found and results[-1].channels == ("G0", "G1", "G2")
    assert set(results[-1].frequencies_hz) <= {110, 220, 330}


def test_without_a_leak_stakes_obey_villes_inequality():
    random = np.random.default_rng(0)
    test = WaveformTest(50, 250, 250)
    tone = np.sin(2 * np.pi * 85 * np.arange(250) / 250)
    for loudness in random.lognormal(0, 1, 400):  # the same in both, as with high gamma
        sound = loudness * (tone + random.standard_normal(250))
        test.add(loudness * random.standard_normal((250, 50)), sound, 50)
    assert 0 < np.mean(test._best > 4) < 2 / 4  # two memories, each with a chance under 1/4
    assert np.mean(test._best > 100) < 2 / 100
    assert test.p_values().min() > 0.05


def test_artifact_periods_reach_half_a_second_each_way():
    samples = np.random.default_rng(0).normal(0, 20, (30_000, 9)).astype(np.float32)
    samples[9990:10_010, :3] += 500  # across two blocks
    samples[15_000, 0] += 5000  # one channel alone
    samples[20_000:21_000] = np.nan
    artifacts, gaps = find_artifacts(RecordedStream.from_array(INFO, samples))
    assert artifacts == [pytest.approx((9.49, 10.51))] and gaps == [(20, 21)]


def test_a_wrong_rate_shows_in_the_timestamps_or_the_hum():
    stream = RecordedStream.from_array(INFO, scene(0, seconds=10)[0])
    assert check_signals(Recording("r", (stream,))).warnings() == []
    (warning,) = check_signals(Recording("r", (replace(stream, nominal_rate_hz=1024),))).warnings()
    assert "nominal 1024 Hz" in warning
    mislabelled = replace(stream, info=replace(INFO, rate_hz=1024))
    (warning,) = check_signals(Recording("r", (mislabelled,))).warnings()
    assert "real rate is about 1000 Hz" in warning or "about 999 Hz" in warning


def test_the_command_writes_a_report_and_settings_that_load(cli, tmp_path):
    mne = pytest.importorskip("mne")
    samples, sound = scene(5, seconds=20)
    samples[:, 8] = 0
    names = ['G "0"', *INFO.channels[1:8], "<b>$_$"]
    raw = mne.io.RawArray(
        1e-6 * samples.T, mne.create_info(names, RATE_HZ, "ecog"), verbose="error"
    )
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    soundfile.write(tmp_path / "r.wav", signal.resample_poly(sound / 4, 8, 1), 8 * RATE_HZ)

    assert "neither a file nor a channel" in cli("check", "r_raw.fif", "--microphone", "no.wav").err
    assert not (tmp_path / "results").exists()
    result = cli("check", "r_raw.fif", "--microphone", "r.wav", "--out", "out")
    assert result.code == 0 and result.out.startswith("Sound leaks")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert summary["bad_channels"] == ["<b>$_$"]
    assert summary["contamination"]["found"] and summary["contamination"]["p_value"] < 0.01
    features = load_settings(tmp_path / "out" / "settings.toml").features
    assert features.exclude_channels == ("<b>$_$",)
    assert set(features.exclude_frequencies) >= set(names[:3])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and page.count("<img") >= 5


@pytest.mark.parametrize("length", [0, 6000])
def test_a_stream_without_samples_is_not_called_good(length):
    samples = np.full((length, 9), np.nan)
    check = check_signals(recording_of(samples, scene(0, seconds=6)[1]))
    assert check.conclusion()[:2] == ("warning", "The channels could not be judged.")
    assert check.contamination is None


def test_a_real_recording_keeps_its_channels_despite_its_scale(outside_data):
    pytest.importorskip("mne")
    summary = check_signals(outside_data / "ecog_grip").summary()
    assert summary["bad_channels"] == [] and len(summary["channels"]) == 9
    assert summary["not_neural"] == {"MOV_RIGHT": "other"}
    assert "implausible" in summary["findings"][0]
