import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bci_synth import FeatureExtractor, StreamInfo, load_settings
from bci_synth.core.framing import Block
from bci_synth.features.field_potentials import FieldPotentialFeatures
from bci_synth.features.spikes import SpikeFeatures
from bci_synth.settings import THESIS_BANDS_HZ, FeatureSettings
from corpora.errors import InputError


def stream(kind, rate_hz, channels=6):
    return StreamInfo(
        kind, rate_hz, tuple(f"{kind}{i}" for i in range(channels)), (kind,) * channels
    )


def in_frames(stage, samples, count):
    edges = np.arange(0, len(samples) + 1, len(samples) // count)
    return stage.process(Block(samples.astype(np.float32), edges), np.ones(6, bool))


def noise(info, duration_s, seed=0):
    shape = (int(np.ceil(duration_s * info.rate_hz)), len(info.channels))
    return 10 * np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize("profile", ["default", "bedside", "responsive", "low-delay", "thesis"])
@settings(max_examples=6)
@given(
    shares=st.lists(st.floats(0, 1), max_size=30), rate_hz=st.sampled_from([512, 3051.76, 30_000])
)
def test_features_are_the_same_to_the_bit_however_the_input_is_chunked(profile, shares, rate_hz):
    streams = [stream("ecog", rate_hz), stream("micro", 24_414.0625)]
    chosen = load_settings(None, {"profile": profile}).features
    samples = {info.name: noise(info, 0.5) for info in streams}
    whole = FeatureExtractor(streams, chosen).process(samples).values
    extractor, parts = FeatureExtractor(streams, chosen), []
    cut = {
        name: np.split(x, sorted(int(s * len(x)) for s in shares)) for name, x in samples.items()
    }
    for name in cut:  # one stream may come wholly before the other
        parts += [extractor.process({name: chunk}).values for chunk in cut[name]]
    assert len(whole) == 50
    assert whole[-1].any()
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_both_spike_features_are_each_one_alone_under_its_own_name():
    info = stream("micro", 20_000)
    both, rate, power = (
        FeatureExtractor([info], FeatureSettings(spikes=spikes, spike_threshold_sd=3)).process(
            {"micro": noise(info, 0.5)}
        )
        for spikes in ("both", "rate", "power")
    )
    np.testing.assert_array_equal(both.values, np.hstack([rate.values, power.values]))
    assert len(set(both.features)) == 12 and both.features[6].name == "micro0 400-3000 Hz power"


def test_the_potential_and_a_whitened_band_are_scipys():
    info = stream("ecog", 1000)
    samples = noise(info, 1).cumsum(axis=0)
    samples -= samples[0]
    chosen = FeatureSettings(
        reference="none", remove_mains=False, band_power="envelope", bands_hz=((60, 200),),
        whiten=True, low_pass_hz=4,
    )  # fmt: skip
    stage = FieldPotentialFeatures(chosen, 6, 1000)
    got = in_frames(stage, samples, 100)
    band = signal.butter(2, (60, 200), "bandpass", fs=1000, output="sos")
    slope = signal.sosfilt(band, np.diff(samples, axis=0, prepend=0), axis=0)
    kept = np.exp(-1 / 15)
    power = signal.lfilter([1 - kept], [1, -kept], slope**2, axis=0)
    potential = signal.sosfilt(signal.butter(2, 4, fs=1000, output="sos"), samples, axis=0)
    potential = signal.lfilter(*signal.butter(1, 0.1, "highpass", fs=1000), potential, axis=0)
    expected = np.stack([np.log(power[9::10]), potential[9::10]], axis=1)
    np.testing.assert_allclose(got[20:], expected[20:], atol=1e-3)


def test_features_are_causal():
    info = stream("ecog", 1000)
    samples = noise(info, 1)
    changed = np.concatenate([samples[:600], noise(info, 0.4, seed=1)])
    a, b = (FeatureExtractor([info]).process({"ecog": x}).values for x in (samples, changed))
    assert np.flatnonzero((a != b).any(axis=1))[0] == 60


def test_the_thesis_features_are_z_scored_bins_averaged_into_bands():
    info = stream("ecog", 1000)
    samples = noise(info, 3)
    got = FeatureExtractor([info], load_settings(None, {"profile": "thesis"}).features).process(
        {"ecog": samples}
    )
    referenced = samples - samples.mean(axis=1, keepdims=True)
    windows = np.array([referenced[end - 256 : end] for end in range(260, 3001, 10)])
    hertz, power = signal.periodogram(windows, 1000, "hann", detrend=False, axis=1)
    z = (power[-1] - power.mean(axis=0)) / power.std(axis=0)
    expected = [z[(hertz >= low) & (hertz < high)].mean(axis=0) for low, high in THESIS_BANDS_HZ]
    np.testing.assert_allclose(got.values[-1], np.ravel(expected), atol=1e-3)


@pytest.mark.parametrize(("mains_hz", "setting"), [(50, 50), (60, 60), (50, None), (60, None)])
def test_mains_does_not_reach_the_bands(mains_hz, setting):
    info = stream("ecog", 2000)
    samples, time_s = noise(info, 3), np.arange(6000)[:, None] / 2000
    hum = sum(np.sin(2 * np.pi * mains_hz * k * time_s) for k in (1, 2, 3)) * np.arange(6) * 40

    def power(x):
        stage = FieldPotentialFeatures(FeatureSettings(mains_hz=setting), 6, 2000)
        return in_frames(stage, x, 300)[-1]

    np.testing.assert_allclose(power(samples + hum), power(samples), atol=0.05)


@pytest.mark.parametrize("changes", [{}, {"spike_filter": "fir"}, {"spike_rate_hz": 10_000}])
def test_planted_spikes_give_their_rate(changes):
    info = stream("micro", 30_000)
    samples = noise(info, 2)
    for channel, (period, size) in enumerate([(600, -110), (1500, 110)]):
        for start in range(channel * 99, len(samples) - 20, period):
            samples[start : start + 12, channel] += size * np.hanning(12)
    stage = SpikeFeatures(FeatureSettings(spike_threshold_sd=6, **changes), 6, 30_000)
    rates_hz = in_frames(stage, samples, 200)
    np.testing.assert_allclose(np.mean(rates_hz[50:], axis=0)[0], [50, 20, 0, 0, 0, 0], atol=0.5)


def test_bands_are_cut_to_what_the_rate_allows():
    bands = {f.band_hz for f in FeatureExtractor([stream("ecog", 200)]).features}
    assert bands == {(5, 15), (15, 30), (30, 40), (60, 90)}


def test_what_is_left_out_gives_zero_and_touches_nothing_else():
    info = stream("ecog", 1000)
    chosen = FeatureSettings(
        reference="mean", exclude_channels=["ecog0"], exclude_frequencies={"ecog1": [(110, 120)]}
    )
    samples = noise(info, 1)
    wild = samples * np.float32([1e4, 1, 1, 1, 1, 1])
    a, b = (FeatureExtractor([info], chosen).process({"ecog": x}) for x in (samples, wild))
    np.testing.assert_array_equal(a.values, b.values)
    silent = {f.name for f, column in zip(a.features, a.values.T, strict=True) if not column.any()}
    assert silent == {f.name for f in a.features if f.channel == "ecog0"} | {"ecog1 100-200 Hz"}


def test_an_artifact_is_flagged_for_as_long_as_it_is_in_the_window():
    info = stream("ecog", 1000, 20)
    samples = noise(info, 5)
    samples[4000:4050] *= 100
    unclean = np.flatnonzero(~FeatureExtractor([info]).process({"ecog": samples}).clean[30:]) + 30
    assert 400 <= unclean.min() <= 403
    assert 425 <= unclean.max() <= 460


@pytest.mark.parametrize(
    ("streams", "chosen", "message"),
    [
        ([stream("other", 1000)], {}, "nothing to decode"),
        ([stream("micro", 2000)], {}, "Spikes need at least"),
        ([stream("ecog", 1000)], {"exclude_channels": ["ecog01"]}, "Did you mean 'ecog1'"),
        ([stream("ecog", 1000), StreamInfo("b", 500, ("ecog0",), ("ecog",))], {}, "Two streams"),
    ],
)
def test_what_cannot_work_is_named(streams, chosen, message):
    with pytest.raises(InputError, match=message):
        FeatureExtractor(streams, FeatureSettings(**chosen))


@pytest.mark.parametrize("shape", [(20, 3), (2, 20), (20,)])
def test_a_chunk_of_the_wrong_shape_is_refused(shape):
    extractor = FeatureExtractor([StreamInfo("grid", 2000.0, ("a", "b"), ("ecog", "ecog"))])
    with pytest.raises(InputError, match=r"'grid' must be \(samples, 2\)"):
        extractor.process({"grid": np.zeros(shape)})
    with pytest.raises(ValueError, match=r"\(samples, 2\)"):
        extractor.step({"grid": np.zeros(shape, np.float32)})
