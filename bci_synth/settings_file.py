"""Reading and writing settings as TOML."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bci_synth.core.voice_names import anchored_voice
from bci_synth.settings import Settings
from bci_synth.settings_layers import Layer, Rank, merge, resolve, subtable
from calibration.settings import Table
from corpora.errors import InputError
from corpora.text_files import parse_toml, read_text

MAX_CHARACTERS = 1_000_000


def load_settings(
    config: Path | str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    base: Settings | None = None,
) -> Settings:
    """Lay the profile, a settings file and changes over the defaults, in that order.

    Parameters
    ----------
    config : Path or str, optional
        A TOML file, as docs/reference/settings.md describes.
    changes : dict, optional
        Nested like the file.
    base : Settings, optional
        What to start from, in place of the defaults.

    Returns
    -------
    Settings

    Raises
    ------
    corpora.InputError
        For a misspelt name or a value out of range, with what is allowed.

    Examples
    --------
    >>> from pathlib import Path
    >>> from bci_synth import load_settings
    >>> _ = Path("day1.toml").write_text('profile = "low-delay"')
    >>> settings = load_settings("day1.toml", {"decoder": {"targets": "mel"}})
    >>> settings.decoder.memory_s, settings.decoder.targets
    (0.0, 'mel')
    """
    stored = [stored_layer("the given settings", base)] if base else []
    return resolve([*stored, *user_layers(config, changes)]).settings


def user_layers(config: Path | str | None, changes: Mapping[str, Any] | None) -> list[Layer]:
    written = [Layer(Rank.FILE, str(config), read_settings_table(config))] if config else []
    return [*written, Layer(Rank.ASKED, "the options", changes or {})]


def stored_layer(origin: str, settings: Settings) -> Layer:
    return Layer(Rank.STORED, origin, settings.model_dump(exclude=_seed_if_unset(settings)))


def save_settings(settings: Settings, path: Path | str) -> None:
    """Write every setting, so that the file means the same if a default ever changes.

    Left out is what belongs to one session: its name, its notes, and a seed that nobody gave.
    """
    Path(path).write_text(tomli_w.dumps(saved_table(settings)), encoding="utf-8")


def saved_table(settings: Settings) -> dict[str, Any]:
    """What `save_settings` writes."""
    own = {"session": {"name", "notes"}} | _seed_if_unset(settings)
    table = settings.model_dump(mode="json", exclude_none=True, exclude=own)
    table["format_version"] = Settings().format_version
    return table


def read_settings_table(path: Path | str | None) -> dict[str, Any]:
    """Only what the file says, with its names in their usual spelling."""
    if path is None:
        return {}
    text = read_text(Path(path))
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is too long for settings (over {MAX_CHARACTERS} characters).")
    try:
        written = parse_toml(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    table = _fold_names(written, Settings)
    version = table.get("format_version")
    if isinstance(version, int) and version > Settings().format_version:
        raise InputError(f"{path} has settings version {version}. Upgrade bci-synth to read it.")
    if isinstance(table.get("voice"), str):
        table["voice"] = anchored_voice(table["voice"], Path(path).parent)
    protocol = table.get("protocol")
    if version in (1, 2) and isinstance(protocol, dict) and protocol.get("seed") == 0:
        del protocol["seed"]  # those versions saved it whether or not anybody had given it
    decoder = table.get("decoder")
    if version in (1, 2, 3) and isinstance(decoder, dict) and decoder.get("running_speech"):
        decoder.setdefault("mapper", "fixed")  # there was no other, so it went unnamed
    if isinstance(protocol, dict) and isinstance(protocol.get("text_list"), str):
        protocol["text_list"] = Path(path).parent / Path(protocol["text_list"]).expanduser()
    return table


def parse_assignment(text: str) -> tuple[str, Any]:
    """`decoder.lags=2` as a name and a value. What is not TOML is taken as text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, such as decoder.lags=2, but it got {text!r}.")
    try:
        return name.strip(), parse_toml(f"value = {value}")["value"]
    except ValueError:
        listed = re.fullmatch(r"\s*\[(.*)\]\s*", value)
        return name.strip(), re.split(r"\s*,\s*", listed[1].strip()) if listed else value.strip()


def nest(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """From `{"decoder.lags": 2}` to `{"decoder": {"lags": 2}}`."""
    table: dict[str, Any] = {}
    for name, value in dotted.items():
        for part in reversed(name.split(".", 2)):
            value = {part: value}
        table = merge(table, value)
    return _fold_names(table, Settings)


def _seed_if_unset(settings: Settings) -> dict[str, set[str]]:
    return {} if "seed" in settings.protocol.model_fields_set else {"protocol": {"seed"}}


def _fold_names(table: Mapping[str, Any], model: type[Table]) -> dict[str, Any]:
    folded: dict[str, Any] = {}
    for written, value in table.items():
        name = written.strip().lower().replace("-", "_")
        if name in folded:
            raise InputError(f"The setting {name!r} is given twice, in two spellings. Remove one.")
        inner = subtable(model, name)
        folded[name] = _fold_names(value, inner) if inner and isinstance(value, dict) else value
    return folded


def _syntax_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    lines = text.splitlines()
    line = lines[int(place[1]) - 1].strip() if place and int(place[1]) <= len(lines) else ""
    hints = {
        "\u00a0": "Replace the no-break space with a plain one.",
        r"=\s*-?\d+,\d": "Write decimals with a point.",
        "[“”‘’«»]": "Use straight quotes.",
        r'".*\\': "Put a Windows path in 'single quotes'.",
        r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
        r"=\s*[^\W\d]": "Put text in quotes.",
    }
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f" The line is {line[:80]!r}. {hint}".rstrip() if line else ""
