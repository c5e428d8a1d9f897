"""What phonemes and syllables add to 20 sentences, on a simulated participant.

    python -m benchmarks ladder

The participant has a cortex that follows movement, at a tuning of 4: at 2, even 100 sentences give
few words. It goes through the French vowels, the other phonemes that can be held, the syllables and
20 sentences, each with its protocol's own timing, and then says 30 new sentences freely. That is
one recording, cut into sessions, so that no two share any noise. `calibrate` is given some of the
sessions, and a speech recogniser hears what its decoder makes of the new sentences. It needs the
`listener` extra.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_synth import load_settings, load_voice, simulate_recording
from bci_synth.core.recording import RecordedStream
from bci_synth.tasks.choice import RUNNING_SPEECH
from benchmarks.free_speech import calibrate, everyday_sentences, measure, speak_freely
from calibration import Trial
from calibration.protocols.choice import make_schedule
from calibration.protocols.scheduled import shuffled_blocks
from calibration.text_lists import built_in_list, read_text_list
from corpora.phonetics.phonemes import ORAL_VOWELS, THESIS_PHONEMES

SEEDS = (301, 302, 303)
TAUGHT = {
    "20 sentences alone": ("sentences",),
    "Phonemes and syllables alone": ("vowels", "consonants", "syllables"),
    "Phonemes, syllables and 20 sentences": ("vowels", "consonants", "syllables", "sentences"),
}


def protocols():
    def of_texts(kind, texts):
        return {"kind": kind, "texts": texts, "repetitions": 1}

    return {
        "vowels": {"phonemes": ORAL_VOWELS},
        "consonants": {"phonemes": THESIS_PHONEMES[len(ORAL_VOWELS) :]},
        "syllables": of_texts("syllables", read_text_list(built_in_list("syllables", "fr"))),
        "sentences": of_texts("sentences", read_text_list(built_in_list("sentences", "fr"))[:20]),
        "new": of_texts("sentences", everyday_sentences("fr")),
    }


def trials_of(protocol, seed):
    """As a session would cue them."""
    protocol = load_settings(changes={"protocol": protocol}).protocol
    schedule, trials, time_s = make_schedule(protocol), [], protocol.baseline_s
    field = "text" if protocol.texts else "phoneme"
    for label in shuffled_blocks(protocol.labels, protocol.repetitions, seed):
        onset_s = round(time_s + schedule.cue_s(label), 2)
        trials.append(Trial(onset_s, round(schedule.trial_s(label), 2), **{field: label}))
        time_s = trials[-1].end_s + protocol.rest_s
    return trials


def sessions_of(seed, tuning=4):
    """By step, a recording and its trials."""
    trials = {step: trials_of(protocol, seed) for step, protocol in protocols().items()}
    edges_s = np.cumsum([0, *(round(own[-1].end_s + 2) for own in trials.values())]).tolist()
    in_all = [
        replace(trial, onset_s=trial.onset_s + start_s)
        for own, start_s in zip(trials.values(), edges_s, strict=False)
        for trial in own
    ]
    simulator = RUNNING_SPEECH.simulator | {"seed": seed, "follows": "movement", "tuning": tuning}
    settings = load_settings(changes={"simulator": simulator}).simulator
    whole = simulate_recording(in_all, settings, duration_s=edges_s[-1], voice=load_voice("french"))
    [stream], sessions = whole.streams, {}
    for step, *span_s in zip(trials, edges_s, edges_s[1:], strict=False):
        samples = stream.read(*(round(time_s * stream.info.rate_hz) for time_s in span_s))
        streams = (RecordedStream.from_array(stream.info, samples),)
        sessions[step] = replace(whole, name=step, streams=streams, markers=()), trials[step]
    return sessions


def speak(seed, scratch):
    """Gives the trials of the new sentences, and the minutes of each step."""
    sessions = sessions_of(seed)
    for number, steps in enumerate(TAUGHT.values()):
        folder = scratch / f"{seed}-{number}"
        recordings, tables = map(list, zip(*map(sessions.get, steps), strict=True))
        calibrate(recordings, tables, {"voice": "french"}, folder / "decoder")
        speak_freely(sessions["new"][0], folder)
    return sessions["new"][1], {step: own[0].duration_s / 60 for step, own in sessions.items()}


def table():
    with tempfile.TemporaryDirectory() as name:
        scratch, rows = Path(name), []
        # The recogniser comes last, as PyTorch's threads do not survive a calibration's fork.
        spoken = {seed: speak(seed, scratch) for seed in SEEDS}
        for number, (title, steps) in enumerate(TAUGHT.items()):
            results = [measure(scratch / f"{seed}-{number}", spoken[seed][0]) for seed in SEEDS]
            rows.append(
                {
                    "Calibration (simulated)": title,
                    "Minutes": f"{sum(spoken[SEEDS[0]][1][step] for step in steps):.0f}",
                    "Words": f"{np.mean([each.words for each in results]):.0%}",
                    "In each seed": ", ".join(f"{each.words:.0%}" for each in results),
                    "Phoneme error": f"{np.mean([each.phoneme_error for each in results]):.0%}",
                }
            )
    return rows
