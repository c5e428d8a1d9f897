"""From a corpus's items to frames of positions, MELs and voicing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import joblib
import numpy as np
from scipy.ndimage import uniform_filter1d

from corpora.analysis import frame_waveform, mel_cepstra, pitch_and_voicing
from corpora.clock import FRAME_RATE_HZ, to_frames
from corpora.corpus import Corpus, Item
from corpora.labels import Segment
from corpora.phonemes import is_silence, normalise_labels
from corpora.progress import Progress, no_progress
from corpora.targets import Frames

_VOWEL_RMS = 0.07
_PARALLEL_FROM_S = 120  # of audio; a smaller corpus is done before the workers have started
_MAX_WORKERS = 4


def analyse_corpus(corpus: Corpus, progress: Progress = no_progress) -> list[Frames]:
    """Analyse every item, with one gain for them all that brings vowels to 0.07 RMS."""
    spellings = spellings_of(corpus.items, corpus.language)
    gain = _VOWEL_RMS / np.median([_vowel_rms(item.audio, corpus.rate_hz) for item in corpus.items])
    duration_s = sum(len(item.audio) for item in corpus.items) / corpus.rate_hz
    workers = min(joblib.cpu_count(), _MAX_WORKERS) if duration_s > _PARALLEL_FROM_S else 1
    jobs = (
        joblib.delayed(_analyse)(
            replace(item, audio=item.audio * gain), corpus.rate_hz, spellings[item.name]
        )
        for item in corpus.items
    )
    analysed = []
    for frames in joblib.Parallel(workers, return_as="generator", max_nbytes=None)(jobs):
        analysed.append(frames)
        progress("Analysing", len(analysed), len(corpus.items))
    return analysed


def spellings_of(items: Sequence[Item], language: str) -> dict[str, dict[str, str]]:
    """For each item, the phoneme of each label. Files may differ in their alphabet."""
    return {
        item.name: normalise_labels((segment.label for segment in item.segments), language)
        for item in items
    }


def unknown_labels(corpus: Corpus) -> Counter[str]:
    """The labels that are neither a pause nor a phoneme of the corpus's language."""
    spellings = spellings_of(corpus.items, corpus.language)
    return Counter(
        label
        for item in corpus.items
        for _, _, label in item.segments
        if not is_silence(label) and label not in spellings[item.name]
    )


def speech_by_level(audio: np.ndarray, rate_hz: float) -> np.ndarray:
    """The frames that stand out from the room's noise and are within 35 dB of the loud ones."""
    level_db = 20 * np.log10(_frame_rms(audio, rate_hz) + 1e-10)
    quiet_db, loud_db = np.percentile(level_db, [3, 97])
    # Where nothing is 20 dB quieter than the loud frames, the item has no silence to go by.
    return level_db > min(max(quiet_db + 8, loud_db - 35), loud_db - 20)


def _frame_rms(audio: np.ndarray, rate_hz: float) -> np.ndarray:
    power = np.mean(frame_waveform(audio, rate_hz, 1 / FRAME_RATE_HZ) ** 2, axis=1)
    return np.sqrt(np.abs(uniform_filter1d(power, 3)))


def _vowel_rms(audio: np.ndarray, rate_hz: float) -> float:
    """The middle of the louder half of speech, which is mostly vowels."""
    return float(np.percentile(_frame_rms(audio, rate_hz)[speech_by_level(audio, rate_hz)], 75))


def _analyse(item: Item, rate_hz: int, spellings: Mapping[str, str]) -> Frames:
    if item.ema is None:
        raise ValueError("the corpus was read without its EMA")
    speech = speech_by_level(item.audio, rate_hz)
    if item.segments:
        speech[:] = False
        for start_s, end_s, label in item.segments:
            frames = slice(to_frames(start_s), to_frames(end_s))
            speech[frames] = not is_silence(label)
    positions = np.full((len(speech), len(item.ema.names)), np.nan)
    positions[: len(item.ema.positions)] = item.ema.positions[: len(speech)]
    speech &= np.isfinite(positions).all(axis=1)
    f0_hz, voicing = pitch_and_voicing(item.audio, rate_hz)
    segments = [
        Segment(start_s, end_s, spellings[label])
        for start_s, end_s, label in item.segments
        if label in spellings
    ]
    mel = mel_cepstra(item.audio, rate_hz, where=speech)
    return Frames(item.name, positions, mel, voicing, f0_hz, speech, segments)
