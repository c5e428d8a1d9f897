"""Makes a first decoder of text from the trials of a decoder of held phonemes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth.core.events import UsableFeatures
from bci_synth.core.feature import Feature
from bci_synth.io.formats.opening import as_recording
from bci_synth.io.playback import RecordingSource
from bci_synth.loop.offline.recordings import read_all
from bci_synth.loop.planning.plan import Plan, extractor_for
from bci_synth.loop.planning.taught import Taught
from bci_synth.loop.trainer import StartFrom, make_trainer
from bci_synth.tasks.choice import task_of
from bci_synth.tasks.speech.held import as_utterance, as_utterances
from calibration.levelling import level_sessions
from calibration.pairing import Example
from calibration.settings import ProtocolSettings
from corpora.errors import InputError
from corpora.progress import Progress

_TOO_FEW = "Too few of the decoder's phonemes can be used with this voice: it starts from nothing."


def with_first_fit(plan: Plan, progress: Progress) -> Plan:
    """This takes too long for planning, which the console does after every change of a field."""
    if plan.climb is None:
        return plan
    settings, (decoder, taught) = plan.settings, plan.climb
    extractor = extractor_for(plan.source.streams, settings.features)
    examples = [each for lesson in decoder.examples for each in as_utterances(lesson)]
    if taught:
        examples = [
            replace(example, age=len(taught) - 1 - place)
            for place, each in enumerate(taught)
            for example in _read_again(each, plan, extractor.features, progress)
        ]
    examples = [replace(each, number=-1, age=each.age + 1) for each in level_sessions(examples)]
    trainer = make_trainer(settings, task_of(settings).space(plan.voice, settings.decoder))
    with threadpool_limits(1):
        trainer.take([StartFrom(examples), UsableFeatures(extractor.usable)])
        fit = trainer.fit(is_last=False)
    if fit is None:
        return replace(plan, climb=None, notes=(*plan.notes, _TOO_FEW))
    note = f"The decoder starts from {len(trainer.examples)} trials of held phonemes."
    return replace(plan, climb=None, fit=fit, examples=trainer.examples, notes=(*plan.notes, note))


def _read_again(
    taught: Taught, plan: Plan, features: Sequence[Feature], progress: Progress
) -> list[Example]:
    """A recording's trials with these features. Those of channels that it lacked are 0."""
    path, trials = taught.path or Path(), tuple(map(as_utterance, taught.trials))
    silent = {
        "protocol": ProtocolSettings(kind="syllables", cues="markers", silent=True),
        "decoder": plan.settings.decoder.model_copy(update={"learn": True}),
        "input": plan.settings.input.model_copy(update={"microphone": None}),
    }
    source = RecordingSource(as_recording(path, taught.kinds, taught.codes), realtime=False)
    reading = Plan(source, plan.settings.model_copy(update=silent), plan.voice, trials=trials)
    [pipeline], trainer = read_all(
        [reading], lambda _, done, total: progress(f"Reading {path.name}", done, total)
    )
    if taught.fingerprint not in ("", pipeline.fingerprint):
        raise InputError(
            f"{path} is no longer the recording that the decoder learnt from. Put that back, or "
            "calibrate anew."
        )
    column_of = {feature: column for column, feature in enumerate(pipeline.extractor.features)}
    columns = np.array([column_of.get(feature, -1) for feature in features])

    def by_feature(values: Any) -> Any:
        return np.where(columns >= 0, values[:, columns], 0)

    return [
        replace(each, features=by_feature(each.features), baseline=by_feature(each.baseline))
        for each in trainer.examples
    ]
