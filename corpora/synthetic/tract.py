"""Driving VocalTractLab (Birkholz; GPL, so optional) through phonemes."""

import functools
from types import ModuleType

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import convolve1d
from scipy.optimize import nnls
from scipy.signal.windows import hann
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from corpora.extras import import_extra
from corpora.phonetics.phonemes import is_voiceless
from corpora.readers.labels import Segment

RATE_HZ = 44100
_STATE_RATE_HZ = 100
Mix = dict[str, float]  # shares of the speaker's shapes, by name

# VocalTractLab's speaker is German: each French vowel is a mix of his shapes.
VOWELS = {
    "a": {"a": 0.8, "E:": 0.2}, "i": {"i": 1.0}, "u": {"u": 1.0}, "y": {"y": 1.0},
    "e": {"e": 0.65, "I": 0.2, "E:": 0.15}, "ɛ": {"E:": 1.0}, "ə": {"9": 0.6, "2": 0.2, "@": 0.2},
    "o": {"o": 0.75, "O": 0.25}, "ɔ": {"O": 1.0}, "ø": {"2": 1.0}, "œ": {"9": 1.0},
    "ɑ̃": {"a": 0.5, "O": 0.5}, "ɔ̃": {"o": 0.6, "O": 0.4}, "ɛ̃": {"E:": 0.6, "a": 0.4},
    "œ̃": {"9": 0.7, "a": 0.3}, "j": {"i": 1.0}, "w": {"u": 1.0}, "ɥ": {"y": 1.0},
}  # fmt: skip
_PLACES = {
    "pbm": "ll-labial-closure", "fv": "ll-dental-fricative", "tdn": "tt-alveolar-closure",
    "sz": "tt-alveolar-fricative", "ʃʒ": "tt-postalveolar-fricative", "l": "tt-alveolar-lateral",
    "ɲ": "tt-postalveolar-closure", "kgŋ": "tb-velar-closure", "ʁ": "tb-uvular-fricative",
    "θð": "tt-dental-fricative",
}  # fmt: skip
_VELUM_OPENING, _F0, _PRESSURE = 7, 0, 1  # columns of the tract's and the glottis's states
_TONGUE_SURFACE, _TONGUE_COILS = 16, ([30, 22, 14], 5)  # tip, dorsum and back, on the midline
# Surface, rib and point of the lip corner, lower lip, upper lip, jaw and velum.
_OTHER_COILS = ((4, 0, 9), (5, 8, 7), (4, 8, 7), (1, 24, 4), (2, 10, 5))
_JAW_LIPS_AND_VELUM = slice(2, 8)  # the only parameters that move those coils


def articulate(segments: list[Segment], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The waveform at RATE_HZ, and BY2014's nine coils, (frames, 27) in mm at 100 Hz.

    Each movement is centred on the boundary between its two segments.
    """
    labels = [segment.label for segment in segments]
    frames = [round((segment.end_s - segment.start_s) * _STATE_RATE_HZ) for segment in segments]
    chain = all(label in VOWELS for label in labels[1:-1])
    shapes = [tract_target(labels, index, rng) for index in range(len(labels))]
    tract = _glide(shapes, frames, width=15 if chain else 7)
    glottis = _glide([_glottis_target(label) for label in labels], frames, 3)
    # A phrase falls in pitch, with a tune of its own, so that no harmonic stays in one place.
    tune = _glide(list(rng.normal(0, 0.07, (len(frames), 1))), frames, 21)[:, 0]
    glottis[:, _F0] = np.linspace(122, 100, len(glottis)) * np.exp(tune)
    return _vtl().synth_block(tract, glottis, RATE_HZ // _STATE_RATE_HZ), coils(tract)


def _vtl() -> ModuleType:
    return import_extra("vocaltractlab_cython", "synthetic")


def _mixed(mix: Mix) -> np.ndarray:
    return np.dot(list(mix.values()), [_vtl().get_shape(name, "tract") for name in mix])


def tract_target(
    labels: list[str], index: int, rng: np.random.Generator, vowels: dict[str, Mix] = VOWELS
) -> np.ndarray:
    label = labels[index]
    # A consonant or a pause takes its colour from the next vowel, or else from the last.
    nearby = (*labels[index : index + 3], *labels[index::-1], "ə")
    vowel = _mixed(next(vowels[other] for other in nearby if other in vowels))
    if label in vowels or label in ("", "h"):
        undershoot = rng.uniform(0, 0.08) if label else 0.3
        shape = vowel + undershoot * (_vtl().get_shape("@", "tract") - vowel)
    else:
        place = next(name for members, name in _PLACES.items() if label in members)
        corners = np.array([_vtl().get_shape(corner, "tract") for corner in "aiu"])
        shares = nnls(corners.T, vowel)[0]
        variants = [_vtl().get_shape(f"{place}({corner})", "tract") for corner in "aiu"]
        shape = shares / shares.sum() @ np.array(variants)
    nasal = label.endswith("\u0303") or label in ("m", "n", "ɲ", "ŋ")
    shape[_VELUM_OPENING] = rng.uniform(0.5, 0.7) if nasal else -0.1
    return shape


def _glottis_target(label: str) -> np.ndarray:
    if is_voiceless(label):
        name = "voiceless-plosive" if label in "ptk" else "voiceless-fricative"
    elif label in ("v", "z", "ʒ", "ʁ"):
        name = "voiced-fricative"
    else:
        name = "voiced-plosive" if label in ("b", "d", "g") else "modal"
    shape = _vtl().get_shape(name, "glottis")
    shape[_PRESSURE] = 8000 if label else 0
    return shape


def _glide(targets: list[np.ndarray], frames: list[int], width: int) -> np.ndarray:
    """Hold each target for its frames, moving to the next over `width` frames."""
    window = hann(width + 2)[1:-1]
    steps = np.repeat(targets, frames, axis=0)
    return convolve1d(steps, window / window.sum(), axis=0, mode="nearest")


def coils(tract: np.ndarray) -> np.ndarray:
    # Asking for a surface takes 9 ms, so the tongue is read at every other frame.
    known = np.unique([*range(0, len(tract), 2), len(tract) - 1])
    tongue = [_vtl().get_surface_vertices(tract[i], _TONGUE_SURFACE)[_TONGUE_COILS] for i in known]
    tongue_cm = PchipInterpolator(known, tongue)(np.arange(len(tract)))
    others_cm = _other_coils().predict(tract[:, _JAW_LIPS_AND_VELUM]).reshape(len(tract), -1, 3)
    right_corner = others_cm[:, :1]
    parts = right_corner, right_corner * (1, 1, -1), others_cm[:, 1:4], tongue_cm, others_cm[:, 4:]
    return 10 * np.concatenate(parts, axis=1).reshape(len(tract), -1)


@functools.cache
def _other_coils() -> Pipeline:
    """A quadratic fit of the lips, jaw and velum, which follow six parameters smoothly."""
    rng = np.random.default_rng(0)
    sounds = [*VOWELS, *"".join(_PLACES)]
    shapes = np.array([tract_target([str(s), v], 0, rng) for s in sounds for v in "aiu"])
    states = (shapes + rng.permutation(shapes) * 0.5) / 1.5
    states[::2] = shapes[::2]
    positions = [
        np.ravel([_vtl().get_surface_vertices(state, s)[rib, at] for s, rib, at in _OTHER_COILS])
        for state in states
    ]
    model = make_pipeline(StandardScaler(), PolynomialFeatures(2), Ridge(0.1))
    return model.fit(states[:, _JAW_LIPS_AND_VELUM], positions)
