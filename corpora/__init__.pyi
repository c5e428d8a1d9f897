from .corpus import read_corpus as read_corpus
from .errors import InputError as InputError
from .labels import read_labels as read_labels
from .phonemes import normalise_phoneme as normalise_phoneme
