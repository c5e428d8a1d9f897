"""The trials of some sessions that can go into a listening test, and their sound."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import LeakFound, Mute, SetVolume
from bci_synth.core.own_code import is_network
from bci_synth.core.wording import counted
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.log import SessionLog, open_log, with_earlier_parts
from bci_synth.io.sessions.parts import parts_of
from bci_synth.io.sessions.reader import read_examples
from bci_synth.loop.reports.outcome import read_outcome
from calibration.learnt_texts import texts_of, words_of
from calibration.score import TrialResult
from calibration.trials import to_frames
from corpora.errors import InputError

_AFTER_FRAMES = 30  # of a trial, in which its speech may still be heard
_FADE_S = 0.005  # a clip that is cut in the middle of a sound would click
_FIRST_FORMAT_WITH_LEARNT_TEXTS = 4


@dataclass(frozen=True)
class Clip:
    text: str
    part: SessionLog
    first: int  # frames
    stop: int

    @property
    def frames(self) -> int:
        return self.stop - self.first

    @property
    def volume(self) -> float:
        """0 if the voice stayed off."""
        return float(self.part.read_frames(self.first, self.stop)["gain"].max(initial=0))

    def sound(self) -> NDArray[np.float64]:
        """What the participant heard, between -1 and 1."""
        sound = self.part.read_sound(self.first, self.stop) / 2**15
        from_edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1])
        return sound * np.minimum(from_edge / (_FADE_S * self.part.voice.rate_hz), 1)


def open_parts(folders: Sequence[Path]) -> list[SessionLog]:
    """The sessions with all their parts. One that is given twice, or with a copy, counts once."""
    parts: dict[str, SessionLog] = {}
    for folder in folders:
        if not (folder / layout.HEADER).is_file():
            raise InputError(
                f"{folder} is not a session. Give the folder that `bci-synth run` wrote."
            )
        for part in map(open_log, parts_of(folder)):
            parts.setdefault(part.header["started"], part)
    return list(parts.values())


def find_clips(parts: Sequence[SessionLog]) -> tuple[list[Clip], dict[str, int]]:
    """The clips, and how many trials were left out for each reason.

    No reason depends on how well a trial went. So a trial in which the decoder left the voice off
    is a clip too, although a silent one.
    """
    clips, left_out = [], Counter[str]()
    for part in parts:
        results = sorted(part.results, key=lambda result: result.trial.onset_s)
        onsets = [to_frames(result.trial.onset_s) for result in results]
        ends = [*onsets, to_frames(part.duration_s)][1:]
        can_be_heard, learnt = _can_be_heard(part), _were_learnt(part, results)
        for result, first, end, was_learnt in zip(results, onsets, ends, learnt, strict=True):
            stop = min(to_frames(result.trial.end_s) + _AFTER_FRAMES, end)
            clip = Clip(result.trial.text, part, first, stop)
            if reason := _why_not(clip, result, was_learnt, can_be_heard):
                left_out[reason] += 1
            else:
                clips.append(clip)
    return clips, dict(left_out)


def describe_left_out(left_out: dict[str, int]) -> str:
    return ", ".join(f"{counted(count, 'trial')} {why}" for why, count in left_out.items())


def doubts_about(parts: Sequence[SessionLog]) -> Iterator[str]:
    """What could make these sessions sound better than their decoders are."""
    for part in parts:
        name = part.folder.name
        if part.last(LeakFound) or read_outcome(part.folder).conclusion.unassisted.shows == "leak":
            yield f"Sound leaked into the electrodes in {name}, so its clips may be that sound."
        if is_network(part.settings.decoder.model):
            yield (
                f"The network in {name} was trained elsewhere, on texts that we cannot know. Check "
                "that none of them is in this test."
            )
        if not _records_learnt_texts(part) and part.header["starts_with_model"]:
            yield (
                f"{name} was recorded by an earlier release. Its decoder may have learnt texts "
                "that it no longer held, and those pass for new."
            )


def _why_not(
    clip: Clip, result: TrialResult, was_learnt: bool, can_be_heard: NDArray[np.bool_]
) -> str | None:
    frames = clip.part.read_frames(clip.first, clip.stop)
    if "[" in clip.text or not words_of(clip.text):
        return "of phonemes, not words"
    if not result.counts or not len(frames):
        return "given up"
    if not can_be_heard[clip.first : clip.stop].all():
        return "with the sound off"
    if not frames["model"][0]:
        return "before the first fit"
    if frames["assistance"].any():
        return "with assistance"
    return "of a learnt text" if was_learnt else None


def _can_be_heard(part: SessionLog) -> NDArray[np.bool_]:
    """For each frame, whether people had left the sound on."""
    count = to_frames(part.duration_s)
    muted, volume = np.zeros(count, bool), np.full(count, part.settings.audio.volume)
    for event in part.events:
        if event.kind == Mute.kind:
            muted[event.frame :] = event.value
        elif event.kind == SetVolume.kind:
            volume[event.frame :] = event.value
    for start_s, end_s in part.private_stretches_s:
        muted[to_frames(start_s) : to_frames(end_s)] = True
    return ~muted & (volume > 0) & part.settings.protocol.traits.feedback


def _records_learnt_texts(part: SessionLog) -> bool:
    return part.header["format_version"] >= _FIRST_FORMAT_WITH_LEARNT_TEXTS


def _were_learnt(part: SessionLog, results: Sequence[TrialResult]) -> list[bool]:
    """Where a session does not say, any text that its decoder has met counts as learnt."""
    if _records_learnt_texts(part):
        return [result.was_learnt for result in results]
    met = {words_of(result.trial.text) for result in part.earlier_results}
    for each in with_earlier_parts(part):
        brought = range(1, each.header["starts_with_lessons"] + 1)
        met |= texts_of(read_examples(each.folder, brought))
    texts = [words_of(result.trial.text) for result in results]
    return [text in met or text in texts[:index] for index, text in enumerate(texts)]
