from bci_synth import load_settings, load_voice
from bci_synth.synthesis.voice import save_voice


def test_a_settings_file_names_a_built_in_voice_unless_one_lies_beside_it(tmp_path):
    (tmp_path / "settings.toml").write_text('voice = "english"')
    assert load_voice(load_settings(tmp_path / "settings.toml").voice).language == "en"
    save_voice(load_voice(), tmp_path / "english")
    assert load_voice(load_settings(tmp_path / "settings.toml").voice).language == "fr"
