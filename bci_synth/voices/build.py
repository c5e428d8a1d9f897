"""Building a voice from a corpus: align, analyse, measure the targets, fit and score the mapper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from bci_synth.synthesis.voice import Voice
from bci_synth.voices import mapper_training as training
from corpora.alignment import Alignment, align
from corpora.analysis import alpha_for_rate, mel_cepstral_distortion
from corpora.clock import FRAME_RATE_HZ
from corpora.corpus import NOT_STATED, Corpus, Item, describe_skipped
from corpora.errors import InputError
from corpora.frames import analyse_corpus, unknown_labels
from corpora.phonemes import THESIS_PHONEMES, inventory, is_vowel, normalise_phoneme
from corpora.progress import Progress, no_progress
from corpora.targets import Frames, Targets, measure_targets

_HELD_OUT_SHARE = 0.1
_MIN_SPEECH_FRAMES = 10
_FEW_INSTANCES = 5
_BREATHY = 0.75  # voicing halfway from a vowel's to a voiced fricative's
_DEFAULT_F0_HZ = 120.0  # for a corpus with nothing voiced


@dataclass(frozen=True, eq=False)
class VoiceBuild:
    """A voice, and what is known of its quality."""

    voice: Voice
    corpus: Corpus  # with every item that was skipped on the way
    alignment: Alignment  # of the items that had a text and no labels
    targets: Targets
    trained_on: list[Frames]
    held_out: list[Frames]
    mcd_db: dict[str, float]  # of the mapper, the linear map and the mean, on `held_out`
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        voice, items = self.voice, self.trained_on + self.held_out
        return {
            "name": voice.name,
            "synthetic": voice.synthetic,
            "language": voice.language,
            "credit": voice.credit,
            "licence": voice.licence,
            "items": len(items),
            "speech_s": sum(item.speech.sum() for item in items) / FRAME_RATE_HZ,
            "aligned_items": len(self.alignment.segments),
            "held_out": [item.name for item in self.held_out],
            "mcd_db": self.mcd_db,
            "phoneme_counts": dict(zip(voice.phonemes, self.targets.counts, strict=True)),
            "skipped": self.corpus.skipped,
            "doubtful_alignments": self.alignment.doubtful,
            "notes": self.notes,
        }


def align_corpus(corpus: Corpus, progress: Progress = no_progress) -> Alignment:
    """Align every item that has a text."""
    sounds = {item.name: (item.audio, float(corpus.rate_hz)) for item in corpus.items}
    texts = {item.name: item.text for item in corpus.items if item.text}
    return align(sounds, texts, corpus.language, progress)


def build_voice(
    corpus: Corpus,
    holdout: Sequence[str] = (),
    phonemes: Sequence[str] = (),
    progress: Progress = no_progress,
) -> VoiceBuild:
    """Build a voice with the `phonemes` given, or else all that the corpus has.

    Items whose names match a `holdout` glob, or else a tenth of them, only score the mapper.
    """
    wanted = list(
        dict.fromkeys(normalise_phoneme(label, language=corpus.language) for label in phonemes)
    )
    named = _matching(corpus.items, holdout)
    corpus, alignment = _with_labels(corpus, progress)
    items = analyse_corpus(corpus, progress)
    empty = {
        x.name: "it has under 0.1 s of speech."
        for x in items
        if x.speech.sum() < _MIN_SPEECH_FRAMES
    }
    corpus = replace(corpus, skipped=corpus.skipped | empty)
    items = [item for item in items if item.name not in empty]

    texts = {item.name: item.text for item in corpus.items}
    named = named or _set_aside(items, texts)
    trained_on = [item for item in items if item.name not in named]
    held_out = [item for item in items if item.name in named]
    if not trained_on or not held_out:
        raise InputError(
            "A voice needs at least two usable items, one to learn from and one to be scored on. "
            f"Add items, or change --holdout.{describe_skipped(corpus.skipped)}"
        )
    order = THESIS_PHONEMES if corpus.language == "fr" else ()
    targets = measure_targets(
        trained_on, wanted or dict.fromkeys(order + inventory(corpus.language))
    )

    checked = _set_aside(trained_on, texts, keep_phonemes=False) if len(trained_on) > 2 else set()
    fitting = [item for item in trained_on if item.name not in checked]
    validation = [item for item in trained_on if item.name in checked]
    linear = training.fit_linear(fitting, validation)
    mapper = training.anchor(training.fit_network(linear, fitting, validation, progress), targets)

    mean_mel = training.speech_frames(linear.inputs, trained_on)[1].mean(axis=0)
    mcd_db = {
        "mapper": training.distortion_db(mapper, held_out),
        "linear": training.distortion_db(linear, held_out),
        "mean": mel_cepstral_distortion(
            training.speech_frames(linear.inputs, held_out)[1], mean_mel
        ),
    }
    notes = _notes(corpus, alignment, targets, wanted or order)
    if mcd_db["mapper"] > mcd_db["linear"]:
        notes.append(
            f"The network scored {mcd_db['mapper']:.2f} dB, worse than the linear map, so the "
            "voice uses the linear map. More items would help."
        )
        anchored = training.anchor(linear, targets)
        mapper = min(anchored, linear, key=lambda x: training.distortion_db(x, held_out))
        mcd_db["mapper"] = training.distortion_db(mapper, held_out)
    if mcd_db["mapper"] >= mcd_db["mean"]:
        notes.append(
            "The mapper does no better than ignoring the coils. Check that the items are of one "
            "speaker and one placing of the coils, and that EMA and audio are in step."
        )

    f0_hz = np.concatenate([item.f0_hz[item.speech & (item.f0_hz > 0)] for item in trained_on])
    voice = Voice(
        name=corpus.name,
        language=corpus.language,
        credit=corpus.credit,
        licence=corpus.licence,
        synthetic=corpus.synthetic,
        rate_hz=corpus.rate_hz,
        alpha=alpha_for_rate(corpus.rate_hz),
        f0_hz=round(float(np.median(f0_hz)), 1) if len(f0_hz) else _DEFAULT_F0_HZ,
        phonemes=targets.phonemes,
        articulator_names=corpus.articulator_names,
        articulatory=targets.positions,
        mel=targets.mel,
        voicing=targets.voicing,
        mapper=mapper,
    )
    return VoiceBuild(voice, corpus, alignment, targets, trained_on, held_out, mcd_db, notes)


def _matching(items: Sequence[Item], globs: Sequence[str]) -> set[str]:
    names = set()
    for glob in globs:
        matches = {item.name for item in items if fnmatchcase(item.name, glob)}
        if not matches:
            raise InputError(
                f"--holdout {glob!r} matches no item. Names have no folder or extension, "
                f"like {items[0].name!r}."
            )
        names |= matches
    if len(names) == len(items):
        raise InputError("--holdout matches every item. Leave some to learn from.")
    return names


def _with_labels(corpus: Corpus, progress: Progress) -> tuple[Corpus, Alignment]:
    """Align the items that have a text and no labels. Those with labels help train the models."""
    unlabelled = {item.name for item in corpus.items if item.text and not item.segments}
    if not unlabelled:
        return corpus, Alignment()
    whole = align_corpus(corpus, progress)
    alignment = Alignment(
        {name: found for name, found in whole.segments.items() if name in unlabelled},
        {name: reason for name, reason in whole.failed.items() if name in unlabelled},
        [name for name in whole.doubtful if name in unlabelled],
    )
    items = [
        replace(item, segments=alignment.segments.get(item.name, item.segments))
        for item in corpus.items
        if item.name not in alignment.failed
    ]
    if not items:
        raise InputError(f"No item could be aligned.{describe_skipped(alignment.failed)}")
    return replace(corpus, items=items, skipped=corpus.skipped | alignment.failed), alignment


def _set_aside(
    items: Sequence[Frames], texts: dict[str, str], *, keep_phonemes: bool = True
) -> set[str]:
    """A tenth of the items. Readings of one text stay together, or the score would flatter."""
    groups: dict[str, list[Frames]] = {}
    for item in items:
        groups.setdefault(texts[item.name] or item.name, []).append(item)
    parts = list(groups.values()) if len(groups) > 1 else [[item] for item in items]
    parts = [parts[index] for index in np.random.default_rng(0).permutation(len(parts))]
    sounds = [{segment.label for item in part for segment in item.segments} for part in parts]
    chosen: list[int] = []
    for index in range(len(parts)):
        if len(chosen) >= max(1, round(_HELD_OUT_SHARE * len(parts))):
            break
        others = (own for other, own in enumerate(sounds) if other not in (*chosen, index))
        if not keep_phonemes or sounds[index] <= set().union(*others):
            chosen.append(index)
    return {item.name for index in chosen or range(len(parts))[:1] for item in parts[index]}


def _notes(
    corpus: Corpus, alignment: Alignment, targets: Targets, expected: Sequence[str]
) -> list[str]:
    """What the user should know before trusting the voice."""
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
    if NOT_STATED in (corpus.credit, corpus.licence):
        notes.append("The corpus's credit or licence is not stated. Give --credit and --licence.")
    return notes
