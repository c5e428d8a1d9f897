"""`bci-synth run`."""

import gc
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_synth.cli.display import as_typed, naming
from bci_synth.cli.options import (
    ConfigArgument,
    EventsOption,
    KindOption,
    MapperOption,
    ModelOption,
    OutOption,
    PeerOption,
    ProfileOption,
    SetOption,
    SpeechOption,
    SynthesiserOption,
    TargetsOption,
    VoiceOption,
    parse_kinds,
    settings_changes,
)
from bci_synth.core.wording import quoted
from calibration.protocols.traits import traits_of
from corpora.errors import InputError

if TYPE_CHECKING:  # --help must not wait for NumPy
    from bci_synth.loop.summary_types import CalibrationSummary, NextSession, RunSummary


class Gate(StrEnum):
    button = "button"
    detector = "detector"
    open = "open"


def run(
    config: ConfigArgument = None,
    recording: Annotated[
        Path | None, typer.Option("--from", help="Take the samples from this recording.")
    ] = None,
    events: EventsOption = None,
    lsl: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An LSL stream, or all streams NAME-*. Repeatable."),
    ] = None,
    peer: PeerOption = None,
    decoder: Annotated[
        list[Path] | None, typer.Option(help="Start from the decoder of a run or a calibration.")
    ] = None,
    protocol: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="closed-loop, open-loop, paced, syllables, words or sentences."
        ),
    ] = None,
    phonemes: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The phonemes to hold, in IPA or SAMPA.")
    ] = None,
    texts: Annotated[
        Path | None, typer.Option(help="Your own words or sentences to cue, one a line.")
    ] = None,
    microphone: SpeechOption = None,
    frozen: Annotated[bool, typer.Option("--frozen", help="Learn nothing more.")] = False,
    free: Annotated[bool, typer.Option("--free", help="Free speech: no cues.")] = False,
    gate: Annotated[Gate | None, typer.Option(help="What turns free speech on.")] = None,
    resume: Annotated[Path | None, typer.Option(help="Continue an interrupted session.")] = None,
    voice: VoiceOption = None,
    profile: ProfileOption = None,
    model: ModelOption = None,
    targets: TargetsOption = None,
    mapper: MapperOption = None,
    synthesiser: SynthesiserOption = None,
    assistance: Annotated[
        float | None, typer.Option(help="Hold the assistance at this level, from 0 to 1.")
    ] = None,
    audio: Annotated[
        str | None, typer.Option(metavar="DEVICE|none", help="See `bci-synth devices`.")
    ] = None,
    volume: Annotated[
        float | None,
        typer.Option(help="From 0 to 2.", show_default="as --decoder's session left it, or 1"),
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="CODE", help="Such as P01. Never a person's name.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="What to call this session.")] = None,
    notes: Annotated[str | None, typer.Option(help="Kept with this session.")] = None,
    duration_s: Annotated[float | None, typer.Option(help="End after so many seconds.")] = None,
    unpaced: Annotated[
        bool, typer.Option("--unpaced", help="Go as fast as possible, with no loudspeaker.")
    ] = False,
    kind: KindOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
) -> None:
    """Run the closed loop. With no input named, a simulated participant takes part."""
    if len(decoder or ()) > 1:
        raise InputError(
            "A run starts from one --decoder. To join several sessions in one, use "
            "`bci-synth calibrate SESSION SESSION...` first."
        )
    gc.disable()  # it would look through SciPy's objects again and again while they load
    from bci_synth.cli.progress import Terminal
    from bci_synth.loop.planning.new_run import plan_run
    from bci_synth.loop.planning.request import RunRequest
    from bci_synth.loop.planning.session_before import with_session_before
    from bci_synth.loop.runner import run_plan
    from bci_synth.settings import DEMO_SIMULATOR

    gc.freeze()
    gc.enable()

    changes = settings_changes(
        assignments,
        {
            "profile": profile,
            "voice": voice,
            "input.lsl": lsl,
            "input.kinds": parse_kinds(kind) or None,
            "input.lsl_peers": peer,
            "decoder.model": model,
            "decoder.targets": targets,
            "decoder.mapper": mapper,
            "decoder.learn": False if frozen else None,
            "protocol.kind": "free"
            if free or gate
            else protocol or ("sentences" if texts else None),
            "protocol.phonemes": phonemes and phonemes.replace(",", " ").split(),
            "protocol.text_list": texts,
            "input.microphone": microphone,
            "protocol.gate": gate,
            "assistance.mode": None if assistance is None else "fixed",
            "assistance.level": assistance,
            "audio.device": audio,
            "audio.volume": volume,
            "audio.synthesiser": synthesiser,
            "session.duration_s": duration_s,
            "session.participant": participant,
            "session.name": name,
            "session.notes": notes,
        },
    )
    if not (config or recording or decoder or resume or set(changes) - {"audio", "session"}):
        changes |= {"profile": "bedside", "simulator": DEMO_SIMULATOR}  # as we recommend
    start = decoder[0] if decoder else None
    request = RunRequest(config, changes, recording, events, start, resume, not unpaced)
    request = with_session_before(request, out)
    for before in request.together_with:
        if not (resume and resume.samefile(str(before))):
            what = (
                "Any lower volume or exclusion" if resume else "What was set for this participant"
            )
            print(f"{what} is taken over from {before}.")
    plan = plan_run(request)
    with closing(Terminal()) as terminal:
        summary = run_plan(plan, out, terminal)
    print_run(summary)
    if summary["ended"] in ("recording failed", "input failed"):
        raise typer.Exit(1)


def print_run(summary: "RunSummary") -> None:
    from bci_synth.loop.summary import (
        describe_step_response,
        ended_early,
        explain_decoder,
        explain_voice,
    )

    print(f"\n{summary['verdict']}")
    for line in (*explain_voice(summary), *explain_decoder(summary["decoder"])):
        print(line)
    if summary["response_ms"] is not None:
        print(f"Response time: {summary['response_ms']:.0f} ms from a cue, reaction included.")
    timing = f"Compute: p99 {summary['compute_ms']['p99']} ms a frame."
    if (latency_ms := summary["latency_ms"]["p99"]) is not None:
        timing += (
            f" Latency: p99 {latency_ms:.0f} ms (late frames: {summary['late_frames']}, "
            f"underruns: {summary['underruns']})."
        )
    print(timing)
    print(describe_step_response(summary["step_response_ms"]))
    print_problems(summary)
    code = naming(summary["decoder"]["model"])
    if "next_session" in summary:
        if summary["next_step"] not in summary["verdict"]:
            print(f"Next: {summary['next_step']}")
        print(f"For that, with this run's input: {_command_for(summary['next_session'])}{code}")
    is_cued = traits_of(summary["protocol"]).cued
    if ended_early(summary["ended"], is_cued):
        hint = ""
        if is_cued and summary["source_kind"] in ("lsl", "simulator"):
            hint = f" To go on: bci-synth run {_resuming(summary['folder'])}{code}"
        print(f"The run ended early: {summary['ended']}.{hint}")
    saved = "feedback.wav, summary.json" + (", decoder/" if summary["decoder"]["saved"] else "")
    print(f"Saved in {summary['folder']}: {saved} and the session.")
    if (report := summary["folder"] / "report.html").exists():
        print(f"Report: {report}")


def _command_for(session: "NextSession") -> str:
    protocol, options = session["changes"]["protocol"], []
    if session["decoder"]:
        options += ["--decoder", as_typed(session["decoder"])]
    options += ["--free"] if protocol["kind"] == "free" else ["--protocol", protocol["kind"]]
    if phonemes := protocol.get("phonemes"):
        options += ["--phonemes", ",".join(phonemes)]
    return f"bci-synth run {' '.join(options)}"


def _resuming(folder: Path) -> str:
    """The options that put the next part beside this one, where later commands seek it."""
    from bci_synth.core.outputs import RESULTS

    options = f"--resume {as_typed(folder)}"
    if folder.resolve().parent == RESULTS.resolve():
        return options
    return f"{options} --out {as_typed(f'{folder}-resumed')}"


def print_problems(summary: "CalibrationSummary") -> None:
    problems = summary["trial_problems"]
    for trial in problems[:10]:
        asked = quoted(trial["phoneme"], trial.get("text"))
        print(f"Trial {asked} at {trial['onset_s']:g} s: {trial['problem']}.")
    if len(problems) > 10:
        print(f"summary.json lists {len(problems) - 10} more trials with problems.")
