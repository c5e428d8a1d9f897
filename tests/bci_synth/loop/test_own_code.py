"""A user's own regressor, decoder or synthesiser: in the loop, stored, replayed and evaluated."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer
from sklearn.svm import LinearSVR
from skops import io as skops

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
from bci_synth.cli.run import print_run
from bci_synth.core.own_code import named
from bci_synth.decoding.own.decoder import ready_to_run
from bci_synth.decoding.own.regressor import regressor_decoder
from bci_synth.io.decoders import load_decoder, match_decoder
from bci_synth.settings import DecoderSettings
from bci_synth.synthesis.limiter import CEILING
from bci_synth.synthesis.vocoder import LOUDEST_RMS
from corpora import InputError
from tests.bci_synth.loop import own_models
from tests.release.record import SMALL_VOICE, WORDS

MODULE, FILE = own_models.__name__, Path(own_models.__file__)
BRIEF = {"repetitions": 2, "baseline_s": 1, "rest_s": 0.3}
pytestmark = pytest.mark.usefixtures("unpainted")


def with_model(name, **more):
    return {"decoder": {"model": name, **more}}


@pytest.fixture(scope="module")
def lab(small, tmp_path_factory):
    """A folder with a model's file, which tells when it is run, and a session that it has run."""
    folder = tmp_path_factory.mktemp("lab")
    tells = f"\nopen({str(folder / 'was run')!r}, 'w').close()\n"
    (folder / "mine.py").write_text(FILE.read_text() + tells)
    changes = small(**with_model(f"{folder / 'mine.py'}:ridge"))
    summary = run_session(None, changes, paced=False, out=folder / "session")
    return folder, summary


def test_a_regressor_calibrates_in_closed_loop_and_replays_wherever_its_file_is(lab, cli, capsys):
    folder, summary = lab
    assert summary["unassisted"]["accuracy"] > 0.8 and "is working" in summary["verdict"]
    assert len(set(open_session(folder / "session").frames["model"])) > 5
    print_run(summary)
    assert f"--model {folder / 'mine.py'}:ridge" in capsys.readouterr().out
    shutil.copy(FILE, "mine.py")
    replayed = cli("replay", folder / "session", "--model", "mine.py:ridge")
    assert replayed.code == 0 and replayed.out.startswith("Identical")


def test_nothing_that_is_stored_runs_the_code_that_it_names(lab, cli):
    folder, _ = lab
    session, file = folder / "session", folder / "mine.py"
    file.write_text(file.read_text() + "# Changed, so that it would be run again.\n")
    (folder / "was run").unlink()
    config = session / "settings.toml"
    for arguments in (
        ("replay", session),
        ("replay", session, "--config", config),
        ("run", "--decoder", session, "--unpaced"),
        ("run", "--decoder", session, "--unpaced", "--model", "ridge"),
        ("run", config, "--unpaced"),
        ("calibrate", session, "--config", config),
        ("evaluate", session, "--config", config),
    ):
        told = cli(*arguments)
        assert told.code == 2 and "--model" in told.err, arguments
    assert not Path("results").exists() or not any(Path("results").iterdir())
    assert cli("export", session, "--training-data", "data.npz").code == 0
    assert cli("sessions", folder).code == 0
    evaluated = cli("evaluate", session, "--permutations", 1, "--folds", 2, "--targets", "mel")
    assert evaluated.code == 0 and "only evaluated if it is named" in " ".join(
        evaluated.out.split()
    )
    assert not (folder / "was run").exists()
    free = ("--free", "--gate", "open", "--unpaced", "--duration-s", 1)
    assert cli("run", "--decoder", session, "--model", f"{file}:ridge", *free).code == 0
    assert (folder / "was run").exists()


def test_a_stored_regressor_cannot_bring_a_function_of_its_own():
    stored = skops.dumps(FunctionTransformer(shutil.rmtree))
    with pytest.raises(InputError, match=r"holds shutil\.rmtree"):
        regressor_decoder(own_models.ridge).load({"skops": np.frombuffer(stored, np.uint8)})


def test_a_regressor_gives_what_scikit_learn_gives_on_the_exported_data(calibrated, tmp_path):
    model = with_model(f"{MODULE}:ridge", memory_s=0)
    folder = calibrate_decoder(calibrated["folder"], changes=model, out=tmp_path / "a")["folder"]
    with np.load(export_training_data(folder, tmp_path / "data.npz")) as file:
        data = dict(file)
    features, learnt = data["features"], data["trial"] >= 0
    theirs = clone(own_models.ridge).fit(features[learnt].astype(float), data["targets"][learnt])
    saved, settings = load_decoder(folder), DecoderSettings(model=named(f"{MODULE}:ridge"))
    ours = ready_to_run(saved.fit, settings).model
    assert np.allclose(ours.predict(features), theirs.predict(features), atol=1e-3)
    assert (len(data["feature_names"]), len(data["target_names"])) == (80, 15)
    assert (data["labels"][data["trial"][learnt]] == data["phones"][learnt]).all()
    assert set(data["fold"]) == {0, 1, 2, 3}

    # It finds its channels by name, and reaches the loop's process without a pickle of theirs.
    order = np.random.default_rng(0).permutation(80)
    matched, _ = match_decoder(saved, [saved.features[k] for k in order], saved.rates_hz)
    sent = pickle.dumps(ready_to_run(matched.fit, settings).model)
    assert np.array_equal(pickle.loads(sent).predict(features[:, order]), ours.predict(features))


def test_a_decoder_learns_words_and_speaks_them_with_or_without_our_mapper(tmp_path, monkeypatch):
    from tests.bci_synth.loop.test_network import shrink

    shrink(monkeypatch, steps=2, least_s=1)
    name = f"{MODULE}:LeastSquares"
    for mapper in ({}, {"mapper": "learnt"}):
        changes, out = WORDS | {"voice": SMALL_VOICE} | with_model(name, **mapper), tmp_path / "a"
        summary = run_session(None, changes, paced=False, out=out)
        assert bool(summary["decoder"]["blend"]) == bool(mapper)
        assert open_session(out).sound().any()
        assert replay_session(out, with_model(name), out=out / "again")["identical"]
        shutil.rmtree(out)


def test_a_regressor_is_evaluated_like_ours(calibrated, tmp_path):
    options = {"permutations": 30, "folds": 2, "targets": "mel", "out": tmp_path}
    summary = evaluate_decoding(calibrated["folder"], model=f"{FILE}:ClippedRidge", **options)
    assert summary["winner"]["model"].endswith(":ClippedRidge")
    assert summary["shows"] == "decoding" and summary["accuracy"] > 0.8


@pytest.mark.parametrize(
    ("part", "fault", "told"),
    [
        ("model", "raise", "RuntimeError: the GPU is gone (own_models.py, line"),
        ("model", "nan", "has NaN"),
        ("model", "stall", "stalled"),
        ("synthesiser", "exit", "SystemExit"),
        ("synthesiser", "nan", "has NaN"),
    ],
)
def test_code_that_fails_is_silent_until_it_works_and_its_session_replays(
    small, tmp_path, monkeypatch, part, fault, told
):
    own = {"audio": {"synthesiser": f"{MODULE}:Siren"}}
    if part == "model":
        own = with_model(f"{MODULE}:LeastSquares")
    monkeypatch.setattr(own_models, "released", own_models.threading.Event())
    with start_session(
        changes=small(protocol=BRIEF, **own), paced=False, out=tmp_path / "a"
    ) as live:
        next(frame for frame in live if frame.model and frame.gain)
        monkeypatch.setattr(own_models, "fault", fault)
        failing = [next(live) for _ in range(350)]
        monkeypatch.setattr(own_models, "fault", None)
        own_models.released.set()
        later = list(live)
    assert any(frame.cue.phase == "speak" for frame in failing[100:])
    assert not any(frame.sound.any() for frame in failing[3:])
    assert any(frame.sound.any() for frame in later)
    [warning] = [each["text"] for each in live.warnings if "has failed" in each["text"]]
    assert part in warning and told in warning
    assert replay_session(tmp_path / "a", own, out=tmp_path / "b")["identical"]


def test_code_that_fails_from_the_start_is_told_of_before_the_first_trial(cli, monkeypatch):
    monkeypatch.setattr(own_models, "fault", "raise")
    tiny = ("--set", "simulator.micro_channels=0", "--set", "simulator.ecog_channels=4")
    ran = cli("run", "--model", f"{MODULE}:LeastSquares", *tiny, "--unpaced", "--duration-s", 0.1)
    assert "has failed on made-up input" in ran.out and "the GPU is gone" in ran.out


def test_a_synthesiser_is_faded_and_limited(small, cli):
    changes = small(protocol=BRIEF, audio={"synthesiser": f"{FILE}:Siren", "volume": 2})
    run_session(None, changes | {"session": {"duration_s": 4}}, paced=False, out="a")
    sound = open_session("a").sound() / 2**15
    first, last = np.flatnonzero(sound)[[0, -1]]
    assert np.abs(sound).max() < CEILING
    assert np.std(sound[first + 800 : first + 8800]) == pytest.approx(2 * LOUDEST_RMS, rel=0.02)
    assert np.abs(sound[[first, last]]).max() < 0.01
    assert "--synthesiser" in cli("replay", "a").err
    resume = ("run", "--resume", "a", "--unpaced", "--duration-s", 1)
    assert "--synthesiser" in cli(*resume).err
    assert cli(*resume, "--synthesiser", f"{FILE}:Siren").code == 0
    assert cli("replay", "a", "--synthesiser", f"{FILE}:Siren").code == 0
    assert "own_models.py:Siren" in Path("a/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "told"),
    [
        (f"{MODULE}:Slow", "is too slow to speak: it takes"),
        (f"{MODULE}:Pickling", "weights of `to_arrays` would need pickle"),
        (f"{MODULE}:unnamed", "Write that with `def`"),
        (f"{MODULE}:classifier", "must be a scikit-learn regressor"),
        (f"{MODULE}:Siren", "could not be called without arguments"),
        (f"{MODULE}:absent", "has nothing called absent"),
        ("absent.py:Model", "There is no file absent.py"),
        ("absent_module:Model", "No module named 'absent_module'"),
        ("broken.py:Model", "ZeroDivisionError: division by zero (broken.py, line 2)"),
        ("broken.py", "FILE.py:NAME"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_before_the_session(cli, name, told):
    Path("broken.py").write_text("import math\n1 / 0\n")
    refused = cli("run", "--model", name, "--unpaced", "--set", "simulator.micro_channels=0")
    assert refused.code == 2 and told in refused.err
    assert not Path("results").exists()


def test_a_paced_session_fits_the_users_file_in_the_trainers_process(small, tmp_path, warm_helpers):
    quick = {"baseline_s": 0.4, "cue_s": 0, "trial_s": 1.1, "rest_s": 0.05, "repetitions": 30}
    own = with_model(f"{FILE}:tree")
    changes = small(protocol=quick, session={"realtime_priority": False}, **own)
    with start_session(changes=changes, out=tmp_path / "a") as live:
        next(frame for frame in live if frame.model and frame.gain)
    assert replay_session(tmp_path / "a", own, out=tmp_path / "b")["identical"]
    facts = json.loads((tmp_path / "a" / "decoder" / "decoder.json").read_text())
    assert facts["decoder_settings"]["model"] == f"{FILE}:tree"


@pytest.mark.parametrize(
    ("model", "broken"),
    [
        (own_models.LeastSquares, set()),
        (LinearSVR(C=0.001), set()),
        (f"{FILE}:tree", set()),
        (GridSearchCV(make_pipeline(SplineTransformer(), Ridge()), {}, scoring="r2", cv=2), set()),
        (own_models.Peeking, {"causal", "streams_as_it_predicts"}),
        (own_models.Rounding, {"stores_exactly"}),
        (own_models.Slow, {"fits_in_a_frame", "streams_as_it_predicts"}),
    ],
)
def test_check_decoder_names_each_promise_that_is_broken(model, broken, monkeypatch):
    monkeypatch.setattr("bci_synth.loop.offline.check_decoder._FRAMES", 20)
    if "fits_in_a_frame" not in broken:  # a busy machine must not fail this test
        monkeypatch.setattr("bci_synth.loop.offline.check_decoder.SLOWEST_STEP_MS", 1000)
    result = check_decoder(model, features=8, running_speech=model is own_models.LeastSquares)
    assert {name for name, holds in result.items() if holds is False} == broken
    assert len(result["problems"]) == len(broken)
