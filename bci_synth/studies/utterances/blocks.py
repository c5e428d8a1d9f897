"""A recording's trials, dealt into blocks for cross-validation."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.evaluation.validation.folds import stratified_folds
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies import inputs
from calibration.trials import to_frames
from corpora.errors import InputError

BLOCKS = 4
MARGIN = 30  # frames of silence on either side that belong to an utterance
CONTEXT_S = 10.0  # an answer that comes later is not to that question
_MOST_REST_S = 3.0  # further from any label, nothing says that the room was silent


class Item(NamedTuple):
    """An utterance in a block's frames."""

    start: int
    stop: int
    label: str
    condition: str
    is_reply: bool  # whether the item before it is its question
    onset_s: float = 0.0  # in the recording


@dataclass(frozen=True)
class Block:
    """Whole trials, joined in the pauses between them."""

    activity: NDArray[np.float32]  # (frames, channels)
    phones: NDArray[np.str_]
    items: list[Item]

    def of(self, condition: str) -> list[Item]:
        return [item for item in self.items if item.condition == condition]

    def around(self, item: Item) -> NDArray[np.intp]:
        return np.arange(max(item.start - MARGIN, 0), min(item.stop + MARGIN, len(self.phones)))

    def during(self, condition: str, margin: int = 0) -> NDArray[np.bool_]:
        mask = np.zeros(len(self.phones), bool)
        for item in self.of(condition):
            mask[max(item.start - margin, 0) : item.stop + margin] = True
        return mask


def deal_blocks(
    activity: NDArray[np.float32], phones: NDArray[np.str_], utterances: Sequence[Utterance]
) -> list[Block]:
    """A trial is a question with its answer, or either alone. Blocks get like shares of each."""
    trials = [[utterances[0]]]
    for utterance in utterances[1:]:
        before = trials[-1][-1]
        is_reply = (before.condition, utterance.condition) == ("heard", "spoken")
        if not (is_reply and utterance.start_s - before.end_s < CONTEXT_S):
            trials.append([])
        trials[-1].append(utterance)
    inputs.require(len(trials), 4 * BLOCKS, "trials")
    starts_s = np.array([trial[0].start_s for trial in trials])
    ends_s = np.array([trial[-1].end_s for trial in trials])
    middles_s = (ends_s[:-1] + starts_s[1:]) / 2
    firsts_s = np.maximum(np.r_[0, middles_s], starts_s - _MOST_REST_S)
    lasts_s = np.minimum(np.r_[middles_s, np.inf], ends_s + _MOST_REST_S)
    block_of = stratified_folds([[u.condition + u.label for u in t][-1] for t in trials], BLOCKS)
    blocks = []
    for block in range(BLOCKS):
        frames: list[int] = []
        items = []
        for index in np.flatnonzero(block_of == block):
            first = to_frames(firsts_s[index])
            for place, (start_s, end_s, label, condition) in enumerate(trials[index]):
                start, stop = (to_frames(at_s) - first + len(frames) for at_s in (start_s, end_s))
                items.append(Item(start, stop, label, condition, place > 0, start_s))
            frames += range(first, min(to_frames(lasts_s[index]), len(activity)))
        blocks.append(Block(activity[frames], phones[frames], items))
    return blocks


def pronunciations(blocks: Sequence[Block], condition: str) -> dict[str, tuple[str, ...]]:
    """The vocabulary, in order: each utterance with its commonest transcription."""
    found: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for block in blocks:
        for item in block.of(condition):
            sounds = inputs.compress(block.phones[item.start : item.stop])
            found[item.label].update([sounds] if sounds else [])
    if unlabelled := [label for label, counts in found.items() if not counts]:
        raise InputError(
            f"No phone is labelled during {unlabelled[0]!r}. The label file must cover both the "
            "heard and the spoken utterances, on the same clock as the table."
        )
    return {label: found[label].most_common(1)[0][0] for label in sorted(found)}
