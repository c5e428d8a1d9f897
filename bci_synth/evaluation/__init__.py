"""Offline evaluation: cross-validation, metrics and their report."""
