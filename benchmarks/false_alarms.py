"""How often each verdict says "decoding" on made-up features with no tuning and much drift."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth import load_settings, load_voice
from bci_synth.decoding.linear.decoder import filtering_decoders
from bci_synth.decoding.targets import TargetSpace
from bci_synth.evaluation.analyses.linear_trials import LinearTrials, pose_linear
from bci_synth.evaluation.analyses.screened_trials import ScreenedProblem, ScreenedTrials
from bci_synth.evaluation.analyses.texts import TextAnalysis
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.inputs.features_and_trials import (
    BandSet,
    Features,
    Space,
    Timeline,
    select_trials,
)
from bci_synth.evaluation.thesis.least_squares import ThesisAnalysis, pose_thesis
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.tuning import phoneme_tuning
from bci_synth.settings import DecoderSettings
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech.held_out import TextProblem
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS
from benchmarks.drifting import FEATURES, ORDERS, TARGETS, drift, make_trials, run_is_working
from calibration.cue_order import in_runs
from calibration.pairing import Example
from calibration.trials import Trial
from calibration.verdict import judge

SEEDS = range(9000, 9200)
PERMUTATIONS, FOLDS = 40, 3
ALONE = Executor()
SPEECH = TargetSpace(load_voice("english"), "mel", prosody=True)
TEXTS = ("We can go.", "Please sit down.", "Call me after lunch.", "The old clock has stopped.")
SHOWN_ORDERS = ("shuffled blocks", "random order", "counts of 30, 20 and 10", "runs of six")


def as_features(values, rate_hz=100):
    half = np.arange(FEATURES) < FEATURES // 2
    sets = BandSet("all", half | True), BandSet("half", half)
    names = tuple(map(str, range(FEATURES)))
    return Features(values, np.ones(len(values), bool), names, names, sets, rate_hz)


def _pose(order, seed, **timing):
    _, trials, values = make_trials(order, seed, **timing)
    kept = select_trials(trials, np.ones(len(values), bool), (0.6, 0), may_lag=True)
    return as_features(values), kept, _spaces(kept)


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
    """Two days, each held out in turn."""
    days = [make_trials(order, 2 * seed + day)[1:] for day in (0, 1)]
    values = np.concatenate([own - own.mean(axis=0) for _, own in days])
    cut = len(days[0][1])
    timeline = Timeline((range(cut), range(cut, len(values))), (0, 1), ("first", "second"))
    placed, _ = timeline.place([trials for trials, _ in days])
    trials = replace(select_trials(placed, np.ones(len(values), bool), (0.6, 0)), timeline=timeline)
    features = as_features(values)
    problem = pose_linear(features, trials, _spaces(trials), ["ridge"], DecoderSettings())
    analysis = LinearTrials(features, problem, _options(seed, hold_out="sessions"), ALONE)
    return _passes(lambda: _tested(analysis).p_value, trials)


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
    """A trial lasts as long as its text, and the features rise for as long as it is spoken."""
    random = np.random.default_rng(seed)
    labels = ORDERS[order](random)
    if in_runs(labels):
        return False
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
    return judge(_tested(analysis).test.p_value) == "decoding"


def tuned(order, seed):
    features, trials, _ = _pose(order, seed)
    return bool(phoneme_tuning(features, trials, seed).named(features.channels))


VERDICTS = {
    "A run, with ridge (1%)": run,
    "`evaluate`, ridge and Kalman": linear,
    "The same, holding out sessions": sessions,
    "`evaluate`, switching": switching,
    "`evaluate`, trials of 0.2 s": short,
    "`evaluate`, sentences": sentences,
    "The thesis's analysis": published,
    "Any channel is called tuned": tuned,
}


def table():
    def alarms(test):
        return {o.capitalize(): str(sum(test(o, seed) for seed in SEEDS)) for o in SHOWN_ORDERS}

    with threadpool_limits(1):
        return [{"Verdict": name, **alarms(test)} for name, test in VERDICTS.items()]
