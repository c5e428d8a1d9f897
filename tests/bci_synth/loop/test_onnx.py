"""A network that comes as ONNX, built here from known weights, against the same sums in NumPy."""

from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from sklearn.linear_model import Ridge

from bci_synth import (
    calibrate_decoder,
    check_decoder,
    evaluate_decoding,
    export_training_data,
    open_session,
    replay_session,
    run_session,
    start_session,
)
from corpora import InputError
from tests.bci_synth.loop.test_network import shrink
from tests.release.record import SMALL_VOICE, WORDS

pytestmark = pytest.mark.usefixtures("unpainted")


def write_network(path, weights, mean, kept=0.0, state="state"):
    """targets = mean + state, where state = kept * state + (1 - kept) * features @ weights."""

    def port(name, size):
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])

    inputs, outputs = [port("features", len(weights))], [port("targets", len(mean))]
    nodes = [helper.make_node("MatMul", ["features", "weights"], ["new"])]
    arrays = {"weights": (1 - kept) * weights, "mean": mean}
    if kept:
        inputs, outputs = (
            [*inputs, port(state, len(mean))],
            [*outputs, port("next_state", len(mean))],
        )
        nodes += [
            helper.make_node("Mul", [state, "kept"], ["old"]),
            helper.make_node("Add", ["old", "new"], ["next_state"]),
        ]
        arrays["kept"] = [kept]
    nodes.append(helper.make_node("Add", ["next_state" if kept else "new", "mean"], ["targets"]))
    constants = [numpy_helper.from_array(np.float32(x), name) for name, x in arrays.items()]
    graph = helper.make_graph(nodes, "network", inputs, outputs, constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, path, save_as_external_data=True, location=f"{Path(path).name}.data")
    return {"decoder": {"model": Path(path)}}


def trained_on(decoder, path):
    with np.load(export_training_data(decoder, path)) as data:
        learnt = data["trial"] >= 0
        ridge = Ridge(300).fit(data["features"][learnt], data["targets"][learnt])
    return ridge.coef_.T, ridge.intercept_


def test_a_network_with_a_state_speaks_phonemes_exactly_and_needs_its_file_no_more(
    small, calibrated, tmp_path
):
    weights, mean = trained_on(calibrated["folder"], tmp_path / "data.npz")
    own = write_network(tmp_path / "net.onnx", weights, mean, kept=0.95)
    assert check_decoder(tmp_path / "net.onnx")["stores_exactly"]
    calibrate_decoder(calibrated["folder"], changes=own, out=tmp_path / "decoder")
    options = {"permutations": 30, "folds": 2, "out": tmp_path / "evaluation"}
    evaluated = evaluate_decoding(calibrated["folder"], model=tmp_path / "net.onnx", **options)
    assert evaluated["accuracy"] > 0.8 and evaluated["level"] == "warning"
    assert "only holds if it has never seen this recording" in evaluated["verdict"]

    for file in tmp_path.glob("net.onnx*"):
        file.unlink()
    frozen, out = small(decoder={"learn": False}, session={"duration_s": 9}), tmp_path / "run"
    with start_session(None, frozen, decoder=tmp_path / "decoder", paced=False, out=out) as live:
        frames = [frame for frame in live if frame.clean]
    state = np.zeros(len(mean))
    for frame in frames:
        state = 0.95 * state + 0.05 * frame.features @ weights
        assert np.allclose(frame.decoded, state + mean, atol=1e-4)
    assert len(frames) > 800 and live.summary["unassisted"]["accuracy"] > 0.7
    assert replay_session(out, out=tmp_path / "again")["identical"]
    learning = small(session={"duration_s": 9})
    summary = run_session(None, learning, decoder=out, paced=False, out=tmp_path / "next")
    assert open_session(tmp_path / "next").frames["model"].max() > 1
    assert not [each for each in summary["warnings"] if "fail" in each["text"]]


def test_texts_are_exported_from_our_network_and_come_back_as_theirs(tmp_path, monkeypatch):
    shrink(monkeypatch, steps=2, least_s=1)
    words = WORDS | {"voice": SMALL_VOICE}
    assert run_session(None, words, paced=False, out=tmp_path / "a")["decoder"]["blend"]
    weights, mean = trained_on(tmp_path / "a", tmp_path / "data.npz")
    with np.load(tmp_path / "data.npz") as data:
        assert data["feature_names"][-1].endswith(", 120 ms ago")
        assert set(data["labels"]) == set(WORDS["protocol"]["texts"])
        loudness, is_silent = data["targets"][:, -2], data["phones"] == ""
        assert loudness[is_silent].mean() < 0.1 < 0.5 < loudness[~is_silent].mean()
    own = write_network(tmp_path / "net.onnx", weights, mean)
    with start_session(None, words | own, paced=False, out=tmp_path / "b") as live:
        frames = list(live)
    features, spoken = np.array([f.features for f in frames]), [f for f in frames if f.gain]
    for frame in spoken[:-3]:
        windows = features[frame.index - np.arange(15)].reshape(5, 3, -1).mean(axis=1)
        assert np.allclose(frame.decoded, windows.ravel() @ weights + mean, atol=1e-4)
    assert len(spoken) > 50
    (tmp_path / "net.onnx").unlink()
    later = run_session(None, words, decoder=tmp_path / "b", paced=False, out=tmp_path / "c")
    assert open_session(later["folder"]).frames["model"].max() > 1  # its gate has been refitted


def test_a_network_that_does_not_fit_is_refused_with_what_it_has(small, cli):
    def refusal(changes):
        with pytest.raises(InputError) as error:
            run_session(None, small(**changes), paced=False)
        return str(error.value)

    narrow = write_network("narrow.onnx", np.ones((7, 15)), np.ones(15))
    assert "turns 7 features into 15 coordinates, but here there are 80" in refusal(narrow)
    misnamed = write_network("misnamed.onnx", np.ones((80, 15)), np.ones(15), 0.5, "hidden")
    assert "hidden ['batch', 15]" in refusal(misnamed)
    Path("text.onnx").write_text("not a network")
    assert "is no network that can be run" in refusal({"decoder": {"model": "text.onnx"}})
    assert not Path("results").exists()
    assert "either --nwb FILE or --training-data" in cli("export", ".").err
    assert "never overwritten" in cli("export", ".", "--training-data", "text.onnx").err
