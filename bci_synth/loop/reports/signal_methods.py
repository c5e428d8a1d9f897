"""How samples became features, for a paragraph of methods. It tells only of stages that ran."""

from collections.abc import Collection, Iterator, Sequence

from bci_synth.core.streams import NEURAL_KINDS, StreamInfo
from bci_synth.core.wording import counted
from bci_synth.features.band_power import bins_in_band, fits_in_frame
from bci_synth.features.field_potentials import usable_bands
from bci_synth.features.spikes import SPIKE_BAND_HZ
from bci_synth.report.methods import listed
from bci_synth.settings import Band, FeatureSettings

_CHANNELS = {
    "ecog": "field-potential channel",
    "micro": "microelectrode",
    "binned": "binned feature",
}
_POWERS = {"log": "log power", "cube-root": "cube root of the power", "bin-z-score": "power"}
_REFERENCES = {
    "median": "re-referenced to their common median",
    "mean": "re-referenced to their common average",
    "regression": "re-referenced by regression on the other channels",
    "none": "not re-referenced",
}


def describe_input(streams: Sequence[StreamInfo], left_out: Collection[str]) -> str:
    """`left_out` are the channels that were bad, switched off or excluded."""
    groups, unused = [], 0
    for info in streams:
        for kind in NEURAL_KINDS:
            if columns := info.columns(kind):
                groups.append(f"{counted(len(columns), _CHANNELS[kind])} at {info.rate_hz:g} Hz")
                unused += sum(info.channels[column] in left_out for column in columns)
    less = f", of which {unused} {'was' if unused == 1 else 'were'} left out" if unused else ""
    return f"The input was {listed(groups)}{less}."


def describe_features(streams: Sequence[StreamInfo], settings: FeatureSettings) -> Iterator[str]:
    rates_hz = list(dict.fromkeys(info.rate_hz for info in streams if info.columns("ecog")))
    for rate_hz in rates_hz:
        if measures := list(_field_measures(settings, rate_hz)):
            which = f" at {rate_hz:g} Hz" if len(rates_hz) > 1 else ""
            notched = "notch-filtered at the mains harmonics and " if settings.remove_mains else ""
            yield (
                f"Field potentials{which} were {notched}{_REFERENCES[settings.reference]}. Their "
                f"features were {', and '.join(measures)}."
            )
    if settings.spikes != "none" and any(info.columns("micro") for info in streams):
        yield _describe_spikes(settings)
    if any(info.columns("binned") for info in streams):
        yield "Binned features were computed elsewhere, and were neither filtered nor referenced."
    yield (
        "Features were taken every 10 ms and z-scored causally, with a time constant of "
        f"{settings.normalisation_s:g} s."
    )
    if settings.reject_artifacts:
        yield "Frames in which many features were extreme at once were rejected as artifacts."
    if settings.exclude_frequencies:
        channels = counted(len(settings.exclude_frequencies), "channel")
        yield f"Some frequency bands were excluded on {channels}."


def _field_measures(settings: FeatureSettings, rate_hz: float) -> Iterator[str]:
    """Of the bands as this rate cuts them."""
    bands, power = usable_bands(settings.bands_hz, rate_hz), _POWERS[settings.scale]
    way, passed = (
        settings.band_power,
        "whitened and band-passed" if settings.whiten else "band-passed",
    )
    windowed = [b for b in bands if way == "fourier" and bins_in_band(b, settings.window_s)]
    framed = [band for band in bands if way == "frame" and fits_in_frame(band)]
    followed = [band for band in bands if band not in (*windowed, *framed)]
    scored = ", z-scored in each frequency bin" if settings.scale == "bin-z-score" else ""
    for group, how in (
        (windowed, f"a sliding Fourier window of {1000 * settings.window_s:g} ms{scored}"),
        (
            followed,
            f"{passed}, squared and smoothed over {1000 * settings.envelope_s:g} ms or more",
        ),
        (framed, f"{passed}, squared and averaged over each frame"),
    ):
        if group:
            yield f"the {power} in {_in_hz(group)} ({how})"
    if settings.low_pass_hz:
        yield f"the potential below {settings.low_pass_hz:g} Hz"


def _describe_spikes(settings: FeatureSettings) -> str:
    rate = f"the rate of crossings of ±{settings.spike_threshold_sd:g} robust standard deviations"
    measures = {"rate": rate, "power": "the log power", "both": f"{rate} and the log power"}
    floor_hz, kind = settings.spike_rate_hz, settings.spike_filter.upper()
    averaged = f"averaged down to about {floor_hz:g} Hz or more, and " if floor_hz else ""
    return (
        f"Microelectrode signals were {averaged}band-passed at {_in_hz([SPIKE_BAND_HZ])} ({kind}). "
        f"Their features were {measures[settings.spikes]}, over "
        f"{1000 * settings.spike_window_s:g} ms."
    )


def _in_hz(bands: Sequence[Band]) -> str:
    return f"{listed([f'{low:g}–{high:g}' for low, high in bands])} Hz"
