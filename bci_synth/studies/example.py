"""Simulated files to try each study on."""

from pathlib import Path

from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.speech import SimulatedSpeech, simulate_speech
from bci_synth.simulation.speech_files import write_speech
from bci_synth.simulation.speech_script import make_script
from corpora.errors import InputError
from corpora.extras import import_extra

# Each study's task, and the options that give it the example's files.
EXAMPLES = {
    "formants": ("syllables", ("phones", "microphone")),
    "reconstruct": ("words", ("events", "microphone")),
    "phonemes": ("sentences", ("phones",)),
    "utterances": ("dialogue", ("phones", "events", "context")),
    "spikes": ("repetitions", ("phones", "events")),
}
FILES = {
    "phones": "phones.TextGrid",
    "microphone": "audio.wav",
    "events": "events.tsv",
    "context": "context.tsv",
}
_MOST_BYTES = 4e9


def write_example(
    study: str,
    *,
    duration_s: float = 300.0,
    channels: int | None = None,
    strength: float = 1.0,
    seed: int = 0,
    out: Path | str | None = None,
) -> Path:
    """Write a simulated recording, with its sound and labels, to try a study on.

    Parameters
    ----------
    study : str
        "formants", "reconstruct", "phonemes", "utterances" or "spikes".
    duration_s : float
        From 10 to 3600.
    channels : int, optional
        By default 64 of ECoG, or for "spikes" 24 microelectrodes.
    strength : float
        Scales the cortex's response to speech, up to 5. At 0 there is nothing to decode.
    seed : int
        Of the participant and of what is said.
    out : path, optional
        A new or empty folder. By default a dated one in results/.

    Returns
    -------
    Path
        The folder, with recording.nwb, audio.wav, phones.TextGrid and events.tsv.

    Examples
    --------
    >>> folder = write_example("formants", duration_s=10, channels=4, out="example")
    >>> (folder / "recording.nwb").is_file()
    True
    """
    import_extra("pynwb", "formats")  # missed now, rather than after the work
    speech = simulate_example(study, duration_s, channels, strength, seed)
    folder = make_output_folder(out, f"example_{study}")
    write_speech(speech, folder)
    summary = {"simulated": True, "study": study, "strength": strength, "seed": seed}
    write_summary(folder, summary | {"duration_s": speech.script.duration_s})
    return folder


def simulate_example(
    study: str, duration_s: float, channels: int | None, strength: float, seed: int
) -> SimulatedSpeech:
    if study not in EXAMPLES:
        raise InputError(f"There is no study {study!r}. Choose one of: {', '.join(EXAMPLES)}.")
    is_micro = study == "spikes"
    if channels is None:
        channels = 24 if is_micro else 64
    rate_hz = 20_000 if is_micro else 1000
    if not (10 <= duration_s <= 3600 and 4 <= channels <= 256 and 0 <= strength <= 5 and seed >= 0):
        raise InputError(
            "An example has 10 to 3600 s, 4 to 256 channels, a strength from 0 to 5, "
            "and a seed of 0 or more."
        )
    if 2 * duration_s * rate_hz * channels > _MOST_BYTES:
        raise InputError("That example would take over 4 GB. Ask for less time or fewer channels.")
    settings = SimulatorSettings(
        seed=seed,
        ecog_channels=0 if is_micro else channels,
        ecog_rate_hz=1000,
        micro_channels=channels if is_micro else 0,
        micro_rate_hz=20_000,
        tuning=strength,
        activation=strength,
    )
    return simulate_speech(make_script(EXAMPLES[study][0], duration_s, seed), settings)
