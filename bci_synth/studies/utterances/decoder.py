"""The trained question-and-answer decoder: running it frame by frame, and its file."""

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.stored import check_version, reading, under_prefix, with_prefix
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.output.detector import SpeechDetector
from bci_synth.studies.discriminant import Discriminant
from bci_synth.studies.utterances import classifiers
from bci_synth.studies.utterances.blocks import CONTEXT_S
from bci_synth.studies.utterances.detection import Debouncer, EventRule, amplified
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError

FORMAT_VERSION = 1
FILE_NAME = "decoder.npz"
_MEMORY_FRAMES = 30 * FRAME_RATE_HZ


class Recogniser(NamedTuple):
    """What finds and names the utterances of one condition."""

    detector: LinearModel
    rule: EventRule
    classifier: classifiers.HmmClassifier


class Montage(NamedTuple):
    """The signals that a decoder was fitted on."""

    channels: tuple[str, ...]
    rate_hz: float
    mains_hz: float | None
    simulated: bool


@dataclass(frozen=True, eq=False)
class UtteranceDecoder:
    montage: Montage
    recognisers: Mapping[str, Recogniser]  # "heard", "spoken" or both
    context: classifiers.Scores | None  # (questions, answers): P(answer | question)
    context_scale: float


class DecodedUtterance(NamedTuple):
    """Times count from the first sample. Answers use the question before them as context."""

    start_s: float
    end_s: float
    label: str
    condition: str
    probability: float
    label_without_context: str


class UtteranceDecoderStream:
    """Takes high gamma one frame at a time, and tells each utterance once it has ended."""

    def __init__(self, decoder: UtteranceDecoder) -> None:
        self._decoder = decoder
        self._stages = {
            condition: (SpeechDetector(amplified(model, rule.gain)), Debouncer(rule.debounce), rule)
            for condition, (model, rule, _) in decoder.recognisers.items()
        }
        self._recent: deque[NDArray[np.float32]] = deque(maxlen=_MEMORY_FRAMES)
        self._waiting: list[tuple[int, int, int, str]] = []  # due, start, stop, condition
        self._question: tuple[int, classifiers.Scores] | None = None
        self._frames = 0

    def step(self, activity: NDArray[np.float32]) -> list[DecodedUtterance]:
        self._recent.append(activity)
        self._frames += 1
        for condition, (detector, debouncer, rule) in self._stages.items():
            if event := debouncer.step(bool(detector.step(activity))):
                start = max(event[0] + rule.onset_shift, 0)
                stop = max(event[1] + rule.offset_shift, start + 1)
                reach = self._decoder.recognisers[condition].classifier.settings.offsets[-1]
                self._waiting.append((stop + max(reach, 0), start, stop, condition))
        return self._release(self._frames) if self._waiting else []

    def finish(self) -> list[DecodedUtterance]:
        """Those that were still waiting for their last frames when the input ended."""
        return self._release(np.inf)

    def _release(self, now: float) -> list[DecodedUtterance]:
        ready = [event for event in self._waiting if event[0] <= now]
        self._waiting = [event for event in self._waiting if event[0] > now]
        return [self._classify(*event[1:]) for event in ready]

    def _classify(self, start: int, stop: int, condition: str) -> DecodedUtterance:
        decoder, classifier = self._decoder, self._decoder.recognisers[condition].classifier
        first = max(start, stop - _MEMORY_FRAMES)
        frames = np.arange(first, stop) - self._frames + len(self._recent)
        scores = classifier.scores(np.array(self._recent), frames)
        alone = posterior = classifiers.normalise(scores, classifier.settings.smoothing)
        if condition == "heard":
            self._question = stop, alone
        elif self._question and decoder.context is not None:
            asked_at, question = self._question
            if start - asked_at < to_frames(CONTEXT_S):
                context, scale = decoder.context, decoder.context_scale
                posterior = classifiers.with_context(alone, question, context, scale)
        labels = list(classifier.vocabulary)
        start_s, end_s = start / FRAME_RATE_HZ, stop / FRAME_RATE_HZ
        label, label_alone = labels[posterior.argmax()], labels[alone.argmax()]
        probability = float(np.exp(posterior.max()))
        return DecodedUtterance(start_s, end_s, label, condition, probability, label_alone)


def save_decoder(decoder: UtteranceDecoder, path: Path) -> None:
    arrays: dict[str, Any] = {}
    facts: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "montage": decoder.montage._asdict(),
        "context": None if decoder.context is None else decoder.context.tolist(),
        "context_scale": decoder.context_scale,
        "recognisers": {},
    }
    for condition, (detector, rule, classifier) in decoder.recognisers.items():
        arrays |= with_prefix(f"{condition}.detector", detector.to_arrays())
        arrays |= {f"{condition}.{name}": x for name, x in vars(classifier.phones).items()}
        facts["recognisers"][condition] = {
            "rule": rule._asdict(),
            "settings": classifier.settings._asdict(),
            "vocabulary": classifier.vocabulary,
            "channels": classifier.channels.tolist(),
        }
    np.savez_compressed(path, facts=json.dumps(facts), **arrays)


def load_decoder(path: Path | str) -> UtteranceDecoder:
    """From the study's folder, or from the file in it."""
    path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    remedy = "Give the folder that `bci-synth study utterances` wrote."
    if not path.is_file():
        raise InputError(f"{path} is missing. {remedy}")
    with reading(f"{path} is no utterance decoder, or", remedy):
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
        facts = json.loads(str(arrays["facts"]))
        check_version(facts, FORMAT_VERSION, path)
        decoder = UtteranceDecoder(
            Montage(**facts["montage"] | {"channels": tuple(facts["montage"]["channels"])}),
            {key: _recogniser(key, part, arrays) for key, part in facts["recognisers"].items()},
            None if facts["context"] is None else np.array(facts["context"], float),
            float(facts["context_scale"]),
        )
        _try_out(decoder)
    return decoder


def _recogniser(condition: str, facts: dict[str, Any], arrays: dict[str, NDArray]) -> Recogniser:
    names = ("classes", "weights", "offset", "log_priors")
    classifier = classifiers.HmmClassifier(
        facts["vocabulary"],
        classifiers.HmmSettings(**facts["settings"]),
        np.array(facts["channels"], np.intp),
        Discriminant(*(arrays[f"{condition}.{name}"] for name in names)),
    )
    detector = LinearModel.from_arrays(under_prefix(f"{condition}.detector", arrays))
    return Recogniser(detector, EventRule(**facts["rule"]), classifier)


def _try_out(decoder: UtteranceDecoder) -> None:
    """Fail now rather than live. This also loads the compiled search."""
    rest = np.zeros((FRAME_RATE_HZ, len(decoder.montage.channels)), np.float32)
    UtteranceDecoderStream(decoder).step(rest[0])
    for part in decoder.recognisers.values():
        part.classifier.scores(rest, np.arange(len(rest)))
