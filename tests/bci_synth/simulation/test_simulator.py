import numpy as np
import pytest
from scipy import signal, stats

from bci_synth import simulate_recording
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import Simulator
from calibration import Trial

CUES = [None] * 7 + ["a"] * 20 + ["s"] * 13
FAULTY = {
    "ecog_channels": 8,
    "micro_channels": 5,
    "noisy_channels": 1,
    "flat_channels": 1,
    "artifacts_per_minute": 300,
}


def ecog(trials=(), duration_s=20, sound=None, **changes):
    settings = SimulatorSettings(**{"ecog_channels": 12, "micro_channels": 0} | changes)
    recording = simulate_recording(trials, settings, duration_s=duration_s, sound=sound)
    return recording.streams[0].read(), Simulator(settings)


def test_the_same_seed_gives_the_same_voltages_however_they_are_asked_for():
    whole = Simulator(SimulatorSettings(**FAULTY)).process(CUES)
    simulator = Simulator(SimulatorSettings(**FAULTY))
    frames = [simulator.process([cue]) for cue in CUES]
    other = Simulator(SimulatorSettings(**FAULTY, seed=1)).process(CUES)
    for name, samples in whole.items():
        np.testing.assert_allclose(
            np.concatenate([frame[name] for frame in frames]), samples, atol=1e-2
        )
        assert np.abs(other[name] - samples).mean() > 5


def test_without_tuning_the_voltages_do_not_depend_on_the_phoneme():
    settings = SimulatorSettings(ecog_channels=4, micro_channels=4, tuning=0)
    a, i = (Simulator(settings).process([phoneme] * 60) for phoneme in "ai")
    for name in a:
        np.testing.assert_array_equal(a[name], i[name])


def test_the_spectrum_falls_with_frequency_under_a_mains_line():
    samples, _ = ecog(mains_hz=60)
    hertz, power = signal.welch(samples, 2000, nperseg=2000, axis=0)
    power = power.mean(axis=1)
    assert -2.2 < stats.linregress(np.log(hertz[2:400]), np.log(power[2:400])).slope < -1
    assert power[60] > 20 * power[50]


def test_tuning_changes_high_gamma_on_the_tuned_channels_after_the_reaction_time():
    a, simulator = ecog([Trial(1, 2, "a")], 3, tuning=4, reaction_s=0.5)
    s, _ = ecog([Trial(1, 2, "s")], 3, tuning=4, reaction_s=0.5)
    differs = a != s
    assert 1.35 <= np.argmax(differs.any(axis=1)) / 2000 <= 1.66
    names = np.array(simulator.streams[0].channels)
    assert names[differs.any(axis=0)].tolist() == simulator.tuned_channels


def test_faults_are_where_the_simulator_says():
    tone = 0.07 * np.sqrt(2) * np.sin(2 * np.pi * 333 * np.arange(64_000) / 16_000)
    samples, simulator = ecog(
        duration_s=4, sound=tone, noisy_channels=1, flat_channels=1, leak_uv=5
    )
    names, sizes = np.array(simulator.streams[0].channels), samples.std(axis=0)
    assert simulator.bad_channels == {names[sizes.argmax()]: "noisy", names[sizes == 0][0]: "flat"}
    quiet, _ = ecog(duration_s=4, noisy_channels=1, flat_channels=1, leak_uv=5)
    leak_uv = (samples - quiet).std(axis=0)
    assert names[leak_uv > 0].tolist() == simulator.leaky_channels
    assert leak_uv[leak_uv > 0] == pytest.approx(5, rel=0.51)


def test_a_later_day_has_other_gains_fresh_noise_and_one_more_dead_channel():
    (first, _), (second, two), (_, three) = (
        ecog(duration_s=4, day=day, mains_uv=0) for day in (1, 2, 3)
    )
    [dead] = two.bad_channels
    assert len(three.bad_channels) == 2 and dead in three.bad_channels
    alive = np.array(two.streams[0].channels) != dead
    assert not second[:, ~alive].any()
    before, after = (np.diff(samples[:, alive], axis=0) for samples in (first, second))
    assert np.log(after.std(axis=0) / before.std(axis=0)).std() > 0.1
    assert abs(np.corrcoef(before.ravel(), after.ravel())[0, 1]) < 0.05


def test_overnight_most_tuned_neurons_stay_and_some_are_lost_or_found():
    first, second = (
        set(Simulator(SimulatorSettings(ecog_channels=0, micro_channels=200, day=d)).tuned_channels)
        for d in (1, 2)
    )
    assert first - second and second - first
    assert len(first & second) > 0.8 * len(first)
