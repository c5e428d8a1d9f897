"""Power cuts, workers that die, and sessions that are resumed."""

import shutil
import time

import pytest

from bci_synth import calibrate_decoder, open_session, replay_session, run_session, start_session
from bci_synth.core.events import NewFit
from bci_synth.io.decoders import load_decoder
from bci_synth.io.sessions.parts import later_parts
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.new_run import plan_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.reports.listing import list_sessions
from bci_synth.loop.trainer import make_trainer
from bci_synth.loop.workers import worker
from corpora.errors import InputError


@pytest.fixture(scope="module")
def first_part(small, tmp_path_factory):
    changes = small(session={"duration_s": 12.5}, protocol={"repetitions": 3})
    folder = run_session(None, changes, paced=False, out=tmp_path_factory.mktemp("part"))["folder"]
    shutil.rmtree(folder / "decoder")
    (folder / "summary.json").unlink()
    return folder


@pytest.fixture
def cut(first_part, tmp_path):
    return shutil.copytree(first_part, tmp_path / "first")


def resume(folder, name, duration_s=1):
    changes = {"session": {"duration_s": duration_s}} if duration_s else {}
    return run_session(None, changes, resume=folder, paced=False, out=folder.with_name(name))


def with_zeros(path, start, stop=None):
    content = bytearray(path.read_bytes())
    content[start:stop] = bytes(len(content[start:stop]))
    path.write_bytes(content)


@pytest.mark.parametrize("lost", [0, -1])
def test_a_session_resumes_without_a_lesson_that_was_lost(cut, lost):
    lessons = sorted((cut / "lessons").iterdir())
    lessons[lost].unlink()
    summary = resume(cut, "second")
    assert len(load_decoder(summary["folder"]).examples) == len(lessons) - 1 == 2
    assert any("lost the features of 1 trial" in note for note in summary["notes"])


def test_a_session_with_no_lesson_left_does_not_learn_anew_over_its_decoder(cut):
    shutil.rmtree(cut / "lessons")
    with pytest.raises(InputError, match="--frozen"):
        resume(cut, "second")


def test_a_session_that_has_lost_its_last_fit_replays_up_to_there_and_resumes(cut, tmp_path):
    models = sorted((cut / "models").iterdir())
    models[-1].unlink()
    assert len(open_session(cut).events_of(NewFit)) == len(models) - 1
    assert replay_session(cut, out=tmp_path / "again")["identical"]
    assert open_session(resume(cut, "second")["folder"]).frames["model"][0] == 1


@pytest.mark.parametrize("zeros", [(-400, -200), (-300, None)])
def test_zeros_in_the_events_cost_only_the_lines_that_they_touch(first_part, cut, zeros):
    with_zeros(cut / "events.jsonl", *zeros)
    before, after = open_session(first_part), open_session(cut)
    assert len(after.frames) == len(before.frames)
    assert len(before.events) - 6 <= len(after.events) < len(before.events)
    assert all(event in before.events for event in after.events)
    assert any("lost some events" in note for note in resume(cut, "second")["notes"])


def test_zeros_in_the_last_frames_end_the_session_before_them(first_part, cut, tmp_path):
    with_zeros(cut / "frames.bin", -4096)
    assert 0 < len(open_session(first_part).frames) - len(open_session(cut).frames) < 20
    assert replay_session(cut, out=tmp_path / "again")["identical"]


def test_a_duration_ends_only_the_part_that_it_was_given_for(cut):
    assert resume(cut, "second", duration_s=None)["trials"] == 12


def test_a_first_part_that_is_renamed_keeps_its_later_ones(cut, small, tmp_path):
    second = resume(cut, "second")["folder"].resolve()
    renamed = cut.rename(tmp_path / "monday").resolve()
    run_session(None, small(session={"duration_s": 0.1}), paced=False, out=cut)
    assert (later_parts(renamed), later_parts(cut)) == ([second], [])
    assert open_session(second).resumes == renamed


def test_a_part_that_was_resumed_twice_has_one_count_of_trials(cut, tmp_path):
    older, _ = resume(cut, "older", 6), resume(cut, "newer", 9)
    [listed], _ = list_sessions(tmp_path)
    summary = calibrate_decoder(cut, out=tmp_path / "decoder")
    assert summary["trials"] == listed.to_json()["trials"] == 5
    assert any("older is left out" in note for note in summary["notes"])
    both = calibrate_decoder([cut, older["folder"]], out=tmp_path / "both")
    assert both["trials"] == 6


@pytest.fixture
def processes(monkeypatch, warm_helpers):
    """Those of the workers, as they are started."""
    started, start_process = [], worker.start_process

    def start(module):
        process, link = start_process(module)
        started.append(process)
        return process, link

    monkeypatch.setattr(worker, "start_process", start)
    return started


def test_workers_that_die_are_started_again_and_lose_no_trial(
    small, processes, tmp_path, monkeypatch
):
    monkeypatch.setattr("bci_synth.loop.workers.crew._EXAMPLES_AT_HAND", 1)  # and one on the disk
    quick = {"baseline_s": 0.4, "cue_s": 0, "trial_s": 1.1, "rest_s": 0.05}
    changes = small(protocol=quick, session={"realtime_priority": False})
    with start_session(changes=changes, out=tmp_path) as live:
        next(frame for frame in live if len(live.results) == 2)
        for process in processes:
            process.kill()
        next(frame for frame in live if len(live.results) == 4)
    summary = live.summary
    assert sum("is started again" in each["text"] for each in summary["warnings"]) == 2
    decoder = load_decoder(tmp_path)
    assert sorted(each.number for each in decoder.examples) == [0, 1, 2, 3]
    assert set(decoder.fit.phonemes) == set("aius")


def test_a_worker_that_keeps_dying_is_given_up(small, processes):
    plan = plan_run(RunRequest(changes=small(), realtime=False))
    space = Pipeline(plan.source.streams, plan.settings, plan.voice).targets
    doomed, told = worker.Worker(make_trainer(plan.settings, space), "It failed", True), []
    while len(told) < 3:
        processes[len(told)].kill()
        time.sleep(0.02)
        told += doomed.receive()
    assert ["not started again" in alert.text for alert in told] == [False, False, True]
    assert len(processes) == 3 and doomed.finish(wait_s=60) == []
    doomed.close()
