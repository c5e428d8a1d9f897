"""The pipeline on stored samples: features, calibration and replay."""
