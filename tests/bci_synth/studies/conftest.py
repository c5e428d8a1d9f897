from functools import cache
from types import SimpleNamespace

import pytest

from bci_synth.simulation.speech_files import write_labels
from bci_synth.studies.example import simulate_example


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """A small simulated recording in memory, with its labels in files."""

    @cache
    def make(study, duration_s, channels, strength):
        speech = simulate_example(study, duration_s, channels, strength, seed=7)
        folder = tmp_path_factory.mktemp(study)
        write_labels(speech.script, folder)
        return SimpleNamespace(
            speech=speech,
            recording=speech.recording(),
            folder=folder,
            phones=folder / "phones.TextGrid",
            events=folder / "events.tsv",
            context=folder / "context.tsv",
        )

    return make


@pytest.fixture(scope="module", autouse=True)
def quick():
    """Figures are laid out but not rendered, and the detector's grid is smaller."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bci_synth.report.figures.render_png", lambda figure: b"")
        patch.setattr("bci_synth.studies.utterances.detection._GAINS", (1.4,))
        patch.setattr("bci_synth.studies.utterances.detection._DEBOUNCES", (2, 20))
        yield
