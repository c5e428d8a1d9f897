"""Simulated running speech as the ordinary files that a lab would have."""

from datetime import UTC, datetime
from pathlib import Path

import soundfile

from bci_synth.simulation.simulator import grid_positions
from bci_synth.simulation.speech import STEP_UV, SimulatedSpeech
from bci_synth.simulation.speech_script import ANSWERS, Script
from corpora.extras import import_extra
from corpora.readers.labels import write_textgrid
from corpora.tables import write_table


def write_speech(speech: SimulatedSpeech, folder: Path) -> None:
    """Write recording.nwb and audio.wav, and the labels."""
    _write_nwb(speech, folder / "recording.nwb")
    soundfile.write(folder / "audio.wav", speech.sound, speech.sound_rate_hz, "PCM_16")
    write_labels(speech.script, folder)


def write_labels(script: Script, folder: Path) -> None:
    """Write phones.TextGrid, events.tsv and, for a dialogue, context.tsv."""
    write_textgrid(folder / "phones.TextGrid", script.phones)
    write_table(
        folder / "events.tsv",
        ("onset", "duration", "trial_type", "condition"),
        [(start, round(end - start, 2), *names) for start, end, *names in script.utterances],
    )
    if script.utterances[0].label in ANSWERS:
        pairs = [(question, answer) for question, valid in ANSWERS.items() for answer in valid]
        write_table(folder / "context.tsv", ("question", "answer"), pairs)


def _write_nwb(speech: SimulatedSpeech, path: Path) -> None:
    pynwb, info = import_extra("pynwb", "formats"), speech.info
    file = pynwb.NWBFile(
        "A simulated participant in running speech",
        "simulated",
        datetime.now(UTC),
        keywords=["simulated"],  # which makes every result say so
    )
    device = file.create_device("simulator")
    group = file.create_electrode_group(info.name, "simulated", "none", device)
    file.add_electrode_column("label", "The channel's name")
    file.add_electrode_column("kind", "ecog or micro")
    positions_mm = grid_positions(info)
    for name, kind in zip(info.channels, info.kinds, strict=True):
        place = dict(zip(("rel_x", "rel_y", "rel_z"), positions_mm.get(name, ()), strict=False))
        file.add_electrode(group=group, location="none", label=name, kind=kind, **place)
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name=info.name,
            data=speech.steps,
            electrodes=file.create_electrode_table_region(list(range(len(info.channels))), "all"),
            conversion=STEP_UV * 1e-6,
            rate=float(info.rate_hz),
        )
    )
    with pynwb.NWBHDF5IO(path, "w") as output:
        output.write(file)
