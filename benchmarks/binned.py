"""From simulated counts and powers in each public layout to speech. It needs the `listener` extra.

`calibrate` is given a folder of days, and no option. Its decoder then speaks 30 new sentences of a
later day, from a test split without text, in a free run. The participant is that of
`binned_participant`, about as slow as each data set's. Our list has 500 sentences, so 1,000 trials
say each twice.
"""

import tempfile
from itertools import cycle, islice
from pathlib import Path

from bci_synth import open_recording
from benchmarks.binned_participant import BIN_S, Participant, write_card, write_willett
from benchmarks.free_speech import AFTER_S, calibrate, everyday_sentences, measure, speak_freely
from calibration import Trial
from calibration.text_lists import built_in_list, read_text_list
from calibration.understanding import is_intelligible

# The writer, the days, the sentences a day, and how many times slower than fluent speech.
CASES = {
    "Card (HDF5)": (write_card, 10, 100, 4.7),
    "Willett (MATLAB)": (write_willett, 4, 60, 2.4),
}


def speak(folder, seed, write, days, count, slowness):
    """Gives the table's first cells, and the new sentences' trials."""
    participant, new = Participant(seed, slowness), everyday_sentences("en")
    texts = cycle(x for x in read_text_list(built_in_list("sentences", "en")) if x not in new)
    words = minutes = 0
    for day in range(1, days + 1):
        trials = participant.day(list(islice(texts, count)))
        write(folder / "data", day, "train", trials)
        words += sum(len(text.split()) for text, *_ in trials)
        minutes += sum(len(counts) for _, _, counts, _ in trials) * BIN_S / 60
    test = open_recording(write(folder / "data", days + 1, "test", participant.day(new)))
    cost = calibrate(folder / "data", None, None, folder / "decoder")
    speak_freely(test, folder)
    cells = {
        "Sentences": f"{days * count:,} on {days} days, {minutes:.0f} min",
        "Words a minute": f"{words / minutes:.0f}",
        "CPU time": f"{cost.cpu_s:.0f} s",
        "Peak memory": f"{cost.gigabytes:.1f} GB",
    }
    print(cells, flush=True)
    said = zip(test.markers, new, strict=True)
    return cells, [Trial(m.onset_s, m.duration_s - AFTER_S, text=text) for m, text in said]


def table():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folders = {name: Path(scratch, name) for name in CASES}
        # The recogniser comes last, as PyTorch's threads do not survive a calibration's fork.
        said = [speak(folders[name], seed, *CASES[name]) for seed, name in enumerate(CASES, 11)]
        for name, (cells, trials) in zip(CASES, said, strict=True):
            spoken = measure(folders[name], trials)
            is_clear = is_intelligible(spoken.phoneme_error, spoken.words)
            heard = {
                "Phoneme error": f"{spoken.phoneme_error:.0%}",
                "Words that Whisper gets": f"{spoken.words:.0%}",
                "Intelligible": "yes" if is_clear else "no",
            }
            if rows:  # its process began with the memory of the first case's run
                del cells["Peak memory"]
            rows.append({"Layout": name, **cells, **heard})
    return rows
