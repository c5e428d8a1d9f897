import numpy as np
import pytest
from scipy import signal

from bci_synth.latency.analysis import find_piece_s, half_change_s

NOISE = np.random.default_rng(0).standard_normal(72_000)


@pytest.mark.parametrize("half_s", [0.03, 0.4])
def test_half_of_a_known_change_is_timed(half_s):
    decibels = 30 * np.clip((np.arange(72_000) / 48_000 - 0.3) / (2 * half_s), 0, 1)
    assert half_change_s(NOISE * 10 ** (decibels / 20), 48_000, 0.3) == pytest.approx(
        half_s, abs=0.004 + half_s / 25
    )


def test_no_change_is_no_measurement():
    assert np.isnan(half_change_s(np.zeros(72_000), 48_000, 0.3))


def test_a_piece_is_found_through_a_cable_that_inverts_and_colours_it():
    heard = signal.lfilter([-0.3], [1, -0.3], NOISE[:14_400])
    assert find_piece_s(NOISE[1200:2160], heard, 48_000) == 0.025
    assert np.isnan(find_piece_s(NOISE[-960:], heard, 48_000))


def test_a_piece_that_fits_in_many_places_is_no_measurement():
    hum = np.tile(NOISE[:400], 36) + 0.3 * NOISE[-14_400:]
    assert np.isnan(find_piece_s(np.tile(NOISE[:400], 3)[:960], hum, 48_000))
