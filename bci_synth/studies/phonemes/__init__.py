"""Continuous phoneme recognition (Moses, Mesgarani, Leonard and Chang 2016)."""
