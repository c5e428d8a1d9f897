"""Everything that a run starts from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bci_synth.core.events import Event
from bci_synth.core.own_code import is_same
from bci_synth.core.streams import StreamInfo
from bci_synth.core.wording import some_names
from bci_synth.features.extractor import FeatureExtractor, excluded_names, require_channels
from bci_synth.io.decoders import SavedDecoder
from bci_synth.io.formats.names import without_exclusions_of
from bci_synth.io.sessions.start import SessionStart
from bci_synth.loop.planning.taught import Taught
from bci_synth.settings import DecoderSettings, FeatureSettings
from bci_synth.settings_layers import Resolved
from bci_synth.tasks.choice import task_of
from calibration.protocols.choice import make_schedule
from calibration.trials import Trial
from corpora.errors import InputError

# These choose among features without changing what any of them means.
FREE_FEATURE_SETTINGS = {
    "find_bad_channels",
    "exclude_channels",
    "exclude_frequencies",
    "mains_hz",
}


class Climb(NamedTuple):
    """A decoder of held phonemes, from whose trials a run of text has yet to get its first fit."""

    decoder: SavedDecoder
    taught: tuple[Taught, ...]  # whose raw samples must be read again, oldest first


@dataclass(frozen=True)
class Plan(SessionStart):
    trials: tuple[Trial, ...] = ()  # from a table, in order and apart
    left_out: tuple[tuple[Trial, str], ...] = ()  # the table's trials that were cut, and why
    fitted_on: tuple[str, ...] = ()  # the fingerprints of the inputs that `fit` has learnt from
    carried: tuple[Event, ...] = ()  # a resumed session's changes and findings
    notes: tuple[str, ...] = ()
    origins: Mapping[str, str] = field(default_factory=dict)  # of `Resolved`
    age: int = 0  # in a calibration on several sessions, how many of them come after this one
    climb: Climb | None = None
    read_from: Path | None = None  # in a calibration, its recording's file or folder
    replayed_kind: str = ""  # the kind of source of the session that this one replays

    def __post_init__(self) -> None:
        task_of(self.settings).decoder(self.settings.decoder)  # it refuses before any file is made

    @property
    def is_from_recording(self) -> bool:
        """Whether the samples were there before the run, so that `fit` may have learnt them."""
        return (self.replayed_kind or self.source.kind) == "recording"

    @property
    def duration_s(self) -> float | None:
        """About how long the run will last, if that is known."""
        protocol = self.settings.protocol
        limits = [self.source.duration_s, self.settings.session.duration_s]
        if protocol.scheduled:
            limits.append(make_schedule(protocol).duration_s)
        return min(filter(None, limits), default=None)


def excluded_but_away(streams: Sequence[StreamInfo], features: FeatureSettings) -> set[str]:
    return excluded_names(features).difference(*(info.channels for info in streams))


def extractor_for(streams: Sequence[StreamInfo], features: FeatureSettings) -> FeatureExtractor:
    """An exclusion stays in the settings while its channel is away, for the day that it is back."""
    away = excluded_but_away(streams, features)
    return FeatureExtractor(streams, without_exclusions_of(features, away))


def check_exclusions(
    streams: Sequence[StreamInfo], features: FeatureSettings, known: Collection[str]
) -> tuple[str, ...]:
    """Refuse a name that is neither here nor `known` from before, and note those that are away."""
    away = excluded_but_away(streams, features)
    require_channels(away.difference(known), streams)
    return (f"Excluded, but not in this input: {some_names(sorted(away))}.",) if away else ()


def channel_rates(streams: Sequence[StreamInfo], extractor: FeatureExtractor) -> dict[str, float]:
    rates_hz = {channel: info.rate_hz for info in streams for channel in info.channels}
    return {channel: rates_hz[channel] for channel in extractor.channels}


def require_compatible(
    resolved: Resolved, features: FeatureSettings, decoder: DecoderSettings
) -> None:
    """Refuse settings under which a decoder fitted with `features` and `decoder` means nothing."""
    settings, origins = resolved.settings, resolved.sources
    refits = settings.decoder.learn and settings.protocol.traits.cued
    fixed = ["running_speech", "targets", "mapper", "lags", "lag_s"]
    if not refits:
        fixed += ["model", "memory_s", "penalty"]
    pairs = [
        (f"features.{name}", getattr(features, name), getattr(settings.features, name))
        for name in FeatureSettings.model_fields
        if name not in FREE_FEATURE_SETTINGS
    ] + [
        (f"decoder.{name}", getattr(decoder, name), getattr(settings.decoder, name))
        for name in fixed
    ]
    changed = [
        f"{name} = {then}, not {now}"
        + (f" (from {origins[name].origin})" if name in origins else "")
        for name, then, now in pairs
        if then != now and not (name == "decoder.model" and is_same(then, now))
    ]
    if changed:
        raise InputError(
            f"The decoder was fitted with {'; '.join(changed)}. "
            "Leave those settings out, or calibrate anew with them."
        )
