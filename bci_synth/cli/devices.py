"""`bci-synth devices`."""

from typing import Any

from bci_synth.cli.options import OutOption, PeerOption
from corpora.errors import InputError


def devices(peer: PeerOption = None, out: OutOption = None) -> None:
    """List the audio outputs and the LSL streams."""
    from bci_synth.core.outputs import make_output_folder, write_summary

    summary = {"audio": _show_outputs(), "lsl": _show_streams(peer or [])}
    write_summary(make_output_folder(out, "devices"), summary)


def _show_outputs() -> list[dict[str, Any]]:
    from bci_synth.io.audio.speaker import list_outputs

    print("Audio outputs, for --audio:")
    try:
        outputs = list_outputs()
    except InputError as error:
        outputs = []
        print(f"  {error}")
    for output in outputs:
        facts = f"{output['host']}, {output['rate_hz']:g} Hz, claims {output['latency_ms']:.0f} ms"
        default = ", the default" if output["default"] else ""
        print(f"  {output['index']}  {output['name']}  ({facts}{default})")
    if not outputs:
        print("  none")
    return outputs


def _show_streams(peers: list[str]) -> list[dict[str, Any]]:
    print("LSL streams, for --lsl:")
    try:
        from bci_synth.io.lsl.network import configure_lsl, list_streams

        configure_lsl(peers)
    except InputError as error:
        if peers:
            raise
        print(f"  {error}")
        return []
    streams = list_streams(peers)
    for stream in streams:
        signal = f"{stream['channels']} channels at {stream['rate_hz']:g} Hz"
        content = signal if stream["rate_hz"] else "markers"
        print(f"  {stream['name']}  ({content}, on {stream['host']})")
    if not streams:
        print("  none" if peers else "  none on this machine; --peer HOST looks on another")
    return streams
