"""A real speaker: the English prompts of Asterisk, read by Allison Smith (CC BY-SA 3.0).

apt install asterisk-core-sounds-en asterisk-core-sounds-en-g722 ffmpeg
"""

import gzip
import re
import subprocess
from pathlib import Path

import numpy as np

SOUNDS = Path("/usr/share/asterisk/sounds/en_US_f_Allison")
TEXTS = Path("/usr/share/doc/asterisk-core-sounds-en/core-sounds-en.txt.gz")
RATE_HZ = 16_000


def prompts(words=(1, 100)):
    """Each different text with that many words, and its sound, in a fixed, shuffled order."""
    if not (SOUNDS.is_dir() and TEXTS.is_file()):
        raise SystemExit(__doc__)
    lines = gzip.decompress(TEXTS.read_bytes()).decode().splitlines()
    found = [re.fullmatch(r"([\w/-]+): ([\w ,.'?!-]+)", line.strip()) for line in lines]
    named = {match[2]: SOUNDS / f"{match[1]}.g722" for match in found if match}
    for text in np.random.default_rng(0).permutation(list(named)).tolist():
        if words[0] <= len(text.split()) <= words[1] and named[text].is_file():
            command = ["ffmpeg", "-v", "error", "-f", "g722", "-i", named[text], "-f", "f32le", "-"]
            decoded = subprocess.run(command, check=True, capture_output=True).stdout
            yield text, np.frombuffer(decoded, np.float32)
