"""What a user's own model or synthesiser adds to a plan: its defaults, and a try beforehand."""

from dataclasses import replace
from functools import partial

from bci_synth.core.framing import samples_in
from bci_synth.core.own_code import Named, is_network, is_own
from bci_synth.decoding.own.decoder import OwnDecoder, own_part, ready_to_run
from bci_synth.decoding.own.onnx_network import (
    MAY_HAVE_SEEN,
    OnnxModel,
    read_network,
    require_sizes,
    targets_of_network,
)
from bci_synth.decoding.own.rehearsal import made_up_training, require_speed, steps_of
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.planning.plan import Plan, extractor_for
from bci_synth.loop.synthesiser import checked_sound, own_synthesiser
from bci_synth.tasks.choice import task_of
from bci_synth.tasks.draft import Draft
from corpora.errors import InputError


def with_network_defaults(draft: Draft) -> Draft:
    """A trained network is heard as it is, and its size tells which targets it has learnt."""
    name = draft.settings.decoder.model
    if draft.decoder or not is_network(name):
        return draft
    kinds = targets_of_network(name, draft.voice, task_of(draft.settings).targets_move)
    targets = {"targets": kinds[0]} if len(kinds) == 1 else {}
    return draft.suggesting(str(name), decoder={"confine": False, **targets})


def rehearsed(plan: Plan) -> Plan:
    """With the user's code loaded. It is refused if it does not fit, or is too slow for a frame."""
    settings = plan.settings
    if plan.fit:
        plan = replace(plan, fit=ready_to_run(plan.fit, settings.decoder))
    if is_own(name := settings.audio.synthesiser) and settings.protocol.traits.feedback:
        space = task_of(settings).space(plan.voice, settings.decoder)
        point, count = space.by_phoneme[plan.voice.phonemes[0]], samples_in(0, plan.voice.rate_hz)
        step = partial(checked_sound, own_synthesiser(name, space), point, count)
        plan = _noting(plan, *require_speed(name, step))
    return _with_model_tried(plan) if is_own(settings.decoder.model) else plan


def _with_model_tried(plan: Plan) -> Plan:
    settings, task = plan.settings.decoder, task_of(plan.settings)
    features = len(extractor_for(plan.source.streams, plan.settings.features).features)
    space = TargetSpace(plan.voice, settings.targets, prosody=task.targets_move)
    own = own_part(plan.fit.model) if plan.fit else None
    if is_network(settings.model) and (isinstance(settings.model, Named) or not own):
        network = read_network(settings.model)
        require_sizes(network, settings, features * (settings.lags + 1), len(space.names))
        if own and not (isinstance(own.loaded, OnnxModel) and own.loaded.graph == network.graph):
            raise InputError(
                f"That decoder holds another model than {settings.model}, and its gate was set "
                "for that one. Calibrate anew with this network."
            )
    if plan.is_from_recording and not plan.settings.protocol.traits.feedback:
        return plan  # a calibration or an evaluation, which nobody waits for frame by frame
    if plan.is_from_recording and is_network(settings.model):
        plan = _noting(plan, MAY_HAVE_SEEN.format(settings.model))
    if own is None:
        decoder = OwnDecoder(settings, task.context(settings))
        training = made_up_training(space, features)
        try:
            fitted = decoder.fit_bare(training)
        except InputError as error:  # it may need more trials than these, or real ones
            return _noting(plan, f"On made-up trials, {error}")
        own = decoder.wrap(fitted, training)
    return _noting(plan, *require_speed(settings.model, steps_of(own)))


def _noting(plan: Plan, *notes: str) -> Plan:
    return replace(plan, notes=(*plan.notes, *notes))
