"""Cutting long recordings at their pauses, so that parts of one can be held out."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from corpora.alignment.aligner import LONG_S
from corpora.clock import FRAME_RATE_HZ, to_frames
from corpora.phonetics.matching import partners
from corpora.phonetics.phone_context import phones_to_say
from corpora.phonetics.phonemes import is_silence, normalise_labels
from corpora.phonetics.pronunciation import Word
from corpora.readers.ema import Ema
from corpora.readers.items import Item
from corpora.readers.labels import Segment

_SHORTEST_PIECE_S, _SHORTEST_PAUSE_S = 5.0, 0.2


def cut_at_pauses(
    item: Item, words: list[Word], rate_hz: int, language: str
) -> list[tuple[Item, list[Word]]]:
    """The pieces of a long, labelled item, each with its `words`. Any other item is one piece."""
    duration_s = len(item.audio) / rate_hz
    spellings = normalise_labels((x.label for x in item.segments), language)
    spoken = [x for x in item.segments if not is_silence(x.label)]
    if duration_s <= LONG_S or not spoken:
        return [(item, words)]
    written = [phone for phone in phones_to_say(words) if phone.phoneme]
    places = partners([spellings.get(x.label, "") for x in spoken], [x.phoneme for x in written])

    cuts = [(0, 0)]  # the first segment and the first frame of each piece
    for place, (before, after) in enumerate(pairwise(spoken), 1):
        long_enough = before.end_s - spoken[cuts[-1][0]].start_s >= _SHORTEST_PIECE_S
        if long_enough and after.start_s - before.end_s >= _SHORTEST_PAUSE_S:
            cuts.append((place, to_frames((before.end_s + after.start_s) / 2)))
    pieces = []
    for (first, start), (last, end) in pairwise([*cuts, (len(spoken), to_frames(duration_s))]):
        said = np.unique([written[x].word for x in places[first:last]]) if written else ()
        own = [words[place] for place in said]
        pieces.append((_piece(item, spoken[first:last], own, slice(start, end), rate_hz), own))
    return pieces


def _piece(
    item: Item, segments: list[Segment], words: list[Word], frames: slice, rate_hz: int
) -> Item:
    start_s, end_s = frames.start / FRAME_RATE_HZ, frames.stop / FRAME_RATE_HZ
    return replace(
        item,
        name=f"{item.name} at {start_s // 60:.0f}:{int(start_s % 60):02d}",
        audio=item.audio[round(start_s * rate_hz) : round(end_s * rate_hz)],
        ema=Ema(item.ema.names, item.ema.positions[frames]) if item.ema else None,
        text=" ".join(word.text + word.ending for word in words),
        segments=[Segment(a - start_s, b - start_s, label) for a, b, label in segments],
    )
