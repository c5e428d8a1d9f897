"""What the report tells of trials of text."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.wording import percent
from bci_synth.evaluation.analyses.texts import DecodedTexts, TextAnalysis, agreement, distortion_db
from bci_synth.evaluation.inputs.from_texts import TextInputs
from bci_synth.evaluation.inputs.session_settings import as_toml, voice_setting
from bci_synth.evaluation.report.evaluation import Conclusion, Evaluation
from bci_synth.evaluation.report.method_text import MethodText, describe_validation
from bci_synth.evaluation.report.paper_methods import methods_of_texts
from bci_synth.evaluation.report.text_sound import Heard
from bci_synth.evaluation.report.verdict import (
    describe_feedback,
    describe_tuning,
    too_few_permutations,
)
from bci_synth.evaluation.validation.comparison import TestedScore
from bci_synth.evaluation.validation.cross_validation import Validated
from bci_synth.evaluation.validation.session_scores import describe_sessions
from bci_synth.quality.contamination import leak_caveat
from bci_synth.report.page import Level, Report
from bci_synth.report.spectrograms import spectrograms
from bci_synth.settings import DecoderSettings, Settings
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech.held_out import TextCandidate, TextProblem
from calibration.intervals import interval_of_sums
from calibration.understanding import describe_understanding, judge_understanding
from calibration.verdict import DOUBTS, ChanceTest, Verdict, judge

_SHOWN = 5  # trials, with their sound
_LEVELS: dict[Verdict, Level] = {"decoding": "good", "too few": "warning"}


def evaluation_of_texts(
    inputs: TextInputs,
    analysis: TextAnalysis,
    validated: Validated[DecodedTexts],
    ways: Sequence[Heard],
    table: Mapping[str, Any],
) -> Evaluation:
    """`table` holds the settings that the user wrote, or a session brought.

    The last of the `ways` is the one that is played.
    """
    heard = ways[-1]
    held_out, provenance, test = validated.held_out, inputs.provenance, validated.held_out.test
    assert test is not None
    leak = bool(provenance.contamination["found"])
    shows = judge(
        test.p_value, orders=test.orders, runs=bool(inputs.order.sessions_in_runs), leak=leak
    )
    sessions = analysis.score_sessions(held_out, leak)
    own = _own_summary(inputs, validated, heard, test)
    understanding = judge_understanding(heard.phoneme_errors, shows, own["trials"], heard.words)
    own |= understanding
    own["ways"] = [_way_summary(way) for way in ways if len(ways) > 1]
    figures = (
        f"{analysis.describe(held_out)}, against {100 * own['chance']:.2g}% by chance "
        f"(p = {test.p_value:.2g})"
    )
    verdict = {
        "decoding": f"The texts can be decoded: {figures}.",
        "chance": f"Nothing shows that the texts can be decoded: {figures}.",
        "too few": f"Too few trials to tell: {figures}.",
    }.get(shows) or f"This is no evidence of decoding, as {DOUBTS[shows]}: {figures}."
    verdict += leak_caveat(provenance.contamination) if shows == "decoding" else ""
    a_session_fails = any(session["shows"] != "decoding" for session in sessions)
    doubts = provenance.heard_feedback, a_session_fails, not heard.gated, not own["intelligible"]
    is_doubtful = shows == "decoding" and any(doubts)
    findings = [
        *describe_sessions(sessions, inputs.order, inputs.sessions),
        *describe_tuning(validated.tuning, provenance.features),
        *_findings(own, heard),
        *[describe_feedback(len(inputs.plans))] * provenance.heard_feedback,
        *too_few_permutations(len(test.chance)),
    ]
    right = analysis.right(held_out)
    interval = interval_of_sums(lambda total: total / len(right), right)
    parts = "sessions" if sessions else "folds of consecutive trials"
    validation = describe_validation(
        "text", "shuffled", folds=own["folds"], parts=parts, permutations=len(test.chance)
    )
    return Evaluation(
        provenance=provenance,
        validated=validated,
        subject=f"{provenance.name}, {own['trials']} trials of {own['texts']} texts",
        shows=shows,
        conclusion=Conclusion(
            "warning" if is_doubtful else _LEVELS.get(shows, "bad"),
            f"{verdict} {describe_understanding(understanding)}",
            findings,
        ),
        scores={"Accuracy": TestedScore(test.score, interval, test.chance)},
        p_value=test.p_value,
        facts=_facts(own, test.p_value),
        sessions=sessions,
        contribution=np.mean([f.weights / (f.weights.sum() or 1) for f in held_out.folds], axis=0),
        wording=MethodText(
            methods=methods_of_texts(inputs, own, heard, validation),
            tuning="The share of each feature's variance that tells the cued text from another.",
            shares="the decoder's squared weights",
            curve="The commonest choice",
            curve_of=("Accuracy", own["chance"]),
        ),
        notes=[*dict.fromkeys(note for plan in inputs.plans for note in plan.notes), *heard.notes],
        settings=_best_settings(inputs.problem.settings, table, heard.way.decoder),
        voice=inputs.problem.settings.voice,
        own_summary=own,
        add_details=partial(_add_details, own),
        add_sound=partial(_add_sounds, heard, inputs.problem),
    )


def _own_summary(
    inputs: TextInputs, validated: Validated[DecodedTexts], heard: Heard, test: ChanceTest
) -> dict[str, Any]:
    problem, held_out, baseline = inputs.problem, validated.held_out, validated.baseline
    has_microphone = bool(problem.settings.input.microphone)
    rest = np.concatenate([trial.rest for trial in held_out.trials])
    return {
        "accuracy": test.score,
        # With several recordings, telling them apart may already narrow down the texts.
        "chance": float(test.chance.mean())
        if len(inputs.plans) > 1
        else 1 / len(problem.templates),
        "baseline": {"name": "shrinkage LDA", "accuracy": baseline.value if baseline else None},
        "r": agreement(held_out.trials),
        "r_with_another_text": agreement(held_out.trials, other_text=True),
        "mcd_db": distortion_db(held_out.trials),
        "stoi": {"decoded": heard.stoi()} if has_microphone else None,
        "words_heard": heard.words,
        "voice_late_ms": heard.late_ms,
        "speech_voiced": heard.speech_voiced,
        "rest_voiced": float(rest.mean()) if len(rest) else None,
        "targets_from": "microphone" if has_microphone else "text",
        "trials": len(problem.examples),
        "texts": len(problem.templates),
        "folds": len(held_out.folds),
        "winner": {"targets": problem.space.kind, **held_out.winner._asdict()},
        "trial_problems": inputs.problems,
    }


def _way_summary(heard: Heard) -> dict[str, Any]:
    way, (errors, phonemes) = heard.way, heard.phoneme_errors.sum(axis=0).tolist()
    return way.decoder.model_dump(include={"model", "targets", "mapper"}) | {
        "trials": len(way.trials),
        "words_heard": heard.words,
        "mcd_db": distortion_db(list(way.trials.values())),
        "phoneme_error": errors / phonemes if phonemes else None,
        "blend": way.blend,
    }


def _name(way: Mapping[str, Any]) -> str:
    return (
        "the network"
        if way["model"] == "network"
        else f"{way['model']} with the {way['mapper']} mapper"
    )


def _findings(own: Mapping[str, Any], heard: Heard) -> Iterator[str]:
    if own["targets_from"] == "microphone":
        yield f"r = {own['r']:.2f} with the microphone, and the MCD is {own['mcd_db']:.1f} dB."
    else:
        yield (
            f"r = {own['r']:.2f} with the text, after aligning it to the output. Aligning flatters "
            f"r and the MCD: another text gets r = {own['r_with_another_text']:.2f}."
        )
    if (baseline := own["baseline"]["accuracy"]) is not None:
        yield f"Shrinkage LDA, which classifies and cannot speak, gets {baseline:.0%}."
    if ways := own["ways"]:
        each = ", ".join(f"{way['mcd_db']:.1f} dB for {_name(way)}" for way in ways)
        yield (
            f"Those figures are the linear decoder's. In the last fold, the MCD is {each}. "
            f"The phoneme error, the sounds and the words are of {_name(ways[-1])}, as "
            "`calibrate` would fit it."
        )
    if heard.words is not None:
        yield (
            f"A speech recogniser gets {heard.words:.0%} of the words in {len(heard.played)} "
            "trials. That is not what listeners would get."
        )
    if heard.late_ms is not None:
        yield f"The voice is {heard.late_ms:.0f} ms behind the microphone, without a loudspeaker."
    if not heard.gated:
        yield (
            f"The voice would be on in only {heard.speech_voiced:.0%} of the speech, as the "
            "decoder can hardly tell that from rest. Leave more rest between trials, or use a "
            "button (--gate button). The sounds here, and their scores, are as with a button held."
        )


def _facts(own: Mapping[str, Any], p_value: float) -> dict[str, object]:
    facts = {
        "Fit their own text best": percent(own["accuracy"]),
        "By chance": f"{100 * own['chance']:.2g}%",
        "p": p_value,
        "Phoneme error": percent(own["phoneme_error"]),
        "r": own["r"],
        "MCD, dB": own["mcd_db"],
        "STOI": own["stoi"] and own["stoi"]["decoded"],
        "Words that a recogniser gets": percent(own["words_heard"]),
    }
    return {name: fact for name, fact in facts.items() if fact is not None}


def _best_settings(settings: Settings, given: Mapping[str, Any], winner: DecoderSettings) -> str:
    """What the user set, and the winner. The file lies elsewhere, so its paths are whole."""
    decoder = winner.model_dump(include={"running_speech", "targets", *TextCandidate._fields})
    table = merge(
        given, {"decoder": decoder, "protocol": {"kind": settings.protocol.kind}, "input": {}}
    )
    if settings.voice:
        table["voice"] = voice_setting(settings.voice)
    if (microphone := table["input"].get("microphone")) and Path(microphone).exists():
        table["input"]["microphone"] = Path(microphone).resolve()
    return as_toml(table)


def _add_details(own: Mapping[str, Any], report: Report) -> None:
    if ways := own["ways"]:
        section = report.section("Ways from features to sound")
        section.text(
            f"Each was fitted on the other folds, and decoded the last fold's {ways[0]['trials']} "
            "trials. Words are a speech recogniser's, and on so few trials they are rough."
        )
        section.table(
            ("Way", "Targets", "Phoneme error", "Words", "MCD, dB", "The network's share"),
            [
                (
                    _name(way),
                    way["targets"],
                    percent(way["phoneme_error"]),
                    percent(way["words_heard"]),
                    way["mcd_db"],
                    percent((way["blend"] or {}).get("spectrum")),
                )
                for way in ways
            ],
        )
    if rows := [(p["onset_s"], p.get("text"), p["problem"]) for p in own["trial_problems"]]:
        report.section("Trials that were left out").table(("Onset, s", "Text", "Why"), rows)


def _add_sounds(heard: Heard, problem: TextProblem, report: Report) -> None:
    section, microphone = report.section("Listen"), problem.settings.input.microphone
    reference = "Microphone" if microphone else "The voice's own reading, aligned"
    where = "the last fold" if heard.way.blend else "the recording"
    section.text(f"Trials from all over {where}, not the best ones.")
    for index in np.unique(np.linspace(0, len(heard.played) - 1, _SHOWN).astype(int)):
        played = heard.played[index]
        sounds = {"Decoded": played.decoded, reference: played.reference}
        section.figure(f"trial_{index}", spectrograms(sounds, heard.rate_hz), f"“{played.text}”")
        for name, sound in sounds.items():
            section.audio(name, sound, heard.rate_hz)
    if heard.transcripts:
        texts = (played.text for played in heard.played)
        section.guesses(zip(texts, heard.transcripts, strict=True))
