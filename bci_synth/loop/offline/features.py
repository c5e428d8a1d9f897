"""A whole recording's features, as the loop would compute them."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth.core.framing import count_frames, read_frames
from bci_synth.core.recording import Recording
from bci_synth.core.streams import NEURAL_KINDS
from bci_synth.features.extractor import FeatureExtractor, FeatureFrames
from bci_synth.io.formats.names import with_current_names
from bci_synth.io.formats.opening import as_recording
from bci_synth.settings import FeatureSettings
from corpora.progress import Progress, no_progress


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
        for index, frame in enumerate(read_frames(recording)):
            values[index], clean[index] = extractor.step(frame)
            if index % 500 == 0 or index == total - 1:
                progress("Features", index + 1, total)
    return FeatureFrames(extractor.features, values, clean)
