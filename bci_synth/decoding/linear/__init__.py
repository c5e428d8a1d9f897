"""The regressions and the filter that the linear decoders share."""
