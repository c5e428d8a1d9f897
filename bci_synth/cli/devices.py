"""`bci-synth devices`."""

from bci_synth.cli.options import OutOption, PeerOption
from corpora.errors import InputError


def devices(peer: PeerOption = None, out: OutOption = None) -> None:
    """List the audio outputs and the LSL streams."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.io.audio.speaker import list_outputs
    from bci_synth.io.lsl.network import list_streams

    streams = list_streams(peer or ())
    print("Audio outputs, for --audio:")
    try:
        outputs = list_outputs()
    except InputError as error:
        outputs = []
        print(f"  {error}")
    for output in outputs:
        facts = f"{output['host']}, {output['rate_hz']:g} Hz{', the default' * output['default']}"
        print(f"  {output['index']}  {output['name']}  ({facts})")
    if not outputs:
        print("  none")
    print("LSL streams, for --lsl:")
    for stream in streams:
        signal = f"{stream['channels']} channels at {stream['rate_hz']:g} Hz"
        content = signal if stream["rate_hz"] else "markers"
        print(f"  {stream['name']}  ({content}, on {stream['host']})")
    if not streams:
        print("  none" if peer else "  none on this machine; --peer HOST looks on another")
    write_summary(make_output_folder(out, "devices"), {"audio": outputs, "lsl": streams})
