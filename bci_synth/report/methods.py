"""A paragraph of methods that can go into a paper, and the works that it cites."""

from collections.abc import Sequence
from importlib import metadata

from bci_synth.report.page import Section

REFERENCES = {
    "Imai 1983": (
        "Imai S (1983). Cepstral analysis synthesis on the mel frequency scale. IEEE International "
        "Conference on Acoustics, Speech and Signal Processing, 93–96."
    ),
    "Owen 2007": (
        "Owen AB (2007). The pigeonhole bootstrap. Annals of Applied Statistics 1(2), 386–411. "
        "doi:10.1214/07-AOAS122"
    ),
    "Roussel 2021": (
        "Roussel P (2021). Analysis of cortical activity for the development of brain-computer "
        "interfaces for speech. PhD thesis, Université Grenoble Alpes. HAL tel-03578854"
    ),
    "Roussel et al. 2020": (
        "Roussel P, Le Godais G, Bocquelet F, et al. (2020). Observation and assessment of "
        "acoustic contamination of electrophysiological brain signals during speech production "
        "and sound perception. Journal of Neural Engineering 17, 056028. "
        "doi:10.1088/1741-2552/abb25e"
    ),
}


class Methods:
    """Gathers sentences, and the references of those that `cite`."""

    def __init__(self) -> None:
        self._sentences: list[str] = []
        self._references: set[str] = set()

    def add(self, *sentences: str) -> None:
        self._sentences += filter(None, sentences)

    def cite(self, work: str) -> str:
        """A name from `REFERENCES`, to go into a sentence."""
        self._references.add(REFERENCES[work])
        return work

    @property
    def text(self) -> str:
        return " ".join(self._sentences)

    def add_to(self, section: Section) -> None:
        section.text(self.text)
        cite = "Cite bci-synth by its name and version"
        section.text(f"{cite}, and:" if self._references else f"{cite}.")
        for reference in sorted(self._references):
            section.text(reference)


def installed_version() -> str:
    try:
        return metadata.version("bci-synth")
    except metadata.PackageNotFoundError:  # as in a bare checkout
        return "(version unknown)"


def listed(things: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(things[:-1]), *things[-1:])))
