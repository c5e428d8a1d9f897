"""Folds, scores and chance, whatever is decoded and by which decoder."""
