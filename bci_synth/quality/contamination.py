"""Whether sound has leaked into a recording's electrodes, where, and at which frequencies."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import VOLTAGE_KINDS, Samples
from bci_synth.core.wording import some_names
from bci_synth.features.reference import CommonReference, RegressionReference
from bci_synth.quality.artifacts import Period, find_artifacts
from bci_synth.quality.channels import (
    MOST_EXCERPTS,
    ChannelVerdict,
    check_recording_channels,
    excerpts,
)
from bci_synth.quality.field import field_potentials
from bci_synth.quality.finding import Band, Contamination, exclusions
from bci_synth.quality.microphone import centred_sound
from bci_synth.quality.robust import bridge_gaps
from bci_synth.quality.spectrogram_test import SpectrogramTest, run_spectrogram_test
from bci_synth.quality.spectrum import detect_mains
from bci_synth.quality.waveform_test import WaveformTest, tested_frequencies

Reference = Literal["none", "median", "mean", "regression"]

ALPHA = 0.01
_CHANNEL_RIDGE_Z = 3.5
_FEWEST_FREQUENCIES = 8


@dataclass(frozen=True)
class StreamContamination:
    """Both tests on one stream."""

    stream: str
    channels: tuple[str, ...]
    spectrogram: SpectrogramTest | None  # None if artifacts left too little
    waveform_p_value: float
    p_value: float
    affected: tuple[str, ...] = ()
    frequencies_hz: tuple[float, ...] = ()
    spread_to: tuple[str, ...] = ()  # channels that a common reference would carry the leak to


@dataclass(frozen=True)
class ContaminationCheck:
    microphone: str
    reference: Reference
    streams: tuple[StreamContamination, ...]
    microphones: int = 1  # that were tested, of which this one came nearest to a leak

    @property
    def result(self) -> Contamination:
        tests = self.microphones * len(self.streams)
        p_value = min(1.0, tests * min(part.p_value for part in self.streams))
        if p_value >= ALPHA:
            return Contamination(False, p_value)
        excluded: dict[str, tuple[Band, ...]] = {}
        for part in self.streams:
            excluded |= exclusions(part.affected + part.spread_to, part.frequencies_hz)
        channels = tuple(name for part in self.streams for name in part.affected)
        frequencies_hz = sorted({hz for part in self.streams for hz in part.frequencies_hz})
        return Contamination(True, p_value, channels, tuple(frequencies_hz), excluded)

    @property
    def duration_s(self) -> float:
        """How much the spectrogram test had to go on."""
        return max(part.spectrogram.duration_s if part.spectrogram else 0 for part in self.streams)

    def summary(self) -> dict[str, Any]:
        """What goes under "contamination" in summary.json."""
        result = self.result
        tests = {}
        for part in self.streams:
            tests[part.stream] = {"waveform_p_value": part.waveform_p_value}
            if test := part.spectrogram:
                tests[part.stream] |= {
                    "index": test.index,
                    "shuffle_p_value": test.p_value,
                    "ridge_p_value": test.ridge_p_value,
                    "lag_ms": 1000 * test.lag_s,
                    "duration_s": test.duration_s,
                }
        return {
            "found": result.found,
            "p_value": result.p_value,
            "channels": result.channels,
            "frequencies_hz": result.frequencies_hz,
            "microphone": self.microphone,
            "reference": self.reference,
            "streams": tests,
        }


def untested(reason: str) -> dict[str, Any]:
    """What stands for `ContaminationCheck.summary` where nothing could be tested."""
    return {"found": None, "p_value": None, "reason": reason}


def why_untested(sounds: Sequence[RecordedStream], recording: Recording | None = None) -> str:
    if recording and not any(each.info.columns(*VOLTAGE_KINDS) for each in recording.streams):
        return "Ready-made features cannot be checked for contamination or causality."
    if not sounds:
        return "Acoustic contamination was not tested: there is no microphone (see --microphone)."
    names = some_names([sound.info.name for sound in sounds])
    return (
        f"Acoustic contamination could not be tested against {names}: that needs 3 s of sound "
        "that is not silent, with it and the neural signals sampled at 250 Hz or more."
    )


def leak_caveat(finding: Mapping[str, Any]) -> str:
    """What a verdict must add where a `summary` or `untested` could not rule a leak out."""
    return f" {finding['reason']}" if finding["found"] is None and "reason" in finding else ""


def check_microphones(
    recording: Recording,
    sounds: Sequence[RecordedStream],
    verdicts: Sequence[ChannelVerdict] | None = None,
    skip: dict[str, list[Period]] | None = None,
    reference: Reference = "none",
) -> ContaminationCheck | None:
    """`check_contamination` against each sound. Gives the worst, or None if none can be tested."""
    if sounds and verdicts is None:
        verdicts = check_recording_channels(recording)
    each = (check_contamination(recording, sound, verdicts, skip, reference) for sound in sounds)
    if not (checks := [check for check in each if check]):
        return None
    return replace(min(checks, key=lambda check: check.result.p_value), microphones=len(checks))


def check_contamination(
    recording: Recording,
    microphone: RecordedStream,
    verdicts: Sequence[ChannelVerdict] | None = None,
    skip: dict[str, list[Period]] | None = None,
    reference: Reference = "none",
) -> ContaminationCheck | None:
    """Test each neural stream against `microphone` (see `find_microphone`).

    The channels' `verdicts`, and each stream's artifacts and gaps to `skip`, are found if not
    given. None if nothing can be tested: the sound is silent, or the signals too short or slow.
    """
    verdicts = check_recording_channels(recording) if verdicts is None else verdicts
    bad = {verdict.name for verdict in verdicts if not verdict.good}
    # A strong leak makes a channel look noisy, so noisy channels stay in.
    dead = {v.name for v in verdicts if v.problem in ("missing", "flat") or not v.judged}
    dead.add(microphone.info.name)
    parts = []
    for stream in recording.streams:
        field = field_potentials(stream, dead)
        if field is None or min(field.duration_s, microphone.duration_s) < 3:
            continue
        frequencies_hz = tested_frequencies(field.info.rate_hz, microphone.info.rate_hz)
        if len(frequencies_hz) < _FEWEST_FREQUENCIES:
            continue
        sound = centred_sound(microphone, field.info.rate_hz)
        if not sound[: field.n_samples].any():
            continue
        periods = (skip or {}).get(stream.info.name)
        if periods is None:
            artifacts, gaps = find_artifacts(field_potentials(stream, bad | dead) or field)
            periods = artifacts + gaps
        mains_hz = recording.mains_hz or find_mains(field)
        tested = referenced(field, reference, bad)
        part = _test_stream(tested, sound, periods, frequencies_hz, mains_hz)
        if part.affected and reference == "none":
            piece = _loudest_piece(referenced(field, "median", bad), sound, periods)
            reached = _test_stream(*piece, frequencies_hz, mains_hz).affected
            part = replace(part, spread_to=tuple(x for x in reached if x not in part.affected))
        parts.append(part)
    return ContaminationCheck(microphone.info.name, reference, tuple(parts)) if parts else None


def find_mains(field: RecordedStream) -> float | None:
    """The mains frequency that most excerpts show, if any does."""
    found = []
    for samples in excerpts(field):
        if hz := detect_mains(samples, field.info.rate_hz):
            found.append(hz)
            if 2 * found.count(hz) > MOST_EXCERPTS:  # the others cannot outvote these
                break
    return max(found, key=found.count, default=None)


def referenced(field: RecordedStream, reference: Reference, bad: Collection[str]) -> RecordedStream:
    """The field as the loop's own reference leaves it. Regression holds the result in memory."""
    good = np.array([name not in bad for name in field.info.channels])
    if reference == "none":
        return field
    if reference != "regression":
        common = CommonReference(median=reference == "median")

        def read_block(start: int, stop: int) -> Samples:
            return common.process(bridge_gaps(field.read(start, stop)), good)

        return replace(field, read_block=read_block)
    regression = RegressionReference(len(good), field.info.rate_hz)
    result = np.empty((field.n_samples, len(good)), np.float32)
    step = max(1, round(field.info.rate_hz / 10))
    origin = bridge_gaps(field.read(0, step))[0]  # an offset would count as one huge step
    for start in range(0, field.n_samples, step):
        chunk = bridge_gaps(field.read(start, start + step) - origin)
        result[start : start + step] = regression.process(chunk, good)
    return RecordedStream.from_array(field.info, result)


def _test_stream(
    field: RecordedStream,
    sound: NDArray[np.float32],
    skip: list[Period],
    frequencies_hz: NDArray[np.float64],
    mains_hz: float | None,
) -> StreamContamination:
    waveform = _waveform_p_values(field, sound, mains_hz)[: len(frequencies_hz)]
    test = run_spectrogram_test(field, sound, frequencies_hz, skip)
    # The diagonal must pass both of its tests; then either it or the waveform is enough.
    diagonal_p = max(test.p_value, test.ridge_p_value) if test else 1.0
    p_value = min(1.0, 2 * diagonal_p, 2 * float(waveform.min()))
    part = StreamContamination(
        field.info.name, field.info.channels, test, float(waveform.min()), p_value
    )
    if p_value >= ALPHA:
        return part
    is_affected = waveform < ALPHA
    if test:
        # Student's limit takes overlapping windows as independent, so ask for more.
        is_strong = test.correlations > 2 * test.significant_r
        is_narrow = is_strong & (test.excess > test.significant_r)
        has_ridge = test.channel_ridge_z >= min(_CHANNEL_RIDGE_Z, test.channel_ridge_z.max())
        is_affected |= is_narrow & (has_ridge | is_affected.any(axis=0))
    return replace(
        part,
        affected=tuple(np.array(part.channels)[is_affected.any(axis=0)].tolist()),
        frequencies_hz=tuple(frequencies_hz[is_affected.any(axis=1)].tolist()),
    )


def _waveform_p_values(
    field: RecordedStream, sound: NDArray[np.float32], mains_hz: float | None
) -> NDArray[np.float64]:
    """Artifacts are not skipped: they cannot fool this test, and a loud leak looks like one."""
    rate_hz = field.info.rate_hz
    test = WaveformTest(len(field.info.channels), rate_hz, rate_hz)
    block = round(rate_hz)
    for start in range(0, min(field.n_samples, len(sound)) - block + 1, block):
        test.add(field.read(start, start + block), sound[start : start + block], mains_hz)
    return test.p_values()


def _loudest_piece(
    field: RecordedStream, sound: NDArray[np.float32], skip: list[Period]
) -> tuple[RecordedStream, NDArray[np.float32], list[Period]]:
    """The same three, cut to the minute with the most sound."""
    second = round(field.info.rate_hz)
    seconds = sound[: min(field.n_samples, len(sound)) // second * second].reshape(-1, second)
    count = min(len(seconds), 60)
    start = second * int(np.convolve(seconds.std(axis=1), np.ones(count), "valid").argmax())
    start_s = start / field.info.rate_hz
    piece = RecordedStream(
        field.info, count * second, lambda a, b: field.read(start + a, start + b)
    )
    return piece, sound[start:], [(low - start_s, high - start_s) for low, high in skip]
