"""What the monitor advises, and what an operator can tell it."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from monitor.settings import CaptureSettings, EngineSettings, TrackingSettings
from monitor.signals import Job, Memory, OperatingPoint
from monitor.storage.capture import Capture
from monitor.storage.journal import Journal
from monitor.storage.journal_export import read_log
from swingwatch import assess, load_scenario
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.grid.events import SwitchBranch, SwitchShunt
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.screening import Contingency, Redispatch, Screening, Shift
from swingwatch.messages.verdicts import Applied
from tests.alarms.streams import Monitor, between, simulated
from tests.monitor.drill import fault, feed, grid, scenario, trip, watch

WORST = Contingency(fault_bus=7, from_bus=5, to_bus=7, circuit="1", stable=False, cct=0.05, islands=1, parting=["2:1"])
CURE = Redispatch(redispatch=[Shift(machine="2:1", mw=-40), Shift(machine="1:1", mw=40)])


def screening(*found, **fields):
    return Screening(t=0, clearing=0.1, tried=18, lost=sum(one.lost for one in found), contingencies=found, **fields)


def test_the_remedy_follows_the_alarm_as_a_job_and_saves_the_rest_if_applied_at_its_time():
    monitor, order = Monitor(), []
    for message in simulated("ieee9-late", 1.4):
        for output in list(monitor.engine.handle(message)):
            order.append(output.key if isinstance(output, Job) else getattr(output, "cause", None))
            if isinstance(output, Job):
                monitor.call("finish", output.run())
    assert order.index("loss_of_sync") < order.index("remedy")
    (remedy,) = monitor.all(Remedy)
    assert (remedy.state, remedy.trip, remedy.mw) == ("advised", ("2:1",), pytest.approx(163, abs=1))
    late = load_scenario("ieee9-late")
    assert assess(scenario("ieee9", [*late.events, {"t": remedy.by, "kind": "trip_machine", "bus": 2}], 12)).stable


def test_the_remedy_is_withdrawn_once_it_has_been_followed_and_a_fault_that_holds_gets_none():
    followed = scenario("ieee9", [*fault(7, 0.25, 8), {"t": 1.35, "kind": "trip_machine", "bus": 2}], 1.6)
    assert [remedy.state for remedy in watch("ieee9", feed(followed)).of("remedy")] == ["advised", "withdrawn"]
    assert watch("ieee9", feed(scenario("ieee9", fault(7, 0.08, 8), 1.4))).of("remedy") == []


def test_a_fault_s_alarm_quotes_the_time_for_the_worst_opening_and_gives_nobody_an_order():
    raised, returned, *_ = watch("ieee39", feed(scenario("ieee39", fault(29, 0.05, 28), 1.15))).of("alarm")
    assert raised.worst_time_to_clear == pytest.approx(0.060, abs=0.003)
    assert (
        raised.message
        == f"Fault at bus 29: protection has {raised.worst_time_to_clear * 1000:.0f} ms if it opens 28-29"
    )
    assert raised.advice.startswith("Protection acts by itself")
    assert (returned.state, returned.message) == ("returned", "Fault at bus 29: cleared after 50 ms")


def test_alarms_and_events_name_the_stations():
    names = {2: "LAKESIDE", 5: "HILL", 7: "RIVER", 8: "TOWN"}
    buses = tuple(bus.model_copy(update={"name": names.get(bus.bus, "")}) for bus in grid("ieee9").buses)
    named = grid("ieee9").model_copy(update={"buses": buses})
    said = watch(named, feed(scenario(named, fault(7, 0.25, 8), 1.3)))
    faulted, lost, *_ = said.of("alarm")
    assert faulted.message.startswith("Fault at RIVER: ") and faulted.message.endswith("opens HILL – RIVER")
    assert lost.message.startswith("LAKESIDE loses")
    assert said.of("applied")[-1].description == "Fault at RIVER cleared; branch RIVER – TOWN opened"


def test_insecure_stands_until_a_whole_screening_finds_nothing_and_gains_its_remedy_quietly(tmp_path):
    monitor = Monitor(capture=Capture(tmp_path, CaptureSettings())).hear(simulated("ieee9", 0.3, quiet=True))
    (alarm,) = monitor.call("screened", screening(WORST, complete=False)).all(Alarm)
    assert alarm.message == "After a fault at bus 7, cleared by opening 5-7, G2 would lose synchronism"
    monitor.hear([Command(id="c", action="acknowledge", alarm=alarm.id)])
    last = monitor.call("screened", screening(WORST.model_copy(update={"remedy": CURE}))).all(Alarm)[-1]
    assert (last.state, last.advice) == ("acknowledged", "Lower G2 by 40 MW; raise G1 by 40 MW")
    assert monitor.call("screened", screening(complete=False)).standing == {"insecure": "acknowledged"}
    cut_off = WORST.model_copy(update={"parting": (), "cut_off": ("2:1",)})
    assert monitor.call("screened", screening(cut_off)).standing == {}
    monitor.engine.close()
    assert list(tmp_path.iterdir()) == []


def test_insecure_outlasts_a_restart_until_the_grid_has_been_screened_again(tmp_path):
    stream = simulated("ieee9", 4, quiet=True, rate=10)
    with Journal(tmp_path / "j") as journal:
        Monitor(journal=journal).hear(stream[:5]).call("screened", screening(WORST))
    with Journal(tmp_path / "j") as journal:
        monitor = Monitor(journal=journal).hear(between(stream, 0.5, 4))
        assert monitor.standing["insecure"] == "unacknowledged"
        assert monitor.call("screened", screening()).standing["insecure"] == "returned"


def test_an_operator_s_correction_mends_the_model_once_and_is_journalled_as_theirs(tmp_path):
    """The line has been open all along, and nobody said so."""
    whole = grid("ieee9")
    branches = tuple(b.model_copy(update={"in_service": b.name != "8-9:1"}) for b in whole.branches)
    frames = feed(scenario(whole.model_copy(update={"branches": branches}), duration=14), rate=30)
    order = Command(id="c1", action="correct", operator="desk: 2", text="as SCADA has it", events=[trip(8, 9, 0)])
    settings = EngineSettings(tracking=TrackingSettings(infer_events=False, ensemble=0))
    with Journal(tmp_path / "j") as journal:
        monitor = Monitor(journal=journal, settings=settings).hear([Run(t=0, grid=whole), *between(frames, 0, 4)])
        monitor.hear([order, order, *between(frames, 4, 14)])
    (applied,) = monitor.all(Applied)
    assert (applied.operator, applied.t) == ("desk: 2", pytest.approx(4, abs=0.05))
    assert (monitor.topology.opened, monitor.type) == (("8-9:1",), "I")
    assert not {"fault", "loss_of_sync", "islanding"} & set(monitor.raised)
    with read_log(tmp_path / "j") as rows:
        signed = [(row["kind"], row["text"]) for row in rows if row.get("operator") == "desk: 2"]
    assert signed == [("command", "as SCADA has it"), ("event", "Branch 8-9 opened")]


def test_a_command_needs_its_object():
    for action, needed in (("note", "an `alarm`"), ("correct", "`events`")):
        with pytest.raises(ValueError, match=f"needs {needed}"):
            Command(id="c", action=action)


def test_a_correction_that_does_not_fit_the_grid_changes_nothing():
    monitor = Monitor().hear(simulated("ieee9", 0.2, quiet=True))
    monitor.hear([Command(id="c", action="correct", events=[SwitchBranch(**trip(1, 9))])])
    assert (monitor.engine.refused, monitor.all(Applied)) == (1, [])


@pytest.mark.parametrize("folded", [True, False])
def test_a_capture_switches_a_shunt_once_whether_it_was_announced_late_or_is_part_of_the_point(tmp_path, folded):
    shunt = (SwitchShunt(t=2 if folded else 0.5, bus=5, mvar=30),)
    point = OperatingPoint(3 if folded else 0, grid("ieee9"), Topology(shunts=[(5, 30)] if folded else []))
    capture = Capture(tmp_path, CaptureSettings())
    for t in (1, 2, 3, 4):
        capture.add(Frame(t=t, buses=(), vm=(), va=()), t)
        if t == 2:
            capture.add(Change(t=shunt[0].t, id="announced", events=shunt), t)
    alarm = Alarm(t=4, id="a", cause="fault", priority="high", state="unacknowledged", type="IV", message="")
    capture.trigger(alarm, Memory(point, {} if folded else {"inferred": shunt}), 2 if folded else None)
    capture.close()
    run, *stream = read_recording(next(tmp_path.iterdir()))
    changes = [*run.history, *(message for message in stream if isinstance(message, Change))]
    assert run.topology.after(run.grid, [event for change in changes for event in change.events]).shunts == ((5, 30),)


def test_the_journal_knows_the_last_change_that_its_point_includes():
    journal = Journal()
    journal.begin("", grid("ieee9"), Memory(OperatingPoint(0, grid("ieee9"), Topology()), {}))
    for t in (2, 12):
        events = [SwitchShunt(t=t, bus=5, mvar=30)]
        journal.write_applied(Applied(t=t, id=str(t), events=events, origin="inferred", description=""), t)
    assert journal.last_folded() is None
    journal.write_point(OperatingPoint(10, grid("ieee9"), Topology(shunts=[(5, 30)])))
    assert journal.last_folded() == 2


def version(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_journal_of_format_1_lists_its_disturbance_and_is_migrated_only_when_a_monitor_takes_it(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "alarms/data/journal-1.sqlite", tmp_path))
    with read_log(path) as rows:
        assert list(rows) and version(path) == 1
    with Journal(path) as journal:
        assert [one.cause for one in journal.read_log().past(20).disturbances] == ["loss_of_sync"]
    assert version(path) > 1


def test_a_journal_of_format_2_still_opens(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "alarms/data/journal-2.sqlite", tmp_path))
    with read_log(path) as rows:
        assert {row["kind"] for row in rows} == {"alarm", "command", "event", "remedy", "capture"}
    with Journal(path) as journal:
        monitor = Monitor(journal=journal)
        point, changes = journal.recall().memory.point, journal.changes().values()
    topology = point.topology.after(point.grid, [event for events in changes for event in events])
    assert (topology.shunts, topology.opened) == (((5, 10),), ("7-8:1",))
    assert {"insecure", "loss_of_sync"} <= set(monitor.standing)
