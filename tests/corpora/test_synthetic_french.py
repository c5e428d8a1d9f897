import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora.errors import InputError
from corpora.phonetics.phonemes import inventory
from corpora.readers.labels import Segment
from corpora.synthetic.miming import gesture_ends
from corpora.synthetic.pico import read_french


def timed(phones):
    """Segments from (label, frames), with a pause at each end."""
    labels, frames = zip(("", 20), *phones, ("", 20), strict=True)
    edges_s = np.cumsum([0, *frames]) / 100
    return [Segment(*each) for each in zip(edges_s[:-1], edges_s[1:], labels, strict=True)]


def test_the_lips_close_before_a_stop_is_heard_and_open_after_it():
    ends = gesture_ends(timed([("a", 10), ("p", 10), ("a", 10)]))
    assert ends[1] < 30 and ends[2] > 40
    assert ends[[0, 3, 4]].tolist() == [20, 50, 70]


@given(st.lists(st.tuples(st.sampled_from(inventory("fr")), st.integers(3, 12)), max_size=12))
def test_every_phone_keeps_a_frame_of_its_own(phones):
    assert np.diff(gesture_ends(timed(phones)), prepend=0).min() >= 1


def test_without_pico_the_error_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="libttspico-utils"):
        read_french("Bonjour.")
