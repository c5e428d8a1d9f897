"""What decides how a phone sounds: its neighbours, its stress, and its place in word and phrase.

Stored voices were trained on these features, so a change to them needs a new format of voice.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from corpora.clock import to_frames
from corpora.phonetics.ipa_chart import describe
from corpora.phonetics.matching import partners
from corpora.phonetics.phonemes import inventory, is_vowel
from corpora.phonetics.pronunciation import Word
from corpora.readers.labels import Segment

_NO_WORD = -1
_TYPICAL_FRAMES, _LONGEST_FRAMES = 8, 30


class Phone(NamedTuple):
    phoneme: str  # "" for a pause
    stress: float = 0.0
    word: int = _NO_WORD  # its place in the text, where that is known
    ending: str = ""  # its word's


PAUSE = Phone("")


def phones_to_say(words: Sequence[Word]) -> list[Phone]:
    """The words' phones, with a pause at each end and at each mark of punctuation."""
    phones = [PAUSE]
    for place, word in enumerate(words):
        last = place == len(words) - 1
        ending = "." if last and word.ending != "?" else word.ending
        phones += [Phone(*x, place, ending) for x in zip(word.phonemes, word.stress, strict=True)]
        if ending:
            phones.append(PAUSE)
    return phones


def phones_said(
    segments: Sequence[Segment], words: Sequence[Word], frames: int
) -> tuple[list[Phone], np.ndarray]:
    """The phones of a recording, and the frames that each lasts. Gaps become pauses.

    The `words` of its text, if it has one, add what labels do not tell.
    """
    written = [phone for phone in phones_to_say(words) if phone.phoneme] or [PAUSE]
    places = partners([x.label for x in segments], [x.phoneme for x in written])
    phones, ends = [], [0]
    for (start_s, end_s, phoneme), place in zip(segments, places, strict=True):
        start, end = max(to_frames(start_s), ends[-1]), min(to_frames(end_s), frames)
        if end <= start:
            continue
        if start > ends[-1]:
            phones.append(PAUSE)
            ends.append(start)
        phones.append(written[place]._replace(phoneme=phoneme))
        ends.append(end)
    if ends[-1] < frames:
        phones.append(PAUSE)
        ends.append(frames)
    return phones, np.diff(ends)


def phone_features(phones: Sequence[Phone], language: str) -> np.ndarray:
    """(phones, features), each from 0 to 1: first the phone's own, then its surroundings'."""
    names = np.array([phone.phoneme for phone in phones])
    identity = names[:, None] == np.array(["", *inventory(language)])
    sound = np.array([describe(phone.phoneme) for phone in phones])
    word = np.array([phone.word for phone in phones])
    begins = (word != _NO_WORD) & (word != np.r_[_NO_WORD, word[:-1]])
    ends = (word != _NO_WORD) & (word != np.r_[word[1:], _NO_WORD])
    place = np.column_stack([[phone.stress for phone in phones], begins, ends])
    near, far = np.hstack([identity, sound, place]), np.hstack([identity[:, :1], sound, place])
    around = (_shifted(near, 1), _shifted(near, -1), _shifted(far, 2), _shifted(far, -2))
    return np.hstack([near, _prosody(phones), *around]).astype(np.float32)


def own_feature_count(language: str) -> int:
    """How many of `phone_features` come before those of the neighbours."""
    return 1 + len(inventory(language)) + len(describe("")) + 3 + _prosody([PAUSE]).shape[1]


def frame_features(phones: Sequence[Phone], durations: np.ndarray) -> np.ndarray:
    """Where each frame lies in its phone, (frames, features), for `durations` in frames."""
    owner = np.repeat(np.arange(len(phones)), durations)
    since = np.arange(len(owner)) - (np.cumsum(durations) - durations)[owner]
    until = durations[owner] - 1 - since
    sounding = np.array([bool(phone.phoneme) for phone in phones])  # a pause may last any time
    share = (since + 0.5) / durations[owner]
    part = np.maximum(0, 1 - 4 * np.abs(share[:, None] - np.linspace(0, 1, 5)))
    length = np.log(np.clip(durations, 3, _LONGEST_FRAMES) / _TYPICAL_FRAMES) * sounding
    lengths = np.column_stack([length, _shifted(length, 1), _shifted(length, -1)])
    # Transitions and bursts take their own time, however long the phone is.
    edges = [np.exp(-frames / scale) for frames in (since, until) for scale in (1.0, 3.0, 8.0)]
    return np.column_stack([part * sounding[owner, None], lengths[owner], *edges]).astype("f4")


def _shifted(rows: np.ndarray, by: int) -> np.ndarray:
    """Row n holds what row n + `by` did, or zeros."""
    padded = np.pad(rows, [(2, 2)] + [(0, 0)] * (rows.ndim - 1))
    return padded[2 + by : 2 + by + len(rows)]


def _prosody(phones: Sequence[Phone]) -> np.ndarray:
    rows = []
    for sounding, group in groupby(phones, lambda phone: bool(phone.phoneme)):
        phrase = list(group)
        vowels = [phone for phone in phrase if is_vowel(phone.phoneme)]
        stresses = [0.0, *(vowel.stress for vowel in vowels), 0.0]
        before = 0
        for phone in phrase:
            after = len(vowels) - before - is_vowel(phone.phoneme)
            in_word = [x.stress for x in vowels if x.word == phone.word != _NO_WORD]
            row = [
                *(np.exp(-count / scale) for count in (before, after) for scale in (1, 4)),
                (before + 0.5) / (len(vowels) + 1),
                stresses[before],
                stresses[-1 - after],
                max(in_word, default=0.0),
                min(len(in_word), 4) / 4,
                phone.ending == ",",
                *(np.exp(-after / 3) if phrase[-1].ending == mark else 0 for mark in ".?"),
            ]
            rows.append(row if sounding else np.zeros(len(row)))
            before += is_vowel(phone.phoneme)
    return np.array(rows)
