"""Trying a voice on everyday sentences that it has not learnt from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bci_synth.synthesis.voice import Voice
from bci_synth.voices.listener import DEFAULT_MODEL, Listener, listener_is_installed, score_words
from bci_synth.voices.say import render
from corpora.errors import InputError
from corpora.phonetics.pronunciation import pronounce
from corpora.progress import Progress, no_progress

SENTENCES = {
    "en": (
        "Please open the window for a moment.",
        "I would like a glass of cold water.",
        "My daughter is coming to see me tomorrow.",
        "Can you help me find my phone?",
        "The room is too bright this morning.",
        "We watched a good film last night.",
        "I am feeling a little better today.",
        "Thank you for bringing the flowers.",
        "What are we having for dinner?",
        "Tell the children that I love them.",
    ),
    "fr": (
        "Ouvrez la fenêtre un moment.",
        "Je voudrais un verre d'eau fraîche.",
        "Ma femme vient me voir demain.",
        "Je cherche mon téléphone depuis ce midi.",
        "La lumière est trop forte dans la chambre.",
        "Nous avons regardé un bon film hier soir.",
        "Je me sens un peu mieux ce matin.",
        "Merci beaucoup pour votre visite.",
        "Le repas sera prêt dans une heure.",
        "Dites à mon fils que tout va bien.",
    ),
}


@dataclass(frozen=True, eq=False)
class Saying:
    """Sentences, their sound, and what a recogniser heard, if one listened."""

    texts: Sequence[str]
    sounds: Sequence[np.ndarray]
    language: str
    recogniser: str | None = None
    heard: Sequence[str] = ()
    notes: Sequence[str] = ()

    def summary(self) -> dict[str, Any] | None:
        if not self.heard:
            return None
        score = score_words(self.texts, self.heard, self.language)
        return {
            "model": self.recogniser,
            "words": score.words,
            "words_heard": score.words_heard,
            "word_error_rate": score.word_error_rate,
            "sentences": dict(zip(self.texts, self.heard, strict=True)),
        }


def try_voice(voice: Voice, model: str | None, progress: Progress = no_progress) -> Saying:
    """Say those of our sentences for which the voice has every phoneme, and recognise them.

    `model` is a `Listener`'s, or "none". By default it is Whisper's base, if it is installed.
    """
    language, known = voice.language, set(voice.phonemes)
    texts = [x for x in SENTENCES[language] if set().union(*pronounce(x, language)) <= known]
    sounds = [render(voice, voice.trajectory(text)) for text in texts]
    unheard = Saying(texts, sounds, voice.language)
    if model == "none" or not texts or not (model or listener_is_installed()):
        return unheard
    try:
        listener = Listener(model or DEFAULT_MODEL)
    except InputError as error:  # the voice is built, and must not be lost to this
        return replace(unheard, notes=[f"No recogniser listened. {error}"])
    heard = []
    for sound in sounds:
        heard.append(listener.hear(sound, voice.rate_hz, voice.language))
        progress("Recognising", len(heard), len(sounds))
    return replace(unheard, recogniser=listener.name, heard=heard)
