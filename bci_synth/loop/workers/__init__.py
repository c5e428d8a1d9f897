"""Slow work, in processes that cannot hold up a frame."""
