"""Which task a run has. It is chosen once, and its settings then keep the answer."""

from collections.abc import Mapping, Sequence

from bci_synth.core.wording import some_names
from bci_synth.io.decoders import SavedDecoder
from bci_synth.settings import Settings
from bci_synth.tasks.phonemes.task import HeldPhonemes
from bci_synth.tasks.speech.task import RunningSpeech
from bci_synth.tasks.task import Task
from calibration.trials import Trial
from corpora.errors import InputError

HELD_PHONEMES: Task = HeldPhonemes()
RUNNING_SPEECH: Task = RunningSpeech()


def choose_task(settings: Settings, trials: Sequence[Trial] = ()) -> Task:
    """For a new run, from what the user set and the trials that were given."""
    protocol = settings.protocol
    is_silent_list = protocol.text_list and not (protocol.traits.feedback or trials)
    has_texts = protocol.traits.text_list or is_silent_list or any(trial.text for trial in trials)
    return RUNNING_SPEECH if has_texts else task_of(settings)


def task_of(settings: Settings) -> Task:
    """Of a plan, or of what has been stored."""
    return RUNNING_SPEECH if settings.decoder.running_speech else HELD_PHONEMES


def climbs_to(task: Task, decoder: SavedDecoder | None) -> bool:
    """Whether a run of text starts from a decoder of held phonemes."""
    return task is RUNNING_SPEECH and decoder is not None and not decoder.fit.speech


def require_one_task(tasks: Mapping[str, Task]) -> None:
    """Of the named inputs."""
    if len(set(tasks.values())) > 1:
        texts, held = (
            some_names([name for name in tasks if tasks[name] is task])
            for task in (RUNNING_SPEECH, HELD_PHONEMES)
        )
        raise InputError(
            f"The trials of {texts} are texts, and those of {held} are held phonemes. "
            "Use the two kinds apart."
        )
