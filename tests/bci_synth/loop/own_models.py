"""Models and vocoders as a lab would write them, sound ones and faulty ones."""

import threading
import time

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from bci_synth import Decoder, Synthesiser

ridge = make_pipeline(StandardScaler(), Ridge(30))
unnamed = make_pipeline(FunctionTransformer(lambda x: x), Ridge())
classifier = LinearSVC()
fault = None  # a test sets this to "raise", "nan", "stall" or "exit" in the middle of a session
released = threading.Event()


def tree():
    return DecisionTreeRegressor(max_depth=4, splitter="random")  # unseeded on purpose


class ClippedRidge(Ridge):
    def predict(self, X):
        return super().predict(X).clip(-500, 500)


def misbehave(values):
    if fault == "raise":
        raise RuntimeError("the GPU is gone")
    if fault == "exit":
        raise SystemExit
    if fault == "stall":
        released.wait(30)
    return values * np.nan if fault == "nan" else values


class Smoothed:
    def __init__(self, weights):
        self.weights = weights

    def stream(self):
        return SmoothedStream(self.weights)

    def predict(self, inputs):
        return np.array([*map(SmoothedStream(self.weights).exactly, inputs)])

    def to_arrays(self):
        return {"weights": self.weights}


class SmoothedStream:
    def __init__(self, weights):
        self.weights, self.state = weights, 0.0

    def exactly(self, inputs):
        self.state = 0.9 * self.state + 0.1 * inputs
        return self.state @ self.weights[:-1] + self.weights[-1]

    def step(self, inputs):
        return misbehave(self.exactly(inputs))


class LeastSquares(Decoder):
    model = Smoothed

    def fit(self, training):
        x = np.vstack([self.context.of(t.features)[t.learnt] for t in training.trials])
        y = np.vstack([t.targets[t.learnt] for t in training.trials])
        ridge = Ridge(0.1 * len(x)).fit(x, y)
        return self.model(np.vstack([ridge.coef_.T, ridge.intercept_]))

    @classmethod
    def load(cls, arrays):
        return cls.model(arrays["weights"])


class Slow(LeastSquares):
    class model(Smoothed):
        def stream(self):
            return self

        def step(self, inputs):
            time.sleep(0.008)
            return self.predict(inputs[None])[0]


class Peeking(LeastSquares):
    class model(Smoothed):
        def predict(self, inputs):
            return super().predict(inputs - inputs.mean(axis=0))


class Rounding(LeastSquares):
    class model(Smoothed):
        def to_arrays(self):
            return {"weights": self.weights.astype(np.float16)}


class Pickling(LeastSquares):
    class model(Smoothed):
        def to_arrays(self):
            return {"weights": Ridge()}


class Siren(Synthesiser):
    """Far too loud, and it starts at its peak."""

    def step(self, output, samples):
        return misbehave(1000 * np.cos(2 * np.pi * np.arange(samples) / samples))
