"""A run of text that starts from a decoder of held phonemes: where its trials are taken from."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bci_synth.core.own_code import is_own
from bci_synth.io.decoders import SavedDecoder, match_decoder
from bci_synth.io.sessions.log import SessionLog, open_log, with_earlier_parts
from bci_synth.loop.planning.carrying import session_of
from bci_synth.loop.planning.plan import (
    FREE_FEATURE_SETTINGS,
    Climb,
    Plan,
    channel_rates,
    extractor_for,
)
from bci_synth.settings_layers import Rank, Resolved
from bci_synth.tasks.draft import Draft
from corpora.errors import InputError

_LONGEST_ENVELOPE_S = 0.02  # a longer one blurs the sounds of a word
_NO_TRIALS = (
    "Text cannot start from this decoder: {}, and no raw samples of its sessions are found. "
    "Give those sessions or recordings to `bci-synth calibrate` with --profile responsive, and "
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
    sessions: list[SessionLog] = []
    if obstacle := _why_lessons_fail(plan, decoder):
        before, is_whole = _sessions_behind(plan.started_from or Path())
        sessions = [each for each in before if each.settings.session.save_raw and each.results]
        if not sessions:
            raise InputError(_NO_TRIALS.format(obstacle))
        names = ", ".join(each.folder.name for each in sessions)
        notes.append(f"The phonemes of {names} are read again, since {obstacle}.")
        if not is_whole or any(each.results and each not in sessions for each in before):
            notes.append("Some of the decoder's sessions have no raw samples, and are left out.")
    if is_own(theirs := decoder.fit.decoder) and not is_own(plan.settings.decoder.model):
        notes.append(f"The phonemes were decoded by {theirs}. It is not named, so ours takes over.")
    if decoder.simulated and not plan.source.simulated:
        notes.append("This decoder was fitted on simulated data.")
    climb = Climb(decoder, tuple(each.folder for each in sessions))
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


def _sessions_behind(decoder: Path) -> tuple[list[SessionLog], bool]:
    """Those that this decoder has come through, oldest first, and whether that is all of them."""
    sessions: list[SessionLog] = []
    start: Path | None = decoder
    with suppress(InputError, OSError):
        while start and (folder := session_of(start)):
            if any(folder.samefile(each.folder) for each in sessions):
                break
            sessions[:0] = with_earlier_parts(open_log(folder))
            start = sessions[0].started_from
    return sessions, start is None
