"""Building a voice from a corpus: align, analyse, measure the targets, fit and score the models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bci_synth.synthesis.mapper import Mapper
from bci_synth.synthesis.voice import Voice
from bci_synth.voices import mapper_training as training
from bci_synth.voices.holdout import matching, set_aside
from bci_synth.voices.notes import build_notes, too_rare
from bci_synth.voices.speech_training import fit_speech_model, text_distortion_db
from corpora.acoustics.analysis import WINDOW_S, alpha_for_rate, mel_cepstral_distortion
from corpora.acoustics.frames import analyse_corpus
from corpora.acoustics.speech_likeness import is_speech, is_steady
from corpora.acoustics.targets import Frames, Targets, measure_targets
from corpora.alignment.aligner import Alignment, align
from corpora.alignment.pieces import cut_at_pauses
from corpora.clock import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.phonetics.phonemes import THESIS_PHONEMES, inventory, normalise_phoneme
from corpora.phonetics.pronunciation import Word, read_aloud
from corpora.phonetics.text_notes import notes_on_texts
from corpora.progress import Progress, no_progress
from corpora.readers.corpus import Corpus, describe_skipped

_MIN_SPEECH_FRAMES = 10
_DEFAULT_F0_HZ = 120.0  # for a corpus with nothing voiced


@dataclass(frozen=True, eq=False)
class VoiceBuild:
    """A voice, and what is known of its quality."""

    voice: Voice
    corpus: Corpus  # with its long items in pieces, and every item that was skipped on the way
    alignment: Alignment  # of the items that had a text and no labels
    targets: Targets
    trained_on: list[Frames]
    held_out: list[Frames]
    mcd_db: dict[str, float]  # of the mapper, the linear map, the mean and text, on `held_out`
    too_rare: dict[str, int]  # the counts of those phonemes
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
            "speech_s": _speech_s(items),
            "aligned_items": len(self.alignment.segments),
            "held_out": [item.name for item in self.held_out],
            "mcd_db": self.mcd_db,
            "phoneme_counts": dict(zip(voice.phonemes, self.targets.counts, strict=True)),
            "too_rare": self.too_rare,
            "f0_hz": voice.f0_hz,
            "has_articulation": voice.has_articulation,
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
    window_s: float = WINDOW_S,
) -> VoiceBuild:
    """Build a voice with the `phonemes` given, or else all that the corpus has.

    Items whose names match a `holdout` glob, or else a tenth of them, only score it.
    """
    normalised = (normalise_phoneme(label, language=corpus.language) for label in phonemes)
    wanted = list(dict.fromkeys(normalised))
    named = matching(corpus.items, holdout)
    corpus, alignment = _with_labels(_only_speech(corpus), progress)
    corpus, words, named = _in_pieces(corpus, named)
    corpus, items = _analysed(corpus, window_s, progress)

    texts = {item.name: item.text for item in corpus.items}
    named = named or set_aside(items, texts)
    trained_on = [item for item in items if item.name not in named]
    held_out = [item for item in items if item.name in named]
    if not trained_on or not held_out:
        raise InputError(
            "A voice needs at least two usable items, one to learn from and one to be scored on. "
            f"Add items, or change --holdout.{describe_skipped(corpus.skipped)}"
        )
    order = THESIS_PHONEMES if corpus.language == "fr" else ()
    every = list(dict.fromkeys(order + inventory(corpus.language)))
    targets = measure_targets(trained_on, wanted or every)
    notes = build_notes(corpus, alignment, targets, wanted or every, _speech_s(trained_on))
    if alignment.segments:
        notes += notes_on_texts(list(texts.values()), corpus.language, "check --language")

    mapper = training.mean_mapper(trained_on)
    held_mel = np.concatenate([item.mel[item.speech] for item in held_out])
    mcd_db = {"mean": mel_cepstral_distortion(held_mel, mapper.linear[-1])}
    if corpus.articulator_names:
        mapper, scores_db = _fit_mapper(trained_on, held_out, texts, targets, notes, progress)
        mcd_db = scores_db | mcd_db
        if mcd_db["mapper"] >= mcd_db["mean"]:
            notes.append(
                "The mapper does no better than ignoring the coils. Check that the items are of "
                "one speaker and one placing of the coils, and that EMA and audio are in step."
            )
    elif not targets.phonemes:
        raise InputError(
            "The corpus has no coil positions, and none of the phonemes wanted. Check its texts "
            "or labels, --language and --phonemes."
        )

    pitches_hz = np.concatenate([x.f0_hz[x.speech & (x.f0_hz > 0)] for x in trained_on])
    f0_hz = round(float(np.median(pitches_hz)), 1) if len(pitches_hz) else _DEFAULT_F0_HZ
    model = None
    if targets.phonemes:
        model = fit_speech_model(trained_on, words, corpus.language, f0_hz, progress)
        if labelled := [item for item in held_out if item.segments]:
            mcd_db["text"] = text_distortion_db(model, labelled, words, corpus.language)
    voice = Voice(
        name=corpus.name,
        language=corpus.language,
        credit=corpus.credit,
        licence=corpus.licence,
        synthetic=corpus.synthetic,
        rate_hz=corpus.rate_hz,
        alpha=alpha_for_rate(corpus.rate_hz),
        f0_hz=f0_hz,
        phonemes=targets.phonemes,
        articulator_names=corpus.articulator_names,
        articulatory=targets.positions,
        mel=targets.mel,
        voicing=targets.voicing,
        mapper=mapper,
        speech_model=model,
    )
    rare = too_rare(targets, wanted or every)
    return VoiceBuild(voice, corpus, alignment, targets, trained_on, held_out, mcd_db, rare, notes)


def _speech_s(items: Sequence[Frames]) -> float:
    return sum(item.speech.sum() for item in items) / FRAME_RATE_HZ


def _only_speech(corpus: Corpus) -> Corpus:
    """The aligner would fit a text to any sound, so the items without speech are skipped first."""
    without = {
        item.name: "its audio is not speech, but steady noise or a tone."
        for item in corpus.items
        # A text of one word may be a held vowel, which is steady too.
        if len(item.text.split()) > 1 and is_steady(item.audio, corpus.rate_hz)
    }
    items = [item for item in corpus.items if item.name not in without]
    if not items or not is_speech([item.audio for item in items], corpus.rate_hz):
        raise InputError(
            f"The audio of {corpus.name} is not speech: its spectrum hardly changes, as in hiss, "
            "hum or beeps. Listen to it, and check which input was recorded."
        )
    return replace(corpus, items=items, skipped=corpus.skipped | without)


def _in_pieces(corpus: Corpus, named: set[str]) -> tuple[Corpus, dict[str, list[Word]], set[str]]:
    """The corpus with its long items cut, each item's words, and the `named` items' pieces."""
    items, words, named_pieces = [], {}, set()
    for item in corpus.items:
        try:
            whole = read_aloud(item.text, corpus.language)
        except InputError:  # the item has labels, or it would have been skipped; they will do
            whole = []
        for piece, own in cut_at_pauses(item, whole, corpus.rate_hz, corpus.language):
            items.append(piece)
            words[piece.name] = own
            if item.name in named:
                named_pieces.add(piece.name)
    return replace(corpus, items=items), words, named_pieces


def _analysed(corpus: Corpus, window_s: float, progress: Progress) -> tuple[Corpus, list[Frames]]:
    """The frames of the items that have speech. The others join the corpus's `skipped`."""
    items = analyse_corpus(corpus, window_s, progress)
    too_short = [item.name for item in items if item.speech.sum() < _MIN_SPEECH_FRAMES]
    empty = dict.fromkeys(too_short, "it has under 0.1 s of speech.")
    kept = [item for item in items if item.name not in empty]
    return replace(corpus, skipped=corpus.skipped | empty), kept


def _fit_mapper(
    trained_on: list[Frames],
    held_out: list[Frames],
    texts: dict[str, str],
    targets: Targets,
    notes: list[str],
    progress: Progress,
) -> tuple[Mapper, dict[str, float]]:
    """The mapper, with its own and the linear map's MCD. It may add to `notes`."""
    checked = set_aside(trained_on, texts, keep_phonemes=False) if len(trained_on) > 2 else set()
    fitting = [item for item in trained_on if item.name not in checked]
    validation = [item for item in trained_on if item.name in checked]
    linear = training.fit_linear(fitting, validation)
    mapper = training.anchor(training.fit_network(linear, fitting, validation, progress), targets)
    score_db = partial(training.distortion_db, items=held_out)
    if score_db(mapper) > score_db(linear):
        notes.append(
            f"The network scored {score_db(mapper):.2f} dB, worse than the linear map, so the "
            "voice uses the linear map. More items would help."
        )
        mapper = min(training.anchor(linear, targets), linear, key=score_db)
    return mapper, {"mapper": score_db(mapper), "linear": score_db(linear)}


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
