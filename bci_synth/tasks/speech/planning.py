"""What trials of text add to a new run: their own defaults, a voice, and the texts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci_synth.core.own_code import is_own
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import PROFILES, Settings
from bci_synth.settings_file import load_settings
from bci_synth.settings_layers import Rank, Resolved, dotted, merge
from bci_synth.synthesis.voice import Voice, load_voice
from bci_synth.tasks.draft import Draft
from bci_synth.tasks.speech.held import as_utterance
from bci_synth.tasks.speech.microphone import with_microphone
from calibration.given_sounds import list_of
from calibration.learnt_texts import texts_of, unseen_first, words_of
from calibration.protocols.traits import traits_of
from calibration.text_lists import built_in_list, read_text_list
from calibration.trial_table import require_speakable_length
from corpora.errors import InputError
from corpora.phonetics.espeak import base_language
from corpora.phonetics.languages import guess_language
from corpora.phonetics.text_notes import notes_on_texts

SPEECH_DEFAULTS: dict[str, Any] = {
    "profile": "responsive",
    "features": {"envelope_s": 0.01, "normalisation_s": 300.0},
    "decoder": {
        "running_speech": True,
        "model": "ridge",
        "mapper": "learnt",
        "lags": 4,
        "lag_s": 0.03,
        "memory_s": 0.0,
        "confine": False,
        "pull": 0.0,
        "glide_s": 0.01,
        "buffer_s": 1200.0,
    },
}
_BEST_WAY = {"model": "network", "mapper": "learnt", "targets": "mel"}
_ORIGIN = "trials of text"
_VOICES = {"en": "english", "fr": "french"}
SESSION_TEXTS = {"sentences": 175, "words": 50, "syllables": 140}  # of a built-in list
_DEMO_TEXTS = 70
_RECORDING_BASELINE_S = 0.5  # before the voice may speak, where a recording has no trials


def plan_speech(draft: Draft) -> Draft:
    if (decoder := draft.decoder) and not decoder.fit.speech:
        # A decoder of held phonemes gives its trials and its voice, but not its way to decode.
        afresh = _plan(replace(draft, decoder=None), keeps_voice=not _is_usual(draft.voice))
        return replace(afresh, decoder=decoder)
    return _plan(draft, keeps_voice=bool(decoder))


def _is_usual(voice: Voice) -> bool:
    """The voice of held phonemes, unless one is named. It has no stops."""
    return np.array_equal(voice.mel, load_voice().mel)


def _plan(draft: Draft, keeps_voice: bool) -> Draft:
    if draft.recording is None and not draft.trials:
        draft = replace(draft, resolved=_for_the_kind_asked(draft.resolved))
    trials = list(map(as_utterance, draft.trials))
    for trial in trials:
        require_speakable_length(trial.text, f"The trial at {trial.onset_s:g} s")
    draft = replace(draft, trials=trials)
    if not draft.decoder:
        draft = replace(draft, resolved=without_vowel_settings(draft.resolved))
        draft = draft.suggesting(_ORIGIN, **SPEECH_DEFAULTS)
        draft = draft.suggesting(_ORIGIN, decoder=way_to_sound(draft.resolved))
    protocol = draft.settings.protocol
    listed = read_text_list(protocol.text_list) if protocol.text_list else protocol.texts
    if not (keeps_voice or draft.settings.voice):
        draft = _with_voice_for(draft, [trial.text for trial in trials] or listed)
    draft = _with_protocol(_with_targets(with_microphone(draft)), listed)
    draft = _with_texts(draft, listed)
    settings = draft.settings
    space = TargetSpace(draft.voice, settings.decoder.targets, prosody=True)
    for text in dict.fromkeys([*settings.protocol.texts, *(trial.text for trial in trials)]):
        space.template(text, protocol.language)  # it fails now, not in the middle of a session
    own = [trial.text for trial in trials] or listed
    for note in notes_on_texts(own, protocol.language or draft.voice.language):
        draft = draft.noting(note)
    return draft.with_phonemes_of_voice(strict=False)


def way_to_sound(resolved: Resolved) -> dict[str, Any]:
    """The network, unless the user has asked for something that only a linear decoder has."""
    said = resolved.given.get("decoder", {}).keys() & {"model", "mapper", "targets"}
    way = _BEST_WAY | resolved.settings.decoder.model_dump(include=said)
    if way == _BEST_WAY:
        return way
    usual = {"model": "ridge", "mapper": "learnt"}
    if is_own(way["model"]):
        usual |= {"mapper": "fixed", "targets": "mel"}  # so that it is their model that is heard
    return usual | {name: way[name] for name in said}


def without_vowel_settings(resolved: Resolved) -> Resolved:
    """A saved file names every setting, and those that suit held phonemes would blur words."""
    source = resolved.sources.get("decoder.running_speech")
    if source is None or resolved.settings.decoder.running_speech:
        return resolved
    ours = dotted(merge(PROFILES["bedside"], SPEECH_DEFAULTS))
    return resolved.without(
        source.rank, {*ours, "assistance", "decoder.targets", "protocol.repetitions"}
    )


def _for_the_kind_asked(resolved: Resolved) -> Resolved:
    """A file or a decoder from trials of text must not overrule the protocol that is named."""
    kind = resolved.settings.protocol.kind
    traits, written = traits_of(kind), resolved.table(Rank.FILE)
    if "kind" not in resolved.table(Rank.ASKED).get("protocol", ()) or not traits.cued:
        return resolved
    if traits.feedback and not traits.text_list:
        raise InputError(
            f"The protocol {kind} cues phonemes, but these settings or this decoder are "
            "for trials of text. Start without them, or choose words or sentences."
        )
    before = load_settings(None, written).protocol.traits
    is_another_kind = not before.cued or before.text_list not in ("", traits.text_list)
    if not ("format_version" in written and traits.text_list and is_another_kind):
        return resolved
    theirs = ["texts", "repetitions", *([] if before.cued else ["baseline_s"])]
    return resolved.without(Rank.FILE, [f"protocol.{name}" for name in theirs])


def voice_for(settings: Settings, texts: Sequence[str]) -> str:
    """The built-in voice that says these texts, where none is named."""
    language = settings.protocol.language or (
        guess_language(texts) if texts else settings.screen.language
    )
    return _VOICES.get(base_language(language), "english")


def _with_voice_for(draft: Draft, texts: Sequence[str]) -> Draft:
    name = voice_for(draft.settings, texts)
    note = f"No voice was named, so `{name}` says the texts. --voice chooses another."
    return replace(draft, voice=load_voice(name)).noting(note)


def _with_targets(draft: Draft) -> Draft:
    microphone = draft.settings.input.microphone
    if not draft.decoder and (microphone or not draft.voice.speaks_by_positions):
        origin = "the microphone" if microphone else "the voice"
        draft = draft.suggesting(origin, decoder={"targets": "mel"})
    if microphone and draft.settings.decoder.targets != "mel":
        raise InputError(
            "A microphone gives no articulation. Use --targets mel, or --microphone none."
        )
    return draft


def _with_protocol(draft: Draft, listed: Sequence[str]) -> Draft:
    protocol, assistance = draft.settings.protocol, draft.settings.assistance
    traits = protocol.traits
    if traits.cued and not traits.text_list:
        kind = _kind_of_texts(draft, [trial.text for trial in draft.trials] or listed)
        draft = draft.settling(_ORIGIN, protocol={"kind": kind, "silent": not traits.feedback})
    repetitions = draft.settings.protocol.traits.repetitions or 1
    draft = draft.suggesting(_ORIGIN, protocol={"repetitions": repetitions})
    if not traits.cued:  # the decoder brings its baseline along
        draft = draft.suggesting(_ORIGIN, protocol={"baseline_s": 0})
    elif draft.recording is not None and not draft.trials:
        draft = draft.settling(_ORIGIN, protocol={"baseline_s": _RECORDING_BASELINE_S})
    if protocol.timing == "highlight":
        return draft
    if assistance.mode == "fixed" and assistance.level:
        raise InputError('Assistance needs to know the timing: set protocol.timing = "highlight".')
    return draft.settling(_ORIGIN, assistance={"mode": "fixed", "level": 0})


def _kind_of_texts(draft: Draft, texts: Sequence[str]) -> str:
    """Where the protocol that was named only says whether the voice is heard."""
    if texts:
        return list_of(texts)
    in_file = draft.resolved.table(Rank.FILE).get("protocol", {}).get("kind")
    return in_file if in_file in SESSION_TEXTS else "sentences"


def _with_texts(draft: Draft, listed: Sequence[str]) -> Draft:
    """Those that we cue, or that the simulated participant says in free speech."""
    protocol = draft.settings.protocol
    if (
        draft.trials
        or draft.recording is not None
        or not (protocol.traits.cued or draft.is_simulated)
    ):
        return draft
    source = draft.resolved.sources.get("protocol.texts")
    origin = str(
        protocol.text_list or (source.origin if source and listed else "the built-in list")
    )
    name = protocol.traits.text_list or "sentences"
    # Syllables are given in the voice's own phonemes.
    language = (name != "syllables" and protocol.language) or draft.voice.language
    learnt = _learnt_texts(draft)
    if not listed or (learnt and _is_saved_choice(draft, listed, name, language)):
        count = min(SESSION_TEXTS[name], _DEMO_TEXTS) if draft.is_simulated else SESSION_TEXTS[name]
        ours = read_text_list(built_in_list(name, language))
        listed, origin = unseen_first(ours, learnt)[:count], "the built-in list"
    if len(listed) < 2:
        raise InputError("A list of texts needs at least two different ones.")
    known = [text for text in listed if words_of(text) in learnt]
    if len(known) == len(listed) and protocol.traits.cued:
        draft = draft.noting(
            "The decoder has learnt from all of these texts, so none can show that it says new "
            "ones. Give your own with --texts FILE."
        )
    if known or protocol.learnt_texts:
        draft = draft.settling("the decoder", protocol={"learnt_texts": known})
    return draft.settling(origin, protocol={"texts": listed, "text_list": None})


def _learnt_texts(draft: Draft) -> set[str]:
    decoder = draft.decoder
    return {*decoder.fit.texts, *texts_of(decoder.examples)} if decoder else set()


def _is_saved_choice(draft: Draft, listed: Sequence[str], name: str, language: str) -> bool:
    """Whether an earlier session's settings.toml only names what it took from our list."""
    written = draft.resolved.table(Rank.FILE)
    saved = written.get("protocol", {}).get("texts", ()) if "format_version" in written else ()
    if tuple(saved) != tuple(listed) or language not in _VOICES:
        return False
    is_whole = len(listed) >= min(SESSION_TEXTS[name], _DEMO_TEXTS)
    return is_whole and set(listed) <= set(read_text_list(built_in_list(name, language)))
