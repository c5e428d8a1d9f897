"""The recordings that a decoder of held phonemes has learnt from, to be read again for text."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bci_synth.core.outputs import write_json
from bci_synth.core.stored import reading
from bci_synth.io.sessions.log import SessionLog, open_log, with_earlier_parts
from bci_synth.io.sessions.parts import link_to, linked
from bci_synth.loop.planning.carrying import session_of
from calibration.trials import Trial
from corpora.errors import InputError

_INPUTS = "inputs.json"


class Taught(NamedTuple):
    """A session or a recording, as it was taken."""

    path: Path | None  # None where no samples were stored
    trials: Sequence[Trial]
    kinds: Mapping[str, str] = {}
    codes: Mapping[str, str] = {}
    fingerprint: str = ""  # a calibration's input may since have been replaced by another


def write_inputs(inputs: Sequence[Taught], folder: Path) -> None:
    """Into a calibration's folder."""
    listed = [
        each._asdict()
        | {"path": link_to(each.path, folder), "trials": [t.to_json() for t in each.trials]}
        for each in inputs
    ]
    write_json(folder / _INPUTS, {"inputs": listed})


def taught_to(decoder: Path) -> tuple[list[Taught], bool]:
    """Those that are still there, oldest first, and whether that is all of them."""
    taught: list[Taught] = []
    start: Path | None = decoder
    seen = set()
    with suppress(InputError, OSError):
        while start and start.resolve() not in seen:
            seen.add(start.resolve())
            if folder := session_of(start):
                parts = with_earlier_parts(open_log(folder))
                taught[:0], start = map(_of_session, parts), parts[0].started_from
            else:
                taught[:0], start = _read_inputs(start), None
    taught = [each for each in taught if each.trials]
    found = [each for each in taught if each.path and each.path.exists()]
    return found, start is None and len(found) == len(taught)


def _of_session(log: SessionLog) -> Taught:
    trials = [result.trial for result in log.results if result.counts]
    return Taught(log.folder if log.settings.session.save_raw else None, trials)


def _read_inputs(folder: Path) -> list[Taught]:
    with reading(f"The inputs of {folder}"):
        listed = json.loads((folder / _INPUTS).read_bytes())["inputs"]
        return [
            Taught(**each)._replace(
                path=linked(folder, each["path"]), trials=[Trial(**t) for t in each["trials"]]
            )
            for each in listed
        ]
