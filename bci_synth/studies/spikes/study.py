"""The four analyses of microelectrode activity, and their report."""

from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import Recording
from bci_synth.report.colours import GREY, RED
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies import inputs
from bci_synth.studies.plots import draw_confusions
from bci_synth.studies.result import StudyResult, conclude
from bci_synth.studies.spikes import conditions, distances, signals
from bci_synth.studies.spikes.phase import PHASES_DEG, relate_to_phase
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

_FEWEST_SPIKES = 20
_FEWEST_SENTENCES = 4
_SCHEMES = {"leave_one_out": "Any other utterance", "across_trials": "Other trials only"}


def analyse_spikes(
    recording: Recording | Path | str,
    *,
    events: Path | str,
    phones: Path | str | None = None,
    units: Path | str | None = None,
    shift_cost_per_s: float = 1.0,
    exclude_channels: Collection[str] = (),
    seed: int = 0,
    progress: Progress = no_progress,
) -> StudyResult:
    """Classify conditions and sentences from spikes, and relate firing to the slow LFP's phase.

    Parameters
    ----------
    recording : Recording or path
        With microelectrodes.
    events : path
        A table of utterances, whose conditions are spoken, covert or silence.
    phones : path, optional
        A TextGrid, HTK or start/end/label file, on the recording's clock. It adds the relation to
        phonemic distance.
    units : path, optional
        A table of sorted spikes (time, unit, channel), in place of threshold crossings.
    shift_cost_per_s : float
        Victor and Purpura's q.
    exclude_channels : collection of str
        Channels to leave out, beside those that are found bad.
    seed : int
        Of the splits and the shuffles.
    progress : callable
        Gets a step's name, how much of it is done, and of how much.

    Returns
    -------
    StudyResult
        Its summary has `conditions`, `sentences`, `phonemic` and `phase`, each with its p-value.

    Examples
    --------
    >>> from bci_synth import studies
    >>> folder = studies.write_example("spikes", duration_s=50, channels=4)
    >>> result = studies.analyse_spikes(folder / "recording.nwb", events=folder / "events.tsv")
    >>> list(result.summary["conditions"]["mcc"])
    ['overt', 'covert', 'silence']
    """
    if not shift_cost_per_s >= 0:
        raise InputError(f"The cost of shifting a spike must be 0 or more, not {shift_cost_per_s}.")
    subject = inputs.open_subject(recording, "micro", exclude_channels)
    epochs = conditions.add_silences(inputs.read_utterances(events, subject.recording, "spoken"))
    labels = inputs.read_phones(phones, subject.recording) if phones else None
    given = signals.read_units(units, subject) if units else None
    crossings, slow, known = signals.scan(subject, given is None, progress)
    active = [unit for unit in given or crossings if len(unit.times_s) >= _FEWEST_SPIKES]
    inputs.require(len(active), 1, f"channel or unit with {_FEWEST_SPIKES} spikes")
    epochs = subject.usable(epochs, known)
    counts = signals.bin_counts(active, len(known) * signals.BIN_RATE_HZ // FRAME_RATE_HZ)

    found = conditions.classify_conditions(counts, epochs, seed, progress)
    locking, rates_hz = relate_to_phase(counts, slow[:, [unit.channel for unit in active]], known)
    trial_of = conditions.number_trials(epochs)
    sentences = {}
    for condition in ("spoken", "covert"):
        own = [k for k, epoch in enumerate(epochs) if epoch.condition == condition]
        if len({epochs[k].label for k in own}) > 1:
            sentences[conditions.NAMES[condition]] = _classify_sentences(
                active, [epochs[k] for k in own], trial_of[own], shift_cost_per_s, seed
            )

    phonemic, pairs = None, None
    framed = inputs.label_frames(labels or (), len(known))
    overt = [epoch for epoch in epochs if epoch.condition == "spoken"]
    said = {epoch: inputs.compress(framed[inputs.frames_of(epoch)]) for epoch in overt}
    sounds = {epoch.label: heard for epoch, heard in said.items() if heard}
    if len(sounds) >= _FEWEST_SENTENCES:
        spoken = [epoch for epoch in said if epoch.label in sounds]
        spans_s = np.array([epoch[:2] for epoch in spoken])
        whole = distances.population_distances(active, spans_s, shift_cost_per_s)
        equal = distances.equal_window_distances(active, spoken, shift_cost_per_s)
        phonemic, *pairs = distances.relate_to_phonemes(equal, spoken, sounds, seed)
        # Longer trains lie further apart, as longer transcriptions do, even if firing is random.
        # The thesis's confounders do not remove that, so its figures come without a test.
        as_thesis = distances.relate_to_phonemes(whole, spoken, sounds, seed)[0]
        phonemic["whole_utterances"] = {key: as_thesis[key] for key in ("r", "weights")}
    else:
        subject.notes.append(
            f"The relation to phonemic distance needs the phones of {_FEWEST_SENTENCES} or more "
            "spoken sentences."
        )
    figures = {
        "units": len(active),
        "p_value": found["p_value"],
        "conditions": found,
        "sentences": sentences,
        "phonemic": phonemic,
        "phase": locking,
    }
    scores = ", ".join(f"{value:.2f} for {name}" for name, value in found["mcc"].items())
    return conclude(
        "spikes",
        "Spikes and slow potentials",
        subject,
        figures,
        ("Conditions are told apart", f"the MCC is {scores}"),
        _findings(figures),
        partial(_fill, figures, pairs, rates_hz, [unit.name for unit in active]),
        runs=found["in_runs"],
    )


def _classify_sentences(
    units: Sequence[signals.Unit],
    epochs: Sequence[Utterance],
    trial_of: NDArray[np.intp],
    cost_per_s: float,
    seed: int,
) -> dict:
    apart = distances.equal_window_distances(units, epochs, cost_per_s)
    _, sentence = np.unique([epoch.label for epoch in epochs], return_inverse=True)
    return {
        scheme: distances.classify_by_distance(apart, sentence, group, seed)
        for scheme, group in zip(_SCHEMES, (np.arange(len(epochs)), trial_of), strict=True)
    }


def _findings(figures: dict) -> list[str]:
    lines = []
    for name, schemes in figures["sentences"].items():
        if row := schemes["across_trials"] or schemes["leave_one_out"]:
            caveat = " Each sentence has one trial, so slow drift alone could do this."
            lines.append(
                f"Spike trains identify {row['accuracy']:.0%} of {name} sentences (chance "
                f"{row['chance']:.0%}, p = {row['p_value']:.2g})."
                + ("" if schemes["across_trials"] else caveat)
            )
    if row := figures["phonemic"]:
        lines.append(
            f"Spike and phonemic distances correlate at r = {row['r']:.2f}, and at "
            f"{row['partial_r']:.2f} once duration, length and time are taken out "
            f"(p = {row['p_value']:.2g})."
        )
    row = figures["phase"]
    lines.append(
        f"{row['locked_units']} of {figures['units']} units follow the slow LFP's phase, where "
        f"chance gives one in 20 (all together, p = {row['p_value']:.2g})."
    )
    return lines


def _fill(
    figures: dict, pairs: list[NDArray] | None, rates_hz: NDArray, names: list[str], report: Report
) -> None:
    found = figures["conditions"]
    figure, axes = new_figure(height_in=2.8)
    draw_confusions(axes, np.array(found["confusions"]), list(found["mcc"]), "50 ms bins")
    data = {"actual": list(found["mcc"]), "decoded": found["confusions"]}
    report.section("Overt, covert or silence").figure("conditions", figure, data=data).table(
        ("Condition", "MCC against the others", "Its spread with shuffled epochs"),
        [(name, mcc, found["mcc_chance_sd"][name]) for name, mcc in found["mcc"].items()],
    )
    section = report.section("Victor-Purpura distances").table(
        ("Speech", "Compared with", "Accuracy", "Chance", "p"),
        [
            (name, _SCHEMES[scheme], *row.values())
            for name, schemes in figures["sentences"].items()
            for scheme, row in schemes.items()
            if row
        ],
        "Sentences named by the nearest spike trains. Utterances of one trial are close in time, "
        "so slow drift makes them alike: trust the comparison with other trials.",
    )
    if pairs:
        figure, axes = new_figure()
        axes.scatter(*pairs, s=8, alpha=float(np.clip(200 / len(pairs[0]), 0.25, 1)), linewidths=0)
        axes.set(xlabel="Phonemic distance (edits)", ylabel="Spike train distance (z)")
        data = {"phonemic": pairs[0], "spikes": pairs[1]}
        caption = "The first 2 s of each pair of different sentences."
        section.figure("distances", figure, caption, data)
        whole = figures["phonemic"]["whole_utterances"]["weights"]
        section.table(
            ("Distance", "First 2 s", "Whole utterances"),
            [(name, x, whole[name]) for name, x in figures["phonemic"]["weights"].items()],
            "Standardised weights in a joint regression. On whole utterances, random firing also "
            "gives the phonemic distance a weight, as both distances grow with length.",
        )

    relative = rates_hz / np.maximum(rates_hz.mean(axis=1, keepdims=True), 1e-9)
    figure, axes = new_figure()
    axes.plot(PHASES_DEG, relative.T, color=GREY, linewidth=0.6)
    axes.plot(PHASES_DEG, relative.mean(axis=0), color=RED, linewidth=2)
    axes.set(xlabel="Phase of the slow LFP (°)", ylabel="Rate over the unit's mean")
    axes.set_xticks(range(0, 361, 90))
    caption = "Each unit, and their mean. 0° is the LFP's peak and 180° its trough."
    data = {"unit": names, "rate_hz": rates_hz}
    report.section("Firing and slow LFP phase").figure("phase", figure, caption, data)
