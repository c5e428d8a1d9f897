"""Several recordings on one clock. Each was normalised by itself, and none reaches the next."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_synth.evaluation.analyses.coarse_clock import LEAD_MEMORIES
from bci_synth.evaluation.inputs.features_and_trials import Features, Timeline
from bci_synth.loop.planning.parts import (
    Part,
    note_on_unshared,
    require_half_shared,
    session_numbers,
)
from bci_synth.settings import DecoderSettings
from calibration.trials import to_frames

_SPARE_S = 3.0  # for the lags that the folds may choose, and the lag of short trials


def lay_out(parts: Sequence[Part], frames: Sequence[int], decoder: DecoderSettings) -> Timeline:
    """With a gap between them that outlasts whatever the decoder remembers."""
    gap_s = LEAD_MEMORIES * decoder.memory_s + (decoder.lags + 4) * decoder.lag_s + _SPARE_S
    gap = to_frames(gap_s)
    starts = np.cumsum([0, *np.add(frames[:-1], gap)]).tolist()
    numbers = session_numbers(parts)
    spans = tuple(range(start, start + count) for start, count in zip(starts, frames, strict=True))
    return Timeline(spans, tuple(numbers[part.session] for part in parts), tuple(numbers))


def join_features(
    each: Sequence[Features], parts: Sequence[Part], timeline: Timeline
) -> tuple[Features, list[str]]:
    """The features that all of them have, and a note on the others. Gaps are 0 and not clean."""
    if len(each) == 1:
        return each[0], []
    columns = [_columns_by_name(features) for features in each]
    shared = [name for name in columns[-1] if all(name in own for own in columns)]
    kept = dict.fromkeys(channel for channel, *_ in shared)
    names = [part.recording.name for part in parts]
    require_half_shared(names, [features.channels for features in each], len(kept))
    frames = timeline.spans[-1].stop
    values, clean = np.zeros((frames, len(shared)), np.float32), np.zeros(frames, bool)
    for features, own, span in zip(each, columns, timeline.spans, strict=True):
        values[span.start : span.stop] = features.values[:, [own[name] for name in shared]]
        clean[span.start : span.stop] = features.clean
    taken = [columns[-1][name] for name in shared]
    sets = tuple(replace(bands, columns=bands.columns[taken]) for bands in each[-1].band_sets)
    channels, bands, _ = zip(*shared, strict=True)
    odd = {name[:2] for own in columns for name in own} - {name[:2] for name in shared}
    note = note_on_unshared({band if channel in kept else channel for channel, band in odd})
    return Features(values, clean, channels, bands, sets), [note] if odd else []


def _columns_by_name(features: Features) -> dict[tuple[str, str, int], int]:
    """A microelectrode's rate and power are both "spikes", so they are counted apart."""
    seen: Counter[tuple[str, str]] = Counter()
    columns = {}
    for column, name in enumerate(zip(features.channels, features.bands, strict=True)):
        columns[*name, seen[name]] = column
        seen[name] += 1
    return columns
