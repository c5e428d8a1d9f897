import pytest

from bci_synth import load_settings
from bci_synth.latency import probe


def test_the_loop_is_given_the_time_of_its_steps_and_so_asks_for_no_more_disk(
    monkeypatch, small, tmp_path
):
    def stop(source, *_, **__):  # before any LSL
        raise InterruptedError(source.duration_s)

    monkeypatch.setattr(probe, "Publisher", stop)
    settings = load_settings(None, small(session={"duration_s": 3}))
    with pytest.raises(InterruptedError) as stopped:
        probe.measure_latency(settings, "unused", steps=10, out=tmp_path)
    [steps_s] = stopped.value.args
    assert steps_s < load_settings(tmp_path / "settings.toml").session.duration_s < steps_s + 10
