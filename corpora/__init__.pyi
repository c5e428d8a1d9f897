from .errors import InputError as InputError
from .phonetics.phonemes import normalise_phoneme as normalise_phoneme
from .readers.corpus import read_corpus as read_corpus
from .readers.labels import read_labels as read_labels
