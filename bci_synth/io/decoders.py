"""A decoder as it is stored: a fit, and everything that the fit is only valid with."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from bci_synth.core.choices import DecoderName
from bci_synth.core.feature import Feature, make_feature
from bci_synth.core.model import Fit, Model, SpeechFit
from bci_synth.core.outputs import write_json
from bci_synth.core.own_code import is_own
from bci_synth.core.stored import read_versioned, reading, under_prefix, with_prefix
from bci_synth.core.wording import some_names
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import decoder_named
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.network.model import MappedModel
from bci_synth.io.formats.names import with_current_names
from bci_synth.io.sessions.layout import HEADER
from bci_synth.settings import DecoderSettings, FeatureSettings
from bci_synth.synthesis.voice import Voice, load_voice, save_voice
from calibration.alignment import Likeness
from calibration.pairing import Example
from calibration.trials import Trial
from corpora.errors import InputError

FORMAT_VERSION = 4
_UNIT = "uV"  # every source converts to it
_MOST_WEIGHT_MISSING = 0.2


@dataclass(frozen=True, eq=False)
class SavedDecoder:
    fit: Fit
    features: tuple[Feature, ...]
    rates_hz: Mapping[str, float]  # by channel
    feature_settings: FeatureSettings
    settings: DecoderSettings
    voice: Voice
    examples: tuple[Example, ...]  # its training data, so that it can go on learning
    simulated: bool = False
    fitted_on: tuple[str, ...] = ()  # the fingerprint of each input that it has learnt from
    carried: Mapping[str, Any] = field(default_factory=dict)  # what was set for the participant
    # The protocol's settings that say which frames of the examples are learnt from, and as what.
    labelling: Mapping[str, Any] = field(default_factory=dict)


def renamed(decoder: SavedDecoder, names: Mapping[str, str]) -> SavedDecoder:
    """The decoder with the `former_names` of an input replaced by the current ones."""
    return replace(
        decoder,
        features=tuple(
            make_feature(names.get(f.channel, f.channel), *f[1:]) for f in decoder.features
        ),
        rates_hz={names.get(channel, channel): hz for channel, hz in decoder.rates_hz.items()},
        feature_settings=with_current_names(decoder.feature_settings, names),
    )


def match_decoder(
    decoder: SavedDecoder, features: Sequence[Feature], rates_hz: Mapping[str, float]
) -> tuple[SavedDecoder, list[str]]:
    """The decoder rearranged for these features, by name, and its channels that they lack."""
    for channel, rate_hz in decoder.rates_hz.items():
        if abs(rates_hz.get(channel, rate_hz) / rate_hz - 1) > 0.01:
            raise InputError(
                f"The decoder was fitted with {channel} at {rate_hz:g} Hz, but it now comes at "
                f"{rates_hz[channel]:g} Hz. Set the amplifier as it was, or calibrate anew."
            )
    present = set(features)
    lost = np.array([feature not in present for feature in decoder.features])
    model = decoder.fit.model
    weight = model.input_weights().reshape(-1, len(lost)).sum(axis=0)
    missing = list(dict.fromkeys(f.channel for f in decoder.features if f not in present))
    if weight[lost].sum() > _MOST_WEIGHT_MISSING * weight.sum():
        raise InputError(
            f"The decoder does not match this montage: it lacks {len(missing)} of the decoder's "
            f"channels ({some_names(missing)}), which carry "
            f"{weight[lost].sum() / weight.sum():.0%} of its weight. The input has "
            f"{', '.join(list(rates_hz)[:6])}... Name the channels as they were, or calibrate anew."
        )
    column_of = {feature: column for column, feature in enumerate(decoder.features)}
    columns = np.array([column_of.get(feature, -1) for feature in features])

    def rearranged(model: Model) -> Model:
        lags = np.arange(len(model.input_weights()) // len(lost))[:, None]
        return model.with_inputs(np.where(columns >= 0, columns + lags * len(lost), -1).ravel())

    def by_feature(values: Any) -> Any:
        return None if values is None else np.where(columns >= 0, values[..., columns], 0)

    if speech := decoder.fit.speech:
        speech = replace(speech, rest=by_feature(speech.rest), baseline=by_feature(speech.baseline))
    detector = decoder.fit.detector and rearranged(decoder.fit.detector)
    fit = replace(decoder.fit, learnt_range=by_feature(decoder.fit.learnt_range))
    matched = replace(
        decoder,
        fit=replace(fit, model=rearranged(model), detector=detector, speech=speech),
        features=tuple(features),
        rates_hz=rates_hz,
        examples=tuple(
            replace(
                example,
                features=by_feature(example.features),
                baseline=by_feature(example.baseline),
            )
            for example in decoder.examples
        ),
    )
    return matched, missing


def save_decoder(decoder: SavedDecoder, folder: Path) -> None:
    (folder / "lessons").mkdir(parents=True, exist_ok=True)
    save_fit(decoder.fit, folder / "decoder.npz")
    save_voice(decoder.voice, folder / "voice")
    facts = {
        "format_version": FORMAT_VERSION,
        "simulated": decoder.simulated,
        "feature_settings": decoder.feature_settings.model_dump(mode="json"),
        "decoder_settings": decoder.settings.model_dump(mode="json"),
        "fitted_on": decoder.fitted_on,
        "carried": decoder.carried,
        "labelling": decoder.labelling,
        "unit": _UNIT,
        "rates_hz": decoder.rates_hz,
        "features": decoder.features,
    }
    write_json(folder / "decoder.json", facts)
    # Last, and each whole or not at all: if the disk fills, the decoder still opens.
    for index, example in enumerate(decoder.examples):
        save_example(example, folder / "lessons" / f"{index:06d}.npz")


def decoder_folder(folder: Path) -> Path:
    if (folder / "decoder" / "decoder.json").is_file():
        folder /= "decoder"
    if not (folder / "decoder.json").is_file():
        hint = "Give the folder that `run` or `calibrate` wrote."
        if (folder / HEADER).is_file():
            hint = "That session ended before it saved one; `run --resume` continues it."
        raise InputError(f"{folder} holds no decoder. {hint}")
    return folder


def read_carried(folder: Path) -> dict[str, Any]:
    """A decoder's `carried` and its voice, without the rest. Before format 3 there is none."""
    folder = decoder_folder(folder)
    with reading(f"The decoder in {folder}"):
        carried = read_versioned(folder / "decoder.json", FORMAT_VERSION).get("carried")
        return {**carried, "voice": folder.resolve() / "voice"} if carried else {}


def load_decoder(folder: Path | str) -> SavedDecoder:
    """From a decoder's folder, or from the folder of the run that made it."""
    folder = decoder_folder(Path(folder))
    with reading(f"The decoder in {folder}"):
        facts = read_versioned(folder / "decoder.json", FORMAT_VERSION)
        decoder = SavedDecoder(
            load_fit(folder / "decoder.npz"),
            tuple(make_feature(*fields) for fields in facts["features"]),
            facts["rates_hz"],
            FeatureSettings.model_validate(facts["feature_settings"]),
            DecoderSettings.model_validate(facts["decoder_settings"]),
            load_voice(folder / "voice"),
            tuple(load_example(path) for path in sorted(folder.glob("lessons/*.npz"))),
            facts["simulated"],
            tuple(facts["fitted_on"]),
            facts.get("carried", {}),
            facts.get("labelling", {}),
        )
        if facts["unit"] != _UNIT:
            raise ValueError(f"its samples were in {facts['unit']}, and ours are in {_UNIT}")
        context = Context(decoder.settings.lags, 1)
        if not is_own(decoder.fit.decoder):
            context = decoder_named(decoder.fit.decoder)(decoder.settings, context).context
        if len(decoder.fit.model.input_weights()) != len(decoder.features) * (context.lags + 1):
            raise ValueError("its weights do not fit its features")
    return decoder


def save_fit(fit: Fit, path: Path) -> None:
    own = {"targets": fit.targets, "rest": fit.rest, "learnt_range": fit.learnt_range}
    arrays = {name: values for name, values in own.items() if values is not None}
    for role, model in (("model", fit.model), ("detector", fit.detector)):
        if model:
            arrays |= with_prefix(role, model.to_arrays())
    if speech := fit.speech:
        parts = {**vars(speech), **speech.likeness._asdict(), "likeness": None}
        arrays |= with_prefix("speech", {k: v for k, v in parts.items() if v is not None})
    facts = {name: getattr(fit, name) for name in ("decoder", "phonemes", "penalty", "cue_lag_s")}
    _save_arrays(path, facts | {"texts": fit.texts}, arrays)


def load_fit(path: Path) -> Fit:
    facts, arrays = _load_arrays(path)
    model, detector = under_prefix("model", arrays), under_prefix("detector", arrays)
    name = facts.get("decoder", "ridge")  # in version 1, every model has the ridge decoder's form
    if name not in get_args(DecoderName) and not is_own(name):
        raise ValueError(f"there is no decoder {name!r}")
    return Fit(
        name,
        MappedModel.from_arrays(model, decoder_named(name).load),
        LinearModel.from_arrays(detector) if detector else None,
        tuple(facts["phonemes"]),
        arrays["targets"],
        facts["penalty"],
        facts["cue_lag_s"],
        _speech_fit(speech) if (speech := under_prefix("speech", arrays)) else None,
        arrays.get("rest"),
        arrays.get("learnt_range"),
        tuple(facts.get("texts", ())),
    )


def _speech_fit(arrays: Mapping[str, Any]) -> SpeechFit:
    likeness = Likeness(*(arrays[name] for name in Likeness._fields))
    return SpeechFit(likeness, arrays["rest"], arrays.get("baseline"), bool(arrays["has_pitch"]))


def save_example(example: Example, path: Path) -> None:
    trials = [trial.to_json() for trial in example.trials]
    facts = {"number": example.number, "trials": trials, "age": example.age}
    arrays = {name: value for name, value in vars(example).items() if isinstance(value, np.ndarray)}
    _save_arrays(path, facts, arrays)


def load_example(path: Path) -> Example:
    facts, arrays = _load_arrays(path)
    trials = tuple(Trial(**trial) for trial in facts["trials"])
    age = facts.get("age", int(facts["number"] < 0))  # before format 3, earlier sessions are one
    return Example(facts["number"], trials=trials, age=age, **arrays)


def _save_arrays(path: Path, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, facts=json.dumps(facts), **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _load_arrays(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    with path.open("rb") as file, np.load(file) as stored:
        arrays = dict(stored)
    return json.loads(str(arrays.pop("facts"))), arrays
