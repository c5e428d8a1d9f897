import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import FeatureExtractor, StreamInfo
from bci_synth.features.binned import speech_in
from bci_synth.features.learnt_range import LearntRange


def extractor_of(rate_hz, count):
    names = tuple(f"u{k}" for k in range(count))
    return FeatureExtractor([StreamInfo("bins", rate_hz, names, ("binned",) * count)])


def raw_frames(extractor, frames):
    return np.array([(extractor.step({"bins": np.float32(x)}), extractor.raw)[1] for x in frames])


@given(bin_ms=st.integers(10, 50), cuts=st.lists(st.integers(0, 40), max_size=4))
def test_each_frame_has_the_newest_bin_however_they_are_chunked(bin_ms, cuts):
    numbers = np.arange(40.0)[:, None]
    whole, pieces = (extractor_of(1000 / bin_ms, 1) for _ in range(2))
    expected = whole.process({"bins": numbers}).values
    chunks = [pieces.process({"bins": x}).values for x in np.split(numbers, sorted(cuts))]
    assert np.array_equal(np.concatenate(chunks), expected)
    newest = np.array([(10 * (frame + 1) - 1) // bin_ms for frame in range(len(expected))])
    so_far = [newest[: frame + 1] for frame in range(len(newest))]
    scores = [(x[-1] - x.mean()) / x.std() if x.std() else 0 for x in so_far]
    assert len(expected) == 4 * bin_ms and expected[:, 0] == pytest.approx(scores, abs=1e-4)


def test_bins_shorter_than_a_frame_are_averaged():
    assert raw_frames(extractor_of(200, 1), [[[1], [4]]]).tolist() == [[2.5]]


def test_sparse_and_silent_counts_are_neither_faults_nor_artifacts():
    random = np.random.default_rng(0)
    is_speech = (np.arange(3000) % 1000 > 950)[:, None]
    counts = random.poisson(np.where(is_speech, 0.25, 0.01), (3000, 64))
    counts[:, :8] = 0
    counts[2500] = 20
    extractor = extractor_of(100, 64)
    frames = extractor.process({"bins": counts})
    assert np.flatnonzero(~frames.clean).tolist() == [2500]
    assert not frames.values[:2500, :8].any() and np.abs(frames.values).max() <= 5
    assert extractor.faulty_channels() == [] and frames.features[0].name == "u0 binned"


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e30])
def test_a_missing_value_costs_only_its_own_channel_and_bin(bad):
    extractor, none = extractor_of(50, 2), np.empty((0, 2))
    assert np.isnan(raw_frames(extractor, [[[1, bad]], none])).tolist() == [[False, True]] * 2
    assert extractor.faulty_channels() == ["u1"]
    assert raw_frames(extractor, [[[2, 3]]]).tolist() == [[2, 3]]
    assert extractor.faulty_channels() == []


def test_a_stream_that_stops_or_repeats_itself_gives_no_features():
    row = np.arange(1.0, 11)[None]
    for later in (row[:0], row):
        raw = raw_frames(extractor := extractor_of(50, 10), [row, *[later] * 20, row + 1])
        assert np.isfinite(raw[[0, 5, -1]]).all() and np.isnan(raw[-2]).all()
    assert np.isfinite(raw_frames(extractor, [0 * row] * 50)).all()


def test_speech_is_told_from_a_shift_of_each_electrode():
    random = np.random.default_rng(0)
    rest, *patterns = random.normal(0, 0.2, (6, 300))
    learnt = LearntRange(0 * rest, np.ones(300), rest, np.ones(300), np.array(patterns))
    speech, shift = patterns[0] - patterns[1] - rest, random.normal(0, 0.3, 300)
    assert np.std(speech_in(speech + shift, learnt) - speech) < 0.2 * np.std(speech)
    assert np.std(speech_in(shift, learnt)) < 0.2 * np.std(shift)
