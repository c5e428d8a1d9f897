"""`bci-synth latency`."""

from typing import Annotated

import typer

from bci_synth.cli import options


def latency(
    audio: Annotated[str | None, typer.Option(metavar="DEVICE", help="The output to test.")] = None,
    listen: Annotated[
        str, typer.Option(metavar="DEVICE", help="The input that a cable joins it to.")
    ] = "default",
    steps: Annotated[int, typer.Option(min=2, max=2000, help="How many, 1.5 s apart.")] = 20,
    add_ms: Annotated[
        float, typer.Option(help="The output delay that a loopback in software leaves out.")
    ] = 0.0,
    clock_ppm: Annotated[
        float, typer.Option(min=-1000, max=1000, help="How fast the amplifier's clock runs.")
    ] = 0.0,
    config: options.ConfigOption = None,
    profile: options.ProfileOption = None,
    assignments: options.SetOption = None,
    out: options.OutOption = None,
) -> None:
    """Measure the loop's delay from outside, with a cable from the audio output to an input."""
    from bci_synth.latency.probe import measure_latency
    from bci_synth.settings_file import load_settings

    flags = {"profile": profile, "audio.device": audio}
    settings = load_settings(config, options.settings_changes(assignments, flags))
    print(f"Calibrating on simulated steps, then timing {steps} of them...", flush=True)
    summary = measure_latency(settings, listen, steps, add_ms / 1000, clock_ppm, out)
    step, heard = summary["step_response_ms"], summary["measured_latency_ms"]
    own = summary["latency_ms"]
    print(f"Step response: median {step['p50']:.0f} ms, over {step['measured']} steps.")
    print(f"Latency heard: median {heard['p50']:.1f} ms, p99 {heard['p99']:.1f} ms.")
    print(f"Latency as the loop reports it: median {own['p50']} ms, p99 {own['p99']} ms.")
    print(f"Underruns: {summary['underruns']}; in the recorder: {summary['recorder_overflows']}.")
    print(f"Late frames, bridged or not: {summary['late_frames']}.")
    print(f"Saved in {summary['folder']}.")
