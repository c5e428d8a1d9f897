"""Vowel formants from motor high gamma (Bouchard and Chang 2014)."""
