"""Everything that a run starts from."""

from dataclasses import dataclass

from bci_synth.core.events import (
    Event,
)
from bci_synth.io.sessions.start import SessionStart
from bci_synth.settings import DecoderSettings, FeatureSettings, Settings
from calibration.trials import Trial
from corpora.errors import InputError

# These choose among features without changing what any of them means.
_FREE_FEATURE_SETTINGS = {
    "find_bad_channels",
    "exclude_channels",
    "exclude_frequencies",
    "mains_hz",
}


@dataclass(frozen=True)
class Plan(SessionStart):
    trials: tuple[Trial, ...] = ()  # from a table, in order and apart
    left_out: tuple[tuple[Trial, str], ...] = ()  # the table's trials that were cut, and why
    fitted_on: tuple[str, ...] = ()  # the fingerprints of the inputs that `fit` has learnt from
    carried: tuple[Event, ...] = ()  # a resumed session's changes and findings
    notes: tuple[str, ...] = ()
    replayed_kind: str = ""  # the kind of source of the session that this one replays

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
            trials = len(protocol.phonemes) * protocol.repetitions
            between_s = protocol.cue_s + protocol.rest_s
            each_s = protocol.trial_s + between_s
            if protocol.traits.in_sequences:
                each_s = protocol.beat_s + between_s / protocol.sequence_length
            limits.append(protocol.baseline_s + trials * each_s)
        return min(filter(None, limits), default=None)


def require_compatible(
    settings: Settings, features: FeatureSettings, decoder: DecoderSettings
) -> None:
    """Refuse settings under which a decoder fitted with `features` and `decoder` means nothing."""
    refits = settings.decoder.learn and settings.protocol.traits.cued
    fixed = ["targets", "lags", "lag_s"]
    if not refits:
        fixed += ["model", "memory_s", "penalty"]
    pairs = [
        (f"features.{name}", getattr(features, name), getattr(settings.features, name))
        for name in FeatureSettings.model_fields
        if name not in _FREE_FEATURE_SETTINGS
    ] + [
        (f"decoder.{name}", getattr(decoder, name), getattr(settings.decoder, name))
        for name in fixed
    ]
    if changed := [f"{name} = {then}, not {now}" for name, then, now in pairs if then != now]:
        raise InputError(
            f"The decoder was fitted with {'; '.join(changed)}. "
            "Leave those settings out, or calibrate anew with them."
        )
