"""Forced alignment of a text with its sound."""
