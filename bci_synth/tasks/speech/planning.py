"""What trials of text add to a plan: their own defaults, a voice, the texts and the microphone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import find_channel
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.decoders import SavedDecoder
from bci_synth.io.formats.montage import with_kinds
from bci_synth.loop.planning.request import RunRequest, with_protocol
from bci_synth.quality.microphone import centred_sound, find_microphone, microphone_kinds
from bci_synth.settings import PROFILES, SPEECH_DEFAULTS, Settings
from bci_synth.settings_file import load_settings, merge, read_settings_table
from bci_synth.simulation.simulator import MICROPHONE
from bci_synth.synthesis.voice import Voice, load_voice
from calibration.protocols.traits import traits_of
from calibration.text_lists import built_in_list, read_text_list
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.readers.corpus import guess_language

_VOICES = {"en": "english", "fr": "french"}
_DEMO_TEXTS = 70
_DEMO_SIMULATOR = {  # small enough that its session takes under 200 MB
    "ecog_channels": 64,
    "ecog_rate_hz": 500,
    "micro_channels": 0,
    "tuning": 2,
    "tuned_share": 1,
}
_SPOKEN_DB = 12.0  # the loud moments of trials over the quiet ones, where there is speech


class SpeechPlan(NamedTuple):
    settings: Settings
    voice: Voice
    recording: Recording | None
    trials: list[Trial]
    notes: tuple[str, ...]


def calls_for_speech(settings: Settings, trials: Sequence[Trial]) -> bool:
    has_texts = settings.protocol.traits.text_list or any(trial.text for trial in trials)
    return bool(has_texts or settings.decoder.running_speech)


def for_the_kind_asked(
    request: RunRequest, given: dict[str, Any], settings: Settings
) -> tuple[dict[str, Any], Settings]:
    """A file or a decoder from trials of text must not overrule the protocol that is named."""
    protocol, asked = settings.protocol, request.changes.get("protocol", {})
    traits = traits_of(protocol.kind)
    if "kind" not in asked or not traits.cued:
        return given, settings
    if traits.feedback and not traits.text_list:
        raise InputError(
            f"The protocol {protocol.kind} cues phonemes, but these settings or this decoder are "
            "for trials of text. Start without them, or choose words or sentences."
        )
    written = read_settings_table(request.config)
    before = load_settings(request.config).protocol.traits
    is_another_kind = not before.cued or before.text_list not in ("", traits.text_list)
    if "format_version" not in written or not (traits.text_list and is_another_kind):
        return given, settings
    theirs = {"texts", "repetitions", *([] if before.cued else ["baseline_s"])} - set(asked)
    kept = {name: value for name, value in given["protocol"].items() if name not in theirs}
    usual = {name: getattr(Settings().protocol, name) for name in theirs}
    return given | {"protocol": kept}, with_protocol(settings, **usual)


def plan_speech(
    given: Mapping[str, Any],
    settings: Settings,
    decoder: SavedDecoder | None,
    recording: Recording | None,
    trials: Sequence[Trial],
) -> SpeechPlan:
    """`given` is what the user set, and `settings` what that would mean for held phonemes."""
    if decoder and not decoder.fit.speech:
        raise InputError(
            "That decoder was fitted on held phonemes, not on text. Leave out --decoder."
        )
    trials = [t if t.text else replace(t, phoneme="", text=f"[{t.phoneme}]") for t in trials]
    given = without_vowel_settings(given)
    if not decoder:
        settings = load_settings(None, merge(SPEECH_DEFAULTS, given))
    if settings.decoder.model not in ("ridge", "kalman"):
        raise InputError(
            f"Running speech is decoded by ridge or kalman, not {settings.decoder.model}."
        )
    notes: list[str] = []
    listed = settings.protocol.texts
    if settings.protocol.text_list:
        listed = read_text_list(settings.protocol.text_list)
    voice = decoder.voice if decoder and not settings.voice else None
    voice = voice or _choose_voice(settings, [trial.text for trial in trials] or listed, notes)
    recording, microphone = _choose_microphone(settings, recording, trials, notes)

    changes: dict[str, Any] = {"input": {"microphone": microphone}}
    if microphone and recording is None and settings.input.lsl:
        changes["input"]["kinds"] = {microphone: "microphone"}
    if not decoder and "targets" not in given.get("decoder", {}):
        if microphone or not voice.has_articulation:
            changes["decoder"] = {"targets": "mel"}
    elif microphone and settings.decoder.targets != "mel":
        raise InputError(
            "A microphone gives no articulation. Use --targets mel, or --microphone none."
        )
    is_simulated = recording is None and not settings.input.lsl
    if is_simulated and not decoder:
        changes["simulator"] = _DEMO_SIMULATOR | dict(given.get("simulator", {}))
    changes = merge(changes, _protocol_changes(given, settings))
    settings = load_settings(None, changes, base=settings)
    protocol = settings.protocol
    if not trials and recording is None and (protocol.traits.cued or is_simulated):
        if not listed:
            name = protocol.traits.text_list or "sentences"
            listed = read_text_list(built_in_list(name, protocol.language or voice.language))
            listed = listed[: _DEMO_TEXTS if is_simulated else None]
        if len(listed) < 2:
            raise InputError("A list of texts needs at least two different ones.")
        settings = load_settings(
            None, {"protocol": {"texts": listed, "text_list": None}}, base=settings
        )
    space = TargetSpace(voice, settings.decoder.targets, running_speech=True)
    for text in dict.fromkeys([*settings.protocol.texts, *(trial.text for trial in trials)]):
        space.template(text, protocol.language)  # it fails now, not in the middle of a session
    return SpeechPlan(settings, voice, recording, trials, tuple(notes))


def without_vowel_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """A saved file names every setting. One for held phonemes would blur words."""
    if given.get("decoder", {}).get("running_speech") is not False:
        return dict(given)
    ours = merge(PROFILES["responsive"], SPEECH_DEFAULTS)
    ours = merge(ours, {"decoder": {"targets": ""}, "protocol": {"repetitions": 0}})
    kept = {name: value for name, value in given.items() if name not in ("profile", "assistance")}
    for table in ("features", "decoder", "protocol"):
        kept[table] = {k: v for k, v in given.get(table, {}).items() if k not in ours[table]}
    return kept


def _protocol_changes(given: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    protocol = settings.protocol
    changes: dict[str, Any] = {}
    kind = protocol.kind if protocol.traits.text_list or not protocol.traits.cued else "sentences"
    defaults = {"repetitions": traits_of(kind).repetitions or 1}
    if not protocol.traits.cued:
        defaults["baseline_s"] = 0  # the decoder brings its baseline along
    asked = given.get("protocol", {})
    changes["protocol"] = {"kind": kind} | {k: v for k, v in defaults.items() if k not in asked}
    if not protocol.traits.feedback:
        changes["protocol"]["silent"] = True
    if protocol.timing != "highlight":
        if settings.assistance.mode == "fixed" and settings.assistance.level:
            raise InputError(
                'Assistance needs to know the timing: set protocol.timing = "highlight".'
            )
        changes["assistance"] = {"mode": "fixed", "level": 0}
    return changes


def _choose_voice(settings: Settings, texts: Sequence[str], notes: list[str]) -> Voice:
    if settings.voice:
        return load_voice(settings.voice)
    language = settings.protocol.language or (
        guess_language(texts) if texts else settings.screen.language
    )
    name = _VOICES.get(language, "english")
    notes.append(f"No voice was named, so `{name}` says the texts. --voice chooses another.")
    return load_voice(name)


def _choose_microphone(
    settings: Settings, recording: Recording | None, trials: Sequence[Trial], notes: list[str]
) -> tuple[Recording | None, str | None]:
    """The recording with the sound among its streams, and that channel's name."""
    choice = settings.input.microphone
    if choice == "none" or not settings.protocol.traits.cued or not settings.decoder.learn:
        return recording, None
    if recording is None:
        if settings.simulator.overt and not settings.input.lsl:
            choice = choice or MICROPHONE
    elif stream := find_microphone(
        recording := with_kinds(recording, microphone_kinds(recording, choice)), choice
    ):
        name = stream.info.channels[0]
        if not choice and not _hears_speech(stream, trials):
            notes.append(
                f"The microphone {name} hears no speech, so the targets come from the text."
            )
            return recording, None
        if not choice:
            notes.append(
                f"The targets come from the microphone {name}. --microphone none takes the text."
            )
        if not find_channel([each.info for each in recording.streams], name):
            recording = replace(recording, streams=(*recording.streams, stream))
        choice = name
    if choice:
        import_extra("pyworld", "corpus")
    return recording, choice


def _hears_speech(microphone: RecordedStream, trials: Sequence[Trial]) -> bool:
    rate_hz, window = 4000, 200
    if microphone.info.rate_hz < rate_hz or not trials:
        return False
    sound = centred_sound(microphone, rate_hz)
    power = np.mean(sound[: len(sound) // window * window].reshape(-1, window) ** 2, axis=1)
    spans = [
        power[int(t.onset_s * rate_hz / window) : int(t.end_s * rate_hz / window) + 1]
        for t in trials
    ]
    loud = np.median([np.quantile(span, 0.9) for span in spans if len(span)] or [0])
    return bool(loud > 10 ** (_SPOKEN_DB / 10) * np.quantile(power, 0.05))
