"""Finding LSL streams, on this machine and the peers that the user names."""

import re
import socket
import time
from collections.abc import Sequence
from typing import Any

from bci_synth.io.lsl.library import GET_LIBLSL, pylsl
from corpora.errors import InputError

_SETTLE_S = 0.3  # after the first answer, for namesakes and companions to answer too
_configured_peers: tuple[str, ...] | None = None


def lsl_config(addresses: Sequence[str]) -> str:
    """No multicast: liblsl asks this machine, and each peer by its address."""
    lines = (
        "[ports]",
        "IPv6 = disable",
        "[multicast]",
        "ResolveScope = machine",
        "[lab]",
        f"KnownPeers = {{{', '.join(['127.0.0.1', *addresses])}}}",
        "[tuning]",  # for a local network: the defaults would add seconds to every start
        "UnicastMinRTT = 0.1",
        "MulticastMinRTT = 0.1",
        "ContinuousResolveInterval = 0.1",
        "TimeProbeInterval = 0.008",
        "TimeProbeMaxRTT = 0.05",
        "InletBufferReserveMs = 100",  # liblsl cycles through all that it reserves
        "OutletBufferReserveMs = 100",
        "[log]",
        "level = -3",
    )
    return "\n".join(lines) + "\n"


def configure_lsl(peers: Sequence[str] = ()) -> None:
    """Must come before any other LSL call. liblsl reads its settings once for each process."""
    global _configured_peers
    if _configured_peers is None:
        config = lsl_config([_address(peer) for peer in peers])
        try:
            pylsl.set_config_content(config)
        except (NotImplementedError, AttributeError) as error:
            raise InputError(
                "This liblsl is too old to be kept from announcing itself to the whole site, so "
                f"it is not used. {GET_LIBLSL}"
            ) from error
        _configured_peers = tuple(peers)
    elif not set(peers) <= set(_configured_peers):
        raise InputError("LSL's peers cannot change once it is in use. Start the program again.")


def clock_offset_s() -> float:
    """What to add to LSL's local clock to get `time.perf_counter`."""
    readings = [(time.perf_counter(), pylsl.local_clock(), time.perf_counter()) for _ in range(5)]
    before, lsl, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float((before + after) / 2 - lsl)


def list_streams(peers: Sequence[str] = (), wait_s: float = 0.5) -> list[dict[str, Any]]:
    """What is being published just now."""
    configure_lsl(peers)
    found = [
        {
            "name": stream.name(),
            "type": stream.type(),
            "rate_hz": stream.nominal_srate(),
            "channels": stream.channel_count(),
            "host": stream.hostname(),
            "source_id": stream.source_id(),
        }
        for stream in pylsl.resolve_streams(wait_s)
    ]
    return sorted(found, key=lambda stream: stream["name"])


def find_streams(names: Sequence[str], wait_s: float) -> list[pylsl.StreamInfo]:
    """Each name is a stream's name or source id, or else stands for every stream NAME-something."""
    deadline = time.monotonic() + wait_s
    resolver = pylsl.ContinuousResolver(forget_after=2.0)
    while absent := [name for name in names if not _matching(name, resolver.results())]:
        if time.monotonic() > deadline:
            seen = ", ".join(sorted(repr(stream.name()) for stream in resolver.results())) or "none"
            raise InputError(
                f"No LSL stream named {absent[0]!r} appeared in {wait_s:g} s (seen: {seen}). "
                "Start it first; if it is on another computer, name that with --peer HOST."
            )
        time.sleep(0.02)
    time.sleep(_SETTLE_S)
    seen = resolver.results()
    by_uid = {stream.uid(): stream for name in names for stream in _matching(name, seen)}
    found = list(by_uid.values())
    for stream in found:
        if len(twins := [other for other in found if other.name() == stream.name()]) > 1:
            choices = ", ".join(f"{twin.source_id()!r} on {twin.hostname()}" for twin in twins)
            raise InputError(
                f"{len(twins)} LSL streams are named {stream.name()!r} (source ids: {choices}). "
                "Stop one, or give the source id in place of the name."
            )
    return found


def _matching(name: str, streams: Sequence[pylsl.StreamInfo]) -> list[pylsl.StreamInfo]:
    exact = [stream for stream in streams if stream.name() == name]
    family = [s for s in streams if s.source_id() == name or s.name().startswith(f"{name}-")]
    return exact or sorted(family, key=lambda stream: stream.name())


def _address(peer: str) -> str:
    # Only numbers reach liblsl: on text that it cannot parse, it falls back to site-wide multicast.
    if not re.fullmatch(r"[\w.-]+", peer):
        raise InputError(f"The peer {peer!r} is neither a host name nor an IPv4 address.")
    try:
        return socket.gethostbyname(peer)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot find the peer {peer!r}: {error}. Give its IPv4 address."
        ) from error
