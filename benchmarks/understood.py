"""The simulated participant from untuned to clear: words against phoneme errors.

It needs the `listener` extra.
"""

import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bci_synth import load_settings, load_voice, simulate_recording
from bci_synth.core.recording import RecordedStream
from bci_synth.tasks.choice import RUNNING_SPEECH
from benchmarks.free_speech import calibrate, everyday_sentences, measure, speak_freely
from calibration import Trial
from calibration.text_lists import built_in_list, read_text_list

VOICES = {"en": "english", "fr": "french"}
SENTENCES, REST_S = 100, 1.5


class Case(NamedTuple):
    seed: int
    follows: str
    tuning: float
    mapper: str
    language: str = "en"
    overt: bool = False
    targets: str = "mel"


BOTH = ("learnt", "fixed")
CASES = (
    *(Case(201, "movement", 4, mapper) for mapper in BOTH),
    *(Case(202, "sound", 4, mapper) for mapper in BOTH),
    *(Case(203, "movement", 2, mapper) for mapper in BOTH),
    *(Case(204, "sound", 2, mapper) for mapper in BOTH),
    *(Case(205, "movement", 6, mapper, targets="articulatory") for mapper in BOTH),
    Case(206, "movement", 6, "learnt", "fr"),
    Case(207, "sound", 4, "learnt", overt=True),
    *(Case(210 + k, ("movement", "sound")[k % 2], 0, "learnt") for k in range(5)),
)


def trials_of(texts, start_s=3.0):
    trials = []
    for text in texts:
        trials.append(Trial(round(start_s, 2), round(1.3 + 0.085 * len(text), 2), text=text))
        start_s = trials[-1].end_s + REST_S
    return trials


def from_time(recording, start_s):
    def later(stream):
        first = round(start_s * stream.info.rate_hz)
        return RecordedStream.from_array(stream.info, stream.read(first))

    return replace(recording, streams=tuple(map(later, recording.streams[:1])))


def speak(case, folder):
    """The calibration and the new sentences are one recording, so that they share no noise."""
    taught = trials_of(read_text_list(built_in_list("sentences", case.language))[:SENTENCES])
    new, split_s = trials_of(everyday_sentences(case.language)), round(taught[-1].end_s + 2)
    own = case._asdict()
    simulator = {name: own[name] for name in ("seed", "follows", "tuning", "overt")}
    settings = load_settings(changes={"simulator": RUNNING_SPEECH.simulator | simulator})
    later = [replace(trial, onset_s=trial.onset_s + split_s) for trial in new]
    voice = VOICES[case.language]
    recording = simulate_recording(taught + later, settings.simulator, voice=load_voice(voice))
    changes = {"voice": voice, "decoder": {"mapper": case.mapper, "targets": case.targets}}
    calibrate(recording, taught, changes, folder / "decoder")
    speak_freely(from_time(recording, split_s), folder)
    return new


def describe(case):
    remarks = {
        "French": case.language == "fr",
        "with a microphone": case.overt,
        "`--targets articulatory`": case.targets == "articulatory",
    }
    return ", ".join([case.follows, *(remark for remark, holds in remarks.items() if holds)])


def table():
    with tempfile.TemporaryDirectory() as scratch:
        folders = {case: Path(scratch, str(number)) for number, case in enumerate(CASES)}
        # The recogniser comes last, as PyTorch's threads do not survive a calibration's fork.
        trials = {case: speak(case, folder) for case, folder in folders.items()}
        results = {case: measure(folder, trials[case]) for case, folder in folders.items()}
    groups = defaultdict(lambda: defaultdict(list))  # the untuned participants share a row
    for case, spoken in results.items():
        name = describe(case) if case.tuning else "nothing; five participants"
        cells, suffix = groups[name, case.tuning], ", `--mapper fixed`" * (case.mapper == "fixed")
        cells[f"Words{suffix}"].append(round(100 * spoken.words))
        cells[f"Phoneme error{suffix}"].append(round(100 * spoken.phoneme_error))
    return [
        {"The cortex follows": name, "Tuning": str(tuning)}
        | {heading: span(values) for heading, values in cells.items()}
        for (name, tuning), cells in groups.items()
    ]


def span(percentages):
    lowest, highest = min(percentages), max(percentages)
    return f"{lowest}%" if lowest == highest else f"{lowest} to {highest}%"
