"""From features to speech targets: ridge, Kalman and the speech detector."""
