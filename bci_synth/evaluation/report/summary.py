"""An evaluation's summary.json. docs/evaluation.md says what each entry means."""

from pathlib import Path
from typing import Any

from bci_synth.evaluation.report.evaluation import Evaluation


def summarise(evaluation: Evaluation, folder: Path) -> dict[str, Any]:
    provenance, tuning = evaluation.provenance, evaluation.validated.tuning
    return {
        "source": provenance.name,
        "simulated": provenance.simulated,
        "method": evaluation.validated.analysis.method,
        "shows": evaluation.shows,
        **evaluation.conclusion._asdict(),
        "p_value": evaluation.p_value,
        "permutations": len(next(iter(evaluation.scores.values())).chance),
        **evaluation.own_summary,
        "learning_curve": evaluation.validated.curve._asdict(),
        "tuned": {
            "bands": [band for band in tuning.named(provenance.features.bands) if band],
            "channels": tuning.named(provenance.features.channels),
        },
        "hold_out": "sessions" if evaluation.sessions else "trials",
        "sessions": evaluation.sessions,
        "bad_channels": provenance.bad_channels,
        "contamination": provenance.contamination,
        "heard_feedback": provenance.heard_feedback,
        "notes": evaluation.notes,
        "folder": folder,
        "settings": "settings.toml" if evaluation.settings else None,
    }
