"""A user's own decoder: a `Decoder`, a scikit-learn regressor, or a network in ONNX."""
