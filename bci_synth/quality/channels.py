"""A verdict for each neural channel. Channels are compared with their peers, so scale is moot."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import NEURAL_KINDS, VOLTAGE_KINDS, Samples, StreamInfo
from bci_synth.quality.crossings import Crossings, judge_crossings, spike_band
from bci_synth.quality.robust import bridge_gaps, robust_sigma
from bci_synth.quality.spectrum import Spectrum

Problem = Literal[
    "missing", "flat", "saturated", "mains", "noisy", "bridged", "false spikes", "marked bad"
]
Finding = tuple[int, Problem, str]  # a column, its problem and the reason in words
Values = NDArray[np.float64]

MARKED_BAD = "marked as bad in the recording"
SHORTEST_S = 0.5
_EXCERPT_S = 2.0
MOST_EXCERPTS = 16
_MOST_VALUES = 2**24  # in one excerpt, unless that leaves under SHORTEST_S
_BINNED_VALUES = 2**21  # that are read at a time
_MOSTLY_MISSING = 0.25
_SILENT_S = 20.0  # a count that is 0 for less may only be waiting for speech


@dataclass(frozen=True)
class ChannelVerdict:
    name: str
    problem: Problem | None = None
    reason: str = "no fault found"
    level_uv: float = np.nan  # standard deviation; above 300 Hz for a microelectrode
    mains_uv: float = np.nan  # RMS of the mains line and its harmonics
    crossings: Crossings | None = None  # for a microelectrode
    is_binned: bool = False  # if so it has no level, as its unit is not known

    @property
    def good(self) -> bool:
        return self.problem is None

    @property
    def judged(self) -> bool:
        """False where there were too few samples. Such a channel is not called bad."""
        return not self.good or self.is_binned or bool(np.isfinite(self.level_uv))


def check_channels(
    samples: Samples, info: StreamInfo, mains_hz: float | None = None
) -> list[ChannelVerdict]:
    """Judge the voltages of (samples, channels), in order. Two seconds are enough.

    A dropout on every channel is nobody's fault: with under 0.5 s left, all pass unjudged.
    """
    verdicts: dict[int, ChannelVerdict] = {}
    present = np.isfinite(samples).any(axis=1)
    is_enough = present.sum() >= max(SHORTEST_S * info.rate_hz, 32)
    if not present.all():
        samples = samples[present] if present.mean() < 0.9 else samples
    for kind in VOLTAGE_KINDS:
        columns = info.columns(kind)
        names = [info.channels[column] for column in columns]
        if columns and is_enough:
            is_micro = kind == "micro"
            group = _check_group(samples[:, columns], names, info.rate_hz, mains_hz, is_micro)
        else:
            group = [ChannelVerdict(name, reason="too few samples to judge") for name in names]
        verdicts |= dict(zip(columns, group, strict=True))
    return [verdicts[column] for column in sorted(verdicts)]


def find_bad_channels(recording: Recording) -> dict[str, str]:
    """Each bad channel's reason, by name: those found in excerpts, and those marked as bad."""
    return {v.name: v.reason for v in check_recording_channels(recording) if not v.good}


def check_recording_channels(recording: Recording) -> list[ChannelVerdict]:
    """Judge excerpts spread over the recording. A fault counts if a quarter of them show it."""
    verdicts = []
    for stream in recording.streams:
        info, own = stream.info, _check_binned(stream)
        if info.columns(*VOLTAGE_KINDS):
            looks = [check_channels(x, info, recording.mains_hz) for x in excerpts(stream)]
            own += [_combine(channel) for channel in zip(*looks, strict=True)]
        by_name = {verdict.name: verdict for verdict in own}
        verdicts += [by_name[info.channels[column]] for column in info.columns(*NEURAL_KINDS)]
    return [
        replace(verdict, problem="marked bad", reason=MARKED_BAD)
        if verdict.good and verdict.name in recording.bad_channels
        else verdict
        for verdict in verdicts
    ]


def excerpts(stream: RecordedStream) -> Iterator[Samples]:
    """Up to 16 stretches of about two seconds, evenly spread."""
    rate_hz, n_channels = stream.info.rate_hz, len(stream.info.channels)
    wanted = min(max(_EXCERPT_S * rate_hz, 64), _MOST_VALUES / n_channels)
    length = int(np.ceil(max(wanted, SHORTEST_S * rate_hz)))
    count = int(np.clip(stream.n_samples // length, 1, MOST_EXCERPTS))
    for start in np.linspace(0, max(stream.n_samples - length, 0), count).astype(int).tolist():
        yield stream.read(start, start + length)


def _check_binned(stream: RecordedStream) -> list[ChannelVerdict]:
    """On all of their bins, since a sparse count may be silent in every excerpt.

    Each has a scale of its own, so none is called noisy beside the others.
    """
    if not (columns := stream.info.columns("binned")):
        return []
    low, high = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
    known, bins = np.zeros(len(columns)), 0
    length = max(_BINNED_VALUES // len(stream.info.channels), 1)
    for start in range(0, stream.n_samples, length):
        values = stream.read(start, start + length)[:, columns]
        finite = np.isfinite(values)
        low = np.minimum(low, values.min(axis=0, where=finite, initial=np.inf))
        high = np.maximum(high, values.max(axis=0, where=finite, initial=-np.inf))
        known, bins = known + finite.sum(axis=0), bins + int(finite.any(axis=1).sum())
    verdicts = []
    for column, lowest, highest, count in zip(columns, low, high, known, strict=True):
        verdict = ChannelVerdict(stream.info.channels[column], is_binned=True)
        if (share := 1 - count / max(bins, 1)) > _MOSTLY_MISSING:
            reason = f"missing: {share:.0%} of its bins are not numbers"
            verdict = replace(verdict, problem="missing", reason=reason)
        elif lowest == highest and stream.duration_s >= _SILENT_S:
            verdict = replace(verdict, problem="flat", reason=f"flat: always {lowest:.4g}")
        verdicts.append(verdict)
    return verdicts


def _combine(looks: Sequence[ChannelVerdict]) -> ChannelVerdict:
    judged = [look for look in looks if look.judged] or looks
    faults = [look for look in judged if not look.good]
    if len(faults) >= max(len(judged) / 4, min(2, len(judged))):
        problem = Counter(look.problem for look in faults).most_common(1)[0][0]
        typical = [look for look in faults if look.problem == problem]
    else:
        typical = [look for look in judged if look.good]
        firing = [x for x in typical if x.crossings and x.crossings.looks_like == "spikes"]
        typical = firing or typical
    verdict = sorted(typical, key=lambda look: np.nan_to_num(look.level_uv))[len(typical) // 2]
    if not verdict.good and len(faults) < 0.75 * len(judged):
        share = f"{len(faults)} of {len(judged)} excerpts"
        return replace(verdict, reason=f"{verdict.reason} ({share})")
    return verdict


def _check_group(
    samples: Samples, names: list[str], rate_hz: float, mains_hz: float | None, is_micro: bool
) -> list[ChannelVerdict]:
    """Run the tests in order. A channel keeps its first fault, and is no peer in later tests."""
    faults: dict[int, tuple[Problem, str]] = {}
    peers = np.ones(len(names), bool)

    def record(findings: Iterator[Finding]) -> None:
        for column, problem, reason in list(findings):
            faults.setdefault(column, (problem, reason))
            peers[column] = False

    record(_missing(samples))
    samples = bridge_gaps(samples)
    record(_stuck(samples))
    # Scaled to about 1, so that single precision holds the squares of any unit.
    scale = float(np.median(np.ptp(samples[:, peers] / 2, axis=0))) if peers.any() else 1.0
    scaled = np.clip((samples / 2 - samples[0] / 2), -1e9 * scale, 1e9 * scale) / np.float32(scale)
    spectrum = Spectrum(scaled, rate_hz)
    lines = np.max([spectrum.line_rms(hz) for hz in ([mains_hz] if mains_hz else [50, 60])], axis=0)
    band = spike_band(scaled, rate_hz) if is_micro else scaled
    levels = robust_sigma(band) if is_micro else spectrum.rms()
    crossings: Sequence[Crossings | None] = [None] * len(names)
    record(_too_small(levels, peers))
    record(_mains_ridden(lines, spectrum, peers))
    if is_micro:
        record(_noisy_micro(levels, peers))
        record(_bridged(band[:: max(1, len(band) // 4000)], peers, names))
        crossings = [
            replace(found, waveform_uv=tuple(2 * scale * value for value in found.waveform_uv))
            for found in judge_crossings(band, levels, rate_hz)
        ]
        noise = [(n, c.reason) for n, c in enumerate(crossings) if c and c.looks_like == "noise"]
        record((column, "false spikes", reason) for column, reason in noise)
    else:
        record(_noisy(spectrum, peers))
        record(_bridged(spectrum.whitened(4, 45), peers, names))
    levels_uv, lines_uv = (2 * scale * levels).tolist(), (2 * scale * lines).tolist()
    verdicts = [
        ChannelVerdict(name, level_uv=levels_uv[n], mains_uv=lines_uv[n], crossings=crossings[n])
        for n, name in enumerate(names)
    ]
    for column, (problem, reason) in faults.items():
        verdicts[column] = replace(verdicts[column], problem=problem, reason=reason)
    return verdicts


def _relative(values: Values, peers: NDArray[np.bool_]) -> Values:
    """Each value over the peers' median. Of two peers neither is the norm, so all are 1."""
    typical = np.median(values[peers]) if peers.sum() > 2 else 0
    return values / typical if typical > 0 else np.ones_like(values)


def _missing(samples: Samples) -> Iterator[Finding]:
    shares = 1 - np.isfinite(samples).mean(axis=0)
    for column in np.flatnonzero(shares > _MOSTLY_MISSING).tolist():
        yield column, "missing", f"missing: {shares[column]:.0%} of its samples are not numbers"


def _stuck(samples: Samples) -> Iterator[Finding]:
    """Constant channels, and those that pile up at their own extremes."""
    low, high = samples.min(axis=0).astype(float), samples.max(axis=0).astype(float)
    margin = 1e-4 * (high - low)
    pinned = (samples <= np.float32(low + margin)) | (samples >= np.float32(high - margin))
    together = pinned.mean(axis=1) > 0.5
    if together.mean() < 0.25 and len(low) > 2:  # one artifact that clips the whole amplifier
        pinned[together] = False
    counts = pinned.sum(axis=0)
    for column in np.flatnonzero(counts > max(0.02 * len(samples), 10)).tolist():
        values, occurrences = np.unique(samples[:, column], return_counts=True)
        share = counts[column] / len(samples)
        if len(values) == 1:
            yield column, "flat", f"flat: constant at {values[0]:.4g} µV"
        elif len(values) > 16 or max(occurrences[0], occurrences[-1]) == occurrences.max():
            # Otherwise it is a small signal on a coarse converter.
            yield column, "saturated", f"saturated: {share:.0%} of its samples lie at its limits"


def _too_small(levels: Values, peers: NDArray[np.bool_]) -> Iterator[Finding]:
    ratios = _relative(levels, peers)
    for column in np.flatnonzero(ratios < 0.1).tolist():
        yield column, "flat", f"flat: {ratios[column]:.1%} of the typical channel's amplitude"


def _mains_ridden(lines: Values, spectrum: Spectrum, peers: NDArray[np.bool_]) -> Iterator[Finding]:
    """Far more hum than the others, and more hum than signal. Hum that all share is referenced."""
    levels = spectrum.rms()
    ratios = _relative(np.maximum(lines, 0.02 * levels), peers)
    ratios /= np.maximum(_relative(spectrum.floor(4, 45), peers) / 2, 1)  # or all of it is large
    for column in np.flatnonzero((ratios > 4) & (lines > 0.7 * levels)).tolist():
        share = min(1, lines[column] / levels[column]) ** 2
        yield column, "mains", f"mains-ridden: hum makes up {share:.0%} of its power"


def _noisy(spectrum: Spectrum, peers: NDArray[np.bool_]) -> Iterator[Finding]:
    """Speech moves beta and high gamma, so a rise in those alone is never a fault."""
    low, top = (_relative(spectrum.floor(*band), peers) for band in ((4, 45), (300, 1000)))
    slow = _relative(spectrum.rms(below_hz=10), peers)
    broad = np.minimum(low, top) if spectrum.reaches(300) else low / 1.5
    for limit, ratios, where in (
        (3.5, broad, "or more, throughout"),
        (8, top, "above 300 Hz"),
        (8, slow, "below 10 Hz"),
    ):
        for column in np.flatnonzero(ratios > limit).tolist():
            reason = f"noisy: {ratios[column]:.0f} times the typical amplitude {where}"
            yield column, "noisy", reason


def _noisy_micro(levels: Values, peers: NDArray[np.bool_]) -> Iterator[Finding]:
    ratios = _relative(levels, peers)
    for column in np.flatnonzero(ratios > 4).tolist():
        yield column, "noisy", f"noisy: {ratios[column]:.0f} times the typical noise level"


def _bridged(rows: Samples, peers: NDArray[np.bool_], names: list[str]) -> Iterator[Finding]:
    """Pairs that differ far less than neighbours usually do (their electrical distance)."""
    columns = np.flatnonzero(peers)
    if len(columns) < 2 or len(rows) < 16:
        return
    signals = rows[:, columns].astype(np.float64)
    signals /= np.maximum(np.linalg.norm(signals, axis=0), 1e-300)
    nearest = np.empty(len(columns), int)
    for first in range(0, len(columns), 512):
        similarity = signals[:, first : first + 512].T @ signals
        np.fill_diagonal(similarity[:, first:], -np.inf)
        nearest[first : first + 512] = similarity.argmax(axis=1)
    distances = 1 - np.sum(signals * signals[:, nearest], axis=0)
    limit = np.clip(0.04 * np.quantile(distances, 0.75), 1e-9, 0.02)
    for index in np.flatnonzero(distances < limit).tolist():
        partner = names[columns[nearest[index]]]
        yield int(columns[index]), "bridged", f"bridged: it carries the same signal as {partner}"
