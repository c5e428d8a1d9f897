"""Our features beside ezmsg-sigproc's, and our vocoder beside pysptk's, on the same input."""

import time
import warnings

import numpy as np
from ezmsg.sigproc.affinetransform import CommonRereferenceTransformer
from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
from ezmsg.sigproc.scaler import AdaptiveStandardScalerTransformer
from ezmsg.sigproc.spectrogram import SpectrogramTransformer
from ezmsg.sigproc.spectrum import SpectralTransform, WindowFunction
from ezmsg.util.messages.axisarray import AxisArray

from bci_synth import FeatureExtractor, load_settings, load_voice
from bci_synth.core.framing import Block
from bci_synth.features.field_potentials import FieldPotentialFeatures
from bci_synth.features.spikes import SpikeFeatures
from bci_synth.settings import THESIS_BANDS_HZ
from bci_synth.synthesis.mlsa import MlsaFilter
from bci_synth.synthesis.vocoder import Vocoder
from corpora.extras import import_extra

warnings.filterwarnings("ignore", "WindowSettings.axis")  # from within its own spectrogram

# ezmsg-sigproc has no spike detector, so both sides compute spike-band power.
SAME_FEATURES = load_settings(
    None, {"features": {"remove_mains": False, "spikes": "power"}}
).features


class EzmsgFeatures:
    """Median reference, 256 ms Hann window, band powers; spike band, power; running z-scores."""

    def __init__(self):
        self._reference = CommonRereferenceTransformer(mode="median", axis="ch")
        self._spectrogram = SpectrogramTransformer(
            window_dur=0.256,
            window_shift=0.01,
            window=WindowFunction.HANNING,
            transform=SpectralTransform.REL_POWER,
        )
        self._spike_band = ButterworthFilterTransformer(
            order=2, cuton=400, cutoff=3000, coef_type="sos"
        )
        self._scaler = AdaptiveStandardScalerTransformer(time_constant=45.0)
        hertz = np.arange(257) / 0.256
        weights = np.array(
            [(low <= hertz) * (hertz < high) * hertz**2 for low, high in THESIS_BANDS_HZ]
        )
        self._bands = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self._energies, self._frame = [], 0
        self.unscaled = None

    def step(self, samples):
        spectra = self._spectrogram(self._reference(self._message(samples["ecog"], 2000))).data
        passed = self._spike_band(self._message(samples["micro"], 30_000)).data
        self._energies = [*self._energies[-9:], np.einsum("ij,ij->j", passed, passed)]
        self._frame += 1
        if len(spectra):
            self.unscaled = np.log(
                np.r_[(self._bands @ spectra[-1]).ravel(), sum(self._energies)] + 1e-30
            )
            self._scaler(self._message(self.unscaled[None], 100))

    def _message(self, data, rate_hz):
        axis = AxisArray.TimeAxis(fs=rate_hz, offset=self._frame / 100)
        return AxisArray(data, dims=["time", "ch"], axes={"time": axis})


def median_ms(step, inputs):
    durations = []
    for item in inputs:
        started = time.perf_counter()
        step(item)
        durations.append(time.perf_counter() - started)
    return 1000 * np.median(durations[len(durations) // 4 :])


def compare_features(streams, frames):
    """Milliseconds a frame for us and for them, and how well each feature's course agrees."""
    ours_ms = median_ms(FeatureExtractor(streams, SAME_FEATURES).step, frames)
    theirs_ms = median_ms(EzmsgFeatures().step, frames)
    peer, pairs = EzmsgFeatures(), []
    stages = {
        info.name: kind(SAME_FEATURES, len(info.channels), info.rate_hz)
        for info, kind in zip(streams, (FieldPotentialFeatures, SpikeFeatures), strict=True)
    }
    for frame in frames:
        peer.step(frame)
        rows = [
            stage.process(Block.of_frame(frame[n]), np.ones(frame[n].shape[1], bool))
            for n, stage in stages.items()
        ]
        pairs.append((np.concatenate([row.ravel() for row in rows]), peer.unscaled))
    ours, theirs = (np.array(side) for side in zip(*pairs[40:], strict=True))
    r = [np.corrcoef(a, b)[0, 1] for a, b in zip(ours.T, theirs.T, strict=True)]
    return ours_ms, theirs_ms, np.median(r)


def compare_vocoders(frames=400):
    """Milliseconds a frame for our whole vocoder and for pysptk's filter alone, and their gap."""
    pysptk, synthesis = (import_extra(name, "corpus") for name in ("pysptk", "pysptk.synthesis"))
    voice, random = load_voice(), np.random.default_rng(0)
    mel = np.repeat(voice.mel[random.integers(len(voice.mel), size=frames // 10)], 10, axis=0)
    vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz)
    ours_ms = median_ms(lambda row: vocoder.step(row, 1.0, 1.0), mel)

    hop = voice.rate_hz // 100
    noise, b = random.standard_normal((frames, hop)), pysptk.mc2b(mel, voice.alpha)
    peer, theirs = synthesis.Synthesizer(synthesis.MLSADF(24, voice.alpha, pd=5), hop), []
    theirs_ms = median_ms(
        lambda k: theirs.append(peer.synthesis_one_frame(noise[k], b[max(k - 1, 0)], b[k])),
        range(frames),
    )
    mlsa = MlsaFilter(25, voice.alpha)
    ours = [mlsa.process(x.copy(), row) for x, row in zip(noise, b, strict=True)]
    return ours_ms, theirs_ms, np.abs(np.subtract(ours, theirs)).max()
