"""How often each verdict says "decoding" on made-up features with no tuning and much drift.

python -m benchmarks.false_alarms [TEST]... [--data-sets 200] [--orders "random order" ...]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from bci_synth import load_settings, load_voice, simulate_recording, studies
from bci_synth.decoding.linear.decoder import filtering_decoders
from bci_synth.decoding.targets import TargetSpace
from bci_synth.evaluation.analyses.linear_trials import LinearTrials, pose_linear
from bci_synth.evaluation.analyses.screened_trials import ScreenedProblem, ScreenedTrials
from bci_synth.evaluation.analyses.texts import TextAnalysis
from bci_synth.evaluation.analyses.track import TrackAnalysis, pose_track
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.inputs.features_and_trials import (
    BandSet,
    Features,
    Space,
    Timeline,
    Track,
    select_trials,
)
from bci_synth.evaluation.thesis.least_squares import ThesisAnalysis, pose_thesis
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.tuning import phoneme_tuning
from bci_synth.settings import DecoderSettings, SimulatorSettings
from bci_synth.settings_layers import merge
from bci_synth.simulation.speech_files import write_labels
from bci_synth.studies.example import EXAMPLES, FILES, simulate_example
from bci_synth.studies.utterances import detection
from bci_synth.tasks.speech.held_out import TextProblem
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS
from benchmarks.drifting import FEATURES, ORDERS, TARGETS, drift, make_trials, run_is_working
from calibration.cue_order import in_runs
from calibration.pairing import Example
from calibration.trials import Trial
from calibration.verdict import SIGNIFICANCE, judge

FIRST_SEED = 9000
PERMUTATIONS, FOLDS = 40, 3
ALONE = Executor()
SPEECH = TargetSpace(load_voice("english"), "mel", prosody=True)
TEXTS = ("We can go.", "Please sit down.", "Call me after lunch.", "The old clock has stopped.")
TRACKS = ("stationary targets", "targets that drift too")
SCRATCH = tempfile.TemporaryDirectory()
STUDY_DRIFT = 5  # times the simulator's usual
STUDIES = {
    "formants": (studies.decode_formants, 50, {"resamples": 2}),
    "reconstruct": (studies.reconstruct_speech, 32, {}),
    "phonemes": (studies.decode_phonemes, 65, {}),
    "utterances": (studies.classify_utterances, 85, {"draws": 1}),
    "spikes": (studies.analyse_spikes, 50, {}),
}


def _features(values, rate_hz=100):
    half = np.arange(FEATURES) < FEATURES // 2
    sets = BandSet("all", half | True), BandSet("half", half)
    names = tuple(map(str, range(FEATURES)))
    return Features(values, np.ones(len(values), bool), names, names, sets, rate_hz)


def _pose(order, seed, **timing):
    _, trials, values = make_trials(order, seed, **timing)
    kept = select_trials(trials, np.ones(len(values), bool), (0.6, 0), may_lag=True)
    return _features(values), kept, _spaces(kept)


def _spaces(trials):
    table = TARGETS[["aiuo".index(name) for name in trials.phonemes]]
    return [Space("given", tuple("xyz"), table, np.ones(3))]


def _passes(find_p_value, trials):
    """Where the order alone rules decoding out, no p-value is needed."""
    return judge(0, runs=trials.in_runs) == "decoding" and judge(find_p_value()) == "decoding"


def run(order, seed):
    labels, trials, values = make_trials(order, seed)
    return not in_runs(labels) and run_is_working(labels, trials, values)


def _options(seed, **others):
    return Options(permutations=PERMUTATIONS, folds=FOLDS, seed=seed)._replace(**others)


def _tested(analysis):
    return analysis.with_chance(analysis.decode())


def linear(order, seed):
    features, trials, spaces = _pose(order, seed)
    problem = pose_linear(features, trials, spaces, filtering_decoders(), DecoderSettings())
    analysis = LinearTrials(features, problem, _options(seed), ALONE)
    return _passes(lambda: _tested(analysis).p_value, trials)


def sessions(order, seed):
    """Two days, each held out in turn. Both the overall verdict and the second day's own."""
    days = [make_trials(order, 2 * seed + day)[1:] for day in (0, 1)]
    values = np.concatenate([own - own.mean(axis=0) for _, own in days])
    cut = len(days[0][1])
    timeline = Timeline((range(cut), range(cut, len(values))), (0, 1), ("first", "second"))
    placed, _ = timeline.place([trials for trials, _ in days])
    trials = replace(select_trials(placed, np.ones(len(values), bool), (0.6, 0)), timeline=timeline)
    features = _features(values)
    problem = pose_linear(features, trials, _spaces(trials), ["ridge"], DecoderSettings())
    analysis = LinearTrials(features, problem, _options(seed, hold_out="sessions"), ALONE)
    tested = _tested(analysis)
    _, second = analysis.score_sessions(tested, leak=False)
    return _passes(lambda: tested.p_value, trials), second["shows"] == "decoding"


def _refitted(model, features, trials, spaces, seed):
    problem = ScreenedProblem(trials, spaces, [model], (), DecoderSettings(), True, features)
    analysis = ScreenedTrials(problem, _options(seed, permutations=100), ALONE)
    return _passes(lambda: _tested(analysis).headline[1].p_value, trials)


def switching(order, seed):
    return _refitted("switching", *_pose(order, seed), seed)


def short(order, seed):
    return _refitted("ridge", *_pose(order, seed, trial_s=0.2, rest_s=0), seed)


def published(order, seed):
    features, trials, spaces = _pose(order, seed)
    analysis = ThesisAnalysis(
        features, pose_thesis(features, trials, spaces), _options(seed), ALONE
    )
    return _passes(lambda: _tested(analysis).p_value, trials)


def sentences(order, seed):
    """A trial lasts as long as its text, and the features rise for as long as it is spoken.

    Both the verdict and whether a channel is called tuned.
    """
    random = np.random.default_rng(seed)
    labels = ORDERS[order](random)
    if in_runs(labels):
        return False, False
    templates = [SPEECH.template(text) for text in TEXTS]
    lengths = [len(templates[label].values) for label in labels]
    values, examples = drift(random, sum(lengths) + 90 * len(labels)).astype(np.float32), []
    parts = np.split(values, np.cumsum(np.add(lengths, 90))[:-1])
    for number, (label, length, rows) in enumerate(zip(labels, lengths, parts, strict=True)):
        rows[55 : 55 + length] += 1
        trial = Trial(0.4, (length + 30) / 100, text=TEXTS[label])
        examples.append(Example(number, rows, np.ones(len(rows), bool), (trial,)))
    settings = load_settings(
        None, merge(SPEECH_DEFAULTS, {"decoder": {"lags": 2, "penalty": 1.0, "mapper": "fixed"}})
    )
    problem = TextProblem(
        examples, labels, templates, SPEECH, settings, None, ["ridge"], [(2, 0.03)]
    )
    cues = CueOrder(labels, 0 * labels, 0 * labels)
    analysis = TextAnalysis(problem, cues, [""], _options(seed, permutations=4999, folds=2), ALONE)
    tested = _tested(analysis)
    named = analysis.tuning(tested).named([str(column) for column in range(values.shape[1])])
    return judge(tested.test.p_value) == "decoding", bool(named)


def tuned(order, seed):
    features, trials, _ = _pose(order, seed)
    return bool(phoneme_tuning(features, trials, seed).named(features.channels))


def track(kind, seed):
    """A minute at 20 Hz. Both the verdict and whether a channel is called tuned."""
    random = np.random.default_rng(seed)
    targets = lfilter([0.3], [1, -0.9], random.normal(size=(1200, 2)), axis=0)
    if kind == "targets that drift too":
        targets += drift(random, 6000, 2)[::5]
    features = _features(drift(random, 6000)[::5], 20)
    problem = pose_track(
        features, Track("given", ("x", "y"), targets), ["ridge"], DecoderSettings(), 5
    )
    analysis = TrackAnalysis(problem, True, Options(), ALONE)
    tested = _tested(analysis)
    return judge(tested.p_value) == "decoding", bool(
        analysis.tuning(tested).named(features.channels)
    )


@cache
def _script(name, number):
    """A folder with the labels and the sound of one of the study's examples."""
    speech = simulate_example(name, STUDIES[name][1], 4, 0, number)
    (folder := Path(SCRATCH.name, f"{name}_{number}")).mkdir()
    write_labels(speech.script, folder)
    soundfile.write(folder / FILES["microphone"], speech.sound, speech.sound_rate_hz)
    return folder, speech.script.duration_s


def study(name, seed):
    """One of ten scripts, and four channels of its own that drift and do not respond.

    Both the verdict, and whether p alone would have passed.
    """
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
    return summary["shows"] == "decoding", summary["p_value"] < SIGNIFICANCE


def main():
    every = run, tuned, linear, sessions, switching, short, published, sentences, track, study
    tests = {test.__name__: test for test in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", help=f"any of {', '.join(tests)}; by default all")
    parser.add_argument("--data-sets", type=int, default=200)
    parser.add_argument("--orders", nargs="+", choices=ORDERS, default=ORDERS)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES)
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.data_sets)
    with threadpool_limits(1):
        for name in options.tests or tests:
            for case in {"track": TRACKS, "study": options.studies}.get(name, options.orders):
                began = time.process_time()
                alarms = np.sum([tests[name](case, seed) for seed in seeds], axis=0)
                spent_s = time.process_time() - began
                print(
                    f"{name}, {case}: {alarms} of {len(seeds)} ({spent_s:.0f} s of CPU)", flush=True
                )


if __name__ == "__main__":
    main()
