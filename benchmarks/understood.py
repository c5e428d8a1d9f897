"""The simulated participant from untuned to clear: words against phoneme errors.

    python -m benchmarks.understood [--keep FOLDER] [--plot docs/understood.png]

It prints the table of docs/sentences.md, and needs the `listener` extra. With --keep, what is
already in that folder is not made again.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from bci_synth import load_settings, load_voice, simulate_recording
from bci_synth.core.recording import RecordedStream
from bci_synth.tasks.choice import RUNNING_SPEECH
from benchmarks.free_speech import calibrate, everyday_sentences, measure, row, speak_freely
from calibration import Trial
from calibration.text_lists import built_in_list, read_text_list
from calibration.understanding import HOPELESS_ERROR, INTELLIGIBLE_ERROR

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
    if not (folder / "run" / "summary.json").exists():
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


def plot(results, path):
    figure = Figure((6, 4), layout="constrained")
    axes = figure.subplots()
    for mapper, marker in (("learnt", "o"), ("fixed", "s")):
        own = [spoken for case, spoken in results.items() if case.mapper == mapper]
        x, y = ([100 * getattr(each, name) for each in own] for name in ("phoneme_error", "words"))
        axes.scatter(x, y, marker=marker, label=f"{mapper} mapper", clip_on=False)
    between = 100 * INTELLIGIBLE_ERROR, 100 * HOPELESS_ERROR
    axes.axvspan(*between, color="0.9", zorder=0, label="the words decide")
    axes.set(xlabel="Phoneme error, %", ylabel="Words that a recogniser gets, %", ylim=(0, 100))
    axes.set(title="Simulated participants", xlim=(0, 102))
    axes.legend(loc="upper right")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    print("Simulated data.")
    with tempfile.TemporaryDirectory() as scratch:
        folders = {c: Path(arguments.keep or scratch, "-".join(map(str, c))) for c in CASES}
        # The recogniser comes last, as PyTorch's threads do not survive a calibration's fork.
        trials = {case: speak(case, folder) for case, folder in folders.items()}
        results = {case: measure(folder, trials[case]) for case, folder in folders.items()}
    for case, spoken in results.items():
        row(case, f"{spoken}; questions end {spoken.question_rise:.1f} semitones higher")
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
