"""Names that tell every channel of a recording, or of a set of live streams, from the others."""

from collections.abc import Container, Mapping, Sequence

from bci_synth.core.wording import some_names
from bci_synth.io.formats.content import FileStream
from bci_synth.settings import FeatureSettings


def feature_name(column: int) -> str:
    """Of a binned feature that has none. A file and a live stream agree on it."""
    return f"feature {column}"


def make_names_unique(streams: Sequence[FileStream], notes: list[str]) -> dict[str, str]:
    """Rename the streams and channels that need it.

    Returns the new name of each channel that version 0.1.0 called otherwise, by its old name,
    which settings and decoders may hold.
    """
    taken: set[str] = set()
    for stream in streams:
        stream.name = _numbered(stream.name, taken)
        taken.add(stream.name)
    owned = [
        (stream.name, channel, channel.name.strip() or f"ch{number}")
        for stream in streams
        for number, channel in enumerate(stream.channels, 1)
    ]
    names = _unique([(owner, wanted) for owner, _, wanted in owned])
    formerly = _unique([(owner, channel.former_name or wanted) for owner, channel, wanted in owned])
    renamed = []
    for (owner, channel, wanted), name in zip(owned, names, strict=True):
        channel.name = name
        if name != wanted or wanted.endswith(f"@{owner}"):
            renamed.append(name)
    if renamed:
        notes.append(f"Channels that shared a name are now called {some_names(renamed)}.")
    current = set(names)
    return {old: new for old, new in zip(formerly, names, strict=True) if old not in current}


def with_current_names(features: FeatureSettings, names: Mapping[str, str]) -> FeatureSettings:
    """The settings with the `former_names` of an input replaced by the current ones."""
    if not names:
        return features
    channels = tuple(names.get(name, name) for name in features.exclude_channels)
    bands = {names.get(name, name): own for name, own in features.exclude_frequencies.items()}
    return features.model_copy(update={"exclude_channels": channels, "exclude_frequencies": bands})


def without_exclusions_of(features: FeatureSettings, absent: Container[str]) -> FeatureSettings:
    """The settings for an input that lacks these channels."""
    channels = tuple(name for name in features.exclude_channels if name not in absent)
    bands = {name: own for name, own in features.exclude_frequencies.items() if name not in absent}
    return features.model_copy(update={"exclude_channels": channels, "exclude_frequencies": bands})


def _unique(wanted: Sequence[tuple[str, str]]) -> list[str]:
    """From (stream, name) pairs. An earlier stream's name becomes "e1@ns5", a repeat "e1#2"."""
    owners: dict[str, str] = {}
    for stream, name in wanted:
        qualified = name if owners.get(name, stream) == stream else f"{name}@{stream}"
        owners[_numbered(qualified, owners)] = stream
    return list(owners)


def _numbered(name: str, taken: Container[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}#{number}"
    return candidate
