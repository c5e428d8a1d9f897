"""`bci-synth voice`: fetch a corpus, align it, build a voice from it, and listen to one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bci_synth.cli.display import as_typed, progress_bars
from bci_synth.cli.options import OutOption
from bci_synth.cli.voice_say import say, split_phonemes
from bci_synth.core.wording import counted
from corpora.errors import InputError

if TYPE_CHECKING:
    from corpora.alignment.aligner import Alignment
    from corpora.readers.corpus import Corpus

app = typer.Typer(
    help="Build a voice from recordings or an EMA corpus, and listen to it.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_WINDOW_S, _CRISP_WINDOW_S = 0.05, 0.025


PublicCorpus = Literal["by2014"]
Language = Literal["fr", "en"]
BuiltIn = Literal["english", "french"]
CorpusArgument = Annotated[
    Path, typer.Argument(metavar="CORPUS", help="A folder, a zip, or one recording.")
]
LanguageOption = Annotated[
    Language | None, typer.Option(help="The corpus's language.", show_default="recognised")
]
ListenerOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FOLDER|none",
        help="The Whisper model that says which words it hears (the `listener` extra).",
        show_default="openai/whisper-base, if the extra is installed",
    ),
]


@app.command()
def fetch(
    corpus: Annotated[PublicCorpus, typer.Argument(case_sensitive=False)], out: OutOption = None
) -> None:
    """Download a public corpus. If you have its zip already, give that to `voice build`."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from corpora.readers import by2014

    folder = make_output_folder(out, corpus)
    print(f"{by2014.CREDIT}\nLicence: {by2014.LICENCE}. A voice built from it has the same one.")
    with progress_bars() as progress:
        archive = by2014.fetch_by2014(folder, progress)
    write_summary(folder, {"archive": archive, "credit": by2014.CREDIT, "licence": by2014.LICENCE})
    print(f"The checksum is right. Next: bci-synth voice build {as_typed(archive)}")


@app.command()
def align(corpus: CorpusArgument, language: LanguageOption = None, out: OutOption = None) -> None:
    """Find the phonemes of its text in each recording, and write NAME.TextGrid."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.voices.build import align_corpus
    from corpora.readers.corpus import describe_skipped, read_corpus

    with progress_bars() as progress:
        read = read_corpus(corpus, language=language, with_ema=False, progress=progress)
        textless = {x.name: "it has no text." for x in read.items if not x.text}
        if len(textless) == len(read.items):
            raise InputError(
                f"{corpus} has no text for its items. It needs NAME.txt files, or a "
                f"transcription.txt with lines like: {read.items[0].name}<TAB>what is said"
            )
        folder = make_output_folder(out, "align")
        alignment = align_corpus(read, progress)
    skipped = read.skipped | textless | alignment.failed
    if not alignment.segments:
        raise InputError(f"No item could be aligned.{describe_skipped(alignment.failed)}")
    _write_textgrids(alignment, folder)
    counts = {"aligned_items": len(alignment.segments), "skipped": skipped}
    about = {"language": read.language, "synthetic": read.synthetic}
    write_summary(folder, about | counts | {"doubtful_alignments": alignment.doubtful})
    print(f"Aligned {counted(len(alignment.segments), 'item')} (language: {read.language}).")
    if skipped:
        print(f"Skipped:{describe_skipped(skipped)}")
    if alignment.doubtful:
        print(f"The text fits the sound badly in: {', '.join(alignment.doubtful)}")
    print(f'Correct the TextGrids in Praat if need be, then build with --labels "{folder}"')


@app.command()
def build(
    corpus: CorpusArgument,
    holdout: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GLOB",
            help="Items to score the voice on, and not learn from. Repeatable.",
            show_default="a tenth",
        ),
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(help="A folder of label files, such as corrected TextGrids.")
    ] = None,
    phonemes: Annotated[
        str | None,
        typer.Option(help='The phonemes to keep: "a i u", or "thesis".', show_default="all"),
    ] = None,
    language: LanguageOption = None,
    rate_hz: Annotated[int, typer.Option(min=8000, max=48000, help="The voice's rate.")] = 16000,
    window_s: Annotated[
        float, typer.Option(help="The MELs' window. A shorter one keeps stops crisper.")
    ] = _WINDOW_S,
    name: Annotated[str | None, typer.Option(help="The voice's name.")] = None,
    credit: Annotated[str | None, typer.Option(help="Who made the corpus.")] = None,
    licence: Annotated[str | None, typer.Option(help="The corpus's licence.")] = None,
    listener: ListenerOption = None,
    out: OutOption = None,
) -> None:
    """Build a voice from audio with text, from BY2014, or from EMA in CSV or MVIEW files."""
    from bci_synth.core.outputs import make_output_folder, refuse_used_folder
    from corpora.phonetics.phonemes import THESIS_PHONEMES
    from corpora.readers.corpus import read_corpus

    refuse_used_folder(out)
    if not 0.02 <= window_s <= 0.1:
        raise InputError(f"--window-s must be between 0.02 and 0.1, not {window_s:g}.")
    kept = THESIS_PHONEMES if phonemes == "thesis" else split_phonemes([phonemes or ""])
    with progress_bars() as progress:
        read = read_corpus(
            corpus, rate_hz=rate_hz, language=language, labels=labels, progress=progress
        )
    read = replace(
        read, name=name or read.name, credit=credit or read.credit, licence=licence or read.licence
    )
    _build_into(make_output_folder(out, "voice"), read, listener, window_s, holdout or (), kept)


@app.command()
def rebuild(name: BuiltIn, listener: ListenerOption = None, out: OutOption = None) -> None:
    """Synthesize a built-in voice's corpus and build the voice (the `synthetic` extra)."""
    from bci_synth.core.outputs import make_output_folder
    from corpora.extras import import_extra
    from corpora.readers.corpus import read_corpus
    from corpora.synthetic import pico, piper, writer

    import_extra("vocaltractlab_cython", "synthetic")
    if name == "english":
        import_extra("piper", "synthetic")
    else:
        pico.require_pico()
    folder = make_output_folder(out, name)
    corpus, labels, window_s = folder / "corpus", None, _WINDOW_S
    with progress_bars() as progress:
        if name == "english":
            piper.write_english_corpus(corpus, progress)
        else:
            writer.write_french_corpus(corpus, progress=progress)
            labels, window_s = corpus / "true_labels", _CRISP_WINDOW_S
        read = read_corpus(corpus, labels=labels, progress=progress)
    _build_into(folder, read, listener, window_s, built_in=name)


@app.command("make-corpus")
def make_corpus(
    items: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many.", show_default="all")
    ] = None,
    out: OutOption = None,
) -> None:
    """Synthesize the default voice's corpus with VocalTractLab (the `synthetic` extra)."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from corpora.extras import import_extra
    from corpora.synthetic import writer

    import_extra("vocaltractlab_cython", "synthetic")
    folder = make_output_folder(out, "corpus")
    with progress_bars() as progress:
        written = writer.write_default_corpus(folder, items, progress)
    write_summary(folder, {"synthetic": True, "items": written})
    print(f"Wrote {written} synthetic items. Next: bci-synth voice build {as_typed(folder)}")


app.command()(say)


def _build_into(
    folder: Path,
    corpus: "Corpus",
    listener: str | None,
    window_s: float,
    holdout: Sequence[str] = (),
    phonemes: Sequence[str] = (),
    *,
    built_in: str | None = None,
) -> None:
    from bci_synth.core.outputs import write_summary
    from bci_synth.synthesis.voice import save_voice
    from bci_synth.voices.build import build_voice
    from bci_synth.voices.clear_speech import make_clearer
    from bci_synth.voices.mimed_articulation import with_articulation
    from bci_synth.voices.report import write_voice_report
    from bci_synth.voices.sentences import try_voice
    from corpora.readers.corpus import describe_skipped
    from corpora.synthetic.script import english_texts

    with progress_bars() as progress:
        built = build_voice(corpus, holdout, phonemes, progress, window_s)
        if built_in == "french":
            built = make_clearer(built, progress)
        voice = built.voice
        if built_in == "english":
            voice = with_articulation(voice, english_texts(), progress)
        save_voice(voice, folder)
        _write_textgrids(built.alignment, folder / "labels")
        saying = try_voice(voice, listener, progress)
    built.notes.extend(saying.notes)
    heard = saying.summary()
    summary = built.summary() | {"recogniser": heard, "has_articulation": voice.has_articulation}
    write_summary(folder, summary)
    report = write_voice_report(built, saying, folder)

    print(
        f"{voice.name}{' (a synthetic speaker)' if voice.synthetic else ''}: "
        f"{len(voice.phonemes)} phonemes from {summary['items']} items, "
        f"{summary['speech_s']:.0f} s of speech (language: {voice.language}, "
        f"pitch: {voice.f0_hz:.0f} Hz{'' if voice.has_articulation else ', MELs only'})."
    )
    print("Held-out MCD: " + ", ".join(f"{key} {db:.2f} dB" for key, db in built.mcd_db.items()))
    if heard:
        print(f"A recogniser, {heard['model']}, gets {heard['words_heard']:.0%} of its words.")
    print(f"Credit: {voice.credit}\nLicence: {voice.licence}")
    for note in built.notes:
        print(f"Note: {note}")
    if built.corpus.skipped:
        print(f"Skipped:{describe_skipped(built.corpus.skipped)}")
    print(f"Report: {report}")
    if voice.phonemes:
        print(f"Use it with: bci-synth run --voice {as_typed(folder)}")


def _write_textgrids(alignment: "Alignment", folder: Path) -> None:
    from corpora.readers.labels import write_textgrid

    for name, segments in alignment.segments.items():
        folder.mkdir(exist_ok=True)
        write_textgrid(folder / f"{name}.TextGrid", segments)
