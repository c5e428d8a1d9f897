"""The contamination test's part of a report. The signal check and the evaluation both show it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bci_synth.core.wording import some_names
from bci_synth.quality.contamination import ContaminationCheck, StreamContamination
from bci_synth.quality.finding import describe_p
from bci_synth.quality.spectrogram_test import SpectrogramTest
from bci_synth.report.channel_map import Positions, channel_map
from bci_synth.report.colours import BLUE, GREEN, GREY, RED
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report, Section


def add_contamination(
    report: Report, check: ContaminationCheck, positions_mm: Positions | None = None
) -> None:
    """Add a section with the matrix, the shuffles, the lags and the affected channels."""
    result = check.result
    section = report.section("Acoustic contamination")
    section.note("bad" if result.found else "good", result.describe())
    after = "" if check.reference == "none" else f", after the {check.reference} reference"
    section.text(
        f"The electrodes were compared with the sound of {check.microphone}{after}. A leak follows "
        "the sound at the very same frequency, without delay and with a steady phase. Brain "
        "activity follows it in broad bands, if at all."
    )
    if result.found:
        section.text(
            "Remove the cause if you can: reseat the connectors, move the loudspeaker away from "
            "the cables and the headstage, turn it down or use earphones. Then check again."
        )
    for part in check.streams:
        if len(check.streams) > 1:
            section = report.section(f"Acoustic contamination: {part.stream}")
        if part.spectrogram:
            _add_stream(section, part, part.spectrogram, positions_mm or {})
        else:
            section.facts({"Waveform": describe_p(part.waveform_p_value)})
            section.text("Artifacts and gaps left too little for the spectrogram test.")


def _add_stream(
    section: Section,
    part: StreamContamination,
    test: SpectrogramTest,
    positions_mm: Mapping[str, tuple[float, float, float]],
) -> None:
    facts = {
        "Shuffle test": describe_p(test.p_value),
        "Narrow ridge": describe_p(test.ridge_p_value),
        "Waveform": describe_p(part.waveform_p_value),
        "Typical lag": f"{1000 * test.lag_s:.0f} ms" if part.affected else None,
        "Analysed": f"{test.duration_s:.0f} s",
    }
    section.facts(facts)
    hz = test.frequencies_hz
    counts, edges = _histogram(test)
    section.figure(
        f"contamination_matrix_{part.stream}",
        _matrix_figure(test, bool(part.affected)),
        "Left: the highest correlation of any channel between neural and sound power; a leak "
        "lies on the diagonal. Right: the diagonal's mean against 10,000 shuffles.",
        {"frequency_hz": hz, "sound_bin": test.matrix, "index_edges": edges, "shuffles": counts},
    )
    section.figure(
        f"contamination_lags_{part.stream}",
        _frequency_and_lag_figure(test, part),
        "Left: each channel's correlation with the sound at the same frequency (affected channels "
        "in red; dashed: Bonferroni limit). Right: the highest 1% against the lag.",
        {
            "frequency_hz": hz,
            **{f"r {name}": r for name, r in zip(part.channels, test.correlations.T, strict=True)},
            "lag_s": test.lags_s,
            "lag_curve": test.lag_curves.T,
        },
    )
    heights = test.channel_ridge_z
    section.figure(
        f"contamination_map_{part.stream}",
        channel_map(
            part.channels,
            heights,
            "Ridge height (z)",
            positions_mm,
            ringed=part.affected,
            limits=(0, max(6, heights.max())),
        ),
        "How far each channel's own diagonal stands out. Affected channels are ringed.",
        {"channel": part.channels, "ridge_z": heights},
    )
    if part.spread_to:
        section.text(
            f"A common reference carries the leak on to {len(part.spread_to)} more "
            f"({some_names(part.spread_to)}). The suggested settings cover those too."
        )


def _histogram(test: SpectrogramTest) -> tuple[np.ndarray, np.ndarray]:
    return np.histogram(test.shuffled.round(9), bins=50)


def _matrix_figure(test: SpectrogramTest, is_found: bool) -> Figure:
    figure, (left, right) = new_figure(1, 2, height_in=3.7, width_ratios=[1.15, 1])
    hz = test.frequencies_hz
    top = max(0.2, test.matrix.max())
    image = left.pcolormesh(hz, hz, test.matrix, cmap="magma", vmin=0, vmax=top)
    left.set(xlabel="Sound frequency (Hz)", ylabel="Neural frequency (Hz)", aspect="equal")
    figure.colorbar(image, ax=left, label="Correlation", shrink=0.85)
    right.stairs(*_histogram(test), fill=True, color=GREY, label="shuffled")
    right.axvline(test.index, color=RED if is_found else GREEN, linewidth=2, label="recorded")
    right.set(xlabel="Mean of the diagonal", ylabel="Shuffles")
    right.locator_params(axis="x", nbins=5)
    right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def _frequency_and_lag_figure(test: SpectrogramTest, part: StreamContamination) -> Figure:
    figure, (left, right) = new_figure(1, 2, width_ratios=[1.5, 1])
    is_affected = np.isin(part.channels, part.affected)
    for chosen, colour in ((~is_affected, GREY), (is_affected, RED)):
        if chosen.any():
            left.plot(test.frequencies_hz, test.correlations[:, chosen], colour, lw=0.6, alpha=0.6)
    left.axhline(test.significant_r, color="black", linestyle="--", linewidth=0.8)
    left.set(xlabel="Frequency (Hz)", ylabel="Correlation")
    right.plot(1000 * test.lags_s, test.lag_curves.T, color=BLUE, linewidth=0.5, alpha=0.35)
    right.axvline(0, color=GREY, linewidth=0.8)
    right.set(xlabel="Electrodes after the sound (ms)", ylabel="Correlation")
    return figure
