"""Every setting, with its default and its limits. docs/reference/settings.md explains them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from bci_synth.core.choices import DecoderName, MapperName, ProfileName, TargetKind
from bci_synth.core.own_code import is_code, is_own
from bci_synth.core.streams import MAX_CHANNELS, MAX_RATE_HZ, ChannelKind
from calibration.codes import check_meanings
from calibration.settings import AssistanceSettings, ProtocolSettings, Table


def _check_band(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= band[0] < band[1]:
        raise ValueError("a band is [low, high] in Hz, with 0 <= low < high")
    return band


def _as_text(codes: Any) -> Any:
    """From Python, a code may well come as a number."""
    return {str(k): v for k, v in codes.items()} if isinstance(codes, Mapping) else codes


def _check_model(name: Any) -> str:
    """A user's own name stays the very object that it is, since its type says who gave it."""
    if isinstance(name, str) and is_own(name):
        return name
    if (ours := str(name).strip().lower()) not in get_args(DecoderName):
        choices = ", ".join(map(repr, get_args(DecoderName)))
        raise ValueError(f"give {choices}, or your own as FILE.py:NAME, MODULE:NAME or FILE.onnx")
    return ours


def _check_synthesiser(name: Any) -> str:
    if isinstance(name, str) and is_code(name):
        return name
    if str(name).strip().lower() != "mlsa":
        raise ValueError("give 'mlsa', or your own as FILE.py:NAME or MODULE:NAME")
    return "mlsa"


def _check_code(code: str) -> str:
    if not re.fullmatch(r"[\w.-]{0,32}", code := code.strip()):
        raise ValueError("give a short code with no spaces, such as P01, and never a name")
    return code


def _check_key(key: str) -> str:
    if not re.fullmatch(r"F([1-9]|1\d|2[0-4])|Enter", key := key.strip().capitalize()):
        raise ValueError("give one of the keys F1 to F24, or Enter")
    return key


Band = Annotated[tuple[float, float], AfterValidator(_check_band)]
Codes = Annotated[dict[str, str], BeforeValidator(_as_text), AfterValidator(check_meanings)]
THESIS_BANDS_HZ: tuple[Band, ...] = ((5, 15), (15, 30), (30, 40), (60, 100), (100, 200))


class InputSettings(Table):
    lsl: tuple[str, ...] = ()
    lsl_peers: tuple[str, ...] = ()
    lsl_wait_s: float = Field(10.0, gt=0, le=3600)
    lsl_markers_out: str | None = None
    kinds: dict[str, ChannelKind] = Field(default_factory=dict)
    microvolts_per_unit: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    microphone: str | None = None
    lsl_give_up_s: float = Field(30.0, gt=0)
    rates_hz: dict[str, Annotated[float, Field(gt=0, le=MAX_RATE_HZ)]] = Field(default_factory=dict)
    codes: Codes = Field(default_factory=dict)


class SimulatorSettings(Table):
    seed: int = Field(0, ge=0)
    day: int = Field(1, ge=1, le=365)
    ecog_channels: int = Field(72, ge=0, le=MAX_CHANNELS)
    ecog_rate_hz: float = Field(2000.0, ge=400, le=MAX_RATE_HZ)
    micro_channels: int = Field(96, ge=0, le=MAX_CHANNELS)
    micro_rate_hz: float = Field(30_000.0, ge=10_000, le=MAX_RATE_HZ)
    tuning: float = Field(1.0, ge=0, le=20)
    encoding: Literal["articulatory", "arbitrary"] = "articulatory"
    follows: Literal["sound", "movement", "phonemes"] = "sound"
    tuned_share: float = Field(0.5, ge=0, le=1)
    tuned_bands: tuple[Literal["slow", "beta", "high-gamma"], ...] = ("beta", "high-gamma")
    activation: float = Field(1.0, ge=0, le=20)
    reaction_s: float = Field(0.25, ge=0, le=2)
    overt: bool = False
    rise_s: float = Field(0.06, ge=0, le=2)
    script: Literal["syllables", "words", "sentences", "dialogue", "repetitions"] | None = None
    drift: float = Field(1.0, ge=0, le=20)
    mains_hz: Literal[50, 60] = 50
    mains_uv: float = Field(20.0, ge=0)
    noisy_channels: int = Field(0, ge=0)
    flat_channels: int = Field(0, ge=0)
    artifacts_per_minute: float = Field(0.0, ge=0, le=600)
    leak_uv: float = Field(0.0, ge=0)
    leak_share: float = Field(1 / 3, ge=0, le=1)


class FeatureSettings(Table):
    reference: Literal["median", "mean", "regression", "none"] = "median"
    bands_hz: tuple[Band, ...] = Field(THESIS_BANDS_HZ, max_length=64)
    band_power: Literal["fourier", "envelope", "frame"] = "fourier"
    window_s: float = Field(0.256, ge=0.02, le=2)
    envelope_s: float = Field(0.015, gt=0, le=5)
    whiten: bool = False
    low_pass_hz: Annotated[float, Field(ge=0.5, le=40)] | None = None
    scale: Literal["log", "cube-root", "bin-z-score"] = "log"
    remove_mains: bool = True
    mains_hz: Literal[50, 60] | None = None
    spikes: Literal["rate", "power", "both", "none"] = "rate"
    spike_filter: Literal["iir", "fir"] = "iir"
    spike_threshold_sd: float = Field(4.5, ge=1, le=50)
    spike_window_s: float = Field(0.1, ge=0.01, le=2)
    spike_rate_hz: Annotated[float, Field(ge=7000)] | None = None
    normalisation_s: float = Field(45.0, ge=1, le=86_400)
    reject_artifacts: bool = True
    find_bad_channels: bool = True
    exclude_channels: tuple[str, ...] = ()
    exclude_frequencies: dict[str, tuple[Band, ...]] = Field(default_factory=dict)


class DecoderSettings(Table):
    model: Annotated[str, PlainValidator(_check_model)] = "ridge"
    targets: TargetKind = "articulatory"
    mapper: MapperName = "fixed"
    running_speech: bool = False
    lags: int = Field(0, ge=0, le=20)
    lag_s: float = Field(0.05, ge=0.01, le=1)
    memory_s: float = Field(0.45, ge=0, le=5)
    penalty: Annotated[float, Field(gt=0)] | None = None
    confine: bool = True
    pull: float = Field(0.0, ge=0, le=1)
    glide_s: float = Field(0.01, ge=0.001, le=0.01)
    buffer_s: float = Field(60.0, ge=1, le=86_400)
    learn: bool = True


class AudioSettings(Table):
    device: str = Field("default", coerce_numbers_to_str=True)
    volume: float = Field(1.0, ge=0, le=2)
    margin_s: float = Field(0.003, ge=0.001, le=0.2)
    synthesiser: Annotated[str, PlainValidator(_check_synthesiser)] = "mlsa"


class MonitorSettings(Table):
    contamination: Literal["warn", "drop", "off"] = "warn"
    listener: str = "openai/whisper-base"
    mute_faults: bool = True


class ScreenSettings(Table):
    language: Literal["fr", "en"] = "fr"
    vowel_point: bool = False
    switch_key: Annotated[str, AfterValidator(_check_key)] = "F8"


class SessionSettings(Table):
    save_raw: bool = True
    realtime_priority: bool = True
    duration_s: Annotated[float, Field(gt=0)] | None = None
    participant: Annotated[str, AfterValidator(_check_code)] = Field("", coerce_numbers_to_str=True)
    name: str = Field("", max_length=200, coerce_numbers_to_str=True)
    notes: str = Field("", max_length=10_000, coerce_numbers_to_str=True)


class Settings(Table):
    """All that a run depends on. It is frozen; make one with `load_settings`.

    Parameters
    ----------
    format_version : int
        Of the settings file.
    profile : str
        The name of the profile. Only `load_settings` applies its values.
    voice : Path or None
        None for the built-in voice.
    input, simulator, features, decoder, protocol, assistance, audio, monitor, screen, session
        The tables of a settings file. docs/reference/settings.md lists their fields and units.

    Examples
    --------
    >>> from bci_synth import Settings
    >>> Settings().features.window_s
    0.256
    """

    format_version: Literal[1, 2, 3, 4] = 4
    profile: ProfileName = "default"
    voice: Path | None = None
    input: InputSettings = InputSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    features: FeatureSettings = FeatureSettings()
    decoder: DecoderSettings = DecoderSettings()
    protocol: ProtocolSettings = ProtocolSettings()
    assistance: AssistanceSettings = AssistanceSettings()
    audio: AudioSettings = AudioSettings()
    monitor: MonitorSettings = MonitorSettings()
    screen: ScreenSettings = ScreenSettings()
    session: SessionSettings = SessionSettings()


# For a first try with no settings: the samples of 96 microelectrodes would fill gigabytes.
DEMO_SIMULATOR = {"micro_channels": 6}

# A profile is what it changes from the defaults; a settings file goes on top of it.
PROFILES: dict[str, dict[str, dict[str, Any]]] = {
    "default": {},
    "bedside": {
        "features": {
            "band_power": "frame",
            "bands_hz": ((15, 30), (60, 250)),
            "envelope_s": 0.006,
            "whiten": True,
            "low_pass_hz": 4.0,
            "scale": "cube-root",
            "spikes": "power",
            "spike_window_s": 0.01,
            "spike_rate_hz": 7500.0,
        },
        "decoder": {"model": "switching", "glide_s": 0.003, "buffer_s": 30.0},
    },
    "low-delay": {
        "features": {
            "band_power": "envelope",
            "bands_hz": ((60, 200),),
            "envelope_s": 0.008,
            "spikes": "power",
            "spike_window_s": 0.02,
        },
        "decoder": {"memory_s": 0.0},
    },
    "responsive": {
        "features": {
            "band_power": "envelope",
            "bands_hz": ((15, 30), (60, 200)),
            "envelope_s": 0.006,
            "whiten": True,
            "low_pass_hz": 4.0,
            "spikes": "both",
            "spike_window_s": 0.01,
        },
        "decoder": {"model": "switching", "buffer_s": 30.0},
    },
    "thesis": {
        "features": {
            "reference": "mean",
            "scale": "bin-z-score",
            "remove_mains": False,
            "spike_filter": "fir",
            "spike_threshold_sd": 6.0,
            "normalisation_s": 600.0,
            "reject_artifacts": False,
            "find_bad_channels": False,
        },
        "decoder": {"model": "l-curve", "memory_s": 0.0, "confine": False},
    },
}
