"""The steps from the first vowel to free speech, and which of them should come next."""

from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from calibration.understanding import SHORTER_LIST, STOP_THE_LEAK, Understanding
from calibration.verdict import DOUBTS, Verdict
from corpora.phonetics.phonemes import ORAL_VOWELS, THESIS_PHONEMES, is_vowel

Step = Literal["vowels", "consonants", "syllables", "words", "sentences", "free"]

# Those that can be held, of French and then of English. The nasal vowels come with them.
_CONSONANTS = (*THESIS_PHONEMES[len(ORAL_VOWELS) :], "θ", "ð", "ɹ")
_ABOVE: dict[Step, tuple[Step, str]] = {
    "vowels": ("consonants", "The vowels are told apart, and speech needs more sounds."),
    "consonants": ("syllables", "Held sounds are told apart, but a stop cannot be held."),
    "syllables": ("words", "The syllables are told apart, so sounds can now be strung together."),
    "words": ("sentences", "The words are told apart, and sentences teach more in the same time."),
}


class Proposal(NamedTuple):
    step: Step
    advice: str  # a sentence that follows "Next: "
    reason: str


def step_of_phonemes(phonemes: Collection[str]) -> Step:
    return "vowels" if all(map(is_vowel, phonemes)) else "consonants"


def propose(step: Step, shows: Verdict, understanding: Understanding | None = None) -> Proposal:
    """After cued trials of this step. Those of text have an `understanding`.

    A score above chance is enough to climb, since every later step goes on learning from the same
    trials. Only free speech, which learns nothing, must wait until the voice is understood.
    """
    advice = understanding["next_step"] if understanding else _phoneme_advice(step, shows)
    if shows != "decoding" and not (understanding and understanding["intelligible"]):
        why = "too few trials were scored" if shows == "too few" else "the score could be chance"
        return Proposal(step, advice, f"It is too early to go up: {DOUBTS.get(shows, why)}.")
    if advice == SHORTER_LIST and step != "syllables":
        return Proposal("words", advice, "Most phonemes of new texts are wrong.")
    if step in _ABOVE:
        above, reason = _ABOVE[step]
        return Proposal(above, f"go on to {above}.", reason)
    assert understanding
    if understanding["intelligible"]:
        return Proposal("free", "go on to free speech.", "New sentences can be understood.")
    return Proposal(step, advice, "Free speech needs a voice that is known to be understood.")


def propose_after_free_speech(step: Step) -> Proposal:
    """`step` is the highest that its decoder has learnt from."""
    reason = "Free speech has no score, and only cued trials keep the decoder up to date."
    return Proposal(step, f"cue some more {step}.", reason)


def protocol_for(step: Step, phonemes: Collection[str]) -> dict[str, Any]:
    """The settings that begin a step, with a voice that has these phonemes."""
    if step == "consonants":
        return {"phonemes": [phoneme for phoneme in _CONSONANTS if phoneme in phonemes]}
    return {"kind": step}


def _phoneme_advice(step: Step, shows: Verdict) -> str:
    if shows == "leak":
        return STOP_THE_LEAK
    if shows in DOUBTS:
        return f"record the {step} anew, in a shuffled order."
    return f"repeat the {step}{'' if shows == 'too few' else ', after a check of the signals'}."
