"""Several sessions in one evaluation, and what a session brings along."""

import json
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from bci_synth import evaluate_decoding, load_settings, simulate_recording
from bci_synth.core.recording import RecordedStream
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.loop.planning.carrying import over_carried
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings import SimulatorSettings
from bci_synth.settings_layers import merge
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trials import Trial
from corpora.errors import InputError
from tests.bci_synth.scripted import run

ONE_BAND = {"features": {"bands_hz": [[70, 170]]}}
QUICK = {"targets": "mel", "model": "ridge", "permutations": 40, "jobs": 1}
SIMULATOR = {
    "ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0, "tuning": 4, "tuned_share": 1,
}  # fmt: skip
pytestmark = pytest.mark.usefixtures("unpainted")


def day(name, order, gain=1, **changes):
    cues = shuffled_blocks(("a", "i", "u"), 4, order)
    trials = [Trial(2 * i, 1.8, phoneme) for i, phoneme in enumerate(cues)]
    recording = simulate_recording(trials, SimulatorSettings(**SIMULATOR | changes))
    [stream] = recording.streams
    louder = RecordedStream.from_array(stream.info, gain * stream.read(0, stream.n_samples))
    return replace(recording, name=name, streams=(louder,))


@pytest.fixture(scope="module")
def monday():
    return day("monday", 1)


def test_a_sessions_settings_are_used_and_handed_on_without_its_protocol(small, tmp_path):
    changes = small(
        voice="french",
        simulator=SIMULATOR,
        features={**ONE_BAND["features"], "exclude_channels": ["G03"], "reference": "none"},
        protocol={"kind": "open-loop", "phonemes": ["a", "i", "u"], "seed": 99, "rest_s": 0.2},
        screen={"language": "en"},
        session={"participant": "P07", "name": "first try"},
    )
    run(tmp_path / "day", {0: [("volume", 0.16), ("channel_off", "G05")]}, changes=changes)
    summary = evaluate_decoding(tmp_path / "day", folds=2, out=tmp_path / "out", **QUICK)
    assert summary["tuned"]["channels"] and not {"G03", "G05"} & {*summary["tuned"]["channels"]}

    shutil.rmtree(tmp_path / "day")
    path = tmp_path / "out" / "settings.toml"
    best = load_settings(path)
    assert (best.audio.volume, best.screen.language, str(best.voice)) == (0.16, "en", "french")
    assert (best.features.exclude_channels, best.features.reference) == (("G03", "G05"), "none")
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert written["protocol"] == {"phonemes": ["a", "i", "u"]}
    assert written["session"] == {"participant": "P07"}
    # A later session was quieter still, and the file must not undo that.
    later = merge(written, {"audio": {"volume": 0.05}})
    assert over_carried(RunRequest(path), later).settings.audio.volume == 0.05


def test_held_out_sessions_show_which_day_the_others_decode(monday, tmp_path):
    days = [monday, day("<tuesday>", 2, gain=30, day=2), day("dead", 3, tuning=0, seed=5)]
    summary = evaluate_decoding(
        days, None, None, ONE_BAND, hold_out="sessions", out=tmp_path, **QUICK
    )
    scores = {each["name"]: each for each in summary["sessions"]}
    assert [each["shows"] for each in scores.values()] == ["decoding", "decoding", "chance"]
    assert scores["<tuesday>"]["accuracy"] > 0.7 and summary["level"] == "warning"
    assert (summary["folds"], summary["trials"]) == (3, 36)
    assert "&lt;tuesday&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["hold_out"] == "sessions"


def test_a_channel_that_one_day_lacks_is_left_out_and_other_names_are_refused(
    monday, no_page, tmp_path
):
    def renamed(count):
        [stream] = (other := day("other", 2, day=2)).streams
        names = (*(f"X{k}" for k in range(count)), *stream.info.channels[count:])
        return replace(other, streams=(replace(stream, info=replace(stream.info, channels=names)),))

    options = QUICK | {"changes": ONE_BAND, "folds": 2, "permutations": 1}
    summary = evaluate_decoding([monday, renamed(1)], out=tmp_path / "a", **options)
    assert "not every recording has them: G01, X0" in " ".join(summary["notes"])
    assert summary["trials"] == 24 and summary["accuracy"] > 0.7
    with pytest.raises(InputError, match="only 2 channels in common"):
        evaluate_decoding([monday, renamed(6)], out=tmp_path / "b", **options)


def test_texts_of_one_day_are_decoded_from_the_other_with_the_permutations_asked(tmp_path):
    days = []
    for number in (1, 2):
        texts = shuffled_blocks(("She sells.", "My room.", "Big key."), 3, number)
        trials = [Trial(1 + 2 * k, 1.4, text=text) for k, text in enumerate(texts)]
        simulator = SimulatorSettings(**SIMULATOR | {"ecog_channels": 16, "day": number})
        days.append(replace(simulate_recording(trials, simulator), name=f"day {number}"))
    changes = {"voice": "english", "decoder": {"lags": 2}, "features": {"bands_hz": [[60, 200]]}}
    options = QUICK | {"hold_out": "sessions", "listener": None}
    summary = evaluate_decoding(days, changes=changes, out=tmp_path, **options)
    assert (summary["permutations"], summary["p_value"]) == (40, 1 / 41)
    assert [(s["name"], s["trials"]) for s in summary["sessions"]] == [("day 1", 9), ("day 2", 9)]


def test_what_cannot_be_evaluated_together_is_explained(monday):
    other = replace(monday, name="other", streams=day("", 2, day=2).streams)
    texts = [Trial(2 * i, 1.8, text="yes") for i in range(4)]
    for sources, options, message in [
        ([monday], {"hold_out": "sessions"}, "at least two"),
        ([monday, monday], {}, "given twice"),
        ([monday, other], {"targets": "speech"}, "goes with one recording"),
        ([monday, other], {"events": [None, texts]}, "two kinds apart"),
        ([monday, replace(other, markers=())], {}, "other has no markers"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate_decoding(sources, **options)


def test_no_cue_is_shuffled_out_of_its_recording_and_a_repeated_order_stays_one():
    random = np.random.default_rng(0)
    first, second = (random.permuted(np.tile(range(4), (5, 1)), axis=1).ravel() for _ in range(2))
    days = np.repeat(range(3), 20)
    order = CueOrder(np.r_[first, second + 4, first], days, days)
    shuffles = order.shuffles(50, 0)[1:].reshape(50, 3, 20)
    assert order.is_repeated and len(np.unique(shuffles[:, 0], axis=0)) == 50
    assert np.array_equal(shuffles[:, 0], shuffles[:, 2]) and shuffles[:, 1].min() == 4
    assert np.array_equal(*order.fold_of(5).reshape(3, 20)[[0, 2]])
