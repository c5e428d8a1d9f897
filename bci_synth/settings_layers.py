"""The one place where settings are resolved: layers go over the defaults, in order of rank."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import reduce
from typing import Any, NamedTuple

from pydantic import ValidationError

from bci_synth.settings import PROFILES, Settings
from calibration.settings import Table
from corpora.errors import InputError


class Rank(IntEnum):
    """A higher one wins, and of two with the same rank the later."""

    STORED = 0  # those of the decoder or the session that is gone on from
    PROFILE = 1
    USUAL = 2  # what suits the task, the voice or the input, unless somebody says otherwise
    CARRIED = 3  # what was set for the participant in earlier sessions
    FILE = 4
    ASKED = 5  # flags, --set, the console's fields, or `changes`
    SETTLED = 6  # what planning works out, such as the meaning of "auto"


class Layer(NamedTuple):
    rank: Rank
    origin: str  # in words for the user
    table: Mapping[str, Any]  # nested like a settings file


@dataclass(frozen=True)
class Resolved:
    settings: Settings
    layers: tuple[Layer, ...]
    sources: Mapping[str, Layer]  # by dotted name, the layer that won. A default has none.
    notes: tuple[str, ...] = ()

    @property
    def origins(self) -> dict[str, str]:
        """Where each value came from, unless it is the default."""
        now, usual = dotted(self.settings.model_dump()), dotted(Settings().model_dump())
        changed = [name for name in now if now[name] != usual[name] and name != "format_version"]
        return {name: self.sources[name].origin for name in changed}

    @property
    def given(self) -> dict[str, Any]:
        """What somebody set, today or in an earlier session."""
        return self.table(Rank.CARRIED, Rank.FILE, Rank.ASKED)

    def table(self, *ranks: Rank) -> dict[str, Any]:
        return _merged(layer for layer in self.layers if layer.rank in ranks)

    def over(self, rank: Rank, origin: str, **table: Any) -> "Resolved":
        """With one more layer."""
        return resolve([*self.layers, Layer(rank, origin, table)], self.notes)

    def without(self, rank: Rank, names: Collection[str]) -> "Resolved":
        """As if the layers of this rank had not named these settings, or whole tables."""

        def kept(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
            return {
                name: kept(value, f"{name}.")
                if isinstance(value, Mapping) and not prefix
                else value
                for name, value in table.items()
                if prefix + name not in names
            }

        layers = [x._replace(table=kept(x.table)) if x.rank == rank else x for x in self.layers]
        return resolve(layers, self.notes)

    def noting(self, *notes: str) -> "Resolved":
        return replace(self, notes=(*self.notes, *notes))


def resolve(layers: Iterable[Layer], notes: Iterable[str] = ()) -> Resolved:
    """The settings that these layers give, together with the profile that they name."""
    layers = tuple(sorted(layers, key=lambda layer: layer.rank))
    stack = _with_profile(layers)
    try:
        settings = Settings.model_validate(_fold_choices(_merged(stack), Settings))
    except ValidationError as error:
        problems = "\n".join(f"  {_explain(problem)}" for problem in error.errors()[:10])
        file = next((x.origin for x in layers if x.rank == Rank.FILE), "these settings")
        raise InputError(f"Cannot use {file}:\n{problems}") from None
    sources = {name: layer for layer in stack for name in dotted(layer.table)}
    return Resolved(settings, layers, sources, tuple(notes))


def merge(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Lay one nested table over another."""
    merged = dict(below)
    for name, value in above.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = merge(merged[name], value) if nested else value
    return merged


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """From `{"audio": {"volume": 1}}` to `{"audio.volume": 1}`."""
    values: dict[str, Any] = {}
    for name, inner in table.items():
        inner = inner.model_dump() if isinstance(inner, Table) else inner
        nested = isinstance(inner, Mapping)
        values |= {f"{name}.{k}": v for k, v in inner.items()} if nested else {name: inner}
    return values


def subtable(model: type[Table], name: str) -> type[Table] | None:
    default = model.model_fields[name].default if name in model.model_fields else None
    return type(default) if isinstance(default, Table) else None


def _merged(layers: Iterable[Layer]) -> dict[str, Any]:
    return reduce(merge, (layer.table for layer in layers), {})


def _with_profile(layers: Sequence[Layer]) -> list[Layer]:
    """A profile that is named also takes back what another one gave to the stored settings."""
    named = _merged(x for x in layers if Rank.STORED < x.rank < Rank.SETTLED).get("profile")
    if named is None:
        return list(layers)
    profile, below = str(named).strip().lower(), []
    for layer in (layer for layer in layers if layer.rank == Rank.STORED):
        table = dict(layer.table)
        if (before := table.get("profile", profile)) != profile:
            for name, changed in PROFILES[before].items():
                table[name] = {k: v for k, v in table[name].items() if k not in changed}
        below.append(layer._replace(table=table))
    own = Layer(Rank.PROFILE, f"the profile {profile}", PROFILES.get(profile, {}))
    return [*below, own, *layers[len(below) :]]


def _fold_choices(table: Mapping[str, Any], model: type[Table]) -> dict[str, Any]:
    """Let "Kalman" mean "kalman", while names of channels and devices keep their case."""
    folded = dict(table)
    for name, value in table.items():
        if (inner := subtable(model, name)) and isinstance(value, Mapping):
            folded[name] = _fold_choices(value, inner)
        elif isinstance(value, str) and name in model.model_fields:
            choices = getattr(model.model_fields[name].annotation, "__args__", ())
            if value.strip().lower() in choices:
                folded[name] = value.strip().lower()
    return folded


def _explain(problem: Mapping[str, Any]) -> str:
    name = ".".join(str(part) for part in problem["loc"])
    if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
        return f"{name}: {cause}."
    if problem["type"] != "extra_forbidden":
        return f"{name}: {problem['msg']}, but it is {problem['input']!r:.80}."
    known = list(Settings.model_fields)
    for table in Settings.model_fields:
        if inner := subtable(Settings, table):
            known += [f"{table}.{field}" for field in inner.model_fields]
    misplaced = [other for other in known if other.split(".")[-1] == problem["loc"][-1]]
    close = misplaced or difflib.get_close_matches(name, known, n=1)
    return f"{name} is not a setting." + (f" Did you mean {close[0]}?" if close else "")
