"""A run of text that starts from a decoder of held phonemes: where its trials are taken from."""

from dataclasses import replace
from pathlib import Path

from bci_synth.core.own_code import is_own
from bci_synth.io.decoders import SavedDecoder, match_decoder
from bci_synth.loop.planning.plan import (
    FREE_FEATURE_SETTINGS,
    Climb,
    Plan,
    channel_rates,
    extractor_for,
)
from bci_synth.loop.planning.taught import Taught, taught_to
from bci_synth.settings_layers import Rank, Resolved
from bci_synth.tasks.draft import Draft
from corpora.errors import InputError

_LONGEST_ENVELOPE_S = 0.02  # a longer one blurs the sounds of a word
_NO_TRIALS = (
    "Text cannot start from this decoder: {}, and no raw samples of its sessions are found. "
    "Give those sessions or recordings to `bci-synth calibrate` with --profile bedside, and "
    "start from that. Leave out --decoder to begin afresh."
)


def over_held_decoder(resolved: Resolved, decoder: SavedDecoder, profile: str) -> Resolved:
    """Its features stay if they are quick enough for speech, unless the user asks for others."""
    features = decoder.feature_settings
    is_quick = features.band_power != "fourier" and features.envelope_s <= _LONGEST_ENVELOPE_S
    if is_quick and resolved.table(Rank.ASKED).get("profile", profile) == profile:
        kept = features.model_dump(exclude={*FREE_FEATURE_SETTINGS, "normalisation_s"})
        resolved = resolved.over(Rank.CARRIED, "the decoder", profile=profile, features=kept)
    kept = features.model_dump(include={*FREE_FEATURE_SETTINGS, "reference"})
    return resolved.over(Rank.STORED, "the decoder", features=kept)


def with_same_cortex(draft: Draft) -> Draft:
    """A simulated cortex that follows the sound of texts had a code of its own for phonemes."""
    if draft.settings.simulator.follows != "sound":
        return draft
    return draft.settling("the decoder", simulator={"follows": "phonemes"})


def with_climb(plan: Plan, decoder: SavedDecoder) -> Plan:
    """From its lessons where they have this run's features, and else from the raw samples."""
    streams, notes = plan.source.streams, []
    extractor = extractor_for(streams, decoder.feature_settings)
    decoder, _ = match_decoder(decoder, extractor.features, channel_rates(streams, extractor))
    taught: list[Taught] = []
    if obstacle := _why_lessons_fail(plan, decoder):
        taught, is_whole = taught_to(plan.started_from or Path())
        if not taught:
            raise InputError(_NO_TRIALS.format(obstacle))
        names = ", ".join(each.path.name for each in taught if each.path)
        notes.append(f"The phonemes of {names} are read again, since {obstacle}.")
        if not is_whole:
            notes.append("Some of the decoder's sessions have no raw samples, and are left out.")
    if is_own(theirs := decoder.fit.decoder) and not is_own(plan.settings.decoder.model):
        notes.append(f"The phonemes were decoded by {theirs}. It is not named, so ours takes over.")
    if decoder.simulated and not plan.source.simulated:
        notes.append("This decoder was fitted on simulated data.")
    climb = Climb(decoder, tuple(taught))
    return replace(plan, climb=climb, fitted_on=decoder.fitted_on, notes=(*plan.notes, *notes))


def _why_lessons_fail(plan: Plan, decoder: SavedDecoder) -> str:
    # The lessons are brought to one level anyway, so the running mean's length makes no difference.
    free = {*FREE_FEATURE_SETTINGS, "normalisation_s"}
    then, now = decoder.feature_settings, plan.settings.features
    if then.model_dump(exclude=free) != now.model_dump(exclude=free):
        return "text needs other features than they were learnt with"
    if not any(example.trials[0].onset_s for example in decoder.examples):
        return "its lessons/ are gone, or hold no rest"
    return ""
