"""`bci-synth stream`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_synth.cli import options
from bci_synth.cli.display import as_typed, print_notes
from corpora.errors import InputError


def stream(
    recording: Annotated[Path | None, typer.Argument(metavar="[RECORDING]")] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Publish the simulated participant.")
    ] = False,
    events: options.EventsOption = None,
    name: Annotated[str, typer.Option(help="The streams are called NAME-something.")] = "bci-synth",
    wait: Annotated[bool, typer.Option(help="Start when a receiver has connected.")] = True,
    duration_s: Annotated[
        float | None, typer.Option(min=0, help="End after so many seconds.")
    ] = None,
    chunk_ms: Annotated[float, typer.Option(min=0.5, max=200, help="Length of a chunk.")] = 2.0,
    clock_ppm: Annotated[
        float, typer.Option(min=-1e4, max=1e4, help="How fast the amplifier's clock runs.")
    ] = 0.0,
    kind: options.KindOption = None,
    config: options.ConfigOption = None,
    assignments: options.SetOption = None,
    out: options.OutOption = None,
) -> None:
    """Publish a recording or the simulated participant on LSL, as an amplifier would."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.core.source import Source
    from bci_synth.io.formats.opening import open_recording
    from bci_synth.io.lsl.outlets import Publisher
    from bci_synth.io.playback import RecordingSource
    from bci_synth.loop.planning.new_run import load_trials
    from bci_synth.loop.realtime import keeping_time
    from bci_synth.settings_file import user_layers
    from bci_synth.settings_layers import resolve
    from bci_synth.simulation.source import SimulatedSource
    from bci_synth.synthesis.voice import load_voice
    from bci_synth.tasks.choice import choose_task
    from bci_synth.tasks.draft import Draft

    if simulate == (recording is not None) or (simulate and events):
        raise InputError("Give either a RECORDING, with its --events, or --simulate.")
    flags = {"input.kinds": options.parse_kinds(kind) or None}
    changes = options.settings_changes(assignments, flags)
    resolved = resolve(user_layers(config, changes))
    draft = Draft(resolved, load_voice(resolved.settings.voice))
    task = choose_task(resolved.settings)
    if simulate and task.simulator:  # phonemes need no more than the defaults
        draft = task.prepare(draft).suggesting("the demo", simulator=task.simulator)
    settings, voice = draft.settings, draft.voice
    kinds, codes = settings.input.kinds, settings.input.codes
    opened = open_recording(recording, kinds=kinds, codes=codes) if recording else None
    trials, _ = load_trials(events, opened, voice, codes)
    source: Source = (
        RecordingSource(opened, realtime=False)
        if opened
        else SimulatedSource(settings, voice, realtime=False, own_cues=True)
    )
    folder = make_output_folder(out, "stream")
    publisher = Publisher(source, name, trials, chunk_ms / 1000, clock_ppm)
    print_notes(source.notes)
    print(f"Publishing {', '.join(publisher.names)}.")
    print(f"Receive with: bci-synth run --lsl {as_typed(name)}", flush=True)
    try:
        if wait:
            publisher.wait_for_receiver()
        with keeping_time(settings.session.realtime_priority):
            publisher.run(duration_s)
    except KeyboardInterrupt:
        print("Stopped.")
    print(f"Sent {publisher.sent_s:.0f} s. The streams are closed.")
    summary = {"streams": publisher.names, "duration_s": publisher.sent_s}
    write_summary(folder, summary | {"simulated": source.simulated})
