"""Which items of a corpus only score a voice."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from corpora.acoustics.targets import Frames
from corpora.errors import InputError
from corpora.readers.items import Item

_HELD_OUT_SHARE = 0.1


def matching(items: Sequence[Item], globs: Sequence[str]) -> set[str]:
    names = set()
    for glob in globs:
        matches = {item.name for item in items if fnmatchcase(item.name, glob)}
        if not matches:
            raise InputError(
                f"--holdout {glob!r} matches no item. Names have no folder or extension, "
                f"like {items[0].name!r}."
            )
        names |= matches
    if len(names) == len(items):
        raise InputError("--holdout matches every item. Leave some to learn from.")
    return names


def set_aside(
    items: Sequence[Frames], texts: dict[str, str], *, keep_phonemes: bool = True
) -> set[str]:
    """A tenth of the items. Readings of one text stay together, or the score would flatter."""
    groups: dict[str, list[Frames]] = {}
    for item in items:
        groups.setdefault(texts[item.name] or item.name, []).append(item)
    parts = list(groups.values()) if len(groups) > 1 else [[item] for item in items]
    parts = [parts[index] for index in np.random.default_rng(0).permutation(len(parts))]
    sounds = [{segment.label for item in part for segment in item.segments} for part in parts]
    chosen: list[int] = []
    for index in range(len(parts)):
        if len(chosen) >= max(1, round(_HELD_OUT_SHARE * len(parts))):
            break
        others = (own for other, own in enumerate(sounds) if other not in (*chosen, index))
        if not keep_phonemes or sounds[index] <= set().union(*others):
            chosen.append(index)
    return {item.name for index in chosen or range(len(parts))[:1] for item in parts[index]}
