"""Running speech: moving targets, at times that alignment has to find."""
