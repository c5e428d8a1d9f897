"""Telling the name of a built-in voice from a folder."""

from pathlib import Path

BUILT_IN_VOICES = ("english", "french")


def names_built_in_voice(voice: Path | str, beside: Path = Path()) -> bool:
    """A voice in a folder of that name, `beside` which the name was given, comes first."""
    return str(voice) in BUILT_IN_VOICES and not any((beside / voice).glob("voice.*"))


def anchored_voice(voice: Path | str, beside: Path = Path()) -> Path:
    """The voice, named so that it can be found from anywhere."""
    if names_built_in_voice(voice, beside):
        return Path(voice)
    return (beside / Path(voice).expanduser()).resolve()
