import time

import pytest

from bci_synth.evaluation.validation.executor import open_executor
from corpora import InputError

distributed = pytest.importorskip("distributed")


def nap(shared, seconds):
    time.sleep(seconds)
    return shared


@pytest.mark.parametrize("is_during_a_step", [True, False])
def test_a_cluster_that_loses_its_workers_gives_a_message(monkeypatch, is_during_a_step):
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, **local
        ) as cluster,
        open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        results = executor.run("Napping", nap, "shared", [0] + [0.2] * 20)
        if is_during_a_step:
            assert next(results) == "shared"
        cluster.sync(cluster.workers[0].close)
        monkeypatch.setattr("bci_synth.evaluation.validation.executor._CONNECT_S", 0.3)
        with pytest.raises(InputError, match="lost its workers"):
            list(results)
