"""The report of a listening test, and its table."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.wording import counted, percent, percent_range
from bci_synth.listening.key import Key
from bci_synth.listening.marking import Marks
from bci_synth.listening.rates import Marked, counts_of, pooled
from bci_synth.report.methods import Methods, installed_version, listed
from bci_synth.report.page import Level, Report, Section
from corpora.tables import write_table

TABLE = "answers.csv"
_HEADINGS = {
    "accuracy": "Right",
    "word_error_rate": "Word errors",
    "phoneme_error_rate": "Phoneme errors",
    "word_error_rate_as_spelled": "Word errors, as spelled",
}


def write_answers(marked: Sequence[Marked], key: Key, folder: Path) -> None:
    """A row for each answer, as a mixed model wants them."""
    header = ["listener", "position", "session", "onset_s", "text_number", "text", "answer"]
    header += ["plays", "right", *Marks._fields, "simulated"]
    rows = [
        (
            *(each.listener, each.answer.clip, each.clip.session, each.clip.onset_s),
            *(each.clip.sentence + 1, each.clip.text, each.answer.answer, each.answer.plays),
            int(each.is_right if key.choices else not each.marks.word_errors),
            *each.marks,
            int(key.simulated),
        )
        for each in marked
    ]
    write_table(folder / TABLE, header, rows)


def write_report(
    summary: Mapping[str, Any], marked: Sequence[Marked], key: Key, folder: Path
) -> None:
    level: Level = "warning" if key.doubts or summary["files_left_out"] else "neutral"
    task = f"Choice among {key.choices}" if key.choices else "Transcription"
    subject = f"{task} · {counted(len(marked), 'answer')}"
    report = Report(
        "Listening test", level, summary["verdict"], summary["findings"], subject, key.simulated
    )
    _add_rates(report.section("Rates"), summary)
    _add_groups(report.section("By listener"), "Listener", lambda m: m.listener, marked, key)
    if len({each.clip.session for each in marked}) > 1:
        _add_groups(report.section("By session"), "Session", lambda m: m.clip.session, marked, key)
    _add_groups(report.section("By text"), "Text", lambda m: m.clip.text, marked, key)
    report.section("Answers").table(
        ("Text", "Answer", "Listener", "Word errors"),
        sorted((m.clip.text, m.answer.answer, m.listener, m.marks.word_errors) for m in marked),
        f"{TABLE} has them too, with all their counts.",
    )
    describe_methods(key, marked).add_to(report.section("Methods"))
    report.write(folder)


def _add_rates(section: Section, summary: Mapping[str, Any]) -> None:
    section.facts(
        {
            heading: f"{summary[name]:.0%} ({percent_range(summary[f'{name}_interval'])})"
            for name, heading in _HEADINGS.items()
            if summary[name] is not None
        }
    )
    section.text("The 95% intervals are over listeners and texts together.")
    if summary["choices"]:
        section.text(
            "These errors are those of the options that were chosen. They cannot be compared "
            "with a transcription's, where any word could be the answer."
        )
    else:
        section.text(
            "Added words count too, so a rate can pass 100%. “As spelled” also counts accents, "
            "spaces and words that sound the same, as a speech recogniser's score does."
        )


def _add_groups(
    section: Section,
    heading: str,
    group_of: Callable[[Marked], str],
    marked: Sequence[Marked],
    key: Key,
) -> None:
    groups: dict[str, list[Marked]] = {}
    for each in marked:
        groups.setdefault(group_of(each), []).append(each)
    names = ["accuracy"] if key.choices else ["word_error_rate", "phoneme_error_rate"]
    rows = []
    for name, group in sorted(groups.items()):
        counts, plays = counts_of(group, key.choices), np.mean([m.answer.plays for m in group])
        rows.append((name, len(group), *(percent(pooled(counts[n])) for n in names), plays))
    section.table((heading, "Answers", *map(_HEADINGS.__getitem__, names), "Plays a clip"), rows)


def describe_methods(key: Key, marked: Sequence[Marked]) -> Methods:
    """Of the answers that were scored, and not of the pages that were made."""
    methods = Methods()
    listeners, texts = {m.listener for m in marked}, {m.clip.sentence for m in marked}
    clips = {(m.clip.session, m.clip.onset_s): m.clip for m in marked}.values()
    methods.add(
        f"Intelligibility was measured in a listening test, made and scored with bci-synth "
        f"{installed_version()}{', on simulated neural data' if key.simulated else ''}.",
        f"Its {counted(len(clips), 'clip')} of {counted(len(texts), 'text')} were the sound that "
        f"the loop had produced in {counted(len({c.session for c in clips}), 'run')}, decoded by "
        f"{listed(key.decoders)}.",
        "Trials were eligible if they were unassisted and the decoder had not learnt from their "
        "text, whatever their quality.",
    )
    if silent := sum(clip.silent for clip in clips):
        methods.add(f"That includes {counted(silent, 'clip')} in which the voice stayed off.")
    methods.add(
        f"After one practice clip, {counted(len(listeners), 'listener')} gave "
        f"{counted(len(marked), 'answer')}. Each had their own random order, met no text twice, "
        "and could replay a clip freely."
    )
    if key.choices:
        methods.add(
            f"They chose among {key.choices} texts of similar length, all from eligible trials and "
            f"each equally likely to be the one played, so chance is {1 / key.choices:.0%}."
        )
    else:
        methods.add(
            "They typed what they heard, from an open vocabulary. Word and phoneme error rates "
            "are the Levenshtein distances to the cued texts, summed over all answers and divided "
            "by the summed lengths of those texts; an empty answer misses every word.",
            "Case, punctuation, accents and the spacing of compounds were ignored, numbers were "
            "spelled out, and words with the same pronunciation counted as the same. "
            "Pronunciations came from eSpeak NG.",
        )
    methods.add(
        "The 95% intervals are from a bootstrap that resamples listeners and texts independently "
        f"({methods.cite('Owen 2007')}), widened by Student's t for their numbers, and never "
        "narrower than Wilson's interval."
    )
    return methods
