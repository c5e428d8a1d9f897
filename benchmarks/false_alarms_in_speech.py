"""False alarms where there are no cues to shuffle: on tracks, and in the studies."""

import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from bci_synth import simulate_recording, studies
from bci_synth.evaluation.analyses.track import TrackAnalysis, pose_track
from bci_synth.evaluation.inputs.features_and_trials import Track
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.settings import DecoderSettings, SimulatorSettings
from bci_synth.simulation.speech_files import write_labels
from bci_synth.studies.example import EXAMPLES, FILES, simulate_example
from bci_synth.studies.utterances import detection
from benchmarks.drifting import drift
from benchmarks.false_alarms import ALONE, SEEDS, as_features
from calibration.verdict import judge

TRACKS = ("a track", "a track that drifts too")
SCRATCH = tempfile.TemporaryDirectory()
STUDY_DRIFT = 5  # times the simulator's usual
STUDIES = {
    "formants": (studies.decode_formants, 50, {"resamples": 2}),
    "reconstruct": (studies.reconstruct_speech, 32, {}),
    "phonemes": (studies.decode_phonemes, 65, {}),
    "utterances": (studies.classify_utterances, 85, {"draws": 1}),
    "spikes": (studies.analyse_spikes, 50, {}),
}


def track(kind, seed):
    """A minute at 20 Hz."""
    random = np.random.default_rng(seed)
    targets = lfilter([0.3], [1, -0.9], random.normal(size=(1200, 2)), axis=0)
    if kind == "a track that drifts too":
        targets += drift(random, 6000, 2)[::5]
    features = as_features(drift(random, 6000)[::5], 20)
    problem = pose_track(
        features, Track("given", ("x", "y"), targets), ["ridge"], DecoderSettings(), 5
    )
    analysis = TrackAnalysis(problem, True, Options(), ALONE)
    return judge(analysis.with_chance(analysis.decode()).p_value) == "decoding"


@cache
def _script(name, number):
    """A folder with the labels and the sound of one of the study's examples."""
    speech = simulate_example(name, STUDIES[name][1], 4, 0, number)
    (folder := Path(SCRATCH.name, f"{name}_{number}")).mkdir()
    write_labels(speech.script, folder)
    soundfile.write(folder / FILES["microphone"], speech.sound, speech.sound_rate_hz)
    return folder, speech.script.duration_s


def study(name, seed):
    """One of ten scripts, and four channels of its own that drift and do not respond."""
    (analyse, _, options), (folder, duration_s) = STUDIES[name], _script(name, seed % 10)
    is_micro = name == "spikes"
    simulator = SimulatorSettings(
        seed=seed, drift=STUDY_DRIFT, ecog_channels=4 * (not is_micro), ecog_rate_hz=500,
        micro_channels=4 * is_micro, micro_rate_hz=10_000,
    )  # fmt: skip
    files = {option: folder / FILES[option] for option in EXAMPLES[name][1]}
    if is_micro:
        del files["phones"]  # they have no part in its verdict
    recording = simulate_recording([], simulator, duration_s=duration_s)
    # The verdict is at the labelled times, so the search for the detector's rule can be cut short.
    with mock.patch.multiple(detection, _GAINS=(1.4,), _DEBOUNCES=(20,), _SHIFTS=[(0, 0)]):
        summary = analyse(recording, **files, **options, seed=seed).summary
    return summary["shows"] == "decoding"


def table():
    cases = {f"`evaluate` on {kind}": (track, kind) for kind in TRACKS}
    cases |= {f"`study {name}`": (study, name) for name in STUDIES}
    with threadpool_limits(1):
        return [
            {"Verdict of": name, "False alarms": str(sum(test(case, seed) for seed in SEEDS))}
            for name, (test, case) in cases.items()
        ]
