import os
import signal

import pytest

from swingwatch import load_grid
from swingwatch.errors import InputError
from swingwatch.processes import free_port
from swingwatch.study import cluster
from swingwatch.study.contingencies import Rules
from swingwatch.study.screening import SecurityStudy, screen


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
    assert killed and killed[0] < len(found) == 102
    assert found == screen("ieee39", workers=1)


def test_an_address_with_no_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        screen("ieee9", scheduler=f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.parametrize("address", ["bogus://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_refused_before_any_connection(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        screen("ieee9", scheduler=address)


def live_study(address):
    return SecurityStudy(load_grid("ieee39"), Rules(cap=0.2), workers=1, scheduler=address, fall_back=True)


def test_the_live_screening_goes_on_by_itself_if_the_cluster_is_away(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with live_study(f"tcp://127.0.0.1:{free_port()}") as study:
        summary = study.summary(study.screen(clearing_times=False))
    assert (summary.tried, summary.lost, "no Dask scheduler answers" in summary.note) == (102, 4, True)


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_the_live_screening_is_finished_locally_if_the_cluster_goes_in_mid_run(lost, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "LIVE_TIMEOUT", 120)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            **options,
            processes=False,
            protocol="tcp://",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
        live_study(local.scheduler_address) as study,
    ):
        first = study.screen(clearing_times=False)
        assert study.summary(first).note == ""
        # Only now is it impatient, since a busy machine's cluster may be slow to answer while it is well.
        monkeypatch.setattr(cluster, "LIVE_TIMEOUT", 1)
        monkeypatch.setattr(study._workers._cluster, "_patience", 1)
        local.close() if lost == "scheduler" else local.sync(local.workers[0].close)
        assert study.screen(clearing_times=False) == first
        assert "monitor's own machine" in study.summary(first).note
