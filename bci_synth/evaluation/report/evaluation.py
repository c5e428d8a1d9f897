"""A finished evaluation of any kind, as its summary and its page take it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bci_synth.evaluation.inputs.request import Provenance
from bci_synth.evaluation.report.method_text import MethodText
from bci_synth.evaluation.validation.comparison import TestedScore
from bci_synth.evaluation.validation.cross_validation import Validated
from bci_synth.evaluation.validation.metrics import Values
from bci_synth.evaluation.validation.session_scores import SessionScore
from bci_synth.quality.check import SignalCheck
from bci_synth.report.page import Level, Report
from calibration.verdict import Verdict


class Conclusion(NamedTuple):
    level: Level  # how far it can be trusted
    verdict: str
    findings: list[str]


@dataclass(frozen=True, eq=False)
class Evaluation:
    provenance: Provenance
    validated: Validated[Any]
    subject: str  # the page's line on the input
    shows: Verdict
    conclusion: Conclusion
    scores: Mapping[str, TestedScore]  # by name, each with its chance
    p_value: float
    facts: Mapping[str, object]  # the page's headline figures
    sessions: Sequence[SessionScore]  # where whole ones were held out
    contribution: Values  # (features,): what the decoder draws from each, in parts that add up
    wording: MethodText
    notes: list[str]
    settings: str | None  # the best, as TOML; None if the loop cannot run them
    voice: Path | None  # that those settings name
    own_summary: Mapping[str, Any]  # the entries that depend on the kind of evaluation
    add_details: Callable[[Report], None]  # and so the sections, which follow the scores
    add_sound: Callable[[Report], None]
    leak: SignalCheck | None = None  # the check that was nearest to finding one
