import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import StreamInfo
from bci_synth.quality.channels import check_channels, find_bad_channels
from bci_synth.quality.spectrum import Spectrum, detect_mains
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import simulate_recording


def simulate(seconds=2, **settings):
    chosen = SimulatorSettings(**{"ecog_channels": 24, "micro_channels": 0, **settings})
    (stream,) = simulate_recording([], chosen, duration_s=seconds).streams
    return stream.read().copy(), stream.info


def problems(samples, info, mains_hz=None):
    verdicts = check_channels(samples, info, mains_hz)
    return {column: verdict.problem for column, verdict in enumerate(verdicts) if not verdict.good}


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
@pytest.mark.parametrize("rate_hz", [512, 2000, 3051.76])
def test_planted_faults_are_named_at_any_scale(random, scale, rate_hz):
    x, info = simulate(ecog_rate_hz=rate_hz)
    x[:, 0] = 12
    x[:, 1] = random.normal(0, 1, len(x))
    x[:, 2] += random.normal(0, 1000, len(x))
    x[:, 3] = np.clip(5 * x[:, 3], -200, 200)
    x[:, 4] += 400 * np.sin(2 * np.pi * 49.97 * np.arange(len(x)) / rate_hz)
    x[:, 5] = x[:, 6] + random.normal(0, 0.5, len(x))
    x[::2, 7] = np.nan
    x[:, 8] += 50_000  # an offset, a few lost samples and a dropout are no faults
    x[100:110, 9] = np.inf
    x[500:600] = np.nan
    expected = ["flat", "flat", "noisy", "saturated", "mains", "bridged", "bridged", "missing"]
    assert problems(x * np.float32(scale), info) == dict(enumerate(expected))


def test_strong_high_gamma_is_no_fault(random):
    x, info = simulate()
    band = signal.butter(4, (70, 200), "bandpass", fs=2000, output="sos")
    x[:, :3] += signal.sosfilt(band, random.normal(0, 300, (len(x), 3)), axis=0)
    assert problems(x, info) == {}


def test_faults_that_all_channels_share_reject_none():
    x, info = simulate(mains_uv=500)
    x[1000:1200] = 8191
    assert problems(x, info, 50) == {}
    assert problems(np.full_like(x, np.nan), info) == {}


def test_spikes_are_told_from_noise(random):
    x, info = simulate(ecog_channels=0, micro_channels=20)
    looks = [verdict.crossings.looks_like for verdict in check_channels(x, info)]
    assert problems(x, info) == {} and looks.count("spikes") >= 10 and "quiet" in looks

    spike = -150 * signal.windows.gaussian(31, 4)
    x[:, :9] = random.normal(0, 15, (len(x), 9))
    for at in random.integers(len(x) - 300, size=40):
        x[at, 0] += 200
        x[at : at + 31, 3:9] += spike[:, None]
    for at in range(100, len(x) - 300, 600):
        x[at : at + 31, 1] += spike
    for at in random.integers(len(x) - 300, size=15):
        x[at : at + 200, 2] += random.normal(0, 100, 200)
    reasons = {n: v.reason for n, v in enumerate(check_channels(x, info)) if not v.good}
    assert list(reasons) == list(range(9))
    for column, words in enumerate(["glitches", "mains", "bursts", "many channels"]):
        assert words in reasons[column]


def test_a_recording_is_judged_on_excerpts_and_its_sidecar():
    x, info = simulate(seconds=20, artifacts_per_minute=10)
    x[24_000:, 0] = 0
    x[4000:8000, 1] = 0  # one bad moment
    recording = Recording("r", (RecordedStream.from_array(info, x),), bad_channels={"G05"})
    assert find_bad_channels(recording) == {
        "G01": "flat: constant at 0 µV (4 of 10 excerpts)",
        "G05": "marked as bad in the recording",
    }


@pytest.mark.parametrize(("mains_hz", "mains_uv"), [(50, 20), (60, 20), (50, 0)])
def test_mains_is_detected(mains_hz, mains_uv):
    x, info = simulate(mains_hz=mains_hz, mains_uv=mains_uv)
    assert detect_mains(x, info.rate_hz) == (mains_hz if mains_uv else None)


@given(
    arrays(np.float32, st.tuples(st.sampled_from([0, 1, 40, 700]), st.just(4))),
    st.sampled_from([1, 64, 1000]),
    st.sampled_from(["ecog", "micro"]),
)
def test_any_samples_get_a_verdict(samples, rate_hz, kind):
    info = StreamInfo("s", rate_hz, tuple("abcd"), (kind, "other", kind, kind))
    assert [verdict.name for verdict in check_channels(samples, info)] == ["a", "c", "d"]


def test_the_spectrum_is_scipys_median_one_of_windows_without_their_trend(random):
    drift = np.linspace(300, 5000, 2000)[:, None]
    samples = np.float32(random.normal(0, 10, (2000, 3)) + drift)
    hz, _, power = signal.spectrogram(samples.T, 500, "hann", 250, 125, detrend="linear")
    spectrum = Spectrum(samples, 500)
    expected = np.median(power, axis=-1)[:, np.isin(hz, spectrum.frequencies_hz)] * 2
    np.testing.assert_allclose(spectrum.power, expected, rtol=0.01)
