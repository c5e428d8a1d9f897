"""The sound in a run's report: a few stretches of what the participant heard."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.wording import duration, quoted
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.log import SessionLog
from bci_synth.loop.reports.identity import moment
from bci_synth.loop.reports.outcome import NumberedTrial, Outcome
from bci_synth.loop.summary import explain_decoder
from bci_synth.report.chart import Chart
from bci_synth.report.colours import BLUE
from bci_synth.report.page import Link, Report, Section
from calibration.trials import FRAME_RATE_HZ, to_frames

_MOST_CLIPS = 8
_MOST_SEQUENCES = 4
_HELD_S = 2.5  # of a held phoneme, up to its end
_LONGEST_S = 12.0
_AFTER_TEXT_S = 0.3
_PAUSE_S = 0.5  # a shorter one does not end an utterance
_SHORTEST_UTTERANCE_S = 0.2
_FADE_S = 0.02
_CHART_BINS = 60

Gains = dict[SessionLog, NDArray[np.float64]]


class _Clip(NamedTuple):
    label: str
    part: SessionLog
    first: int  # frames
    stop: int


def add_sound(report: Report, outcome: Outcome) -> None:
    section, protocol = report.section("Sound"), outcome.last.settings.protocol
    if not protocol.traits.feedback:
        section.text("There is none: this protocol runs in silence.")
        return
    gains = {part: part.read_gains() for part in outcome.parts}
    if not protocol.traits.cued:
        clips = _utterances(outcome, gains)
        _add_speaking(section, gains, len(clips))
        clips, which = clips[-_MOST_CLIPS:], "The last utterances"
    elif outcome.task.targets_move:
        clips, which = _texts(outcome, gains), "The last trials, and the last new texts"
    elif protocol.traits.in_sequences:
        clips, which = _sequences(outcome, gains), "The last sequences"
    else:
        clips, which = _phonemes(outcome, gains), "The end of each phoneme's last trial"
    if not any(each.any() for each in gains.values()):
        section.text("There is none: the voice was never on.")
        return
    if protocol.traits.cued:  # or the few that can be heard would pass for all
        trials = sum(bool(trial.number and trial.part) for trial in outcome.trials)
        if silent := trials - len(list(_heard(outcome, gains))):
            section.text(
                f"The voice stayed off in {silent} of {trials} trials. Those are left out."
            )
    if explained := " ".join(explain_decoder(outcome.summary.get("decoder", {}))):
        section.text(f"Of the decoder that was saved: {explained}")
    if not (volume := outcome.last.volume):
        section.text("Nothing is played here, as the session ended with its volume at 0.")
    elif clips:
        section.text(f"{which}, no louder than the session's last volume of {volume:.0%}.")
        for clip in clips:
            _add_clip(section, clip, gains[clip.part], volume)
    for number, part in enumerate(outcome.parts, 1):
        whole = f"All of part {number}" if len(outcome.parts) > 1 else "The whole session"
        text = f"{whole}, at the volumes of the time: {layout.SOUND}"
        section.text(Link(text, part.folder / layout.SOUND))


def _add_clip(section: Section, clip: _Clip, gains: NDArray[np.float64], volume: float) -> None:
    part, first = clip.part, clip.first
    stop = min(clip.stop, first + to_frames(_LONGEST_S))
    sound, rate_hz = part.read_sound(first, stop) / 2**15, part.voice.rate_hz
    if not len(sound):  # a power cut can leave the sound shorter than the frames
        return
    # A voice takes a few frames to fall to a lower volume.
    sound *= volume / max(gains[max(first - 5, 0) : stop].max(), volume)
    from_edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1])
    sound *= np.minimum(from_edge / (_FADE_S * rate_hz), 1)
    label = clip.label + (f", its first {_LONGEST_S:.0f} s" if stop < clip.stop else "")
    if assistance := part.read_frames(first, stop)["assistance"].max():
        label += f", with {assistance:.0%} assistance"
    section.audio(label, sound, rate_hz, packed=True)


def _heard(outcome: Outcome, gains: Gains) -> Iterator[tuple[NumberedTrial, _Clip]]:
    """The trials that count and in which the voice was on."""
    for numbered in outcome.trials:
        number, trial, part = numbered.number, numbered.result.trial, numbered.part
        first, stop = to_frames(trial.onset_s), to_frames(trial.end_s)
        if number and part and gains[part][first:stop].any():
            label = f"Trial {number}: {quoted(trial.phoneme, trial.text)}"
            yield numbered, _Clip(label, part, first, stop)


def _phonemes(outcome: Outcome, gains: Gains) -> list[_Clip]:
    latest = {
        trial.result.trial.label: (trial.number, clip) for trial, clip in _heard(outcome, gains)
    }
    return [
        clip._replace(first=max(clip.first, clip.stop - to_frames(_HELD_S)))
        for _, clip in sorted(latest.values())[-_MOST_CLIPS:]
    ]


def _sequences(outcome: Outcome, gains: Gains) -> list[_Clip]:
    clips = []
    for _, attempt in groupby(_heard(outcome, gains), lambda heard: heard[0].result.attempt):
        trials, beats = zip(*attempt, strict=True)
        phonemes = " ".join(trial.result.trial.label for trial in trials)
        label = f"Trials {trials[0].number} to {trials[-1].number}: /{phonemes}/"
        clips.append(beats[0]._replace(label=label, stop=beats[-1].stop))
    return clips[-_MOST_SEQUENCES:]


def _texts(outcome: Outcome, gains: Gains) -> list[_Clip]:
    """New texts keep half of the places, as only they show whether anything else can be said."""
    first_tries = {t.result.trial.label: t for t in reversed(outcome.trials) if t.number}
    clips, new = [], []
    for trial, clip in _heard(outcome, gains):
        is_new = first_tries[trial.result.trial.label] is trial and not trial.result.was_learnt
        label = f"{clip.label} ({'new in this session' if is_new else 'said before'})"
        clips.append(clip._replace(label=label, stop=clip.stop + to_frames(_AFTER_TEXT_S)))
        if is_new:
            new.append(len(clips) - 1)
    wanted = dict.fromkeys([*new[-_MOST_CLIPS // 2 :], *reversed(range(len(clips)))])
    return [clips[index] for index in sorted(list(wanted)[:_MOST_CLIPS])]


def _utterances(outcome: Outcome, gains: Gains) -> list[_Clip]:
    clips = []
    for part in outcome.parts:
        on = np.flatnonzero(gains[part])
        for frames in np.split(on, np.flatnonzero(np.diff(on) > to_frames(_PAUSE_S)) + 1):
            if len(frames) >= to_frames(_SHORTEST_UTTERANCE_S):
                first, stop = int(frames[0]), int(frames[-1]) + 1
                when = moment(outcome.parts, part, first / FRAME_RATE_HZ)
                label = f"At {when}, for {(stop - first) / FRAME_RATE_HZ:.1f} s"
                clips.append(_Clip(label, part, first, stop))
    return clips


def _add_speaking(section: Section, gains: Gains, utterances: int) -> None:
    """Free speech has no score, so this tells how much was said, and when."""
    on = np.concatenate(list(gains.values())) > 0
    if not on.any():
        return
    spoken_s, whole_s = on.sum() / FRAME_RATE_HZ, len(on) / FRAME_RATE_HZ
    voiced = f"{duration(spoken_s)} of {duration(whole_s)}"
    section.facts({"Utterances": utterances, "The voice was on for": voiced})
    unit, unit_s = ("Seconds", 1) if whole_s < 300 else ("Minutes", 60)
    steps, start = [], 0
    for piece in np.array_split(on, min(_CHART_BINS, len(on))):
        ends = np.array([start, start := start + len(piece)]) / FRAME_RATE_HZ / unit_s
        steps += [(end, 100 * piece.mean()) for end in ends]
    chart = Chart((0, whole_s / unit_s), 100, "%", height=200).x_axis(unit)
    section.chart(chart.line("Voice on", BLUE, steps), "The share of the time that it was on.")
