"""Simulated vowels as a BrainVision file."""

from pathlib import Path

from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import Simulator
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trials import Trial

FIRST_SEED = 7000


def make_trials(phonemes, count, seed, trial_s=5.0, rest_s=1.0):
    order = shuffled_blocks(phonemes, -(-count // len(phonemes)), seed)[:count]
    return [Trial(rest_s + i * (trial_s + rest_s), trial_s, p) for i, p in enumerate(order)]


def write_brainvision(path: Path, trials: list[Trial], channels: int) -> None:
    settings = SimulatorSettings(seed=FIRST_SEED, ecog_channels=channels, micro_channels=0)
    simulator = Simulator(settings)
    with path.with_suffix(".eeg").open("wb") as file:
        for trial in trials:
            simulator.process([None] * 100 + [trial.phoneme] * 500)["ecog"].tofile(file)
    names = simulator.streams[0].channels
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *("[Common Infos]", "Codepage=UTF-8", f"DataFile={path.stem}.eeg", "DataFormat=BINARY"),
        *(f"MarkerFile={path.stem}.vmrk", "DataOrientation=MULTIPLEXED"),
        *(f"NumberOfChannels={channels}", "SamplingInterval=500"),
        *("[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"),
        *(f"Ch{number}={name},,1,µV" for number, name in enumerate(names, 1)),
    ]
    path.write_text("\n".join(header) + "\n", encoding="utf-8")
    path.with_suffix(".vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")
