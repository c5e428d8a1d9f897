"""What a user's own mapper and vocoder must offer."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci_synth.synthesis.voice import Voice


class Synthesiser(ABC):
    """Turns the decoder's output into sound. Derive yours from it, for ``--synthesiser``.

    Its sound is faded in and out and limited, as ours is. For a session to replay identically,
    give any noise a fixed seed.

    Parameters
    ----------
    voice : Voice
        The session's. The sound must be at its ``rate_hz``; ``f0_hz`` is its usual pitch, and
        ``alpha`` the warping of its mel-cepstra.
    names : tuple of str
        Of the output's coordinates: articulatory positions or "mel_0", "mel_1" and so on, and then
        "voicing", from 0 to 1. Running speech adds "loudness", which is 0 in silence and 1 in an
        ordinary vowel, and "pitch", in semitones from the voice's own.

    Examples
    --------
    >>> import numpy as np
    >>> from bci_synth import Synthesiser, load_voice
    >>> class Hum(Synthesiser):
    ...     phase = 0.0
    ...     def step(self, output, samples):
    ...         turns = self.voice.f0_hz / self.voice.rate_hz * np.arange(1, samples + 1)
    ...         phases = self.phase + 2 * np.pi * turns
    ...         self.phase = phases[-1]
    ...         return 0.1 * output[self.names.index("voicing")] * np.sin(phases)
    >>> Hum(load_voice(), ("voicing",)).step(np.ones(1), 160).shape
    (160,)
    """

    def __init__(self, voice: Voice, names: tuple[str, ...]) -> None:
        self.voice, self.names = voice, names

    @abstractmethod
    def step(self, output: NDArray[np.float64], samples: int) -> ArrayLike:
        """So many samples, from -1 to 1, for one frame. It is only called while the voice is on."""
