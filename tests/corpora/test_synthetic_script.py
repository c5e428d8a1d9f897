from collections import Counter

import numpy as np

from corpora.phonetics.phonemes import THESIS_PHONEMES, inventory
from corpora.phonetics.pronunciation import pronounce
from corpora.synthetic.script import french_texts, schedule, texts


def test_the_script_says_each_thesis_phoneme_many_times():
    rng = np.random.default_rng(0)
    counts = Counter(segment.label for text in texts() for segment in schedule(text, rng))
    assert min(counts[phoneme] for phoneme in THESIS_PHONEMES) >= 15


def test_the_french_texts_have_every_phoneme():
    counts = Counter(x for text in french_texts() for word in pronounce(text) for x in word)
    assert min(counts[phoneme] for phoneme in inventory("fr")) >= 5
