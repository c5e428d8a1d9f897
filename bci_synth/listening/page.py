"""One listener's page. It is given only sounds and options, so it cannot hold an answer."""

import base64
import io
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import soundfile
from numpy.typing import NDArray

from bci_synth.listening.answers import LONGEST_ANSWER
from bci_synth.listening.key import FORMAT_VERSION
from bci_synth.listening.wording import WORDING


class Question(NamedTuple):
    sound: str  # as `packed` gives it
    options: Sequence[str]


def packed(sound: NDArray[np.floating], rate_hz: int) -> str:
    """FLAC, which loses nothing, in base 64."""
    file = io.BytesIO()
    samples = np.round(sound * 2**15).clip(-(2**15), 2**15 - 1).astype(np.int16)
    soundfile.write(file, samples, rate_hz, format="flac")
    return base64.b64encode(file.getvalue()).decode()


def write_page(
    path: Path, test: str, language: str, practice: Question, questions: Sequence[Question]
) -> None:
    """The file's name, without its ending, is the listener's."""
    page = _template().render(
        language=language,
        words=WORDING[language],
        count=len(questions),
        is_choice=bool(practice.options),
        longest_answer=LONGEST_ANSWER,
        test={
            "format_version": FORMAT_VERSION,
            "test": test,
            "listener": path.stem,
            "file": f"answers-{path.stem}.json",
            "items": [question._asdict() for question in (practice, *questions)],
        },
    )
    path.write_text(page, encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")
