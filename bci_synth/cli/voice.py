"""`bci-synth voice`: fetch a corpus, align it, build a voice from it, and listen to one."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_synth.cli.display import progress_bars
from bci_synth.cli.options import OutOption, VoiceOption
from corpora.errors import InputError

if TYPE_CHECKING:
    from corpora.alignment import Alignment

app = typer.Typer(
    help="Build a voice from an EMA corpus, and listen to it.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


class PublicCorpus(StrEnum):
    by2014 = "by2014"


class Language(StrEnum):
    fr = "fr"
    en = "en"


CorpusArgument = Annotated[Path, typer.Argument(metavar="CORPUS", help="A folder or a zip.")]
LanguageOption = Annotated[
    Language | None, typer.Option(help="The corpus's language.", show_default="recognised")
]


@app.command()
def fetch(
    corpus: Annotated[PublicCorpus, typer.Argument(case_sensitive=False)], out: OutOption = None
) -> None:
    """Download a public corpus. If you have its zip already, give that to `voice build`."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from corpora import by2014

    folder = make_output_folder(out, corpus)
    print(f"{by2014.CREDIT}\nLicence: {by2014.LICENCE}. A voice built from it has the same one.")
    with progress_bars() as progress:
        archive = by2014.fetch_by2014(folder, progress)
    write_summary(folder, {"archive": archive, "credit": by2014.CREDIT, "licence": by2014.LICENCE})
    print(f'The checksum is right. Next: bci-synth voice build "{archive}"')


@app.command()
def align(corpus: CorpusArgument, language: LanguageOption = None, out: OutOption = None) -> None:
    """Find the phonemes of transcription.txt in each NAME.wav, and write NAME.TextGrid."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.voices.build import align_corpus
    from corpora.corpus import describe_skipped, read_corpus

    with progress_bars() as progress:
        read = read_corpus(corpus, language=language, with_ema=False, progress=progress)
        textless = {
            x.name: "it has no line in transcription.txt." for x in read.items if not x.text
        }
        if len(textless) == len(read.items):
            raise InputError(
                f"{corpus} has no text for its items. It needs a transcription.txt with lines "
                f"like: {read.items[0].name}<TAB>what is said"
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
    print(f"Aligned {len(alignment.segments)} items (language: {read.language}).")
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
            help="Items to score the mapper on, and not learn from. Repeatable.",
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
    name: Annotated[str | None, typer.Option(help="The voice's name.")] = None,
    credit: Annotated[str | None, typer.Option(help="Who made the corpus.")] = None,
    licence: Annotated[str | None, typer.Option(help="The corpus's licence.")] = None,
    out: OutOption = None,
) -> None:
    """Build a voice from BY2014, from NAME.wav with NAME.csv, or from MVIEW .mat files."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.synthesis.voice import save_voice
    from bci_synth.voices.build import build_voice
    from bci_synth.voices.report import write_voice_report
    from corpora.corpus import describe_skipped, read_corpus
    from corpora.phonemes import THESIS_PHONEMES

    kept = THESIS_PHONEMES if phonemes == "thesis" else _words([phonemes or ""])
    with progress_bars() as progress:
        read = read_corpus(
            corpus, rate_hz=rate_hz, language=language, labels=labels, progress=progress
        )
        read = replace(
            read,
            name=name or read.name,
            credit=credit or read.credit,
            licence=licence or read.licence,
        )
        folder = make_output_folder(out, "voice")
        built = build_voice(read, holdout or (), kept, progress)
    save_voice(built.voice, folder)
    _write_textgrids(built.alignment, folder / "labels")
    summary = built.summary()
    write_summary(folder, summary)
    report = write_voice_report(built, folder)

    voice = built.voice
    print(
        f"{voice.name}{' (a synthetic speaker)' if voice.synthetic else ''}: "
        f"{len(voice.phonemes)} phonemes from {summary['items']} items, "
        f"{summary['speech_s']:.0f} s of speech (language: {voice.language})."
    )
    print("Held-out MCD: " + ", ".join(f"{key} {db:.2f} dB" for key, db in built.mcd_db.items()))
    print(f"Credit: {voice.credit}\nLicence: {voice.licence}")
    for note in built.notes:
        print(f"Note: {note}")
    if built.corpus.skipped:
        print(f"Skipped:{describe_skipped(built.corpus.skipped)}")
    print(f"Report: {report}")
    if voice.phonemes:
        print(f'Use it with: bci-synth run --voice "{folder}"')


@app.command()
def say(
    phonemes: Annotated[
        list[str] | None,
        typer.Argument(help="In IPA, SAMPA or ARPAbet; _ is a pause.", show_default="all"),
    ] = None,
    ema: Annotated[
        Path | None, typer.Option(help="Speak this EMA file (.ema, .csv or .mat) instead.")
    ] = None,
    voice: VoiceOption = None,
    hold_s: Annotated[float, typer.Option(help="How long each phoneme lasts.")] = 0.6,
    direct: Annotated[
        bool, typer.Option("--direct", help="Use the phonemes' MELs, not the mapper.")
    ] = False,
    out: OutOption = None,
) -> None:
    """Render phonemes, or an EMA file, to speech.wav."""
    import soundfile

    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.synthesis.voice import load_voice
    from bci_synth.voices.say import read_movement, say_movement, say_phonemes

    speaker = load_voice(voice)
    if ema and (phonemes or direct):
        raise InputError("--ema speaks a file through the mapper. Give no phonemes or --direct.")
    if not 0.05 <= hold_s <= 60:
        raise InputError(f"--hold-s must be between 0.05 and 60, not {hold_s:g}.")
    labels = [] if ema else _words(phonemes or []) or list(speaker.phonemes)
    if ema:
        sound = say_movement(speaker, read_movement(ema, speaker))
    elif labels:
        sound = say_phonemes(speaker, labels, hold_s, direct=direct)
    else:
        raise InputError(f"The voice {speaker.name!r} has no phonemes. Give it an --ema file.")
    folder = make_output_folder(out, "say")
    soundfile.write(folder / "speech.wav", sound, speaker.rate_hz)
    about = {key: getattr(speaker, key) for key in ("name", "synthetic", "credit", "licence")}
    said = {"phonemes": labels, "ema": ema, "duration_s": len(sound) / speaker.rate_hz}
    write_summary(folder, about | said)
    print(f"Wrote {folder / 'speech.wav'}{' (a synthetic voice)' if speaker.synthetic else ''}")


@app.command("make-corpus")
def make_corpus(
    items: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many.", show_default="all")
    ] = None,
    out: OutOption = None,
) -> None:
    """Synthesize the built-in voice's corpus with VocalTractLab (the `synthetic` extra)."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from corpora.extras import import_extra
    from corpora.synthetic.writer import write_synthetic_corpus

    import_extra("vocaltractlab_cython", "synthetic")
    folder = make_output_folder(out, "corpus")
    with progress_bars() as progress:
        written = write_synthetic_corpus(folder, items, progress)
    write_summary(folder, {"synthetic": True, "items": written})
    print(f'Wrote {written} synthetic items. Next: bci-synth voice build "{folder}"')


def _words(arguments: list[str]) -> list[str]:
    return " ".join(arguments).replace(",", " ").split()


def _write_textgrids(alignment: "Alignment", folder: Path) -> None:
    from corpora.labels import write_textgrid

    for name, segments in alignment.segments.items():
        folder.mkdir(exist_ok=True)
        write_textgrid(folder / f"{name}.TextGrid", segments)
