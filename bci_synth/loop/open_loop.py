"""Fits a decoder from a recording, through the same pipeline as a live run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bci_synth.core.events import (
    BadChannels,
    Finish,
    StopTrial,
    trial_events,
)
from bci_synth.core.frames import Tick
from bci_synth.core.framing import count_frames
from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.core.recording import Recording
from bci_synth.io.decoders import save_decoder
from bci_synth.io.formats import as_recording
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning import RunRequest, make_decoder, plan_run
from bci_synth.loop.summary import describe_decoder, list_problems
from bci_synth.loop.summary_types import (
    CalibrationSummary,
)
from bci_synth.loop.trainer import Trainer
from bci_synth.quality.channels import MARKED_BAD, find_bad_channels
from bci_synth.settings_file import load_settings, merge
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress, no_progress


def calibrate_decoder(
    recording: Recording | Path | str,
    events: Sequence[Trial] | Path | str | None = None,
    config: Path | str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    choose_lags: bool = False,
    out: Path | str | None = None,
    progress: Progress = no_progress,
) -> CalibrationSummary:
    """Fit a decoder from a recording and save it, as ``bci-synth calibrate`` does.

    Parameters
    ----------
    recording : Recording or path
        It is read in blocks, so it may be larger than the memory.
    events : sequence of Trial, or path, optional
        The trials, or a table of them; by default the recording's markers.
    config : path, optional
        A settings file.
    changes : dict, optional
        Settings on top of `config`, nested like the file.
    choose_lags : bool
        Let held-out trials choose `decoder.lags`, if more than the settings' do better.
    out : path, optional
        A new folder for the results; by default a dated one in ``results/``.
    progress : callable, optional
        Called with (step, done, total).

    Returns
    -------
    dict
        What ``summary.json`` holds. Its ``folder`` is the `decoder` to give to `run_session`.

    Examples
    --------
    >>> from bci_synth import load_settings, simulate_recording
    >>> from calibration import Trial
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> trials = [Trial(1 + 4 * k, 3, phoneme) for k, phoneme in enumerate("aiai")]
    >>> recording = simulate_recording(trials, load_settings(changes=small).simulator)
    >>> calibrate_decoder(recording)["decoder"]["phonemes"]
    ('a', 'i')
    """
    settings = load_settings(config, changes)
    kind = settings.protocol.kind if settings.protocol.traits.in_sequences else "open-loop"
    silent = {
        "protocol": {"kind": kind},
        "audio": {"volume": 0},
        "input": {"lsl": ()},
        "decoder": {"learn": True},
    }
    recording = as_recording(recording, settings.input.kinds, settings.input.codes)
    plan = plan_run(
        RunRequest(config, merge(changes or {}, silent), recording, events, realtime=False)
    )
    settings, folder = plan.settings, make_output_folder(out, "calibrate")
    bad = dict.fromkeys(recording.bad_channels, MARKED_BAD)
    if settings.features.find_bad_channels:
        bad = find_bad_channels(recording)

    pipeline = Pipeline(plan.source.streams, settings, plan.voice, plan.expected)
    trainer = Trainer(settings, pipeline.targets.by_phoneme)
    table, total = trial_events(plan.trials), count_frames(recording)
    table[0] = [BadChannels(bad), *table.get(0, [])]
    table[total] = [event for event in table.get(total, []) if event == StopTrial()] + [Finish()]
    with threadpool_limits(1):
        for index in range(total + 1):
            tick = plan.source.read() or Tick({}, {}, skipped=True)
            trainer.take(pipeline.step(replace(tick, events=table.get(index, []))).events)
            if index % 500 == 0 or index == total:
                progress("Reading", index, total)

    results = pipeline.experiment.results
    problems = list_problems(plan.left_out, results)
    if choose_lags:
        trainer = trainer.with_best_lags()
        settings = trainer.settings
        chosen = f"Held-out trials chose decoder.lags = {settings.decoder.lags}."
        plan = replace(plan, settings=settings, notes=(*plan.notes, chosen))
    if (fit := trainer.fit()) is None:
        causes = ", ".join(sorted({problem["problem"] for problem in problems})) or "none"
        start_s, end_s = settings.protocol.margins
        raise InputError(
            f"A decoder needs usable trials of at least two phonemes (problems found: {causes}). "
            f"The first {start_s:g} s and last {end_s:g} s of a trial are not used; "
            "protocol.margins_s changes that."
        )
    save_decoder(make_decoder(plan, pipeline, fit, trainer.examples), folder)
    summary: CalibrationSummary = {
        "simulated": recording.simulated,
        "source": recording.name,
        "profile": settings.profile,
        "decoder": describe_decoder(settings, fit),
        "trials": sum(result.problem is None for result in results),
        "trial_problems": problems,
        "bad_channels": sorted(bad),
        "notes": plan.notes,
        "folder": folder,
    }
    write_summary(folder, summary)
    return summary
