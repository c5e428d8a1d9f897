"""The signal check's report and files."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from bci_synth.core.outputs import write_summary
from bci_synth.core.wording import some_names
from bci_synth.quality.channels import excerpts
from bci_synth.quality.check import SignalCheck, StreamCheck, not_neural, total_s
from bci_synth.quality.contamination_report import add_contamination
from bci_synth.quality.field import field_potentials
from bci_synth.quality.robust import bridge_gaps
from bci_synth.report.channel_map import Positions, channel_map
from bci_synth.report.colours import BLUE, GREY, ORANGE, RED
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report, Section
from corpora.tables import write_table

_CHANNEL_HEADER = ("Channel", "Verdict", "Reason", "Level (µV rms)", "Mains (µV rms)")


def write_check(check: SignalCheck, folder: Path) -> Path:
    """Write summary.json, settings.toml, channels.csv and report.html, which is returned."""
    write_summary(folder, check.summary())
    (folder / "settings.toml").write_text(check.settings_toml(), encoding="utf-8")
    rows = [
        (v.name, v.problem or ("good" if v.judged else "unknown"), v.reason, v.level_uv, v.mains_uv)
        for v in check.verdicts
    ]
    write_table(folder / "channels.csv", _CHANNEL_HEADER, rows)
    recording = check.recording
    subject = f"{recording.name}, {recording.duration_s:.4g} s"
    report = Report("Signal check", *check.conclusion(), subject, recording.simulated)
    if check.contamination and check.is_contaminated:
        add_contamination(report, check.contamination, recording.positions_mm)
    for stream in check.streams:
        title = f"Channels: {stream.stream.info.name}" if len(check.streams) > 1 else "Channels"
        _add_stream(report.section(title), stream, recording.positions_mm)
    if check.contamination and not check.is_contaminated:
        add_contamination(report, check.contamination, recording.positions_mm)
    if check.has_exclusions:
        section = report.section("Suggested settings")
        section.text("Saved as settings.toml. Give it to run, or to calibrate with --config.")
        section.code(check.settings_toml())
    section = report.section("Every channel").table(_CHANNEL_HEADER, rows)
    if others := [f"{name} ({kind})" for name, kind in not_neural(recording).items()]:
        section.text(f"Not neural, so not checked: {some_names(others, 20)}.")
    for note in recording.notes:
        section.text(note)
    return report.write(folder)


def _add_stream(section: Section, check: StreamCheck, positions_mm: Positions) -> None:
    stream, verdicts = check.stream, check.verdicts
    name, names = stream.info.name, [verdict.name for verdict in verdicts]
    bad = [verdict for verdict in verdicts if not verdict.good]
    section.facts(
        {
            "Usable": f"{len(verdicts) - len(bad)} of {len(verdicts)}",
            "Rate (Hz)": f"{stream.info.rate_hz:.7g}",
            "Nominal (Hz)": f"{stream.nominal_rate_hz or stream.info.rate_hz:.7g}",
            "Level (µV rms)": check.level_uv,
            "Mains (Hz)": check.mains_hz,
            "Artifacts": f"{total_s(check.artifacts) / (stream.duration_s or 1):.1%}",
        }
    )
    if bad:
        section.table(("Bad channel", "Reason"), [(v.name, v.reason) for v in bad])
    levels_uv = np.array([verdict.level_uv for verdict in verdicts])
    if not check.level_uv > 0:
        return
    relative_db = 20 * np.log10(np.maximum(levels_uv / check.level_uv, 1e-3))
    section.figure(
        f"levels_{name}",
        channel_map(
            names,
            relative_db,
            "Relative level (dB)",
            positions_mm,
            crossed=[verdict.name for verdict in bad],
            limits=(-15, 15),
            colormap="BrBG_r",
        ),
        "Each channel's level against the typical one. Bad channels are crossed.",
        {"channel": names, "level_uv": levels_uv},
    )
    _add_spectra(section, check)
    _add_crossings(section, check)
    if check.artifacts or check.gaps:
        periods = [(*p, "artifact") for p in check.artifacts] + [(*p, "gap") for p in check.gaps]
        starts_s, ends_s, kinds = zip(*sorted(periods), strict=True)
        section.figure(
            f"artifacts_{name}",
            _timeline(check),
            "Artifact periods and gaps. The spectrogram test leaves them out.",
            {"start_s": starts_s, "end_s": ends_s, "kind": kinds},
        )


def _add_spectra(section: Section, check: StreamCheck) -> None:
    field = field_potentials(check.stream, ())
    if field is None or field.duration_s < 1 or field.info.rate_hz < 20:
        return
    rate_hz = field.info.rate_hz
    parts = [bridge_gaps(x).astype(np.float64) for x in excerpts(field)]
    spectra = [welch(x, rate_hz, nperseg=min(len(x), round(rate_hz)), axis=0) for x in parts]
    shown = (spectra[0][0] > 1.5) & (spectra[0][0] <= min(1000, 0.49 * rate_hz))
    hz, density = spectra[0][0][shown], np.mean([power for _, power in spectra], axis=0)[shown]
    is_good = np.array([verdict.good for verdict in check.verdicts])
    figure, axes = new_figure()
    decibels = 10 * np.log10(np.where(density > 0, density, np.nan))
    for chosen, colour, alpha in ((is_good, BLUE, 0.3), (~is_good, RED, 0.9)):
        if chosen.any():
            axes.plot(hz, decibels[:, chosen], color=colour, linewidth=0.6, alpha=alpha)
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    axes.set_xticks([tick for tick in (2, 5, 10, 20, 50, 100, 200, 500, 1000) if tick <= hz[-1]])
    section.figure(
        f"spectra_{field.info.name}",
        figure,
        "Each channel's spectrum, with bad channels in red.",
        {"frequency_hz": hz, **dict(zip(field.info.channels, decibels.T, strict=True))},
    )


def _add_crossings(section: Section, check: StreamCheck) -> None:
    crossings = {v.name: v.crossings for v in check.verdicts if v.crossings}
    if not crossings:
        return
    looks = [found.looks_like for found in crossings.values()]
    section.text(
        f"Microelectrodes: {looks.count('spikes')} show spikes, {looks.count('quiet')} are quiet, "
        f"and on {looks.count('noise')} the crossings are noise."
    )
    waveforms = {name: found for name, found in crossings.items() if found.waveform_uv}
    if not waveforms:
        return
    figure, axes = new_figure()
    for found in waveforms.values():
        time_ms = 1000 * np.arange(len(found.waveform_uv)) / check.stream.info.rate_hz - 0.5
        colour = RED if found.looks_like == "noise" else BLUE
        axes.plot(time_ms, found.waveform_uv, color=colour, linewidth=0.8, alpha=0.5)
    axes.set(xlabel="Time from the peak (ms)", ylabel="µV")
    section.figure(
        f"waveforms_{check.stream.info.name}",
        figure,
        "Each microelectrode's median waveform, in red where its crossings are noise.",
        {"time_ms": time_ms, **{name: found.waveform_uv for name, found in waveforms.items()}},
    )


def _timeline(check: StreamCheck) -> Figure:
    figure, axes = new_figure(height_in=1.2)
    kinds = ("artifact", check.artifacts, ORANGE), ("gap", check.gaps, GREY)
    for label, periods, colour in kinds:
        if periods:
            spans = [(start, end - start) for start, end in periods]
            axes.broken_barh(spans, (0, 1), color=colour, label=label)
    axes.set(xlim=(0, check.stream.duration_s), xlabel="Time (s)", yticks=[])
    axes.spines["left"].set_visible(False)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
