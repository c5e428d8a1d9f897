"""Fits a decoder from a recording, through the same pipeline as a live run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bci_synth.core.events import Alert
from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.core.own_code import named_by_user
from bci_synth.decoding.linear.decoder import LinearDecoder
from bci_synth.decoding.linear.lag_search import best_lags
from bci_synth.loop.offline.recordings import Recordings, Tables, find_leak, plan_sessions, read_all
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.planning.taught import Taught, write_inputs
from bci_synth.loop.saving import save_fit_of, write_alignments
from bci_synth.loop.summary import describe_decoder, list_problems
from bci_synth.loop.summary_types import CalibrationSummary
from bci_synth.loop.trainer import Trained, Trainer
from bci_synth.quality.contamination import leak_caveat
from bci_synth.settings_file import load_settings
from bci_synth.tasks.choice import task_of
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

_NO_EVIDENCE = (
    "A fit is no evidence of decoding: `bci-synth evaluate` tests that on the same recording."
)
_LEAK = (
    "Do not use this decoder: sound leaks into the electrodes, so it may decode that and not the "
    "brain. `bci-synth check` names the channels and the frequencies."
)


def calibrate_decoder(
    recording: Recordings,
    events: Tables = None,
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
    recording : Recording or path, or a list of them
        Each is read in blocks, so it may be larger than the memory, and is normalised by itself.
        Give plain recordings oldest first. A resumed session brings its other parts.
    events : sequence of Trial, or path, optional
        The trials, or a table of them; by default the recording's markers. For several
        recordings, a list with one for each.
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
    plans = plan_sessions(recording, events, config, named_by_user(changes))
    if choose_lags and not task_of(plans[0].settings).chooses_lags:
        raise InputError("For trials of text, `bci-synth evaluate` chooses the lags.")
    plan, folder = plans[-1], make_output_folder(out, "calibrate")
    leak = find_leak(plans, progress)
    pipelines, trainer = read_all(plans, progress)
    with threadpool_limits(1):
        progress("Fitting", 0, 1)
        if choose_lags:
            plan = plans[-1] = _with_best_lags(plan, trainer)
        trained, *news = trainer.finish([], progress)
        progress("Fitting", 1, 1)
    assert isinstance(trained, Trained)
    for pipeline in pipelines:
        pipeline.amend(news)
    results = [result for pipeline in pipelines for result in pipeline.experiment.own_results]
    problems = list_problems([each for part in plans for each in part.left_out], results)
    if trained.fit is None:
        causes = ", ".join(sorted({problem["problem"] for problem in problems})) or "none"
        raise InputError(trainer.labeller.why_no_fit(causes))
    write_alignments(trained, results, folder)
    simulated = any(each.source.simulated for each in plans)
    save_fit_of(plan, pipelines, trained.fit, trained.examples, folder, simulated)
    if trained.fit.phonemes:  # a run of text may need them with other features
        write_inputs(list(map(_as_taught, plans, pipelines)), folder)
    notes = [note for each in plans for note in each.notes]
    notes += [message.text for message in news if isinstance(message, Alert)]
    summary: CalibrationSummary = {
        "simulated": simulated,
        "source": ", ".join(each.source.name for each in plans),
        "profile": plan.settings.profile,
        "settings_from": dict(plan.origins),
        "decoder": describe_decoder(plan.settings, trained.fit),
        "trials": sum(result.problem is None for result in results),
        "trial_problems": problems,
        "bad_channels": sorted({name for pipeline in pipelines for name in pipeline.bad_channels}),
        "contamination": leak,
        "verdict": _LEAK if leak["found"] else _NO_EVIDENCE + leak_caveat(leak),
        "notes": tuple(dict.fromkeys(notes)),
        "folder": folder,
    }
    write_summary(folder, summary)
    return summary


def _as_taught(plan: Plan, pipeline: Pipeline) -> Taught:
    kinds = {n: k for s in plan.source.streams for n, k in zip(s.channels, s.kinds, strict=True)}
    codes = plan.settings.input.codes
    return Taught(plan.read_from, plan.trials, kinds, codes, pipeline.fingerprint)


def _with_best_lags(plan: Plan, trainer: Trainer) -> Plan:
    """Labelled trials hold no lags, so the trainer only needs another decoder."""
    if (training := trainer.labeller.label(is_last=True)) is None:
        return plan
    decoder = trainer.decoder
    block = decoder.block if isinstance(decoder, LinearDecoder) else 1
    lags = best_lags(training, decoder.context, decoder.settings.penalty, block)
    settings = load_settings(None, {"decoder": {"lags": lags}}, base=plan.settings)
    trainer.decoder = task_of(settings).decoder(settings.decoder)
    return replace(
        plan,
        settings=settings,
        origins={**plan.origins, "decoder.lags": "held-out trials"},
        notes=(*plan.notes, f"Held-out trials chose decoder.lags = {lags}."),
    )
