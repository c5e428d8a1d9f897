"""From the key and the listeners' files to error rates."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bci_synth.core.outputs import make_output_folder, refuse_used_folder, write_summary
from bci_synth.core.wording import counted, percent_range, some_names
from bci_synth.listening.answers import Returned, read_answers
from bci_synth.listening.key import Key, load_key
from bci_synth.listening.marking import Marker
from bci_synth.listening.rates import Marked, rates_of
from bci_synth.listening.report import describe_methods, write_answers, write_report
from corpora.errors import InputError

_FEW_LISTENERS = 5  # with fewer, resampling them says little of other listeners


def score_test(folder: Path, answers: Sequence[Path], out: Path | None) -> dict[str, Any]:
    """Write the report, the table and the summary, and return that."""
    refuse_used_folder(out)
    key = load_key(folder)
    returned, left_out = read_answers(answers, key)
    if not returned:
        reasons = "".join(f"\n{path}: {why}" for path, why in left_out.items())
        raise InputError(
            f"There are no answers to score. Give the .json files that the pages saved.{reasons}"
        )
    marked = list(_mark(key, returned))
    rates, out = rates_of(marked, key.choices), make_output_folder(out, "listening-score")
    summary = {
        "verdict": _verdict(rates, key),
        "findings": [*key.doubts, *_findings(key, returned, left_out)],
        "simulated": key.simulated,
        "language": key.language,
        "choices": key.choices,
        **rates,
        "files": {listener: file.path for listener, file in returned.items()},
        "files_left_out": left_out,
        "methods": describe_methods(key, marked).text,
        "folder": out,
    }
    write_summary(out, summary)
    write_answers(marked, key, out)
    write_report(summary, marked, key, out)
    return summary


def _mark(key: Key, returned: Mapping[str, Returned]) -> Iterator[Marked]:
    marker = Marker(key.language, key.text_language)
    for listener, file in returned.items():
        for answer in file.answers:
            clip = key.clips[key.listeners[listener][answer.clip - 1].clip]
            yield Marked(listener, clip, answer, marker.mark(clip.text, answer.answer))


def _verdict(rates: Mapping[str, Any], key: Key) -> str:
    def with_interval(name: str, of: str) -> str:
        interval = percent_range(rates[f"{name}_interval"])
        return f"{rates[name]:.0%} {of} (95% interval {interval})"

    who = f"{counted(rates['listeners'], 'listener')} on {counted(rates['texts'], 'new text')}"
    if not key.choices:
        words = with_interval("word_error_rate", "for words")
        phonemes = with_interval("phoneme_error_rate", "for phonemes")
        return f"The error rate of {who} is {words} and {phonemes}."
    figures = f"{with_interval('accuracy', 'of choices are right')}, with {who}"
    if rates["above_chance"]:
        return f"{figures}. That is above the {rates['chance']:.0%} of chance."
    return f"{figures}. Nothing shows that this beats the {rates['chance']:.0%} of chance."


def _findings(
    key: Key, returned: Mapping[str, Returned], left_out: Mapping[Path, str]
) -> Iterator[str]:
    for path, why in left_out.items():
        yield f"Left out {path}: {why}"
    for listener, file in returned.items():
        if len(file.answers) < (asked := len(key.listeners[listener])):
            yield f"{listener} answered {len(file.answers)} of {asked} clips. Only those count."
        if not any(answer.answer.strip() for answer in file.answers):
            yield f"{listener} left every answer empty, and counts. Ask whether they had sound."
    if missing := [listener for listener in key.listeners if listener not in returned]:
        yield f"No answers from {some_names(missing)}."
    if len(returned) < _FEW_LISTENERS:
        yield (
            f"With {counted(len(returned), 'listener')}, little is known of how far listeners "
            f"differ. Ask at least {_FEW_LISTENERS}."
        )
