"""The summary, the page and the settings of an evaluation of text."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from bci_synth.core.outputs import write_summary
from bci_synth.evaluation.analyses import text_sound
from bci_synth.evaluation.analyses.texts import TextEvaluation
from bci_synth.evaluation.inputs.cue_order import HoldOut
from bci_synth.evaluation.inputs.session_settings import as_toml, keep_voice, voice_setting
from bci_synth.evaluation.report.verdict import describe_feedback, too_few_permutations
from bci_synth.evaluation.validation.session_scores import SessionScore, add_sessions
from bci_synth.report.page import Level, Report
from bci_synth.report.spectrograms import spectrograms
from bci_synth.settings_file import merge
from bci_synth.tasks.speech.planning import without_vowel_settings
from calibration.verdict import DOUBTS, Verdict

_SHOWN = 5


class TextSummary(TypedDict):
    """docs/sentences.md says what each entry means."""

    source: str
    simulated: bool
    method: str
    level: Level
    shows: Verdict
    verdict: str
    findings: list[str]
    accuracy: float
    chance: float
    p_value: float
    permutations: int
    baseline: dict[str, Any]
    r: float
    r_with_another_text: float
    mcd_db: float
    stoi: dict[str, float] | None
    words_heard: float | None
    speech_voiced: float
    rest_voiced: float | None
    targets_from: str
    trials: int
    texts: int
    folds: int
    hold_out: HoldOut
    sessions: Sequence[SessionScore]
    winner: dict[str, Any]
    bad_channels: list[str]
    trial_problems: list[dict[str, Any]]
    contamination: Mapping[str, Any]
    heard_feedback: bool
    notes: list[str]
    folder: Path
    settings: str


def write_text_evaluation(evaluation: TextEvaluation, folder: Path) -> TextSummary:
    summary = _summarise(evaluation, folder)
    settings = _best_settings(evaluation)
    keep_voice(evaluation.plans[0].settings.voice, folder)
    (folder / "settings.toml").write_text(settings, encoding="utf-8")
    write_summary(folder, summary)
    findings = [*summary["findings"], *summary["notes"]]
    report = Report(
        "Evaluation",
        summary["level"],
        summary["verdict"],
        findings,
        summary["source"],
        summary["simulated"],
    )
    facts = {
        "Fit their own text best": f"{summary['accuracy']:.0%}",
        "By chance": f"{100 * summary['chance']:.2g}%",
        "p": summary["p_value"],
        "r": summary["r"],
        "MCD, dB": summary["mcd_db"],
    }
    if summary["stoi"]:
        facts["STOI"] = summary["stoi"]["decoded"]
    if summary["words_heard"] is not None:
        facts["Words that a recogniser gets"] = f"{summary['words_heard']:.0%}"
    report.section("Held-out trials").facts(facts).text(
        f"{summary['trials']} trials of {summary['texts']} texts, in {summary['folds']} folds. "
        "Alignment, fit and every choice were made without the trials that they are tested on."
    )
    add_sessions(report, evaluation.sessions)
    _add_sounds(report, evaluation, summary["targets_from"] == "microphone")
    if summary["trial_problems"]:
        rows = [(p["onset_s"], p.get("text"), p["problem"]) for p in summary["trial_problems"]]
        report.section("Trials that were left out").table(("Onset, s", "Text", "Why"), rows)
    report.section("Settings").text(
        "Saved as settings.toml, for calibrate --config and for run."
    ).code(settings)
    report.write(folder)
    return summary


def _summarise(evaluation: TextEvaluation, folder: Path) -> TextSummary:
    problem, test, shows = evaluation.problem, evaluation.test, evaluation.shows
    heard = bool(evaluation.plans[0].settings.input.microphone)
    # With several recordings, telling them apart may already narrow down the texts.
    chance = float(test.chance.mean()) if len(evaluation.plans) > 1 else 1 / len(problem.templates)
    figures = (
        f"{test.score:.0%} of held-out trials fit their own text best, against "
        f"{100 * chance:.2g}% by chance (p = {test.p_value:.2g})"
    )
    verdict = {
        "decoding": f"The texts can be decoded: {figures}.",
        "chance": f"Nothing shows that the texts can be decoded: {figures}.",
        "too few": f"Too few trials to tell: {figures}.",
    }.get(shows) or f"This is no evidence of decoding, as {DOUBTS[shows]}: {figures}."
    r, mcd_db = text_sound.agreement(problem.space, evaluation.held_out)
    r_other, _ = text_sound.agreement(problem.space, evaluation.held_out, other_text=True)
    findings = [f"r = {r:.2f} with the microphone, and the MCD is {mcd_db:.1f} dB."]
    if not heard:
        findings = [
            f"r = {r:.2f} with the text, after aligning it to the output. Aligning flatters r and "
            f"the MCD: another text gets r = {r_other:.2f}."
        ]
    if evaluation.baseline is not None:
        findings.append(
            f"Shrinkage LDA, which classifies and cannot speak, gets {evaluation.baseline:.0%}."
        )
    if evaluation.words_heard is not None:
        findings.append(
            f"A speech recogniser gets {evaluation.words_heard:.0%} of the words in "
            f"{len(evaluation.played)} trials. That is not what listeners would get."
        )
    voiced = evaluation.speech_voiced
    if not evaluation.gated:
        findings.append(
            f"The voice would be on in only {voiced:.0%} of the speech, as the decoder can hardly "
            "tell that from rest. Leave more rest between trials, or use a button (--gate button). "
            "The sounds here, and their scores, are as with a button held."
        )
    if evaluation.heard_feedback:
        findings.append(describe_feedback(len(evaluation.plans)))
    findings += too_few_permutations(len(test.chance))
    rest = np.concatenate([trial.rest for trial in evaluation.held_out])
    rate_hz = problem.space.voice.rate_hz
    levels: dict[Verdict, Level] = {"decoding": "good", "too few": "warning"}
    a_session_fails = any(session["shows"] != "decoding" for session in evaluation.sessions)
    if evaluation.heard_feedback or a_session_fails or not evaluation.gated:
        levels["decoding"] = "warning"
    return {
        "source": ", ".join(plan.source.name for plan in evaluation.plans),
        "simulated": any(plan.source.simulated for plan in evaluation.plans),
        "method": "text",
        "level": levels.get(shows, "bad"),
        "shows": shows,
        "verdict": verdict,
        "findings": [*evaluation.findings, *findings],
        "accuracy": test.score,
        "chance": chance,
        "p_value": test.p_value,
        "permutations": len(test.chance),
        "baseline": {"name": "shrinkage LDA", "accuracy": evaluation.baseline},
        "r": r,
        "r_with_another_text": r_other,
        "mcd_db": mcd_db,
        "stoi": {"decoded": text_sound.stoi(evaluation.played, rate_hz)} if heard else None,
        "words_heard": evaluation.words_heard,
        "speech_voiced": voiced,
        "rest_voiced": float(rest.mean()) if len(rest) else None,
        "targets_from": "microphone" if heard else "text",
        "trials": len(problem.examples),
        "texts": len(problem.templates),
        "folds": evaluation.choices.total(),
        "hold_out": "sessions" if evaluation.sessions else "trials",
        "sessions": evaluation.sessions,
        "winner": {"targets": problem.space.kind, **evaluation.winner._asdict()},
        "bad_channels": evaluation.bad_channels,
        "trial_problems": evaluation.problems,
        "contamination": evaluation.leak,
        "heard_feedback": evaluation.heard_feedback,
        "notes": evaluation.notes,
        "folder": folder,
        "settings": "settings.toml",
    }


def _best_settings(evaluation: TextEvaluation) -> str:
    """What the user set, and the winner. The file lies elsewhere, so its paths are whole."""
    settings = evaluation.plans[0].settings
    winner = {
        "running_speech": True,
        "targets": settings.decoder.targets,
        **evaluation.winner._asdict(),
    }
    best = {"decoder": winner, "protocol": {"kind": settings.protocol.kind}, "input": {}}
    table = merge(without_vowel_settings(evaluation.given), best)
    if settings.voice:
        table["voice"] = voice_setting(settings.voice)
    if (microphone := table["input"].get("microphone")) and Path(microphone).exists():
        table["input"]["microphone"] = Path(microphone).resolve()
    return as_toml(table)


def _add_sounds(report: Report, evaluation: TextEvaluation, from_microphone: bool) -> None:
    section, rate_hz = report.section("How they sound"), evaluation.problem.space.voice.rate_hz
    reference = "Microphone" if from_microphone else "The voice's own reading, aligned"
    section.text("Trials from all over the recording, not the best ones.")
    for index in np.unique(np.linspace(0, len(evaluation.played) - 1, _SHOWN).astype(int)):
        played = evaluation.played[index]
        heard = f" The recogniser wrote: {evaluation.heard[index]}" if evaluation.heard else ""
        sounds = {"Decoded": played.decoded, reference: played.reference}
        section.figure(f"trial_{index}", spectrograms(sounds, rate_hz), f"“{played.text}”{heard}")
        for name, sound in sounds.items():
            section.audio(name, sound, rate_hz)
