"""What the user should know before trusting a voice."""

from collections.abc import Sequence

from corpora.acoustics.frames import unknown_labels
from corpora.acoustics.targets import Targets
from corpora.alignment.aligner import NOISE, Alignment
from corpora.phonetics.phonemes import example_word, is_vowel
from corpora.readers.corpus import NOT_STATED, Corpus

_FEW_INSTANCES = 5  # for a held target
_FEW_FOR_TEXT = 20  # for a phoneme in all its contexts
_LITTLE_SPEECH_S = 300
_BREATHY = 0.75  # voicing halfway from a vowel's to a voiced fricative's


def too_rare(targets: Targets, expected: Sequence[str]) -> dict[str, int]:
    """The counts of the phonemes that there are too few of to say text well, the absent too."""
    counts = dict.fromkeys(expected, 0) | dict(zip(targets.phonemes, targets.counts, strict=True))
    return {phoneme: int(count) for phoneme, count in counts.items() if count < _FEW_FOR_TEXT}


def build_notes(
    corpus: Corpus, alignment: Alignment, targets: Targets, expected: Sequence[str], speech_s: float
) -> list[str]:
    notes = list(corpus.notes)
    if not targets.phonemes:
        notes.append(
            "The voice has no phoneme targets, so it can speak an EMA file but cannot run a "
            "session. Add transcription.txt or label files to the corpus."
        )
    elif missing := [phoneme for phoneme in expected if phoneme not in targets.phonemes]:
        notes.append(f"The items learnt from have no {' '.join(missing)}.")
    counts = zip(targets.phonemes, targets.counts, strict=True)
    if rare := [phoneme for phoneme, count in counts if count < _FEW_INSTANCES]:
        notes.append(f"These targets rest on under {_FEW_INSTANCES} instances: {' '.join(rare)}.")
    if targets.phonemes and (scarce := too_rare(targets, expected)):
        listed = (f"{x} as in {example_word(x, corpus.language)} ({n})" for x, n in scarce.items())
        notes.append(
            f"Too rare to say text well, with under {_FEW_FOR_TEXT} instances: "
            f"{', '.join(listed)}. Record more words with these sounds."
        )
    if targets.phonemes and speech_s < _LITTLE_SPEECH_S:
        notes.append(f"With only {speech_s:.0f} s of speech to learn from, text may be unclear.")
    voicing = zip(targets.phonemes, targets.voicing, strict=True)
    if breathy := [phoneme for phoneme, value in voicing if is_vowel(phoneme) and value < _BREATHY]:
        notes.append(
            f"These vowels are noisy above 2.5 kHz, so they will sound breathy: {' '.join(breathy)}"
            ". Listen for hiss in the corpus's audio."
        )
    if targets.phonemes and (bare := sum(not item.segments for item in corpus.items)):
        notes.append(f"Items with neither labels nor a text, used for the mapper only: {bare}.")
    if unknown := unknown_labels(corpus):
        notes.append(
            f"These labels are not phonemes of the language {corpus.language!r} and have no "
            f"target: {' '.join(label for label, _ in unknown.most_common(20))}."
        )
    if alignment.doubtful:
        notes.append(f"The text fits the sound badly in: {', '.join(alignment.doubtful[:10])}.")
    for name, segments in alignment.segments.items():
        if strays := [x for x in segments if x.label == NOISE]:
            notes.append(
                f"Left out of {name}, as it does not fit the text: "
                f"{sum(x.end_s - x.start_s for x in strays):.0f} s, marked {NOISE} in its TextGrid."
            )
    if NOT_STATED in (corpus.credit, corpus.licence):
        notes.append("The corpus's credit or licence is not stated. Give --credit and --licence.")
    return notes
