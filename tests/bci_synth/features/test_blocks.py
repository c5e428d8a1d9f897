"""A recording's features, computed in blocks, are the live loop's to the bit."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_synth import FeatureExtractor, Recording, StreamInfo, extract_features, load_settings
from bci_synth.core.framing import read_frames
from bci_synth.core.recording import RecordedStream

CHANGES = {
    "default": {"bands_hz": [[0, 1], [60, 100]], "exclude_frequencies": {"ecog2": [[70, 80]]}},
    "bedside": {},
    "responsive": {"reference": "regression"},
    "thesis": {},
}


def faulty_stream(kind, rate_hz, duration_s, random):
    """With a gap and a stuck stretch, each on one channel, and a gap on all."""
    samples = 10 * random.standard_t(4, (int(duration_s * rate_hz), 6))
    for channels, value in ((0, np.nan), (3, 7.0), (slice(None), np.inf)):
        start, length = (int(rate_hz * s) for s in random.uniform(0, (1.2, 0.06)))
        samples[start : start + length, channels] = value
    info = StreamInfo(kind, rate_hz, tuple(f"{kind}{k}" for k in range(6)), (kind,) * 6)
    return RecordedStream.from_array(info, samples)


@pytest.mark.parametrize("profile", CHANGES)
@settings(max_examples=8)
@given(
    rate_hz=st.sampled_from([90, 256, 512, 2000, 3051.76]),
    frames=st.integers(2, 170),
    seed=st.integers(0, 99),
)
def test_blocks_give_the_bits_of_single_frames(profile, rate_hz, frames, seed):
    random = np.random.default_rng(seed)
    streams = (
        faulty_stream("ecog", rate_hz, 1.6, random),
        faulty_stream("micro", 24_414.0625, 1.5, random),  # it ends early
        faulty_stream("binned", 30, 1.6, random),
    )
    recording = Recording("faulty", streams)
    chosen = load_settings(None, {"profile": profile, "features": CHANGES[profile]}).features
    extractor = FeatureExtractor([stream.info for stream in streams], chosen)
    extractor.exclude_channels(["ecog1", "micro4"])
    values, clean = zip(*map(extractor.step, read_frames(recording)), strict=True)
    with mock.patch("bci_synth.loop.offline.features._BLOCK_FRAMES", (frames, frames)):
        found = extract_features(recording, chosen, exclude_channels=["ecog1", "micro4"])
    assert np.any(values, axis=0).mean() > 0.5
    np.testing.assert_array_equal(found.values, values)
    np.testing.assert_array_equal(found.clean, clean)
