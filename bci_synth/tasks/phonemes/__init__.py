"""Held phonemes: constant targets, at known times."""
