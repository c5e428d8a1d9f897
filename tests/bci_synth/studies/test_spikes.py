import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_synth import studies
from bci_synth.simulation.speech_script import Utterance, make_script
from bci_synth.studies.spikes import conditions, distances
from bci_synth.studies.spikes.distances import victor_purpura
from bci_synth.studies.spikes.signals import Unit
from corpora.errors import InputError
from corpora.tables import write_table

trains = st.lists(st.integers(0, 40), max_size=8, unique=True).map(lambda x: np.sort(x) / 20)


@given(trains, trains)
def test_victor_purpura_has_its_closed_form_limits(a, b):
    assert victor_purpura(a, b, 0.0) == abs(len(a) - len(b))
    assert victor_purpura(a, b, np.inf) == len(a) + len(b) - 2 * len(np.intersect1d(a, b))


@given(st.floats(0, 5), st.floats(0, 5))
def test_one_spike_is_shifted_unless_replacing_it_is_cheaper(apart_s, cost):
    found = victor_purpura(np.zeros(1), np.array([apart_s]), cost)
    assert found == pytest.approx(min(cost * apart_s, 2))


@given(trains, trains, st.floats(0.1, 20))
def test_victor_purpura_is_the_best_assignment(a, b, cost):
    saving = np.minimum(cost * np.abs(a[:, None] - b) - 2, 0)
    best = len(a) + len(b) + saving[optimize.linear_sum_assignment(saving)].sum()
    assert victor_purpura(a, b, cost) == pytest.approx(best)


def test_selection_and_lda_match_scipy_and_scikit_learn():
    random = np.random.default_rng(0)
    labels = random.choice(3, 900, p=[0.6, 0.3, 0.1])
    features = (random.normal(size=(900, 12)) + np.eye(12)[labels]).round(1)  # with ties
    chosen = stats.kruskal(*(features[:600][labels[:600] == k] for k in range(3))).pvalue < 0.01
    lda = LinearDiscriminantAnalysis("lsqr").fit(features[:600, chosen], labels[:600])
    expected = (lda.decision_function(features[600:, chosen]) - np.log(lda.priors_)).argmax(axis=1)
    (ours,) = conditions.select_and_classify(features[:600], labels[None, :600], features[600:])
    assert np.mean(ours == expected) > 0.99


def test_drift_alone_fools_leave_one_out_but_not_the_test_across_trials():
    trial = np.arange(40) // 2
    sentence = np.random.default_rng(0).permutation(20)[trial] // 2
    apart = np.sqrt(np.abs(trial[:, None] - trial))
    assert distances.classify_by_distance(apart, sentence, np.arange(40), 0)["p_value"] < 0.05
    assert distances.classify_by_distance(apart, sentence, trial, 0)["p_value"] > 0.05
    assert distances.classify_by_distance(apart, trial, trial, 0) is None


def test_a_relation_to_phonemes_is_told_from_one_to_length():
    random = np.random.default_rng(0)
    sounds = {
        str(k): random.choice(list("abc"), random.integers(3, 12)).tolist() for k in range(12)
    }
    epochs = [Utterance(5 * k, 5 * k + random.uniform(1, 2), str(k), "spoken") for k in range(12)]
    rows = list(sounds.values())
    edits = np.array([[distances.edit_distance(a, b) for a in rows] for b in rows])
    lengths = np.array([[abs(len(a) - len(b)) for a in rows] for b in rows])
    noise = random.normal(0, 0.5, edits.shape)
    assert distances.relate_to_phonemes(edits + noise, epochs, sounds, 0)[0]["p_value"] < 0.01
    confounded = distances.relate_to_phonemes(lengths + noise, epochs, sounds, 0)[0]
    assert confounded["r"] > 0.5 and confounded["p_value"] > 0.05


def test_it_recovers_conditions_sentences_and_phase_from_raw_voltages(example, tmp_path):
    made = example("spikes", 130, 12, 5)
    result = studies.analyse_spikes(
        made.recording, events=made.events, phones=made.phones, shift_cost_per_s=10
    )
    summary = result.summary
    assert summary["p_value"] < 0.05 and summary["conditions"]["mcc"]["overt"] > 0.5
    assert summary["sentences"]["overt"]["across_trials"]["p_value"] < 0.05
    assert summary["phase"]["p_value"] < 0.05
    assert summary["phase"]["preferred_deg"] == pytest.approx(180, abs=20)
    assert "Victor-Purpura" in result.write(tmp_path).read_text()


def test_sorted_units_that_fire_at_random_are_at_chance(example, tmp_path):
    made, random = example("spikes", 50, 4, 0), np.random.default_rng(0)
    rows = [(t, unit, "M02") for unit in "abc" for t in random.uniform(0, 50, 300).round(4)]
    write_table(units := tmp_path / "units.tsv", ("time", "unit", "channel"), rows)
    summary = studies.analyse_spikes(made.recording, events=made.events, units=units).summary
    assert summary["units"] == 3 and summary["phonemic"] is None
    assert min(summary["p_value"], summary["phase"]["p_value"]) > 0.05
    write_table(units, ("time", "unit", "channel"), [(1.5, "a", "2")])
    with pytest.raises(InputError, match="line 2: there is no microelectrode '2'"):
        studies.analyse_spikes(made.recording, events=made.events, units=units)


def test_random_firing_seems_related_to_phonemes_on_whole_utterances_only(monkeypatch):
    monkeypatch.setattr(distances, "_SHUFFLES", 99)
    random, script = np.random.default_rng(0), make_script("repetitions", 500)
    spoken = [utterance for utterance in script.utterances if utterance.condition == "spoken"]
    sounds = {u.label: [p.label for p in script.phones if u[0] <= p[0] < u[1]] for u in spoken}
    p_values = []
    for _ in range(5):
        units = [Unit("", 0, np.sort(random.uniform(0, 520, 3000))) for _ in range(20)]
        whole = distances.population_distances(units, np.array([u[:2] for u in spoken]), 1)
        both = whole, distances.equal_window_distances(units, spoken, 1)
        p_values.append(
            [distances.relate_to_phonemes(x, spoken, sounds, 0)[0]["p_value"] for x in both]
        )
    on_whole, on_equal = np.median(p_values, axis=0)
    assert on_whole < 0.05 < on_equal
