"""Spikes and slow potentials in overt and covert speech (Roussel 2021, chapter 6)."""
