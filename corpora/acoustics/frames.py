"""From a corpus's items to frames of positions, MELs, voicing, pitch and loudness."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from corpora.acoustics.analysis import frame_power, mel_cepstra, pitch_and_voicing
from corpora.acoustics.hum import without_hum
from corpora.acoustics.levels import measure_loudness, speech_by_level, vowel_gain
from corpora.acoustics.targets import Frames
from corpora.clock import to_frames
from corpora.phonetics.phonemes import is_silence, normalise_labels
from corpora.progress import Progress, no_progress
from corpora.readers.corpus import Corpus
from corpora.readers.items import Item
from corpora.readers.labels import Segment


def analyse_corpus(
    corpus: Corpus, window_s: float, progress: Progress = no_progress
) -> list[Frames]:
    """Analyse every item, at a gain that brings vowels to 0.07 RMS.

    A corpus with EMA is from one sitting, and has one gain. In any other, each item has its own.
    """
    spellings = spellings_of(corpus.items, corpus.language)
    gains = np.array([vowel_gain(frame_power(x.audio, corpus.rate_hz)) for x in corpus.items])
    if corpus.articulator_names:
        gains[:] = np.median(gains)
    analysed = []
    for item, gain in zip(corpus.items, gains, strict=True):
        analysed.append(_analyse(item, gain, corpus.rate_hz, window_s, spellings[item.name]))
        progress("Analysing", len(analysed), len(corpus.items))
    return analysed


def spellings_of(items: Sequence[Item], language: str) -> dict[str, dict[str, str]]:
    """For each item, the phoneme of each label. Files may differ in their alphabet."""
    labels = {item.name: {segment.label for segment in item.segments} for item in items}
    everywhere = set().union(*labels.values())
    return {name: normalise_labels(own, language, everywhere) for name, own in labels.items()}


def unknown_labels(corpus: Corpus) -> Counter[str]:
    """The labels that are neither a pause nor a phoneme of the corpus's language."""
    spellings = spellings_of(corpus.items, corpus.language)
    return Counter(
        label
        for item in corpus.items
        for _, _, label in item.segments
        if not is_silence(label) and label not in spellings[item.name]
    )


def _analyse(
    item: Item, gain: float, rate_hz: int, window_s: float, spellings: Mapping[str, str]
) -> Frames:
    audio = without_hum(item.audio * gain, rate_hz)
    power = frame_power(audio, rate_hz, window_s)
    speech = speech_by_level(power)
    if item.segments:
        speech[:] = False
        for start_s, end_s, label in item.segments:
            frames = slice(to_frames(start_s), to_frames(end_s))
            speech[frames] = not is_silence(label)
    positions = np.empty((len(speech), 0))
    if item.ema:
        positions = np.full((len(speech), len(item.ema.names)), np.nan)
        positions[: len(item.ema.positions)] = item.ema.positions[: len(speech)]
    speech &= np.isfinite(positions).all(axis=1)
    f0_hz, voicing = pitch_and_voicing(audio, rate_hz)
    segments = [
        Segment(start_s, end_s, spellings[label])
        for start_s, end_s, label in item.segments
        if label in spellings
    ]
    mel, loudness = mel_cepstra(audio, rate_hz, window_s=window_s), measure_loudness(power)
    return Frames(item.name, positions, mel, voicing, f0_hz, speech, segments, loudness)
