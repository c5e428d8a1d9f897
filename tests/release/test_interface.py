"""A program or a script that was written against the release keeps working."""

import pytest

from tests.release import record


def test_every_public_name_still_takes_its_parameters(released):
    now = record.public_names()
    for name, parameters in released["names"].items():
        assert name in now
        positional = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert [p[:2] for p in now[name][: len(positional)]] == [p[:2] for p in positional], name
        defaults = {parameter: default for parameter, _, default in now[name]}
        for parameter, _, default in parameters:
            kept = defaults.pop(parameter)
            is_free = default is None or parameter == "format_version"
            assert is_free or kept == default, f"{name}({parameter})"
        assert None not in defaults.values(), f"{name} has a new parameter with no default"


def test_every_command_still_takes_its_flags(released):
    now = record.commands()
    for command, flags in released["commands"].items():
        for flag, then in flags.items():
            choices = now[command][flag]["choices"]
            assert not choices or set(then["choices"] or [None]) <= set(choices), (command, flag)
        required = {flag for flag, facts in now[command].items() if facts["required"]}
        assert required <= {flag for flag, facts in flags.items() if facts["required"]}, command


def test_every_profile_keeps_its_values(released):
    for name, tables in released["profiles"].items():
        now = record.profile(name)
        for table, then in tables.items():
            kept = {key: now[table][key] for key in then} if isinstance(then, dict) else now[table]
            assert kept == then, (name, table)


@pytest.mark.usefixtures("unpainted")
def test_every_summary_keeps_its_keys(interfaces, stored, tmp_path):
    now = record.summaries(stored / "release_0_1" / "ridge-closed-loop", tmp_path / "phonemes")
    now |= record.text_summaries(stored / "release_0_2" / "text", tmp_path / "text")
    for release, interface in interfaces.items():
        for command, keys in interface["summaries"].items():
            assert set(keys) - set(now[command]) == set(), (release, command)
