import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from bci_synth.core.framing import Block
from bci_synth.features._spike_kernels import count_spikes, follow_medians
from bci_synth.features.band_power import EnvelopePower, FourierPower, FramePower
from bci_synth.features.filters import Averager, Decimator, FirFilter, IirFilter
from bci_synth.features.guard import Guard
from bci_synth.features.normalisation import Normaliser
from bci_synth.features.reference import CommonReference, RegressionReference

NOISE = np.random.default_rng(0).standard_normal((900, 5)).astype(np.float32)
SECTIONS = signal.butter(3, (0.05, 0.3), "bandpass", output="sos")
TAPS = signal.firwin(31, (0.05, 0.3), pass_zero=False) * np.linspace(1, 2, 31)
ALL = np.ones(5, bool)


def on_samples(process):
    return lambda chunk: process(Block.of_frame(chunk)).samples


def decimating(stage):
    return on_samples(lambda block: stage.process(*block))


def of_frame(stage, chunk):
    return stage.process(Block.of_frame(chunk))[0]


# Each stage that maps samples to samples, beside what SciPy or NumPy make of the whole signal.
STAGES = {
    "iir": (lambda: IirFilter(SECTIONS, 5).process, signal.sosfilt(SECTIONS, NOISE, axis=0)),
    "iir32": (
        lambda: IirFilter(SECTIONS, 5, np.float32).process,
        signal.sosfilt(SECTIONS, NOISE, axis=0),
    ),
    "fir": (lambda: FirFilter(TAPS, 5).process, signal.lfilter(TAPS, 1, NOISE, axis=0)),
    "decimator": (lambda: decimating(Decimator(7)), NOISE[6::7]),
    "mean of 3": (lambda: on_samples(Averager(3, 5).process), NOISE.reshape(-1, 3, 5).mean(axis=1)),
    "mean of 4": (lambda: on_samples(Averager(4, 5).process), NOISE.reshape(-1, 4, 5).mean(axis=1)),
    "guard": (lambda: on_samples(Guard(5, 1000, 0.1).process), NOISE - NOISE[0]),
    "median": (
        lambda: lambda x: CommonReference(median=True).process(x, np.arange(5) > 0),
        NOISE - np.median(NOISE[:, 1:], axis=1, keepdims=True),
    ),
    "mean": (
        lambda: lambda x: CommonReference(median=False).process(x, np.arange(5) > 0),
        NOISE - np.mean(NOISE[:, 1:], axis=1, keepdims=True),
    ),
}


@pytest.mark.parametrize("name", STAGES)
@given(cuts=st.lists(st.integers(0, len(NOISE)), max_size=12))
def test_a_stage_equals_its_reference_however_it_is_chunked(name, cuts):
    make, expected = STAGES[name]
    process = make()
    parts = [process(chunk.copy()).copy() for chunk in np.split(NOISE, sorted(cuts))]
    np.testing.assert_allclose(np.concatenate(parts), expected, atol=2e-5)


def test_fourier_power_is_scipys_periodogram():
    stage = FourierPower([(5, 15), (60, 100)], 0.256, 5, 500.0)
    for chunk in np.array_split(NOISE, 130):
        density = of_frame(stage, chunk)
    hertz, expected = signal.periodogram(NOISE[-128:], 500, "hann", detrend=False, axis=0)
    bands = [
        expected[(hertz >= low) & (hertz < high)].mean(axis=0) for low, high in [(5, 15), (60, 100)]
    ]
    np.testing.assert_allclose(stage.averaging() @ density, bands, rtol=1e-3)


@pytest.mark.parametrize("chunks", [1, 701])
def test_a_huge_artifact_leaves_no_trace_in_the_sliding_transform(chunks):
    samples = np.tile(NOISE, (40, 1))
    samples[100:400] *= 1e9
    stage = FourierPower([(60, 100)], 0.25, 5, 500.0)
    density = [of_frame(stage, chunk) for chunk in np.array_split(samples, chunks)][-1]
    expected = signal.periodogram(samples[-125:], 500, "hann", detrend=False, axis=0)[1][15:25]
    np.testing.assert_allclose(density, expected, rtol=1e-3)


@pytest.mark.parametrize(("band", "tone_hz"), [((70, 170), 110), ((0, 1), 0.45)])
def test_the_envelope_of_a_tone_is_half_its_squared_amplitude(band, tone_hz):
    stage = EnvelopePower([band, (20, 30)], 0.05, 1, 1000.0)
    tone = 4 * np.sin(2 * np.pi * tone_hz * np.arange(40_000) / 1000)[:, None].astype(np.float32)
    power = np.mean([of_frame(stage, chunk) for chunk in np.split(tone, 400)][200:], axis=0)
    assert power[0, 0] == pytest.approx(8, rel=0.03)
    assert power[1, 0] < 0.01


def test_a_frames_power_is_a_mean_of_scipys_squares_with_rising_weights():
    got = FramePower([(60, 250)], 5, 1000.0).process(Block(NOISE, np.arange(0, 901, 10)))
    passed = signal.sosfilt(signal.butter(2, (60, 250), "bandpass", fs=1000, output="sos"), NOISE.T)
    expected = np.average(passed.reshape(5, 90, 10) ** 2, axis=2, weights=np.arange(5.5, 15))
    np.testing.assert_allclose(got[:, 0], expected.T, rtol=1e-6)


@pytest.mark.parametrize("scale", [np.log, np.cbrt])
def test_the_normaliser_measures_and_follows_a_change_of_gain(scale):
    power = NOISE.reshape(300, 3, 5).astype(float).var(axis=1)
    normaliser, louder = (Normaliser(5, 600, is_root=ALL & (scale is np.cbrt)) for _ in range(2))
    for row in power:
        scores = normaliser.process(scale(row))
        louder.process(scale(9 * row))
    np.testing.assert_allclose(normaliser.log_power_above(scale(9 * row), scores), np.log(9))
    slope = normaliser.scores_per_unit * (scale(1.001 * np.e) - scale(np.e)) / 0.001
    if scale is np.cbrt:
        slope *= normaliser.state[1] / scale(np.e)
    np.testing.assert_allclose(normaliser.scores_per_log_power, slope, rtol=1e-3)
    normaliser.amplify(np.full(5, np.log(9)))
    np.testing.assert_allclose(normaliser.state, louder.state)


def test_normalisation_is_the_plain_z_score_from_the_first_frames():
    values = 1e4 + 50 * NOISE[:80].astype(float)
    normaliser = Normaliser(5, 600)
    scores = [normaliser.process(row) for row in values]
    for count in (3, 20, 80):
        np.testing.assert_allclose(scores[count - 1], stats.zscore(values[:count])[-1], rtol=1e-6)


def test_normalisation_shrugs_off_an_artifact_and_follows_a_new_baseline():
    normaliser = Normaliser(5, 2.0, limit=5)
    scores = [
        normaliser.process(row)
        for row in [*NOISE[:300], np.full(5, 1e9), np.full(5, np.nan), *NOISE[300:400]]
    ]
    assert np.isnan(scores[301]).all()
    assert np.std(scores[302:]) > 0.8
    later = [normaliser.process(row + 30) for row in np.tile(NOISE, (3, 1))][-500:]
    assert abs(np.mean(later)) < 0.1
    assert np.std(later) > 0.9


def test_the_guard_bridges_bad_samples_and_invalidates_their_channel_for_a_while():
    spoilt = NOISE.copy()
    spoilt[305, 0], spoilt[305, 1], spoilt[305, 2], spoilt[300:340, 3] = np.nan, np.inf, 1e30, 7
    guard, valid = Guard(5, 1000, 0.1), []
    for chunk in np.split(spoilt, 90):
        assert np.abs(on_samples(guard.process)(chunk)).max() < 20
        valid.append(guard.valid.copy())
    assert valid[25].all()
    assert valid[36].tolist() == [False, False, False, False, True]
    assert valid[50].all()


def test_regression_removes_a_source_that_each_channel_gets_with_its_own_gain():
    random = np.random.default_rng(1)
    source = random.standard_normal(6000)
    samples = (
        np.outer(source, random.uniform(-9, 9, 24)) + random.standard_normal((6000, 24))
    ).astype(np.float32)
    stage, good = RegressionReference(24, 1000), np.ones(24, bool)
    cleaned = np.concatenate([stage.process(chunk, good) for chunk in np.split(samples, 600)])
    averaged = CommonReference(median=False).process(samples, good)
    leak = [np.abs(source[3000:] @ x[3000:] / 3000).mean() for x in (cleaned, averaged)]
    assert leak[0] < 0.02 * leak[1]


def test_the_noise_level_is_the_mad_estimate_despite_spikes():
    samples = np.random.default_rng(2).standard_normal((300, 300, 5)).astype(
        np.float32
    ) * np.float32([1, 10, 100, 1e4, 0.01])
    samples[:, ::50] *= 20
    median, looks = np.ones(5, np.float32), np.zeros(5, np.int32)
    deviation = [follow_medians(frame, ALL, 6000, median, looks) for frame in samples][-1]
    expected = stats.median_abs_deviation(samples.reshape(-1, 5), scale="normal")
    np.testing.assert_allclose(deviation, expected, rtol=0.02)


@pytest.mark.parametrize("chunks", [1, 20, 6000])
@pytest.mark.parametrize(
    ("crossings", "expected"),
    [
        pytest.param([(100, 5, 0, -9), (200, 5, 1, 9)], [1, 1], id="both signs"),
        pytest.param(
            [(100, 5, 0, -9), (115, 5, 0, 9), (140, 5, 0, -9)], [2, 0], id="refractory 1 ms"
        ),
        pytest.param([(100, 30, 0, 9), (100, 31, 1, 9)], [1, 0], id="over 1 ms is an artifact"),
        pytest.param(
            [(100, 40, 0, 9), (3000, 5, 0, 9), (3200, 5, 0, 9), (3000, 5, 1, 9)],
            [1, 1],
            id="pause of 100 ms",
        ),
        pytest.param([(100, 5, slice(0, 4), 9)], [1, 1], id="half of the channels"),
        pytest.param(
            [(100, 5, slice(1, 6), 9), (3000, 5, 0, 9), (3200, 5, 1, 9)],
            [0, 1],
            id="more than half",
        ),
    ],
)
def test_spike_rules(crossings, expected, chunks):
    samples = np.zeros((6000, 8), np.float32)
    for start, length, channel, value in crossings:
        samples[start : start + length, channel] = value
    threshold, (length, blocked, spikes, counts) = np.full(8, 5, "f4"), np.zeros((4, 8), np.int32)
    for chunk in np.split(samples, chunks):
        count_spikes(chunk, threshold, length, blocked, spikes, 30, 3000)
        counts += spikes
    assert counts[:2].tolist() == expected
