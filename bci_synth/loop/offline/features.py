"""A whole recording's features, as the loop would compute them."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from bci_synth.core.framing import Block, count_frames, read_blocks
from bci_synth.core.recording import Recording
from bci_synth.core.streams import NEURAL_KINDS
from bci_synth.features.extractor import FeatureExtractor, FeatureFrames
from bci_synth.io.formats.names import with_current_names
from bci_synth.io.formats.opening import as_recording
from bci_synth.settings import FeatureSettings
from calibration.trials import FRAME_RATE_HZ
from corpora.progress import Progress, no_progress

_THREADS = 3  # reading, field potentials and microelectrodes
# A block is long enough to repay a call of the file's reader, and short enough for the cache.
_BLOCK_VALUES, _BLOCK_FRAMES = 2**18, (20, 500)


def extract_features(
    recording: Recording | Path | str,
    settings: FeatureSettings | None = None,
    *,
    exclude_channels: Collection[str] = (),
    progress: Progress = no_progress,
) -> FeatureFrames:
    """The features that the live loop would compute from a recording.

    Parameters
    ----------
    recording : Recording or path
        The samples.
    settings : FeatureSettings, optional
        The ``features`` of `load_settings`.
    exclude_channels : collection of str
        Channels to leave out. Their columns stay, at 0.
    progress : callable, optional
        Called with (step, done, total).

    Returns
    -------
    FeatureFrames
        ``values``, (frames, features) of z-scores at 100 Hz; ``features``, which names the
        columns; and ``clean``, (frames,), false in artifacts and gaps.

    Examples
    --------
    >>> from bci_synth import load_settings, simulate_recording
    >>> from calibration import Trial
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> trials = [Trial(1 + 4 * k, 3, phoneme) for k, phoneme in enumerate("aiai")]
    >>> recording = simulate_recording(trials, load_settings(changes=small).simulator)
    >>> frames = extract_features(recording)
    >>> frames.values.shape, frames.features[0].name
    ((1700, 40), 'G01 5-15 Hz')
    """
    recording = as_recording(recording)
    settings = with_current_names(settings or FeatureSettings(), recording.former_names)
    neural = tuple(stream for stream in recording.streams if stream.info.columns(*NEURAL_KINDS))
    extractor = FeatureExtractor([stream.info for stream in recording.streams], settings)
    extractor.exclude_channels(exclude_channels)
    recording = replace(recording, streams=neural)
    total = count_frames(recording)
    values = np.empty((total, len(extractor.features)), np.float32)
    clean = np.empty(total, bool)
    with threadpool_limits(1):  # as in the loop: more threads would round differently
        index = 0
        for _, raw in measure_recording(recording, extractor):
            for row in raw:
                values[index], clean[index] = extractor.normalise(row)
                index += 1
            progress("Features", index, total)
    return FeatureFrames(extractor.features, values, clean)


def measure_recording(
    recording: Recording, extractor: FeatureExtractor
) -> Iterator[tuple[dict[str, Block], NDArray[np.float64]]]:
    """Each block of the recording, with the extractor's `measure` of it.

    The next block is read meanwhile, and each kind of channel in each stream has a thread.
    """
    values_a_second = sum(s.info.rate_hz * len(s.info.channels) for s in recording.streams)
    frames = int(np.clip(_BLOCK_VALUES * FRAME_RATE_HZ / values_a_second, *_BLOCK_FRAMES))
    unread = read_blocks(recording, frames)
    with ThreadPoolExecutor(_THREADS) as pool:
        coming = pool.submit(next, unread, None)
        while blocks := coming.result():
            coming = pool.submit(next, unread, None)
            yield blocks, extractor.measure(blocks, pool.map)
