"""From sessions to a page for each listener, and the key."""

import secrets
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.framing import samples_before
from bci_synth.core.outputs import make_output_folder, refuse_used_folder, write_summary
from bci_synth.core.wording import counted
from bci_synth.listening.clips import Clip, describe_left_out, doubts_about, find_clips, open_parts
from bci_synth.listening.design import Item, draw_items
from bci_synth.listening.key import KEY, Key, KeyClip, KeyItem, save_key
from bci_synth.listening.marking import Marker
from bci_synth.listening.page import Question, packed, write_page
from bci_synth.loop.reports.methods import name_decoder_of
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.voices.say import render
from calibration.text_lists import built_in_list, read_text_list
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

PAGES = "pages"
_FEW_SENTENCES = 20


def make_test(
    sessions: Sequence[Path],
    out: Path | None,
    *,
    listeners: int,
    most: int,
    choices: int | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Write the pages, the key and the summary, and return that. `most` clips go on a page."""
    refuse_used_folder(out)
    clips, left_out = find_clips(open_parts(sessions))
    _require_sound(clips, left_out)
    marker = _marker_for(clips)
    numbers: dict[tuple[str, ...], int] = {}
    sentences = [numbers.setdefault(marker.sounds(clip.text), len(numbers)) for clip in clips]
    if choices and len(numbers) < choices:
        raise InputError(
            f"A choice among {choices} needs as many new texts, but there are {len(numbers)}. "
            "Give more sessions, or fewer --choices."
        )
    random = np.random.default_rng(seed)
    lengths = [clip.frames for clip in clips]
    drawn = draw_items(
        sentences, lengths, listeners=listeners, most=most, choices=choices, random=random
    )
    digits = max(2, len(str(listeners)))
    pages = {f"listener-{n:0{digits}d}": items for n, items in enumerate(drawn, 1)}
    key = _key(clips, sentences, pages, marker, choices)
    practice = _practice(clips, marker, choices, random)

    @cache
    def sound_of(index: int, frames: int) -> str:
        sound, rate_hz = clips[index].sound(), clips[index].part.voice.rate_hz
        lacking = max(samples_before(frames, rate_hz) + 1 - len(sound), 0)
        return packed(np.pad(sound, (0, lacking)), rate_hz)

    def question(item: Item) -> Question:
        # A trial lasts longer for a longer text. So in a choice, each clip is made as long as
        # that of the longest option, or its length alone would tell which one it is.
        frames = max(lengths[index] for index in (item.clip, *item.options))
        return Question(sound_of(item.clip, frames), [clips[k].text for k in item.options])

    folder = make_output_folder(out, "listening")
    save_key(key, folder)
    (folder / PAGES).mkdir()
    for name, items in pages.items():
        questions = [question(item) for item in items]
        write_page(folder / PAGES / f"{name}.html", key.test, key.language, practice, questions)
    summary = _summary(key, left_out, folder)
    write_summary(folder, summary)
    return summary


def _require_sound(clips: Sequence[Clip], left_out: dict[str, int]) -> None:
    if not clips:
        there_are = describe_left_out(left_out) or "no trials"
        raise InputError(
            f"No trial can go into a listening test: there are {there_are}. It needs words or "
            "sentences that the decoder had not learnt, spoken without assistance. Record some "
            "with `bci-synth run --decoder DIR --protocol sentences`."
        )
    if not any(clip.volume for clip in clips):
        raise InputError(
            f"The voice stayed off in all {counted(len(clips), 'trial')} of new texts, so there "
            "is nothing to hear. Give a session in which the decoder speaks."
        )


def _marker_for(clips: Sequence[Clip]) -> Marker:
    parts = {clip.part for clip in clips}
    languages = {
        (part.voice.language, part.settings.protocol.language or part.voice.language)
        for part in parts
    }
    if len(languages) > 1:
        named = " and ".join(sorted({code for pair in languages for code in pair}))
        raise InputError(f"These sessions are in several languages ({named}). Make a test of each.")
    if len({part.header["simulated"] for part in parts}) > 1:
        raise InputError("Some of these sessions are simulated and some are real. Give one kind.")
    return Marker(*languages.pop())


def _practice(
    clips: Sequence[Clip], marker: Marker, choices: int | None, random: np.random.Generator
) -> Question:
    """The voice's own reading of a text that is not in the test, about as loud as the clips."""
    voice, tested = clips[0].part.voice, {marker.sounds(clip.text) for clip in clips}
    are_words = not any(" " in clip.text for clip in clips)
    texts: list[str] = []
    for name in ("words", "sentences") if are_words else ("sentences", "words"):
        for text in random.permutation(read_text_list(built_in_list(name, voice.language))):
            if len(texts) < (choices or 1) and marker.sounds(str(text)) not in tested:
                texts.append(str(text))
    if len(texts) < (choices or 1):
        raise InputError("These sessions leave no text for the practice. Give fewer of them.")
    sound = render(voice, voice.trajectory(texts[0], language=voice.language))
    peak = np.median([np.abs(clip.sound()).max(initial=0) for clip in clips if clip.volume])
    options = random.permutation(texts).tolist() if choices else []
    return Question(packed(sound * peak / np.abs(sound).max(), voice.rate_hz), options)


def _key(
    clips: Sequence[Clip],
    sentences: Sequence[int],
    pages: dict[str, list[Item]],
    marker: Marker,
    choices: int | None,
) -> Key:
    parts = list(dict.fromkeys(clip.part for clip in clips))
    return Key(
        test=secrets.token_hex(8),
        simulated=parts[0].header["simulated"],
        language=marker.language,
        text_language=marker.text_language,
        choices=choices,
        decoders=list(dict.fromkeys(name_decoder_of(read_outcome(part.folder)) for part in parts)),
        doubts=list(doubts_about(parts)),
        clips=[
            KeyClip(
                text=clip.text,
                sentence=sentence,
                session=str(clip.part.folder),
                onset_s=clip.first / FRAME_RATE_HZ,
                silent=not clip.volume,
            )
            for clip, sentence in zip(clips, sentences, strict=True)
        ],
        listeners={
            name: [KeyItem(clip=i.clip, options=[clips[k].text for k in i.options]) for i in items]
            for name, items in pages.items()
        },
    )


def _summary(key: Key, left_out: dict[str, int], folder: Path) -> dict[str, Any]:
    each = len(next(iter(key.listeners.values())))
    sentences = len({clip.sentence for clip in key.clips})
    task = f"a choice among {key.choices}" if key.choices else "transcription"
    findings = list(key.doubts)
    if left_out:
        findings.append(f"Left out: {describe_left_out(left_out)}.")
    if silent := sum(clip.silent for clip in key.clips):
        findings.append(
            f"The voice stayed off in {counted(silent, 'trial')}. Those stay in, or the score "
            "would flatter the decoder."
        )
    if sentences < _FEW_SENTENCES:
        findings.append("With so few texts, the intervals will be wide. Give more sessions.")
    return {
        "verdict": (
            f"Made {counted(len(key.listeners), 'page')} of {counted(each, 'clip')} for {task}, "
            f"from {counted(sentences, 'new text')}."
        ),
        "findings": findings,
        "simulated": key.simulated,
        "language": key.language,
        "choices": key.choices,
        "listeners": len(key.listeners),
        "clips": len(key.clips),
        "clips_per_listener": each,
        "texts": sentences,
        "left_out": left_out,
        "pages": folder / PAGES,
        "key": folder / KEY,
        "folder": folder,
    }
