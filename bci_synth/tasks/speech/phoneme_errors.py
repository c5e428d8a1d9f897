"""How many phonemes of a cued text are wrong in the sound that a decoder made for it."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

from bci_synth.core.model import Matrix
from bci_synth.decoding.network.babble import babble
from bci_synth.decoding.targets import TargetSpace, is_audible
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.speech.aligner import align_with_microphone
from bci_synth.tasks.speech.spoken_trial import SpokenTrial
from calibration.pairing import Example
from calibration.phoneme_recogniser import PhonemeRecogniser

_BABBLE_MINUTES = 6
_MOST_EXAMPLES = 150


def count_phoneme_errors(
    said: Sequence[tuple[str, Matrix]],
    voice: Voice,
    language: str | None,
    examples: Sequence[Example] = (),
) -> NDArray[np.intp]:
    """(trials, 2): the errors and the phonemes of each text, which is given with its sound.

    The recogniser learns from the speaker that the decoder aims at: the microphone of these
    `examples`, or else the voice. It never learns from a decoder's output.
    """
    if not said:
        return np.zeros((0, 2), np.intp)
    space = TargetSpace(voice, "mel", prosody=True)
    recogniser, counts = PhonemeRecogniser(_clean_speech(space, language, examples)), []
    templates = [space.template(text, language) for text, _ in said]
    lasted = sum(np.count_nonzero(is_audible(sound)) for _, sound in said)
    slowness = lasted / max(sum(np.count_nonzero(is_audible(t.values)) for t in templates), 1)
    if any(example.trajectory is not None for example in examples):
        slowness = 1.0  # the recogniser has learnt this speaker's own pace
    for template, (_, sound) in zip(templates, said, strict=True):
        cued, heard = [phone.label for phone in template.phones], recogniser.hear(sound, slowness)
        counts.append((Levenshtein.distance(cued, heard), len(cued)))
    return np.array(counts)


def _clean_speech(
    space: TargetSpace, language: str | None, examples: Sequence[Example]
) -> Iterator[tuple[Matrix, NDArray[np.str_]]]:
    heard = [example for example in examples if example.trajectory is not None][-_MOST_EXAMPLES:]
    if not heard:
        texts = [example.trials[0].text for example in examples]
        points, phones = babble(space, texts, language, _BABBLE_MINUTES)
        yield points.astype(float), np.take(["", *space.voice.phonemes], phones)
        return
    trials = [SpokenTrial(e, space.template(e.trials[0].text, language), 0) for e in heard]
    align_with_microphone(trials)
    for trial in trials:
        labelled = trial.labelled(trial.clean, trial.spoken)
        yield labelled.targets[labelled.clean], labelled.phones[labelled.clean]
