"""The other end of the console's pipes: a process that does one request, and knows no Qt."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.console.backend.messages import Done, Order, Refused
from bci_synth.console.backend.player import play
from bci_synth.console.backend.relay import Relay
from bci_synth.core.outputs import dated_folder, make_output_folder
from bci_synth.io.audio.speaker import Speaker, list_outputs
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.runner import run_plan
from bci_synth.loop.summary_types import RunSummary
from bci_synth.loop.workers.link import Link, link_to_parent
from bci_synth.settings_file import load_settings
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import load_voice
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_CHECK_S = 5.0


def survey(request: RunRequest, _out: Path | None, _link: Link) -> dict[str, Any]:
    from bci_synth.io.lsl.network import list_streams

    streams = list_streams(load_settings(request.config, request.changes).input.lsl_peers)
    try:
        return {"streams": streams, "outputs": list_outputs()}
    except InputError as error:
        return {"streams": streams, "outputs": [], "problem": str(error)}


def test_sound(request: RunRequest, _out: Path | None, _link: Link) -> str:
    """Play the first three phonemes, as loud as a session would."""
    settings = load_settings(request.config, request.changes)
    if settings.audio.device == "none":
        raise InputError("Choose an audio device first.")
    voice = load_voice(settings.voice)
    rows = np.repeat([voice.index(phoneme) for phoneme in settings.protocol.phonemes[:3]], 50)
    gain = np.where(np.arange(len(rows)) % 50 < 35, settings.audio.volume, 0.0)
    vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz, voice.mel.shape[1])
    sound = vocoder.process(voice.mel[rows], voice.voicing[rows], gain)
    with closing(Speaker(settings.audio, voice)) as speaker:
        start_s = time.perf_counter()
        for index, frame in enumerate(np.array_split(sound, len(rows))):
            time.sleep(max(start_s + index / FRAME_RATE_HZ - time.perf_counter(), 0))
            speaker.play(frame, start_s + index / FRAME_RATE_HZ)
    return f"Played {' '.join(settings.protocol.phonemes[:3])} on {speaker.name}."


def check(request: RunRequest, out: Path | None, _link: Link) -> dict[str, Any]:
    from bci_synth.io.lsl.source import capture
    from bci_synth.quality.check import check_signals
    from bci_synth.quality.report import write_check
    from bci_synth.simulation.simulator import simulate_recording

    settings = load_settings(request.config, request.changes)
    if settings.input.lsl:
        recording = capture(settings.input.lsl, _CHECK_S, settings.input)
    else:
        recording = simulate_recording([], settings.simulator, duration_s=_CHECK_S)
    result = check_signals(recording)
    _, verdict, findings = result.conclusion()
    report = write_check(result, make_output_folder(out, "check"))
    text = _labelled(" ".join([verdict, *findings]), recording.simulated)
    return {"text": text, "report": report}


def run(request: RunRequest, out: Path | None, link: Link) -> RunSummary:
    return run_plan(plan_run(request), out, Relay(link))


def evaluate(request: RunRequest, out: Path | None, _link: Link) -> dict[str, Any]:
    from bci_synth.evaluation.evaluate import evaluate_decoding

    session = Path(str(request.recording))
    summary = evaluate_decoding(session, out=out or dated_folder(session.parent, "evaluate"))
    text = _labelled(summary["verdict"], summary["simulated"])
    return {"text": text, "report": summary["folder"] / "report.html"}


def _labelled(text: str, simulated: bool) -> str:
    return f"Simulated data. {text}" if simulated else text


_TASKS: dict[str, Callable[[RunRequest, Path | None, Link], Any]] = {
    task.__name__: task for task in (survey, test_sound, check, run, evaluate, play)
}


def serve() -> None:
    with closing(link_to_parent()) as link:
        if isinstance(order := link.inbox.get(), Order):
            try:
                link.send(Done(_TASKS[order.task](order.request, order.out, link)))
            except (InputError, OSError) as error:
                link.send(Refused(str(error)))


if __name__ == "__main__":
    serve()
