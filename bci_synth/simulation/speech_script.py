"""What the simulated participant hears and says: a little French, timed phone by phone."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.phonetics.phonemes import is_vowel
from corpora.readers.labels import Segment

Condition = Literal["heard", "spoken", "covert", "silence"]


class Utterance(NamedTuple):
    """A labelled stretch of a recording. Utterances with one `label` say the same thing."""

    start_s: float
    end_s: float
    label: str
    condition: Condition


# Only sounds that the built-in voice is sure to have, so no plosives or glides.
_LEXICON = dict(
    entry.split("=")
    for line in (
        "le=l ə,la=l a,un=ɛ̃,une=y n,mon=m ɔ̃,sa=s a,son=s ɔ̃,à=a,sous=s u,chez=ʃ e,sans=s ɑ̃",
        "nous=n u,vous=v u,où=u,est=ɛ,en=ɑ̃,chat=ʃ a,souris=s u ʁ i,ami=a m i,enfant=ɑ̃ f ɑ̃",
        "Julie=ʒ y l i,marin=m a ʁ ɛ̃,fée=f e,cheval=ʃ ə v a l,lave=l a v,mange=m ɑ̃ ʒ",
        "cherche=ʃ ɛ ʁ ʃ,ramène=ʁ a m ɛ n,vend=v ɑ̃,refuse=ʁ ə f y z,aime=ɛ m,sauve=s o v",
        "rose=ʁ o z,melon=m ə l ɔ̃,raisin=ʁ ɛ z ɛ̃,chemise=ʃ ə m i z,vache=v a ʃ,savon=s a v ɔ̃",
        "journal=ʒ u ʁ n a l,fromage=f ʁ o m a ʒ,souvent=s u v ɑ̃,maison=m ɛ z ɔ̃,lune=l y n",
        "raison=ʁ ɛ z ɔ̃,avez=a v e,mal=m a l,voulez=v u l e,manger=m ɑ̃ ʒ e,genou=ʒ ə n u",
        "joue=ʒ u,main=m ɛ̃,nez=n e,reins=ʁ ɛ̃,riz=ʁ i,saumon=s o m ɔ̃,chou=ʃ u,rouge=ʁ u ʒ",
        "jaune=ʒ o n,mauve=m o v,marron=m a ʁ ɔ̃,jamais=ʒ a m ɛ,non=n ɔ̃,si=s i,faim=f ɛ̃",
    )
    for entry in line.split(",")
)
_GRAMMAR = (
    "le chat,la souris,son ami,un enfant,Julie,le marin,la fée,le cheval",
    "lave,mange,cherche,ramène,vend,refuse,aime,sauve",
    "la rose,un melon,le raisin,sa chemise,une vache,le journal,un fromage,mon savon",
    ",,,souvent,à la maison,sous la lune,chez nous,sans raison",
)
ANSWERS = {
    "où avez vous mal": ("genou", "joue", "main", "nez", "reins"),
    "vous voulez manger": ("riz", "melon", "raisin", "saumon", "chou"),
    "sa chemise est": ("rouge", "jaune", "rose", "mauve", "marron"),
    "vous avez souvent faim": ("non", "si", "jamais", "souvent"),
}
_CONSONANTS = ("m", "n", "v", "z", "ʒ", "l", "ʁ", "f", "s", "ʃ")


@dataclass
class Script:
    """Utterances and their phones, in order. Imagined phones are kept apart: nobody hears them."""

    random: np.random.Generator
    utterances: list[Utterance] = field(default_factory=list)
    phones: list[Segment] = field(default_factory=list)
    imagined: list[Segment] = field(default_factory=list)
    frames: int = 2 * FRAME_RATE_HZ

    @property
    def duration_s(self) -> float:
        return self.frames / FRAME_RATE_HZ

    def say(self, text: str, condition: Condition, pace: float = 1.0, sounds: str = "") -> None:
        """A played sound has the same timing each time; the participant's own speech does not."""
        random = self.random
        if condition == "heard":
            random = np.random.default_rng(zlib.crc32(text.encode()))
        start_s = self.duration_s
        for phoneme in (sounds or " ".join(_LEXICON[word] for word in text.split())).split():
            begins_s = self.duration_s
            usual_s = pace * (0.11 if is_vowel(phoneme) else 0.08)
            self.frames += to_frames(usual_s * random.lognormal(0, 0.2))
            tier = self.imagined if condition == "covert" else self.phones
            tier.append(Segment(begins_s, self.duration_s, phoneme))
        self.utterances.append(Utterance(start_s, self.duration_s, text, condition))

    def pause(self, shortest_s: float, longest_s: float) -> None:
        self.frames += to_frames(self.random.uniform(shortest_s, longest_s))

    def pick(self, choices: tuple[str, ...] | list[str]) -> str:
        return choices[self.random.integers(len(choices))]


def _sentence(script: Script) -> str:
    return " ".join(script.pick(part.split(",")) for part in _GRAMMAR).strip()


def _syllables(script: Script, duration_s: float) -> None:
    while script.duration_s < duration_s:
        consonant, vowel = script.pick(_CONSONANTS), script.pick(("a", "i", "u"))
        script.say(consonant + vowel, "spoken", 2.0, f"{consonant} {vowel}")
        script.pause(0.7, 1.1)


def _words(script: Script, duration_s: float) -> None:
    words = [word for word, sounds in _LEXICON.items() if len(sounds.split()) > 3]
    while script.duration_s < duration_s:
        script.say(script.pick(words), "heard", 1.3)
        script.pause(0.6, 1.0)


def _sentences(script: Script, duration_s: float) -> None:
    while script.duration_s < duration_s:
        script.say(_sentence(script), "heard")
        script.pause(0.6, 1.0)


def _dialogue(script: Script, duration_s: float) -> None:
    pairs = [(question, answer) for question, answers in ANSWERS.items() for answer in answers]
    while script.duration_s < duration_s:
        question, answer = pairs[script.random.integers(len(pairs))]
        script.say(question, "heard", 1.3)
        script.pause(1.0, 1.6)
        script.say(answer, "spoken", 1.5)
        script.pause(1.5, 2.2)


def _repetitions(script: Script, duration_s: float) -> None:
    """Each trial reads a sentence, repeats it and imagines it. Sentences return in later trials."""
    sentences = [_sentence(script) for _ in range(int(np.clip(duration_s / 30, 4, 16)))]
    conditions: tuple[Condition, ...] = ("spoken", "spoken", "covert")
    waiting: list[str] = []
    while script.duration_s < duration_s:
        waiting = waiting or script.random.permutation(sentences).tolist()
        sentence = waiting.pop()
        for condition in conditions:
            script.say(sentence, condition, 1.25)
            script.pause(1.6, 2.2)


TASKS: dict[str, Callable[[Script, float], None]] = {
    "syllables": _syllables,
    "words": _words,
    "sentences": _sentences,
    "dialogue": _dialogue,
    "repetitions": _repetitions,
}


def make_script(task: str, duration_s: float, seed: int = 0) -> Script:
    """Trials of one of `TASKS` until `duration_s` has passed, with rest at either end."""
    script = Script(np.random.default_rng([seed, 2]))
    TASKS[task](script, duration_s - 1)
    script.frames += FRAME_RATE_HZ
    return script
