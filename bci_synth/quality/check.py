"""The whole signal check of a recording: channels, artifacts, rates, scale and contamination."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from bci_synth.core.recording import RecordedStream, Recording, channel_kinds
from bci_synth.core.streams import NEURAL_KINDS
from bci_synth.core.wording import some_names
from bci_synth.io.formats.montage import with_kinds
from bci_synth.io.formats.opening import as_recording
from bci_synth.quality.artifacts import Period, find_artifacts
from bci_synth.quality.channels import ChannelVerdict, check_recording_channels, excerpts
from bci_synth.quality.contamination import (
    ContaminationCheck,
    Reference,
    check_microphones,
    find_mains,
    untested,
    why_untested,
)
from bci_synth.quality.field import field_potentials
from bci_synth.quality.microphone import (
    choose_microphone,
    microphone_kinds,
    microphones,
    place_microphone,
)
from bci_synth.quality.spectrum import hum_frequency
from bci_synth.report.settings_text import settings_text
from corpora.errors import InputError

PLAUSIBLE_UV = (0.5, 5000.0)  # for the typical channel's standard deviation
_RATE_TOLERANCE = 0.001
_HUM_TOLERANCE = 0.01  # power grids keep within this of their frequency
_MUCH_ARTIFACT = 0.1
_ENOUGH_SOUND_S = 30


@dataclass(frozen=True)
class StreamCheck:
    stream: RecordedStream
    verdicts: tuple[ChannelVerdict, ...]
    mains_hz: float | None
    hum_hz: float | None  # where the mains line lies, going by the stream's rate
    artifacts: list[Period]
    gaps: list[Period]

    @property
    def level_uv(self) -> float:
        """The typical good channel's standard deviation; NaN if none could be judged."""
        levels = [v.level_uv for v in self.verdicts if v.good and np.isfinite(v.level_uv)]
        return float(np.median(levels)) if levels else np.nan

    @property
    def is_scale_plausible(self) -> bool:
        return not (self.level_uv < PLAUSIBLE_UV[0] or self.level_uv > PLAUSIBLE_UV[1])

    def warnings(self) -> list[str]:
        """What is wrong with the stream as a whole."""
        name, rate_hz = repr(self.stream.info.name), self.stream.info.rate_hz
        if not any(verdict.judged for verdict in self.verdicts):
            return [f"Stream {name} has too few samples to judge. Record at least 2 s."]
        found = []
        if not self.is_scale_plausible:
            found.append(
                f"The scale of {name} is implausible: its typical channel is "
                f"{_voltage(self.level_uv)} rms, where brain signals are 5 to 500 µV. Check the "
                "unit and gain. Channels are judged against each other, so their verdicts hold."
            )
        nominal_hz = self.stream.nominal_rate_hz
        if nominal_hz and abs(rate_hz / nominal_hz - 1) > _RATE_TOLERANCE:
            found.append(
                f"Stream {name} runs at {rate_hz:.6g} Hz by its timestamps, not at its nominal "
                f"{nominal_hz:g} Hz. Check the amplifier's settings, and for lost samples."
            )
        if self.hum_hz:
            mains_hz = min(50, 60, key=lambda hz: abs(hz - (self.hum_hz or 0)))
            if abs(self.hum_hz / mains_hz - 1) > _HUM_TOLERANCE:
                found.append(
                    f"The hum in {name} lies at {self.hum_hz:.1f} Hz. If that is {mains_hz} Hz "
                    f"mains, the real rate is about {rate_hz * mains_hz / self.hum_hz:.0f} Hz, "
                    f"not {rate_hz:g} Hz."
                )
        if (share := total_s(self.artifacts) / self.stream.duration_s) > _MUCH_ARTIFACT:
            found.append(f"Artifacts spoil {share:.0%} of {name}. Check the cables and reference.")
        if total_s(self.gaps) > 0.01 * self.stream.duration_s:
            found.append(f"Stream {name} has no samples for {total_s(self.gaps):.3g} s.")
        looks = [v.crossings.looks_like for v in self.verdicts if v.crossings]
        if looks and "spikes" not in looks:
            found.append(f"No microelectrode of {name} shows spikes: its rates would be noise.")
        return found


@dataclass(frozen=True)
class JudgedChannels:
    """The quick half of a check, which is all that the features need."""

    recording: Recording  # with `kinds` applied
    verdicts: list[ChannelVerdict]
    sounds: list[RecordedStream]  # every microphone, and the file that was named
    kinds: Mapping[str, str]

    @property
    def bad(self) -> set[str]:
        return {verdict.name for verdict in self.verdicts if not verdict.good}


@dataclass(frozen=True)
class SignalCheck:
    """The result of `check_signals`."""

    recording: Recording
    streams: tuple[StreamCheck, ...]
    contamination: ContaminationCheck | None
    why_untested: str  # where `contamination` is None
    kinds: Mapping[str, str]  # the microphone's, if it would have passed for a neural channel

    @property
    def verdicts(self) -> list[ChannelVerdict]:
        return [verdict for stream in self.streams for verdict in stream.verdicts]

    @property
    def bad_channels(self) -> dict[str, str]:
        """Each bad channel's reason, by name."""
        return {verdict.name: verdict.reason for verdict in self.verdicts if not verdict.good}

    @property
    def is_contaminated(self) -> bool:
        return self.contamination is not None and self.contamination.result.found

    @property
    def has_exclusions(self) -> bool:
        return bool(self.bad_channels or self.kinds) or self.is_contaminated

    def warnings(self) -> list[str]:
        return [warning for stream in self.streams for warning in stream.warnings()]

    def conclusion(self) -> tuple[Literal["good", "warning", "bad"], str, list[str]]:
        """How serious it is, one sentence, and the findings behind it."""
        bad, total = list(self.bad_channels), len(self.verdicts)
        usable = f"{total - len(bad)} of {total} neural channels are usable."
        findings = [f"Bad channels: {some_names(bad, 12)}."] if bad else []
        findings += self.warnings()
        if self.contamination and self.is_contaminated:
            verdict = "Sound leaks into the electrodes. A decoder could work on the sound alone."
            return "bad", verdict, [self.contamination.result.describe(), usable, *findings]
        sound = self.contamination.result.describe() if self.contamination else self.why_untested
        if self.contamination and self.contamination.duration_s < _ENOUGH_SOUND_S:
            tested_s = self.contamination.duration_s
            sound += f" Only {tested_s:.0f} s were tested; a faint leak needs 60."
        if not any(verdict.judged for verdict in self.verdicts):
            return "warning", "The channels could not be judged.", [*findings, sound]
        if len(bad) > total / 2:
            return "bad", f"Most channels are bad: {usable}", [*findings, sound]
        if self.warnings():
            return "warning", f"{usable[:-1]}, but see below.", [*findings, sound]
        return "warning" if bad else "good", usable, [*findings, sound]

    def settings_toml(self) -> str:
        """Settings that leave out the bad channels, contaminated frequencies and microphone."""
        bad = self.bad_channels
        features: dict[str, Any] = {"exclude_channels": list(bad)}
        if self.contamination:
            excluded = self.contamination.result.exclude_frequencies
            if self.contamination.reference != "none":
                features["reference"] = self.contamination.reference
            if kept := {name: bands for name, bands in excluded.items() if name not in bad}:
                features["exclude_frequencies"] = kept
        corrected = {"input": {"kinds": self.kinds}} if self.kinds else {}
        return settings_text({**corrected, "features": features})

    def contamination_summary(self) -> dict[str, Any]:
        return self.contamination.summary() if self.contamination else untested(self.why_untested)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        level, verdict, findings = self.conclusion()
        return {
            "source": self.recording.name,
            "simulated": self.recording.simulated,
            "level": level,
            "verdict": verdict,
            "findings": findings,
            "bad_channels": list(self.bad_channels),
            "contamination": self.contamination_summary(),
            "streams": [_stream_summary(stream) for stream in self.streams],
            "channels": [_channel_summary(verdict) for verdict in self.verdicts],
            "not_neural": not_neural(self.recording),
            "notes": self.recording.notes,
        }


def check_signals(
    recording: Recording | Path | str,
    *,
    microphone: Path | str | None = None,
    reference: Reference = "none",
) -> SignalCheck:
    """Check a recording's neural channels, and test them for sound if there is a microphone.

    Parameters
    ----------
    recording : Recording, Path or str
        A recording, or a session's folder.
    microphone : Path or str, optional
        A channel's name, or an audio file, to test beside the recording's own microphones. For a
        session's folder that has none, by default the voice that it played.
    reference : {"none", "median", "mean", "regression"}
        Applied before the contamination test, to see what it would leave.

    Returns
    -------
    SignalCheck
        With `bad_channels` (each one's reason, by name), `is_contaminated`, `summary()` (what
        `bci-synth check` writes to summary.json) and `settings_toml()` (settings that leave the
        faults out).

    Examples
    --------
    >>> from bci_synth import check_signals, load_settings, simulate_recording
    >>> faulty = {"ecog_channels": 12, "micro_channels": 0, "flat_channels": 1}
    >>> simulator = load_settings(changes={"simulator": faulty}).simulator
    >>> check = check_signals(simulate_recording([], simulator, duration_s=4))
    >>> len(check.bad_channels), check.is_contaminated
    (1, False)
    """
    if reference not in get_args(Reference):
        allowed = ", ".join(get_args(Reference))
        raise InputError(f"The reference must be one of {allowed}, but it is {reference!r}.")
    source, recording = recording, as_recording(recording)
    sound = choose_microphone(source, recording, microphone)
    return finish_check(judge_channels(recording, sound), reference)


def judge_channels(recording: Recording, microphone: Path | str | None) -> JudgedChannels:
    kinds = microphone_kinds(recording, microphone)
    recording = with_kinds(recording, kinds)
    named, notes = place_microphone(recording, None if microphone == "none" else microphone)
    recording = replace(recording, notes=(*recording.notes, *notes))
    sounds = {each.info.name: each for each in [*microphones(recording), *filter(None, [named])]}
    if not (verdicts := check_recording_channels(recording)):
        raise InputError(
            f"{recording.name} has no neural channel. See how its channels were taken with "
            "`bci-synth info`, and correct that with --kind NAME=ecog."
        )
    return JudgedChannels(recording, verdicts, list(sounds.values()), kinds)


def finish_check(judged: JudgedChannels, reference: Reference = "none") -> SignalCheck:
    """The slow half: hum, artifacts and contamination."""
    recording, sounds, kinds, bad = judged.recording, judged.sounds, judged.kinds, judged.bad
    by_name = {verdict.name: verdict for verdict in judged.verdicts}
    streams = []
    for stream in recording.streams:
        if not stream.info.columns(*NEURAL_KINDS):
            continue
        own = tuple(by_name[name] for name in stream.info.channels if name in by_name)
        if any(verdict.judged for verdict in own) and (field := field_potentials(stream, bad)):
            mains_hz = recording.mains_hz or find_mains(field)
            hum_hz = hum_frequency(excerpts(field), field.info.rate_hz)
            streams.append(StreamCheck(stream, own, mains_hz, hum_hz, *find_artifacts(field)))
        else:
            streams.append(StreamCheck(stream, own, recording.mains_hz, None, [], []))
    skip = {check.stream.info.name: check.artifacts + check.gaps for check in streams}
    contamination = check_microphones(recording, sounds, judged.verdicts, skip, reference)
    why = "" if contamination else why_untested(sounds, recording)
    return SignalCheck(recording, tuple(streams), contamination, why, kinds)


def not_neural(recording: Recording) -> dict[str, str]:
    """The kind of each channel that is not checked."""
    kinds = channel_kinds(recording)
    return {name: kind for name, kind in kinds.items() if kind not in NEURAL_KINDS}


def total_s(periods: list[Period]) -> float:
    return sum((end - start for start, end in periods), 0.0)


def _voltage(microvolts: float) -> str:
    for unit, size in (("V", 1e6), ("mV", 1e3)):
        if microvolts >= size:
            return f"{microvolts / size:.3g} {unit}"
    return f"{microvolts:.3g} µV"


def _stream_summary(check: StreamCheck) -> dict[str, Any]:
    info = check.stream.info
    return {
        "name": info.name,
        "rate_hz": info.rate_hz,
        "nominal_rate_hz": check.stream.nominal_rate_hz or info.rate_hz,
        "mains_hz": check.mains_hz,
        "level_uv": check.level_uv,
        "scale_plausible": check.is_scale_plausible,
        "artifacts_s": check.artifacts,
        "gaps_s": check.gaps,
    }


def _channel_summary(verdict: ChannelVerdict) -> dict[str, Any]:
    fields = ("name", "good", "problem", "reason", "level_uv", "mains_uv")
    summary = {field: getattr(verdict, field) for field in fields}
    if verdict.crossings:
        summary["crossings"] = verdict.crossings.looks_like
        summary["crossings_hz"] = verdict.crossings.rate_hz
    return summary
