"""The settings that a report suggests, as a file for people to read."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w

_SPREAD_PAIR = re.compile(r"\[\n +([\d.]+),\n +([\d.]+),\n *\]")


def settings_text(table: Mapping[str, Any]) -> str:
    """TOML, with each band on one line."""
    return _SPREAD_PAIR.sub(r"[\1, \2]", tomli_w.dumps(table))
