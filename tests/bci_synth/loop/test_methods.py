"""The paragraph of methods tells what really ran."""

from dataclasses import replace
from typing import Literal, get_args, get_origin

import pytest

from bci_synth import StreamInfo, load_settings
from bci_synth.loop.reports.methods import name_decoder, name_decoder_of, name_model, run_methods
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.loop.reports.signal_methods import describe_features, describe_input
from bci_synth.report.methods import installed_version
from bci_synth.settings import PROFILES, DecoderSettings, FeatureSettings


def stream(kind, rate_hz):
    return StreamInfo(kind, rate_hz, (f"{kind}1", f"{kind}2"), (kind, kind))


def features_of(profile, *streams):
    settings = load_settings(changes={"profile": profile}).features
    return " ".join(describe_features(streams, settings))


def test_a_runs_report_has_its_settings_its_version_and_its_references(calibrated):
    page = (calibrated["folder"] / "report.html").read_text(encoding="utf-8")
    paragraph = run_methods(read_outcome(calibrated["folder"])).text
    for phrase in (
        f"Simulated neural signals were decoded in closed loop for {calibrated['duration_s']:.0f}",
        f"bci-synth {installed_version()}",
        "16 field-potential channels at 500 Hz",
        "Fourier window of 256 ms",
        "articulator positions and voicing by ridge regression",
        "16 trials of 4 phonemes",
        "100% in the first trial",
        "not tested for acoustic contamination",
    ):
        assert phrase in paragraph and phrase in page
    assert "Imai S (1983)" in page and "Roussel" not in page


@pytest.mark.parametrize("profile", PROFILES)
def test_binned_features_are_not_said_to_be_filtered(profile):
    text = features_of(profile, stream("binned", 50))
    assert "computed elsewhere" in text and "Hz" not in text and "notch" not in text
    assert describe_input([stream("binned", 50)], {"binned2", "gone"}) == (
        "The input was 2 binned features at 50 Hz, of which 1 was left out."
    )


def test_only_the_stages_that_ran_are_told_of():
    slow = features_of("default", stream("ecog", 200))
    assert "30–40 and 60–90 Hz" in slow and "Microelectrode" not in slow
    thesis = features_of("thesis", stream("ecog", 2000), stream("micro", 30_000))
    assert all(x in thesis for x in ("common average", "each frequency bin", "±6 robust"))
    assert not any(x in thesis for x in ("notch", "log power", "artifacts"))
    assert "crossings" not in features_of("low-delay", stream("micro", 30_000))


def test_each_way_of_making_features_is_told_from_the_others():
    streams = [stream("ecog", 2000), stream("micro", 30_000)]
    for name, field in FeatureSettings.model_fields.items():
        if get_origin(field.annotation) is Literal:
            ways = [FeatureSettings(**{name: way}) for way in get_args(field.annotation)]
            assert len({tuple(describe_features(streams, way)) for way in ways}) == len(ways), name


def test_a_decoder_is_named_by_what_it_was(calibrated):
    for path in ("/home/jo/net.py:Net", r"C:\Users\jo\net.py:Net"):
        assert name_model(path) == "a custom model (net.py:Net)"
    network = DecoderSettings(model="network", mapper="learnt")
    assert "blended with a causal recurrent network" in name_decoder(network, has_network=True)
    outcome = read_outcome(calibrated["folder"])
    outcome.last.settings = outcome.last.settings.model_copy(update={"decoder": network})
    untrained = replace(outcome, summary={"decoder": {"blend": None}})
    assert name_decoder_of(untrained) == "ridge regression"
