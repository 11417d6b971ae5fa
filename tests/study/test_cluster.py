import os
import signal

import pytest

from swingwatch.errors import InputError
from swingwatch.processes import free_port
from swingwatch.study import cluster
from swingwatch.study.screening import screen


def test_a_worker_killed_in_mid_run_loses_no_result():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, scheduler_kwargs=scheduler) as local, Client(local, set_as_default=False) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker(done, total):
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            if busy and not killed:
                os.kill(pids[busy[0]], signal.SIGKILL)
                killed.append(done)

        found = screen("ieee39", scheduler=local.scheduler_address, progress=kill_a_busy_worker)
    assert killed and killed[0] < len(found) == 92
    assert found == screen("ieee39", workers=1)


def test_an_address_with_no_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        screen("ieee9", scheduler=f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.parametrize("address", ["bogus://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_refused_before_any_connection(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        screen("ieee9", scheduler=address)
