"""`bci-synth voice say`: text, held phonemes or recorded movements, as a sound file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bci_synth.cli.options import OutOption, VoiceOption
from corpora.errors import InputError


def say(
    phonemes: Annotated[
        list[str] | None,
        typer.Argument(help="To hold, in IPA, SAMPA or ARPAbet; _ is a pause.", show_default="all"),
    ] = None,
    text: Annotated[
        str | None, typer.Option(help='Say this instead. Phonemes go in brackets: "[a s a]".')
    ] = None,
    ema: Annotated[
        Path | None, typer.Option(help="Speak this EMA file (.ema, .csv or .mat) instead.")
    ] = None,
    voice: VoiceOption = None,
    hold_s: Annotated[float, typer.Option(help="How long each held phoneme lasts.")] = 0.6,
    tempo: Annotated[float, typer.Option(help="The text's pace; 2 is twice as quick.")] = 1.0,
    language: Annotated[
        str | None,
        typer.Option(
            help="The text's language, such as nl. The voice uses its nearest sounds.",
            show_default="the voice's",
        ),
    ] = None,
    direct: Annotated[
        bool, typer.Option("--direct", help="Use the voice's MELs, not the mapper.")
    ] = False,
    listener: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FOLDER",
            help="Have a Whisper model, such as openai/whisper-base, recognise the text.",
        ),
    ] = None,
    out: OutOption = None,
) -> None:
    """Render text, phonemes, or an EMA file, to speech.wav."""
    import soundfile

    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.synthesis.voice import load_voice
    from bci_synth.voices.listener import Listener
    from bci_synth.voices.say import read_movement, render, say_movement, say_phonemes
    from bci_synth.voices.sentences import Saying
    from corpora.phonetics.text_notes import notes_on_texts

    speaker = load_voice(voice)
    if text is not None and (phonemes or ema):
        raise InputError('Give --text in quotes, with no phonemes or --ema: --text "Good morning"')
    if text is None and (tempo != 1 or language or listener):
        raise InputError("--tempo, --language and --listener go with --text.")
    if ema and (phonemes or direct):
        raise InputError("--ema speaks a file through the mapper. Give no phonemes or --direct.")
    if not 0.05 <= hold_s <= 60:
        raise InputError(f"--hold-s must be between 0.05 and 60, not {hold_s:g}.")

    said: dict[str, Any] = {"phonemes": [], "ema": ema}
    if text is not None:
        trajectory = speaker.trajectory(text, tempo=tempo, language=language)
        sound = render(speaker, trajectory, direct=direct)
        said |= {
            "text": text,
            "phonemes": [phone.label for phone in trajectory.phones],
            "words": [word._asdict() for word in trajectory.words],
            "notes": notes_on_texts([text], language or speaker.language, "give --language {}"),
        }
        for note in said["notes"]:
            print(f"Note: {note}")
        if listener not in (None, "none"):
            spoken = language or speaker.language
            heard = Listener(listener).hear(sound, speaker.rate_hz, spoken)
            said["recogniser"] = Saying([text], [sound], spoken, listener, [heard]).summary()
            print(f"A recogniser, {listener}, hears: {heard}")
    elif ema:
        sound = say_movement(speaker, read_movement(ema, speaker))
    elif labels := split_phonemes(phonemes or []) or list(speaker.phonemes):
        sound, said["phonemes"] = say_phonemes(speaker, labels, hold_s, direct=direct), labels
    else:
        raise InputError(f"The voice {speaker.name!r} has no phonemes. Give it an --ema file.")
    folder = make_output_folder(out, "say")
    soundfile.write(folder / "speech.wav", sound, speaker.rate_hz)
    about = {key: getattr(speaker, key) for key in ("name", "synthetic", "credit", "licence")}
    write_summary(folder, about | said | {"duration_s": len(sound) / speaker.rate_hz})
    print(f"Wrote {folder / 'speech.wav'}{' (a synthetic voice)' if speaker.synthetic else ''}")


def split_phonemes(arguments: list[str]) -> list[str]:
    return " ".join(arguments).replace(",", " ").split()
