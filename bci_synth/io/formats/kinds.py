"""What a channel carries, and in which unit: one rule for every format and for live streams."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from bci_synth.core.streams import NEURAL_KINDS, ChannelKind
from bci_synth.io.formats.content import Channel

MICRO_RATE_HZ = 20_000
BINNED_RATE_HZ = 101  # what is no faster and has no voltage is binned; clocks are a little off
_SPIKE_COUNTS_RATE_HZ = 1000  # "spikes" that come no faster have been counted already
_FEWEST_BINNED = 8  # channels; fewer with no type are more likely a sensor's
_SOUND_CARD_RATES_HZ = (22_050, 44_100, 48_000, 96_000)
_SHAFT_CONTACTS = 4  # an accelerometer has three axes


def _word(alternatives: str) -> str:
    """Matches "mic" in "Mic_1" but not in "micro1"."""
    return f"(?<![a-z])({alternatives})(?![a-z])"


_NAMES: dict[ChannelKind, str] = {
    "microphone": _word(
        "[lr]?mic[lr]?|micin|mike|mi[ck]ro(ph|f)o+n[a-z]*|audio[a-z]*|sound|voice|speech|"
        "(loud)?speaker"
    )
    + "|^mi[ck]ro$",
    "trigger": _word(
        "trig|triggers?|trg|status|stim?|stimulus|ttl|sync|mark|markers?|mkr|events?|digital"
    ),
    "other": _word(
        "[lrhvx]?(ecg|ekg|emg|eog)[a-z]*|resp|respiration|pulse|pleth|osat|spo2|sao2|etco2|gsr|eda|"
        "force|grip|mov|acc[xyz]?|accel|gyro|aux|ainp|analog|adc|dc|misc|photo|photodiode|diode|"
        "counter|battery|timestamps?"
    )
    + r"|^(pol )?(pr|hr|beat|puls)\+?$|\$",
}
# Shafts are named after where they go: the anterior or middle cingulate, say.
_ALSO_SHAFTS = _word("acc|mov|sti|eda|gsr|trg|[lr]?mic[lr]?")
_TYPES: dict[ChannelKind, str] = {
    "ecog": "ecog seeg dbs eeg ieeg lfp",
    "micro": "micro spike spikes mua sua microelectrode",
    "binned": "binned bins features counts rates spikecounts binnedspikes firingrate firingrates "
    "crossings thresholdcrossings tx sbp spikepow spikepower spikebandpower bandpower",
    "microphone": "audio mic microphone sound voice speech",
    "trigger": "trig trg trigger triggers stim marker markers event events sync digital",
    "other": "other misc aux exg analog ecg ekg emg eog heog veog ref resp respiration ppg gsr eda "
    "temp temperature bio adc dac pd sysclock eyegaze gaze pupil mocap position mag grad acc accel "
    "accelerometer gyro force impedance counter",
}
_ANY_ELECTRODE = ("eeg", "exg")  # amplifiers give these types to whatever is plugged in
_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_SCALED_UNIT = re.compile(r"(-?\d*\.?\d+(?:e[+-]?\d\d?)?)\*?(\D+)")
_NO_UNIT = r"|n/a|na|none|unknown|\?+|-|a\.?u\.?|arbitrary.*|(adc ?)?(counts?|units?)|raw|bits?|lsb"
_OTHER_QUANTITY = (
    r"%|percent|bpm|mmhg|cmh2o|k?pa|(°|deg(rees?)? ?)[cf]?|celsius|n|k?g|[cm]?m(/s.*)?|k?ohms?|"
    r"[mu]?s|hz|l/(min|s)|db|[fp]?t"
)


class Judgement(NamedTuple):
    kind: ChannelKind
    is_guess: bool  # a voltage that nothing but a guess keeps from being decoded


def judge_channels(
    channels: Sequence[Channel], rate_hz: float, stream_type: str = ""
) -> list[Judgement]:
    """Each channel's kind: by its type, its name, its unit, its stream's type, then the rate."""
    types = [channel.type.strip().casefold() for channel in channels]
    if set(types) == {"exg"}:  # BioSemi's external inputs, unless there are no others
        types = [""] * len(types)
    of_stream = None if stream_type.casefold() in _ANY_ELECTRODE else stated_kind(stream_type)
    usual: ChannelKind = "micro" if rate_hz >= MICRO_RATE_HZ else "ecog"
    if len(channels) <= 2 and any(abs(rate_hz / hz - 1) < 1e-3 for hz in _SOUND_CARD_RATES_HZ):
        usual = "microphone"
    contacts = _shaft_contacts([channel.name for channel in channels])
    has_volts = any(microvolts_per(channel.unit) for channel in channels)
    is_unstated = stream_type.casefold() not in _ANY_ELECTRODE and not (has_volts or any(types))
    if is_unstated and rate_hz <= BINNED_RATE_HZ and len(channels) >= _FEWEST_BINNED:
        usual = "binned"
    judged = []
    for channel, type in zip(channels, types, strict=True):
        stated = stated_kind(type)
        # A made-up name is the stream's, which says little about a whole grid.
        named = kind_by_name(channel.name) if channel.is_named or len(channels) <= 2 else None
        is_electrode = stated in NEURAL_KINDS and type not in _ANY_ELECTRODE
        if channel.name in contacts and (named != "microphone" or is_electrode):
            named = None
        kind: ChannelKind
        if stated == "microphone" or stated == "trigger":
            kind = stated
        elif named == "microphone" or (named and not is_electrode):
            kind = named  # decoding a microphone would look like success, so no type overrules it
        elif is_binned_kind(stated or of_stream, rate_hz):
            kind = "binned"  # its unit may well be Hz
        elif not is_electrode and _is_no_voltage(channel.unit, has_volts):
            kind = "other"
        else:
            kind = stated or of_stream or usual
        may_be_volts = bool(microvolts_per(channel.unit)) or not (has_volts or channel.unit)
        was_told = type != "exg" and (stated or of_stream) not in (None, *NEURAL_KINDS)
        judged.append(Judgement(kind, kind not in NEURAL_KINDS and may_be_volts and not was_told))
    return judged


def kind_by_name(name: str) -> ChannelKind | None:
    """The kind that a name such as "EKG2" gives away; None if it could be an electrode's."""
    return next((kind for kind, words in _NAMES.items() if re.search(words, _folded(name))), None)


def stated_kind(channel_type: str) -> ChannelKind | None:
    """The kind that a BIDS, MNE or LSL channel type stands for; None if it says nothing."""
    wanted = channel_type.strip().casefold()
    if (joined := re.sub(r"[ _-]", "", wanted)) in _TYPES["binned"].split():
        wanted = joined
    return next((kind for kind, types in _TYPES.items() if wanted in types.split()), None)


def microvolts_per(unit: str) -> float | None:
    """Microvolts in one `unit` ("mV", "microvolts", "0.1 uV"); None if that is no voltage."""
    short = unit.strip().casefold().replace(" ", "")
    if scaled := _SCALED_UNIT.fullmatch(short):
        return float(scaled[1]) * (microvolts_per(scaled[2]) or 0) or None
    # A µ that went through the wrong code page is still the only prefix outside ASCII.
    spellings = {"volts?": "v", "milli": "m", r"micro|mu|^[^\0-~]+": "u", "nano": "n"}
    for long, letter in spellings.items():
        short = re.sub(long, letter, short)
    return _MICROVOLTS.get(short)


def is_binned_kind(stated: ChannelKind | None, rate_hz: float) -> bool:
    """Whether channels of this `stated_kind` and rate are binned features."""
    return stated == "binned" or (stated == "micro" and rate_hz <= _SPIKE_COUNTS_RATE_HZ)


def _is_no_voltage(unit: str, others_have_volts: bool) -> bool:
    """A unit that we do not know says so only beside channels that are in volts."""
    short = unit.strip().casefold()
    if microvolts_per(short) or re.fullmatch(_NO_UNIT, short):
        return False
    return others_have_volts or bool(re.fullmatch(_OTHER_QUANTITY, short))


def _folded(name: str) -> str:
    """In lower case, with a space where a word begins, as in "AudioLeft", and no "@stream"."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name.partition("@")[0]).casefold().strip()


def _shaft_contacts(names: Sequence[str]) -> set[str]:
    """The names that look like a sensor's, but are numbered along a shaft: ACC1 to ACC6."""
    shafts = defaultdict(list)
    for name in names:
        # "STI 001" is a trigger line: contacts have at most two digits.
        contact = re.match(r"(\D+)\d\d?(?!\d)", _folded(name))
        if contact and re.search(_ALSO_SHAFTS, contact[1]):
            shafts[contact[1]].append(name)
    return {name for shaft in shafts.values() if len(shaft) >= _SHAFT_CONTACTS for name in shaft}
