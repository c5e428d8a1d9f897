from collections import Counter

import numpy as np

from corpora.phonemes import THESIS_PHONEMES
from corpora.synthetic.script import schedule, texts


def test_the_script_says_each_thesis_phoneme_many_times():
    rng = np.random.default_rng(0)
    counts = Counter(segment.label for text in texts() for segment in schedule(text, rng))
    assert min(counts[phoneme] for phoneme in THESIS_PHONEMES) >= 15
