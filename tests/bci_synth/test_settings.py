import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import Settings, load_settings
from bci_synth.loop.planning.new_run import nearest_profile
from bci_synth.settings import PROFILES
from bci_synth.settings_file import nest, parse_assignment, save_settings
from calibration.settings import Table
from corpora.errors import InputError

TEXT = '# réglages\nprofile = "thesis"\n\n[decoder]\nmodel = "kalman"\nmemory_s = 0.25\n'
ROOT = Path(__file__).parents[2]


def load(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(tmp_path / "s.toml")


def test_the_file_goes_on_the_profile_and_changes_on_the_file(tmp_path):
    (tmp_path / "s.toml").write_text(TEXT, encoding="utf-8")
    settings = load_settings(tmp_path / "s.toml", {"decoder": {"memory_s": 0.1}})
    assert (settings.features.reference, settings.decoder.model, settings.decoder.memory_s) == (
        "mean",
        "kalman",
        0.1,
    )


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("decoder", "Decoder")
        .replace("kalman", "Kalman")
        .replace("memory_s", "Memory-S")
        .replace("thesis", "THESIS"),
    ],
)
def test_settings_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[decoder]\nmemroy_s = 1", "Did you mean decoder.memory_s"),
        ("[decodr]\nlags = 1", "Did you mean decoder"),
        ("lags = 1", "Did you mean decoder.lags"),
        ("[decoder]\nmemory_s = 0,5", "decimals with a point"),
        ("[decoder]\nmodel = kalman", "in quotes"),
        ("[decoder]\nmodel = “kalman”", "straight quotes"),
        ('voice = "C:\\Users\\lab"', "single quotes"),
        ('[decoder]\nmodel = "svm"', "'ridge', 'kalman'"),
        ("[decoder]\nmemory_s = nan", "finite"),
        ("[features]\nbands_hz = [[30, 15]]", "low < high"),
        ("[simulator]\nmicro_channels = 100000", "8192"),
        ("[decoder]\nlags = 1\nLags = 2", "twice"),
        ("format_version = 99", "Upgrade"),
        ("#" * 2_000_000, "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@given(
    st.sampled_from(
        ["profile", "decoder", "decoder.lags", "input.kinds.G1", "protocol.phonemes", "x.y"]
    ),
    st.text(max_size=12),
)
def test_any_assignment_gives_settings_or_a_message(name, value):
    try:
        assert isinstance(
            load_settings(None, nest(dict([parse_assignment(f"{name}={value}")]))), Settings
        )
    except InputError as error:
        assert name.split(".")[0] in str(error)


def test_another_profile_undoes_the_one_below_it():
    thesis = load_settings(None, {"profile": "thesis", "decoder": {"lags": 2}})
    back = load_settings(None, {"profile": "default"}, base=thesis)
    assert back == load_settings(None, {"decoder": {"lags": 2}})


@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_is_known_by_its_values_even_with_one_changed(profile):
    settings = load_settings(None, {"profile": profile, "features": {"bands_hz": [[70, 150]]}})
    assert nearest_profile(settings.model_copy(update={"profile": "default"})) == profile


def test_assignments_need_no_quotes():
    changes = nest(
        dict(
            map(
                parse_assignment,
                ["protocol.phonemes=[a, i]", "decoder.model=kalman", "decoder.lags=2"],
            )
        )
    )
    assert changes == {
        "protocol": {"phonemes": ["a", "i"]},
        "decoder": {"model": "kalman", "lags": 2},
    }


@pytest.mark.parametrize("profile", ["default", "low-delay", "thesis"])
def test_saved_settings_load_the_same(tmp_path, profile):
    settings = load_settings(
        None, {"profile": profile, "features": {"exclude_frequencies": {"Gé.1": [[1, 2]]}}}
    )
    save_settings(settings, tmp_path / "s.toml")
    assert load_settings(tmp_path / "s.toml") == settings


def test_the_manual_lists_every_setting_and_no_other():
    manual = (ROOT / "docs" / "reference" / "settings.md").read_text(encoding="utf-8")
    for name, table in Settings():
        if isinstance(table, Table):
            section = manual.split(f"## `[{name}]`")[1].split("\n## ")[0]
            assert re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE) == list(
                type(table).model_fields
            )


@pytest.mark.parametrize("line", ["{}=1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a, b"', "1"])
def test_a_name_of_thousands_of_parts_is_refused_before_it_is_parsed(tmp_path, line, part):
    (tmp_path / "s.toml").write_text(line.format(".".join([part] * 3000)))
    with pytest.raises(InputError, match="more than 32 parts"):
        load_settings(tmp_path / "s.toml")


def test_many_decimals_or_dotted_names_on_a_line_are_no_deep_name(tmp_path):
    bands, names = [[n + 0.5, n + 1.5] for n in range(40)], [f"A.{n}" for n in range(40)]
    text = f"[features] # {'.' * 50}\nbands_hz = {bands}\nexclude_channels = {names}"
    (tmp_path / "s.toml").write_text(text)
    assert len(load_settings(tmp_path / "s.toml").features.bands_hz) == 40
