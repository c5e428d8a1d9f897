"""Heard speech reconstructed from high gamma (Pasley and others 2012)."""
