"""French read by SVOX Pico, a program that only the rebuilding of the voice `french` needs."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from corpora.errors import InputError

RATE_HZ = 16000
# In per cent. A slow, low voice is the easiest to learn from, and a loud one would clip.
_MANNER = '<speed level="90"><pitch level="80"><volume level="60">'
_SILENCE_S = 0.2


def require_pico() -> str:
    """The program's path."""
    if not (program := shutil.which("pico2wave")):
        raise InputError(
            "This needs the program pico2wave, which is not on the PATH. On Debian (non-free) "
            "and Ubuntu (multiverse), run: apt install libttspico-utils"
        )
    return program


def read_french(text: str) -> np.ndarray:
    """Its sound at `RATE_HZ`, with a short silence at each end."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        subprocess.run([require_pico(), "-l", "fr-FR", "-w", path, _MANNER + text], check=True)
        sound = np.trim_zeros(soundfile.read(path)[0])
    return np.pad(sound, round(_SILENCE_S * RATE_HZ))
