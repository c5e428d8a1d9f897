"""The loop's features of a recording, and the sets of bands that are compared."""

from collections.abc import Collection, Sequence

import numpy as np

from bci_synth.core.feature import BINNED, Feature, MeasuredFeature, is_binned
from bci_synth.core.recording import Recording
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Features
from bci_synth.features.field_potentials import usable_bands
from bci_synth.loop.offline.features import extract_features
from bci_synth.settings import Band, FeatureSettings
from corpora.progress import Progress

_SLOW_BAND: Band = (0, 1)  # the thesis's best
_POTENTIAL: Band = (0, 0)  # stands for the low-passed signal, which every set of bands keeps
_OWN: Band = (-1, -1)  # stands for a lab's own features, which every set keeps too
_GAMMA_FROM_HZ = 60  # no voice is lower, so the bands below hold none of its sound


def live_features(
    recording: Recording, settings: FeatureSettings, bad: Collection[str], progress: Progress
) -> Features:
    """The loop's features, with the 0-1 Hz band added, and the subsets that the loop could run."""
    offered = tuple(dict.fromkeys([*settings.bands_hz, _SLOW_BAND]))
    known_mains = int(recording.mains_hz or 0) if recording.mains_hz in (50, 60) else None
    wider = {"bands_hz": offered, "mains_hz": settings.mains_hz or known_mains}
    widened = settings.model_copy(update=wider)
    frames = extract_features(recording, widened, exclude_channels=bad, progress=progress)
    rates_hz = {
        stream.info.channels[column]: stream.info.rate_hz
        for stream in recording.streams
        for column in stream.info.columns("ecog")
    }

    def asked_as(feature: Feature) -> Band | None:
        """The band in the settings, which a low rate may have cut; None for spikes."""
        if is_binned(feature):
            return _OWN
        rate_hz = rates_hz.get(feature.channel)
        if rate_hz and isinstance(feature, MeasuredFeature):
            return _POTENTIAL
        cut = (b for b in offered if rate_hz and feature.band_hz in usable_bands((b,), rate_hz))
        return next(cut, None)

    bands = [asked_as(feature) for feature in frames.features]
    described = zip(frames.features, bands, strict=True)
    names = tuple(f.band if band in (_POTENTIAL, _OWN) else _name(band) for f, band in described)
    channels = tuple(feature.channel for feature in frames.features)
    sets = _band_sets(bands, settings.bands_hz, offered)
    return Features(frames.values, frames.clean, channels, names, sets)


def _name(band: Band | None) -> str:
    return "spikes" if band is None else Feature("", band).band


def _band_sets(
    bands: Sequence[Band | None], configured: Sequence[Band], offered: Sequence[Band]
) -> tuple[BandSet, ...]:
    if set(bands) == {_OWN}:
        return (BandSet("all features", np.ones(len(bands), bool)),)

    def choose(name: str, chosen: Sequence[Band], spikes: bool = False) -> BandSet:
        if _POTENTIAL in bands and not name.startswith("the current"):
            has_more = chosen or (spikes and None in bands)
            name = f"{name} and the potential" if has_more else "the potential"
        if _OWN in bands and not name.startswith("the current"):
            name = f"{name}, with the {BINNED} features"
        changes: dict[str, object] = {}
        if list(chosen) != list(configured):
            changes["bands_hz"] = sorted(chosen)
        if None in bands and not spikes:
            changes["spikes"] = "none"
        columns = np.array(
            [spikes if b is None else b in (*chosen, _POTENTIAL, _OWN) for b in bands]
        )
        return BandSet(name, columns, changes)

    return (
        choose("the current bands", configured, spikes=True),
        choose(f"the current bands and {_name(_SLOW_BAND)}", offered, spikes=True),
        choose("spikes", (), spikes=True),
        choose("the current bands without spikes", configured),
        *(choose(_name(band), [band]) for band in sorted(offered)),
        choose(f"below {_GAMMA_FROM_HZ} Hz", [b for b in offered if b[1] <= _GAMMA_FROM_HZ]),
        choose(f"above {_GAMMA_FROM_HZ} Hz", [b for b in offered if b[0] >= _GAMMA_FROM_HZ]),
    )
