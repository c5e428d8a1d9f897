"""What a channel carries, and in which unit, from the little that files say."""

import re

from bci_synth.core.streams import ChannelKind

MICRO_RATE_HZ = 20_000


def _word(alternatives: str) -> re.Pattern[str]:
    """Matches "mic" in "Mic_1" but not in "micro1"."""
    return re.compile(f"(?<![a-z])({alternatives})(?![a-z])")


_NAMES: dict[ChannelKind, re.Pattern[str]] = {
    "microphone": _word("mic|microphone|audio|sound|voice|speaker|loudspeaker"),
    "trigger": _word(r"trig|triggers?|trg|status|stim?|ttl|sync|markers?|mkr|events?|digital"),
    "other": _word(
        "ecg|ekg|emg|[hv]?eog[a-z]?|resp|pulse|pleth|osat|spo2|gsr|eda|force|grip|mov|acc[xyz]?|"
        "accel|gyro|aux|ainp|analog|dc|misc|photo|photodiode|diode|counter|battery|timestamps?"
    ),
}
_TYPES: dict[ChannelKind, str] = {
    "ecog": "ecog seeg dbs eeg ieeg lfp",
    "micro": "micro spike spikes mua sua microelectrode",
    "microphone": "audio mic microphone",
    "trigger": "trig trigger stim marker markers",
    "other": "other misc aux ecg emg eog heog veog ref resp ppg gsr temp bio adc dac pd sysclock "
    "eyegaze gaze pupil mocap position mag grad",
}
_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}


def guess_kind(channel_name: str, rate_hz: float) -> ChannelKind:
    """The kind of a channel whose type is not stated: by its name, else neural, by its rate."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", channel_name).casefold()
    for kind, pattern in _NAMES.items():
        if pattern.search(name):
            return kind
    return "micro" if rate_hz >= MICRO_RATE_HZ else "ecog"


def stated_kind(channel_type: str) -> ChannelKind | None:
    """The kind that a BIDS, MNE or LSL channel type stands for; None if it says nothing."""
    wanted = channel_type.strip().casefold()
    return next((kind for kind, types in _TYPES.items() if wanted in types.split()), None)


def microvolts_per(unit: str) -> float | None:
    """Microvolts in one `unit` ("mV", "microvolts"); None if that is no voltage."""
    short = unit.strip().casefold()
    for long, letter in (("volts?", "v"), ("milli", "m"), ("micro|μ", "u"), ("nano", "n")):
        short = re.sub(long, letter, short)
    return _MICROVOLTS.get(short)
