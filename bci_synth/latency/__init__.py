"""The delay of the whole loop, measured from outside it."""
