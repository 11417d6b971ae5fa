import os
import sys

import psutil
import pytest

from monitor.service.screening import BackgroundScreening, ScreeningSettings
from monitor.signals import OperatingPoint
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.screening import Screening
from swingwatch.processes import START_TIMEOUT, send_request, start_worker
from tests.live import Feed, wait_until
from tests.study.examples import scenario_file

EAGER = Feed.ENV | {
    "SWINGWATCH_MONITOR_SCREENING__" + k: v for k, v in {"ENABLED": "1", "IDLE": "0", "DELAY": "0"}.items()
}


def ended(process, by):
    """`by` is in its own processor seconds, far fewer than a whole screening takes."""
    try:
        assert sum(process.cpu_times()[:2]) < by, "it went on screening"
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_new_topology_overtakes_the_screening_under_way():
    published = []
    screening = BackgroundScreening(published.append, ScreeningSettings(delay=0, idle=False))
    try:
        screening.offer(OperatingPoint(0, load_grid("ieee118"), Topology()))
        first = wait_until(lambda: screening.process)
        screening.offer(OperatingPoint(5, load_grid("ieee9"), Topology(opened=("8-9:1",), tripped=("3:1",))), "second")
        (found,) = wait_until(lambda: [one for one in published if one.kind == "screening" and one.complete], 120)
    finally:
        screening.close()
    assert first.poll() is not None
    assert (found.t, found.run, found.tried) == (5, "second", 18)
    islands = {(one.from_bus, one.to_bus): one.islands for one in found.contingencies}
    # The ring is open, so 5-7 now parts the machines; and behind 3-9 none is left to part.
    assert (8, 9) not in islands and (islands[5, 7], islands[3, 9]) == (2, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's scheduling policy")
def test_it_yields_to_the_monitor_but_keeps_a_share_of_a_busy_machine_and_ends_when_closed():
    screening = BackgroundScreening(print, ScreeningSettings(delay=0))
    try:
        screening.offer(OperatingPoint(0, load_grid("ieee118"), Topology()))
        child = wait_until(lambda: screening.process)
        assert (
            os.sched_getscheduler(child.pid) == os.SCHED_OTHER and 0 < os.getpriority(os.PRIO_PROCESS, child.pid) < 10
        )
    finally:
        screening.close()
    assert child.wait(60) < 0 and not screening.fault


def test_a_worker_that_hangs_and_a_list_that_cannot_be_read_are_faults_until_a_retry_succeeds(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.service.screening.FIRST_RETRY", 0.2)
    monkeypatch.setattr("monitor.service.study_process.STALLED", 0.05)
    (own := tmp_path / "own.csv").write_text("fault_bus,from_bus,to_bus\n7,7,9\n")
    published = []
    screening = BackgroundScreening(published.append, ScreeningSettings(delay=0, contingencies_file=own))
    try:
        screening.offer(OperatingPoint(0, load_grid("ieee9"), Topology()))
        wait_until(lambda: "did not respond" in screening.fault)
        monkeypatch.setattr("monitor.service.study_process.STALLED", 300)
        wait_until(lambda: "own.csv, line 2: ieee9 has no branch" in screening.fault, 120)
        own.write_text("fault_bus,from_bus,to_bus\n7,7,5\n")
        wait_until(lambda: not screening.fault, 120)
    finally:
        screening.close()
    assert published[0].tried == 1


def test_a_worker_reads_its_request_to_the_end_and_leaves_no_thread_on_its_input(tmp_path, monkeypatch):
    """On Windows, a thread that waits on a pipe deadlocks the import of NumPy."""
    (tmp_path / "echo.py").write_text(
        "import sys, threading\n"
        "from swingwatch.processes import serve_request\n"
        "def main():\n"
        "    serve_request(lambda it: print(it, not sys.stdin.read(), *(t.name for t in threading.enumerate())))\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with start_worker("echo", idle=False) as worker:
        send_request(worker, "two\nlines")
        assert worker.stdout.read().split() == [rb"b'two\nlines'", b"True", b"MainThread", b"parent"]


def test_a_live_monitor_publishes_the_worst_fault_and_if_killed_leaves_no_process(broker, start, tap, tmp_path):
    heard = tap(broker.url, "grid")
    monitor = start("monitor", "--broker", broker.url, "--name", "grid", env=EAGER)
    heard.wait_ready("monitor")
    Feed(heard, scenario_file(tmp_path, "ieee9", []), rate=30).play(3)
    worst = heard.wait_for(Screening, complete=True, timeout=START_TIMEOUT).contingencies[0]
    assert (worst.fault_bus, worst.from_bus, worst.to_bus, worst.cct) == (7, 5, 7, pytest.approx(0.168, abs=0.005))

    earlier = psutil.Process(monitor.process.pid).children()
    Feed(heard, scenario_file(tmp_path, "ieee118", []), run="large", rate=30).play(3)
    parent = psutil.Process(monitor.process.pid)
    (child,) = wait_until(lambda: [each for each in parent.children() if each not in earlier])
    wait_until(lambda: child.num_threads() > 1)
    used = sum(child.cpu_times()[:2])
    monitor.kill()
    wait_until(lambda: ended(child, by=used + 2))


def test_a_killed_worker_raises_monitor_fault_and_the_retry_ends_it(broker, start, tap, tmp_path):
    heard = tap(broker.url, "grid")
    monitor = start("monitor", "--broker", broker.url, "--name", "grid", env=EAGER)
    heard.wait_ready("monitor")
    Feed(heard, scenario_file(tmp_path, "ieee9", []), rate=30).send(3)

    def workers():
        children = psutil.Process(monitor.process.pid).children()
        return [child for child in children if "study.background" in " ".join(child.cmdline())]

    wait_until(workers)[0].kill()
    assert "its process was killed" in heard.wait_for(Alarm, cause="monitor_fault").message
    heard.wait_for(Screening, complete=True, timeout=START_TIMEOUT)
    heard.wait_for(Alarm, cause="monitor_fault", state="returned")
