"""The space that a decoder aims at: a voice's articulatory positions or MELs, then its voicing."""

from collections.abc import Sequence

import numpy as np

from bci_synth.core.choices import TargetKind
from bci_synth.core.model import Matrix
from bci_synth.synthesis.voice import Voice


class TargetSpace:
    """`scale` is each coordinate's spread over the voice's phonemes: the unit of "nearest".

    `shape` and `voicing` index a point's positions or MELs, and its voicing.
    """

    def __init__(self, voice: Voice, kind: TargetKind) -> None:
        if kind == "articulatory":
            voice.require_articulation()
        self.kind = kind
        table = np.column_stack([voice.mel if kind == "mel" else voice.articulatory, voice.voicing])
        mels = [f"mel_{index}" for index in range(voice.mel.shape[1])]
        self.names = (*(mels if kind == "mel" else voice.articulator_names), "voicing")
        self.voicing = self.names.index("voicing")
        self.shape = slice(0, self.voicing)
        self.by_phoneme: dict[str, Matrix] = dict(zip(voice.phonemes, table, strict=True))
        spread = table.std(axis=0)
        # A coil that hardly moves must not have its noise count as much as the tongue's travel.
        self.scale: Matrix = np.maximum(spread, 0.1 * np.median(spread) + 1e-9)

    def table(self, phonemes: Sequence[str]) -> Matrix:
        """(phonemes, coordinates)."""
        return np.array([self.by_phoneme[phoneme] for phoneme in phonemes])
