"""A voice: a target for each phoneme, a model that says text, and the articulatory mapper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bci_synth.core.outputs import write_json
from bci_synth.core.stored import read_versioned, reading
from bci_synth.core.voice_names import names_built_in_voice
from bci_synth.synthesis.mapper import Mapper
from bci_synth.synthesis.trajectory import Trajectory
from bci_synth.synthesis.voice_tables import VoiceTables
from calibration.trials import Trial
from corpora.errors import InputError

if TYPE_CHECKING:
    from bci_synth.synthesis.speech_model import SpeechModel

FORMAT_VERSION = 2  # a voice that needs nothing of it is still written in format 1
_BUILT_IN = Path(__file__).with_name("builtin_voices")
_FACTS = {
    "name": str, "language": str, "credit": str, "licence": str, "synthetic": bool, "rate_hz": int,
    "alpha": float, "f0_hz": float, "phonemes": tuple, "articulator_names": tuple,
}  # fmt: skip
_TARGETS = ("articulatory", "mel", "voicing")


@dataclass(frozen=True, eq=False)
class Voice(VoiceTables):
    """What the loop speaks with. Get one from `load_voice`.

    Attributes
    ----------
    name, credit, licence : str
        What it is called, who made its corpus, and on what terms.
    language : {"fr", "en"}
    synthetic : bool
        Whether it was made from a simulated speaker, and not from a person.
    rate_hz : int
        The rate of its sound.
    alpha : float
        The MELs' frequency warping.
    f0_hz : float
        Its median pitch.
    phonemes : tuple of str
        In IPA. The three tables of held targets have a row for each.
    articulator_names : tuple of str
        Such as "tongue_tip_x"; x is forward and y is up. A voice from audio alone has none.
    articulatory : ndarray (phonemes, articulators)
        Positions in mm.
    mel : ndarray (phonemes, 25)
        Mel-cepstra.
    voicing : ndarray (phonemes,)
        0 is noise, 0.5 a voiced fricative, 1 a vowel.
    mapper : Mapper
        `mapper.stream().process(positions, voicing)` gives MELs, (frames, 25).
    speech_model : SpeechModel or None
        What `trajectory` uses. Without one, the voice glides between its held targets.

    Examples
    --------
    >>> voice = load_voice()
    >>> voice.mel[voice.index("a")].shape, voice.has_articulation
    ((25,), True)
    """

    def trajectory(
        self, text: str, *, tempo: float = 1.0, language: str | None = None
    ) -> Trajectory:
        """How the voice says a text, with 0.1 s of silence at each end.

        Parameters
        ----------
        text : str
            Words, numbers and punctuation. A word in brackets is phonemes: "[a s a]".
        tempo : float
            From 0.25 to 4; 2 is twice as quick as the voice's speaker.
        language : str, optional
            The text's language as espeak-ng names it, such as "nl". If it is given, each sound
            becomes the nearest that the voice has.

        Returns
        -------
        Trajectory
            `articulatory`, `mel`, `voicing`, `loudness` and `pitch_hz` at 100 Hz, and the times of
            the `phones` and `words`.

        Raises
        ------
        InputError
            If there is nothing to say, or the voice lacks a phoneme.

        Examples
        --------
        >>> said = load_voice("english").trajectory("Good morning.")
        >>> [word.label for word in said.words], said.mel.shape[1]
        (['Good', 'morning'], 25)
        """
        from bci_synth.synthesis.text_to_trajectory import text_to_trajectory  # it loads espeak-ng

        return text_to_trajectory(self, text, tempo, language)


def in_voice_spelling(trials: Sequence[Trial], voice: Voice) -> list[Trial]:
    return [t if t.text else replace(t, phoneme=voice.spell(t.phoneme)) for t in trials]


def save_voice(voice: Voice, folder: Path | str) -> None:
    """Write voice.json and voice.npz into a folder."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = {name: getattr(voice, name) for name in _TARGETS}
    arrays |= voice.mapper.to_arrays()
    if voice.speech_model:
        arrays |= voice.speech_model.to_arrays()
    np.savez(folder / "voice.npz", **arrays)  # weights hardly compress, and every run saves them
    facts = {name: getattr(voice, name) for name in _FACTS}
    version = 1 if voice.has_articulation and not voice.speech_model else FORMAT_VERSION
    write_json(folder / "voice.json", {"format_version": version, **facts})


def load_voice(folder: Path | str | None = None) -> Voice:
    """Open a voice.

    Parameters
    ----------
    folder : Path or str, optional
        A folder that `bci-synth voice build` wrote, or "english" or "french" for a built-in voice
        with every phoneme of its language. A voice in a folder of that name comes first. By
        default, the built-in voice with 21 French phonemes to hold.

    Returns
    -------
    Voice

    Examples
    --------
    >>> len(load_voice().phonemes), load_voice("english").language
    (21, 'en')
    """
    if folder is None:
        folder = _BUILT_IN / "default"
    elif names_built_in_voice(folder):
        folder = _BUILT_IN / folder
    folder = Path(folder)
    if not (folder / "voice.json").is_file():
        raise InputError(
            f"{folder} is not a voice: it has no voice.json. "
            "Give english, french, or the folder that `bci-synth voice build` wrote."
        )
    with reading(f"The voice in {folder}", "Copy or build it again."):
        facts = read_versioned(folder / "voice.json", FORMAT_VERSION)
        stored = _unpacked((folder / "voice.npz").read_bytes())
        arrays: dict[str, Any] = {name: each.astype(np.float64) for name, each in stored.items()}
        voice = Voice(
            **{name: kind(facts[name]) for name, kind in _FACTS.items()},
            **{name: arrays[name] for name in _TARGETS},
            mapper=Mapper.from_arrays(arrays),
            speech_model=_speech_model(arrays),
        )
        _check(voice, arrays)
    return voice


@lru_cache(maxsize=4)  # every session holds a copy of its voice, and a run opens several
def _unpacked(content: bytes) -> dict[str, np.ndarray]:
    return dict(np.load(BytesIO(content)))


def _speech_model(arrays: dict[str, np.ndarray]) -> "SpeechModel | None":
    if not any(name.startswith(("timing_", "frames_")) for name in arrays):
        return None
    from bci_synth.synthesis.speech_model import SpeechModel  # it loads SciPy

    return SpeechModel.from_arrays(arrays)


def _check(voice: Voice, arrays: dict[str, np.ndarray]) -> None:
    """Fail now, rather than in the middle of a session."""
    rows, columns = len(voice.phonemes), len(voice.articulator_names)
    mel = voice.mapper.predict(voice.mapper.inputs.of_held(np.zeros((1, columns)), np.ones(1)))
    shapes = voice.articulatory.shape, voice.mel.shape, voice.voicing.shape
    if shapes != ((rows, columns), (rows, mel.shape[1]), (rows,)):
        raise ValueError("its targets do not match its phonemes and articulators")
    if not all(np.isfinite(array).all() for array in (mel, *arrays.values())):
        raise ValueError("it holds numbers that are not finite")
    if (
        voice.speech_model
        and voice.speech_model.count_tracks(voice.language) != columns + mel.shape[1] + 3
    ):
        raise ValueError("its model of speech does not match its articulators")
    if not (8000 <= voice.rate_hz <= 48000 and 0 <= voice.alpha < 1 and 30 <= voice.f0_hz <= 1000):
        raise ValueError("rate_hz, alpha or f0_hz is out of range")
