"""All streams' samples to one row of normalised features a frame."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.feature import Feature, is_binned, make_feature
from bci_synth.core.framing import Block, Framer
from bci_synth.core.streams import Samples, StreamInfo
from bci_synth.features import _kernels
from bci_synth.features.binned import ARTIFACT_SHARE, BinnedFeatures
from bci_synth.features.field_potentials import FieldPotentialFeatures, usable_bands
from bci_synth.features.normalisation import Normaliser
from bci_synth.features.spikes import SpikeFeatures
from bci_synth.settings import Band, FeatureSettings
from corpora.errors import InputError

_LIMIT_SD = 5.0
_ARTIFACT_SD = 4.0
_ARTIFACT_SHARE = 0.15  # of the features in use, beyond _ARTIFACT_SD at once

_Stage = FieldPotentialFeatures | SpikeFeatures | BinnedFeatures


@dataclass(frozen=True)
class FeatureFrames:
    """Features at 100 Hz. Row `k` uses the samples before `(k + 1) / 100` s."""

    features: tuple[Feature, ...]
    values: NDArray[np.float32]  # (frames, features) z-scores; 0 where a channel is left out
    clean: NDArray[np.bool_]  # (frames,) false in artifacts and gaps


@dataclass
class _Group:
    """The channels of one kind in one stream."""

    stream: str
    columns: list[int] | None  # None for all of them
    channels: tuple[str, ...]
    stage: _Stage
    good: NDArray[np.bool_]

    def measure(self, block: Block) -> NDArray[np.float64]:
        if self.columns is not None:
            block = Block(block.samples.take(self.columns, axis=1), block.edges)
        if isinstance(self.stage, BinnedFeatures):  # too little work to be worth compiling
            values = np.array([self.stage.process(bins, self.good) for bins in block.frames()])
        else:
            values = self.stage.process(block, self.good)
        return values.reshape(len(values), -1)


class FeatureExtractor:
    """Causal features every 10 ms, the same however the samples are chunked.

    A channel that is left out keeps its columns, at 0, so a decoder's inputs never shift.

    Parameters
    ----------
    streams : sequence of StreamInfo
        What will be given to `process`.
    settings : FeatureSettings, optional
        The ``features`` of `load_settings`.

    Attributes
    ----------
    features : tuple of Feature
        Each column's ``channel``, ``band_hz`` and ``name``.
    delay_s : float
        From a step in the signal to half of it in the features.

    Examples
    --------
    >>> import numpy as np
    >>> from bci_synth import StreamInfo
    >>> extractor = FeatureExtractor([StreamInfo("grid", 1000, ("A", "B"), ("ecog", "ecog"))])
    >>> microvolts = np.random.default_rng(0).normal(0, 20, (505, 2))
    >>> extractor.process({"grid": microvolts}).values.shape
    (50, 10)
    """

    def __init__(self, streams: Sequence[StreamInfo], settings: FeatureSettings | None = None):
        self._settings = settings = settings or FeatureSettings()
        self._groups = [group for info in streams for group in _make_groups(info, settings)]
        _check_names(streams, self._groups, settings)
        self.features = tuple(
            make_feature(channel, band, measure)
            for group in self._groups
            for band, measure in zip(group.stage.bands_hz, group.stage.measures, strict=True)
            for channel in group.channels
        )
        self.delay_s = max(group.stage.delay_s for group in self._groups)
        by_group = [
            np.repeat(np.arange(len(g.stage.bands_hz)) < g.stage.normalised_rows, len(g.good))
            for g in self._groups
        ]
        self._normalised = np.concatenate(by_group)
        # A firing rate is no power, and its threshold follows the gain.
        self.is_rate = np.array(
            [
                isinstance(group.stage, SpikeFeatures) and "power" not in (measure, settings.spikes)
                for group in self._groups
                for measure in group.stage.measures
                for _ in group.channels
            ]
        )
        binned = np.array([is_binned(feature) for feature in self.features])
        self.is_rate |= binned
        self._artifact_share = _ARTIFACT_SHARE + (ARTIFACT_SHARE - _ARTIFACT_SHARE) * binned.mean()
        limit = _LIMIT_SD if settings.reject_artifacts else np.inf
        is_band_power = [
            isinstance(group.stage, FieldPotentialFeatures) and measure != "potential"
            for group in self._groups
            for measure in group.stage.measures
            for _ in group.channels
        ]
        is_root = np.array(is_band_power) & (settings.scale == "cube-root")
        self.normaliser = Normaliser(len(self.features), settings.normalisation_s, limit, is_root)
        self.raw = np.full(len(self.features), np.nan)  # the latest frame, before it is normalised
        self._framer = Framer(streams)
        self._dropped = np.zeros(len(self.features), bool)
        self.exclude_channels(())
        self.exclude_frequencies(settings.exclude_frequencies)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(channel for group in self._groups for channel in group.channels)

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which features are not left out."""
        good = [np.tile(group.good, len(group.stage.bands_hz)) for group in self._groups]
        return np.concatenate(good) & ~self._dropped

    def faulty_channels(self) -> list[str]:
        """Those in use that were missing, infinite or stuck in the latest frame."""
        return [
            group.channels[column]
            for group in self._groups
            if not group.stage.guard.all_sound
            for column in (group.good > group.stage.guard.sound).nonzero()[0]
        ]

    def interrupt(self) -> None:
        """Frames were passed over: give no features until the windows have filled again."""
        for group in self._groups:
            group.stage.guard.interrupt()

    def rejoin(self) -> None:
        """A long gap ends here. The drift across it must not ring through the filters as a step."""
        for group in self._groups:
            group.stage.guard.rejoin()

    def exclude_channels(self, channels: Collection[str]) -> None:
        """From now on leave out these channels, and those that the settings name."""
        out = {*channels, *self._settings.exclude_channels}
        for group in self._groups:
            group.good = np.array([channel not in out for channel in group.channels])

    def exclude_frequencies(self, ranges_hz: Mapping[str, Sequence[Band]]) -> None:
        """Also leave out each channel's bands that touch these ranges."""
        self._dropped |= [
            any(low < band[1] and band[0] < high for low, high in ranges_hz.get(channel, ()))
            for channel, band, *_ in self.features
        ]
        self._has_dropped = bool(self._dropped.any())

    def step(self, frame: Mapping[str, Samples]) -> tuple[NDArray[np.float32], bool]:
        """One frame's samples, by stream name, to its features and whether they are clean."""
        parts = [group.measure(Block.of_frame(frame[group.stream])) for group in self._groups]
        return self.normalise(self._joined(parts)[0])

    def measure(self, blocks: Mapping[str, Block], each: Callable = map) -> NDArray[np.float64]:
        """(frames, features) before they are normalised; NaN where they are not valid.

        How frames are put into blocks changes no bit. `each` may be the `map` of a pool of threads.
        """
        own = [blocks[group.stream] for group in self._groups]
        return self._joined(list(each(_Group.measure, self._groups, own)))

    def _joined(self, parts: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        raw = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
        if self._has_dropped:
            raw[:, self._dropped] = np.nan
        return raw

    def normalise(self, raw: NDArray[np.float64]) -> tuple[NDArray[np.float32], bool]:
        """The next row of `measure` to its features and whether they are clean."""
        self.raw = raw
        limit = _ARTIFACT_SD if self._settings.reject_artifacts else np.inf
        scores = self.normaliser.process(raw)
        values, in_use, extreme = _kernels.gather_row(scores, raw, self._normalised, limit)
        return values, in_use > 0 and extreme <= max(self._artifact_share * in_use, 2)

    def process(self, chunks: Mapping[str, Samples]) -> FeatureFrames:
        """Take in samples, and give the frames that they complete.

        Parameters
        ----------
        chunks : dict of str to array
            By stream name, (samples, channels) in µV, of any length.

        Returns
        -------
        FeatureFrames
            ``values``, (frames, features) of z-scores; ``features``; and ``clean``, (frames,).
        """
        steps = [self.step(frame) for frame in self._framer.process(chunks)]
        values = np.array([row for row, _ in steps], np.float32).reshape(-1, len(self.features))
        return FeatureFrames(self.features, values, np.array([ok for _, ok in steps], bool))


def _make_groups(info: StreamInfo, settings: FeatureSettings) -> list[_Group]:
    stages: list[tuple[list[int], type[_Stage]]] = []
    if usable_bands(settings.bands_hz, info.rate_hz) or settings.low_pass_hz:
        stages.append((info.columns("ecog"), FieldPotentialFeatures))
    if settings.spikes != "none":
        stages.append((info.columns("micro"), SpikeFeatures))
    stages.append((info.columns("binned"), BinnedFeatures))
    return [
        _Group(
            info.name,
            None if len(columns) == len(info.channels) else columns,
            tuple(info.channels[column] for column in columns),
            stage(settings, len(columns), info.rate_hz),
            np.ones(len(columns), bool),
        )
        for columns, stage in stages
        if columns
    ]


def _check_names(
    streams: Sequence[StreamInfo], groups: Sequence[_Group], settings: FeatureSettings
) -> None:
    if not groups:
        raise InputError(
            "There is nothing to decode: no ECoG channel with a band that its rate allows, no "
            "microelectrode and no binned feature. Check features.bands_hz, or declare channels "
            "under [input.kinds]."
        )
    used = [channel for group in groups for channel in group.channels]
    if len(set(used)) < len(used):
        twice = next(channel for channel in used if used.count(channel) > 1)
        raise InputError(f"Two streams have a channel named {twice!r}. Rename one of them.")
    require_channels(excluded_names(settings), streams)


def excluded_names(settings: FeatureSettings) -> set[str]:
    """The channels of which all or some frequencies are left out."""
    return {*settings.exclude_channels, *settings.exclude_frequencies}


def require_channels(excluded: set[str], streams: Sequence[StreamInfo]) -> None:
    known = [channel for info in streams for channel in info.channels]
    for name in sorted(excluded - set(known)):
        close = difflib.get_close_matches(name, known, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"The settings exclude {name!r}, but there is no such channel.{hint}")
