"""Phonemes, their spellings, and how a text is pronounced."""
