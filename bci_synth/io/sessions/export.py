"""A session as an NWB file, for other programs and for archives."""

import json
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import VOLTAGE_KINDS
from bci_synth.io.sessions.log import LoggedEvent
from bci_synth.io.sessions.reader import Session
from calibration.score import TrialResult
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.extras import import_extra

_VALUES_PER_CHUNK = 2**18
_CHUNKS_IN_MEMORY = 16
_FRAME_FIELDS = {
    "decoded": "The decoder's output without assistance.",
    "output": "What was spoken: the decoder's output with the assistance mixed in.",
    "assistance": "The target's share in the output, from 0 to 1.",
    "gain": "The volume, from 0 to 2; 0 where the voice was off.",
    "model": "The number of the model in use.",
    "clean": "1 where the frame's samples were free of artifacts.",
    "skipped": "1 where the frame was not decoded, during a stall, a backlog or invalid times.",
}


@dataclass(frozen=True)
class NwbContent:
    """All that goes into a file. The writer sees nothing else of a session."""

    description: str
    started: datetime
    created: datetime
    session_id: str | None
    subject: str | None
    simulated: bool
    mains_hz: float | None
    notes: Mapping[str, Any]
    recording: Recording | None  # None without raw samples
    sound: NDArray[np.int16]
    sound_rate_hz: float
    frames: NDArray[Any]  # of which only `_FRAME_FIELDS` are written
    coordinates: Sequence[str]
    results: Sequence[TrialResult]
    events: Sequence[LoggedEvent]
    private_stretches_s: Sequence[tuple[float, float]]


def whole_content(session: Session, subject: str | None) -> NwbContent:
    header = session.header
    origin = "Simulated data" if header["simulated"] else "Data"
    return NwbContent(
        description=f"{origin} of a bci-synth session, from {header['source']}.",
        started=session.started,
        created=datetime.now().astimezone(),
        session_id=session.folder.resolve().name,
        subject=subject,
        simulated=header["simulated"],
        mains_hz=header["mains_hz"],
        notes={key: header[key] for key in ("settings", "versions")},
        recording=session.recording() if session.settings.session.save_raw else None,
        sound=session.sound(),
        sound_rate_hz=session.voice.rate_hz,
        frames=session.frames,
        coordinates=header["coordinates"],
        results=session.results,
        events=session.events,
        private_stretches_s=session.private_stretches_s,
    )


def write_nwb(content: NwbContent, path: Path) -> None:
    """The samples are written a block at a time."""
    pynwb = import_extra("pynwb", "formats")
    file = _new_file(pynwb, content)
    if content.recording and content.recording.duration_s:
        _add_signals(pynwb, file, content.recording)
    _add_decoding(pynwb, file, content)
    partial = path.with_name(f"{path.stem}.partial-{uuid.uuid4().hex[:8]}.nwb")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with pynwb.NWBHDF5IO(partial, "w") as io:
                io.write(file)
            partial.rename(path)  # so that a file under the final name is always whole
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # HDF5 reports a full disk as either
        raise InputError(f"Cannot write {path} ({error}). Choose another place.") from error


def _new_file(pynwb: Any, content: NwbContent) -> Any:
    keywords = ["BCI", "speech synthesis"]
    if content.simulated:
        keywords.append("simulated")
    if content.mains_hz:  # NWB has no field for it
        keywords.append(f"mains {content.mains_hz:g} Hz")
    return pynwb.NWBFile(
        session_description=content.description,
        identifier=str(uuid.uuid4()),
        session_start_time=content.started,
        file_create_date=content.created,
        session_id=content.session_id,
        keywords=keywords,
        notes=json.dumps(content.notes),
        subject=pynwb.file.Subject(subject_id=content.subject) if content.subject else None,
    )


def _add_signals(pynwb: Any, file: Any, recording: Recording) -> None:
    """An ElectricalSeries for each stream's voltages, and plain series for its other channels."""
    device = file.create_device(name="amplifier")
    if any(each.n_samples and each.info.columns(*VOLTAGE_KINDS) for each in recording.streams):
        file.add_electrode_column("label", "The channel's name.")
        file.add_electrode_column("kind", "ecog for a field potential, micro for a microelectrode.")
        file.add_electrode_column("bad", "Whether the source had marked the channel as bad.")
    for stream in recording.streams:
        info = stream.info
        if not stream.n_samples:
            continue
        if columns := info.columns(*VOLTAGE_KINDS):
            name = _free_name(info.name, {*file.acquisition, "electrodes"})
            group = file.create_electrode_group(name, f"Stream {info.name}.", "unknown", device)
            first = len(file.electrodes)
            for column in columns:
                channel = info.channels[column]
                position_mm = recording.positions_mm.get(channel, (np.nan,) * 3)
                file.add_electrode(
                    group=group,
                    location="unknown",
                    label=channel,
                    kind=info.kinds[column],
                    bad=channel in recording.bad_channels,
                    **{axis: 1000.0 * mm for axis, mm in zip("xyz", position_mm, strict=True)},
                )
            rows = list(range(first, first + len(columns)))
            series = pynwb.ecephys.ElectricalSeries(
                name=name,
                description="Raw samples. NaN stands for a missing one.",
                data=_in_blocks(stream, columns),
                electrodes=file.create_electrode_table_region(rows, f"The channels of {name}."),
                conversion=1e-6,
                rate=float(info.rate_hz),
            )
            file.add_acquisition(series)
        if columns := info.columns("binned"):
            series = pynwb.TimeSeries(
                name=_free_name(info.name, {*file.acquisition, "electrodes"}),
                description="Binned features: " + json.dumps([info.channels[k] for k in columns]),
                comments="kind: binned",
                data=_in_blocks(stream, columns),
                unit="a.u.",
                rate=float(info.rate_hz),
            )
            file.add_acquisition(series)
        for column in info.columns("microphone", "trigger", "other"):
            series = pynwb.TimeSeries(
                name=_free_name(info.channels[column], set(file.acquisition)),
                description=f"Channel {info.channels[column]} of the stream {info.name}.",
                comments=f"kind: {info.kinds[column]}",
                data=_in_blocks(stream, [column]),
                unit="a.u.",
                rate=float(info.rate_hz),
            )
            file.add_acquisition(series)


def _add_decoding(pynwb: Any, file: Any, content: NwbContent) -> None:
    feedback = pynwb.TimeSeries(
        name="feedback",
        description="The synthesized voice, before the sound card's delay.",
        data=content.sound,
        unit="full scale",
        conversion=1 / 32767,
        rate=float(content.sound_rate_hz),
    )
    file.add_stimulus(feedback)
    module = file.create_processing_module("bci", "What the loop computed, every 10 ms.")
    coordinates = f"Columns: {', '.join(content.coordinates)}."
    for field, description in _FRAME_FIELDS.items():
        values = content.frames[field]
        module.add(
            pynwb.TimeSeries(
                name=field,
                description=description,
                comments=coordinates if values.ndim == 2 else "no comments",
                data=values.astype(np.uint8) if values.dtype == bool else values.copy(),
                unit="a.u.",
                rate=float(FRAME_RATE_HZ),
                starting_time=1 / FRAME_RATE_HZ,  # a frame is known once its samples are in
            )
        )
    for start_s, stop_s in content.private_stretches_s:
        file.add_invalid_time_interval(start_s, stop_s, tags=["switched off by the participant"])
    if kept := [result for result in content.results if result.counts]:
        file.trials = _trial_table(pynwb, "trials", "The cued trials.", kept)
    if given_up := [result for result in content.results if not result.counts]:
        module.add(_trial_table(pynwb, "given_up", "Aborted and discarded trials.", given_up))
    if content.events:
        log = pynwb.core.DynamicTable(name="log", description="Every event of the session.")
        log.add_column("time", "Seconds from the first sample.")
        log.add_column("kind", "What happened.")
        log.add_column("value", "Its details, as JSON.")
        for event in content.events:
            value = json.dumps(event.value)
            log.add_row(time=event.frame / FRAME_RATE_HZ, kind=event.kind, value=value)
        module.add(log)


def _trial_table(pynwb: Any, name: str, description: str, results: list[TrialResult]) -> Any:
    table = pynwb.epoch.TimeIntervals(name=name, description=description)
    table.add_column("trial_type", "The phoneme, in IPA, or text.")
    table.add_column("text", "The words that were cued, if any.")
    table.add_column("assistance", "The target's share in what was heard.")
    table.add_column("unassisted_accuracy", "Share of frames nearest the cue; 0 or 1 for a text.")
    table.add_column("problem", "Why the trial was not learnt from, if it was not.")
    for result in results:
        scored = sum(result.nearest.values())
        correct = result.nearest.get(result.trial.label, 0)
        table.add_row(
            start_time=float(result.trial.onset_s),
            stop_time=float(result.trial.end_s),
            trial_type=result.trial.phoneme or "text",
            text=result.trial.text,
            assistance=float(result.assistance),
            unassisted_accuracy=correct / scored if scored else np.nan,
            problem=result.problem or "",
        )
    return table


def _in_blocks(stream: RecordedStream, columns: list[int]) -> Any:
    """The samples, in the form in which hdmf writes a dataset piece by piece."""
    base: Any = import_extra("hdmf.data_utils", "formats").GenericDataChunkIterator

    class Blocks(base):
        def _get_data(self, selection: tuple[slice, slice]) -> np.ndarray:
            return stream.read(int(selection[0].start), int(selection[0].stop))[:, columns]

        def _get_maxshape(self) -> tuple[int, int]:
            return int(stream.n_samples), len(columns)

        def _get_dtype(self) -> np.dtype:
            return np.dtype(np.float32)

    rows = max(1, _VALUES_PER_CHUNK // len(stream.info.channels))
    chunk, buffer = (min(n, int(stream.n_samples)) for n in (rows, _CHUNKS_IN_MEMORY * rows))
    return Blocks(chunk_shape=(chunk, len(columns)), buffer_shape=(buffer, len(columns)))


def _free_name(wanted: str, taken: set[str]) -> str:
    """NWB's names are HDF5 paths, so some characters cannot stand in them."""
    name = re.sub(r"[/:\\]|^\.+$", "_", wanted) or "_"
    while name in taken:
        name += "_"
    return name
