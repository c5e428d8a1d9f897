"""Running a trained decoder on a live stream, or on another recording."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from bci_synth.core.events import Alert
from bci_synth.core.outputs import write_summary
from bci_synth.core.recording import Recording
from bci_synth.core.source import Source
from bci_synth.core.streams import ChannelKind, StreamInfo
from bci_synth.features.extractor import FeatureExtractor
from bci_synth.io.formats.opening import as_recording
from bci_synth.io.playback import RecordingSource
from bci_synth.settings import InputSettings
from bci_synth.studies.utterances.decoder import (
    DecodedUtterance,
    Montage,
    UtteranceDecoder,
    UtteranceDecoderStream,
    load_decoder,
)
from bci_synth.studies.utterances.features import average_bands, feature_settings
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError
from corpora.tables import write_table

_RATE_TOLERANCE = 0.005
_LOG = logging.getLogger(__name__)


def follow_utterances(
    decoder: Path | str,
    recording: Recording | Path | str | None = None,
    *,
    lsl: str | None = None,
    lsl_peers: Sequence[str] = (),
    duration_s: float | None = None,
) -> Iterator[DecodedUtterance]:
    """Yield each utterance as soon as it is decoded, from a recording or a live stream.

    Live, this blocks between utterances, and ends after `duration_s` or when the stream is lost.

    Parameters
    ----------
    decoder : path
        The folder that the result of `classify_utterances` wrote.
    recording : Recording or path, optional
        With the channels and the rate that it was trained on.
    lsl : str, optional
        The name of an LSL stream, in place of a recording.
    lsl_peers : sequence of str
        Other computers to look for the stream on.
    duration_s : float, optional
        When to stop.

    Returns
    -------
    iterator of named tuples
        Each has `start_s` and `end_s` from the first sample, `label`, `condition` ("heard" or
        "spoken"), `probability` and `label_without_context`. Nothing is opened until it is read.

    Examples
    --------
    >>> utterances = follow_utterances("day1_result", "day2.nwb", duration_s=60)
    >>> [utterance.label for utterance in utterances]  # doctest: +SKIP
    """
    loaded = load_decoder(decoder)
    settings = InputSettings(lsl=(lsl,) if lsl else (), lsl_peers=tuple(lsl_peers))
    with closing(open_source(recording, settings)) as source:
        yield from Follower(loaded, source).run(duration_s)


def open_source(recording: Recording | Path | str | None, settings: InputSettings) -> Source:
    if (recording is None) == (not settings.lsl):
        raise InputError("Give either a recording or the name of an LSL stream.")
    if recording is None:
        from bci_synth.io.lsl.source import LslSource

        return LslSource(settings)
    return RecordingSource(as_recording(recording, settings.kinds), realtime=False)


class Follower:
    """A decoder on a source whose channels and rate have been checked against it."""

    def __init__(self, decoder: UtteranceDecoder, source: Source) -> None:
        self._source, montage = source, decoder.montage
        found = _find_stream(montage, source)
        self._name = found.name
        self._columns = [found.channels.index(channel) for channel in montage.channels]
        kinds: tuple[ChannelKind, ...] = tuple("ecog" for _ in self._columns)
        info = StreamInfo(found.name, found.rate_hz, montage.channels, kinds)
        settings = feature_settings(montage.mains_hz)
        # Loading the compiled filters takes longer than a live stream waits.
        second = np.zeros((round(info.rate_hz), len(self._columns)), np.float32)
        FeatureExtractor([info], settings).process({info.name: second})
        self._extractor = FeatureExtractor([info], settings)
        self._stream = UtteranceDecoderStream(decoder)
        self._frames = 0
        self._decoded: list[DecodedUtterance] = []
        self._warnings: list[dict[str, object]] = []
        self.simulated = montage.simulated or source.simulated
        self.ended = "stopped"

    def run(
        self, duration_s: float | None = None, warn: Callable[[str], object] = _LOG.warning
    ) -> Iterator[DecodedUtterance]:
        self._source.start()
        while duration_s is None or self._frames < to_frames(duration_s):
            if (tick := self._source.read()) is None:
                self.ended = self._source.ended
                break
            for text in (event.text for event in tick.events if isinstance(event, Alert)):
                self._warnings.append({"time_s": self._frames / FRAME_RATE_HZ, "text": text})
                warn(text)
            # A frame takes so little time that even a backlog is decoded rather than skipped.
            self._frames += 1
            samples = tick.samples[self._name].take(self._columns, axis=1)
            features, _ = self._extractor.step({self._name: samples})
            yield from self._keep(self._stream.step(average_bands(features)))
        yield from self._keep(self._stream.finish())

    def write(self, folder: Path) -> None:
        """utterances.tsv and summary.json, of all that has been decoded so far."""
        write_table(
            folder / "utterances.tsv",
            ("onset", "duration", "trial_type", *DecodedUtterance._fields[3:]),
            [(start, round(end - start, 2), *rest) for start, end, *rest in self._decoded],
        )
        summary = {
            "study": "utterances",
            "source": self._source.name,
            "simulated": self.simulated,
            "duration_s": self._frames / FRAME_RATE_HZ,
            "utterances": len(self._decoded),
            "ended": self.ended,
            "warnings": self._warnings,
        }
        write_summary(folder, summary)

    def _keep(self, events: list[DecodedUtterance]) -> list[DecodedUtterance]:
        self._decoded += events
        return events


def _find_stream(montage: Montage, source: Source) -> StreamInfo:
    info = max(source.streams, key=lambda info: len({*info.channels} & {*montage.channels}))
    if missing := [channel for channel in montage.channels if channel not in info.channels]:
        raise InputError(
            f"{source.name} lacks {len(missing)} of the decoder's channels, such as "
            f"{missing[0]!r}. Train on a recording of this stream, with the same channel names."
        )
    if abs(info.rate_hz / montage.rate_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{source.name} runs at {info.rate_hz:g} Hz, and the decoder was trained at "
            f"{montage.rate_hz:g} Hz. Train on a recording of this stream."
        )
    return info
