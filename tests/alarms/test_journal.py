import csv
import io
import logging
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from launcher.commands.journal import journal as export
from monitor.storage.journal import Journal
from monitor.storage.journal_file import VERSION
from swingwatch.errors import InputError
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.feed import Change
from swingwatch.messages.measurements import Measured
from swingwatch.messages.verdicts import Applied
from tests.alarms.streams import Monitor, between, simulated

LATE = ("ieee9-late", 1.8, "run1")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite"


def rows(path, capsys):
    export(path)
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_a_restart_in_a_disturbance_loses_and_doubles_nothing(path, capsys):
    run, *messages = simulated(*LATE)
    with Journal(path) as journal:
        first = Monitor(journal=journal).hear([run, *between(messages, 0, 1.1)])
        acknowledgement = Command(id="c1", action="acknowledge", alarm=first.all(Alarm)[0].id)
        first.hear([acknowledgement])
    with Journal(path) as journal:
        second = Monitor(journal=journal)
        assert second.standing == {"fault": "acknowledged"}
        # The broker repeats the run and its changes, and here the command too.
        changes = [message for message in messages if isinstance(message, Change)]
        second.hear([run, *changes, acknowledgement, *between(messages, 1.3, 2)])
    assert (first.raised, sorted(second.raised)) == (["fault"], ["data_quality", "loss_of_sync"])
    assert [len(monitor.all(Applied, origin="announced")) for monitor in (first, second)] == [1, 1]
    assert (second.topology.faults, second.topology.opened) == ((), ("7-8:1",))
    published = [(alarm.id, str(alarm.sequence)) for alarm in first.all(Alarm) + second.all(Alarm)]
    assert [(row["id"], row["sequence"]) for row in rows(path, capsys) if row["kind"] == "alarm"] == published


def test_a_crash_between_writing_and_publishing_loses_neither_the_alarm_nor_its_event(path):
    run, *messages = simulated(*LATE)
    fault = next(message for message in messages if isinstance(message, Change))
    with Journal(path) as journal:
        monitor = Monitor(journal=journal).hear([run, *between(messages, 0, 1)])
        unpublished = next(message for message in monitor.engine.handle(fault) if isinstance(message, Alarm))
    with Journal(path) as journal:
        second = Monitor(journal=journal)
    assert second.all(Alarm) == [unpublished]
    assert [applied.id for applied in second.all(Applied)] == [fault.id]
    with Journal(path) as journal:
        assert Monitor(journal=journal).all(Alarm | Applied) == []


def test_what_was_written_outlives_a_kill(path):
    script = """
import os, signal, sys, pathlib
from monitor.alarms.stage import AlarmStage
from monitor.settings import AlarmSettings
from monitor.storage.journal import Journal
from monitor.signals import Condition
next(AlarmStage(Journal(pathlib.Path(sys.argv[1])), AlarmSettings()).take(Condition(2, "islanding", True), 2, "", "IV"))
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    with Journal(path) as journal:
        assert [alarm.id for alarm in journal.unconfirmed()] == ["islanding@2.000"]


def test_a_restarted_monitor_has_the_last_operating_point(path):
    with Journal(path) as journal:
        point = Monitor(journal=journal).hear(simulated("ieee9", 2, quiet=True)).engine.point
    with Journal(path) as journal:
        assert journal.recall().memory.point == point


def test_a_source_that_started_over_while_the_monitor_was_down_is_followed(path):
    run, *messages = simulated("ieee9-late", 1.8)
    for _ in range(2):
        with Journal(path) as journal:
            monitor = Monitor(run.grid, journal).hear(messages)
        assert [cause for cause in monitor.raised if cause != "data_quality"] == ["fault", "loss_of_sync"]


def test_given_another_grid_it_forgets_the_old_one_but_not_a_critical_alarm(path):
    with Journal(path) as journal:
        Monitor(journal=journal).hear(simulated(*LATE))
    with Journal(path) as journal:
        monitor = Monitor(load_grid("ieee14"), journal)
        assert (monitor.standing, journal.changes()) == ({"loss_of_sync": "returned"}, {})


@contextmanager
def full_disk():
    """No file of this process can grow, or be written past its first byte."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    logging.disable()
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        logging.disable(logging.NOTSET)


def test_the_alarms_and_acknowledgements_of_a_full_disk_are_written_when_it_has_room_again(path, capsys):
    run, *messages = simulated(*LATE)
    Monitor().hear(simulated(*LATE))  # Whatever must be compiled is cached while there is room.
    with Journal(path) as journal:
        first = Monitor(journal=journal).hear([run, *between(messages, 0, 0.9)])
        with full_disk():
            first.hear(between(messages, 0.9, 2)).call("maintain")
            first.hear([Command(id="c", action="acknowledge", alarm=first.all(Alarm, cause="loss_of_sync")[0].id)])
        assert first.raised[:3] == ["fault", "monitor_fault", "loss_of_sync"]
        assert "journal cannot be written" in first.engine.faults[0]
        assert (first.call("maintain").engine.faults, first.standing["monitor_fault"]) == ((), "returned")
        crashed = shutil.copytree(path.parent, path.parent / "as a crash would leave it") / path.name
    with Journal(crashed) as journal:
        second = Monitor(journal=journal)
        assert (second.standing, second.all(Alarm)) == (first.standing, [])
        assert second.standing["loss_of_sync"] == "acknowledged"
        assert second.hear(between(simulated("ieee9-late", 2, "run1"), 1.81, 2)).topology.opened == ("7-8:1",)
    published = [(alarm.id, str(alarm.sequence)) for alarm in first.all(Alarm)]
    assert [(row["id"], row["sequence"]) for row in rows(path, capsys) if row["kind"] == "alarm"] == published


def test_a_monitor_starts_on_a_full_disk_with_the_alarms_that_it_had(path):
    with Journal(path) as journal:
        standing = Monitor(journal=journal).hear(simulated(*LATE)).standing
    with full_disk():
        journal = Journal(path)
        monitor = Monitor(journal=journal).call("maintain")
    with journal:
        assert monitor.standing == standing | {"monitor_fault": "unacknowledged"}
    with Journal(path) as journal:
        assert Monitor(journal=journal).standing == monitor.standing


def test_a_backup_of_a_journal_in_use_is_whole_and_a_plain_copy_is_warned_of(path, capsys):
    backup, copy = path.with_name("backup.sqlite"), path.with_name("copy.sqlite")
    with Journal(path) as journal:
        monitor = Monitor(journal=journal).hear(simulated(*LATE))
        for _ in range(2):  # The second takes the place of the first.
            export(path, backup=backup)
        shutil.copy(path, copy)
        with pytest.raises(InputError, match="a backup would overwrite it"):
            export(backup, backup=path)
    for whole in (backup, path):
        export(whole)
        said = capsys.readouterr()
        assert (said.out.count('"alarm"'), said.err) == (len(monitor.all(Alarm)), "")
    for _ in range(2):
        export(copy)
        assert "may lack the latest records" in capsys.readouterr().err
    with Journal(backup) as journal:
        assert Monitor(journal=journal).standing == monitor.standing


def test_a_backup_overwrites_no_other_file(path):
    Journal(path).close()
    (notes := path.with_name("notes.txt")).write_text("mine" * 100)
    with pytest.raises(InputError, match=r"notes\.txt: is no journal"):
        export(path, backup=notes)
    assert notes.read_text() == "mine" * 100


def test_a_second_monitor_is_kept_out(path):
    with Journal(path), pytest.raises(InputError, match="another monitor"):
        Journal(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (f"PRAGMA user_version = {VERSION + 1}", f"of format {VERSION + 1}"),
        ("PRAGMA application_id = 5", "no swingwatch journal"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_and_left_alone(path, change, words):
    Journal(path).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute(change)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        Journal(path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_refused_and_left_alone(path):
    path.write_text("time,bus1_vm\n" * 100)
    for opener in (Journal, export):
        with pytest.raises(InputError, match=r"journal\.sqlite: is no journal"):
            opener(path)
    assert path.read_text() == "time,bus1_vm\n" * 100


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2", "@SUM(A1)", " \t=1", "\r\n=1", "＝1", '"=1'])
def test_the_export_of_a_running_monitor_holds_no_formula(path, capsys, text):
    with Journal(path) as journal:
        monitor = Monitor(load_grid("ieee9"), journal).call("silence", 60)
        monitor.hear([Command(id="c", action="note", alarm=monitor.all(Alarm)[0].id, operator=text, text=text)])
        raised, command, noted = rows(path, capsys)
    assert (raised["cause"], command["state"]) == ("data_quality", "note")
    assert all(cell.startswith("'") for cell in (command["operator"], command["text"], noted["notes"]))


@pytest.mark.parametrize("version", [1, VERSION])
def test_a_journal_of_each_format_still_opens(path, capsys, version):
    shutil.copy(Path(__file__).parent / "data" / f"journal-{version}.sqlite", path)
    assert [row["text"] for row in rows(path, capsys) if row["kind"] == "command"] == ["crew sent"]
    with Journal(path) as journal:
        monitor = Monitor(journal=journal).hear(between(simulated(*LATE), 1.5, 2))
    assert monitor.all(Alarm, cause="loss_of_sync", sequence=0) == []
    assert (monitor.standing["loss_of_sync"], monitor.standing["fault"]) == ("unacknowledged", "returned")
    assert monitor.topology.opened == ("7-8:1",)
    assert [alarm.message for alarm in monitor.all(Alarm, cause="data_quality")] == [
        "The monitor was restarted, and has missed frames"
    ]


def test_the_journal_waits_for_the_disk_at_rest_and_not_in_a_disturbance(path):
    def alarms_without_the_write_ahead_log():
        with closing(sqlite3.connect(shutil.copy(path, path.with_name("copy")))) as db:
            return db.execute("SELECT count(*) FROM log WHERE kind = 'alarm'").fetchone()[0]

    with Journal(path) as journal:
        monitor = Monitor(journal=journal).hear(simulated(*LATE)).call("maintain")
        assert monitor.all(Alarm) and alarms_without_the_write_ahead_log() == 0
        monitor.hear(simulated("ieee9-late", 0.5, "run2")).call("maintain")
        assert alarms_without_the_write_ahead_log() == len(monitor.all(Alarm))


def test_a_journal_with_any_page_lost_is_refused_at_the_start_and_left_alone(path):
    clean = (Path(__file__).parent / "data" / "journal-1.sqlite").read_bytes()
    for at in range(4096, len(clean), 4096):
        path.write_bytes(broken := clean[:at] + bytes(4096) + clean[at + 4096 :])
        with pytest.raises(InputError, match=r"the journal is damaged .* move it aside"):
            Journal(path)
        assert path.read_bytes() == broken


def test_a_restart_far_off_nominal_frequency_reads_it_at_once_and_keeps_the_acknowledged_alarm(path):
    run, *frames = simulated("ieee9", 30, "run1", quiet=True, rate=10)
    # At 61.26 Hz every angle turns 1.26 times a second against the nominal reference.
    fast = [f.model_copy(update={"va": tuple((a + 453.6 * f.t + 180) % 360 - 180 for a in f.va)}) for f in frames]
    with Journal(path) as journal:
        first = Monitor(journal=journal).hear([run, *between(fast, 0, 5)])
        [alarm] = first.all(Alarm, cause="frequency", sequence=0)
        first.hear([Command(id="c", action="acknowledge", alarm=alarm.id)])
    with Journal(path) as journal:
        second = Monitor(journal=journal).hear([run, *between(fast, 7, 30)])
    assert {(record.id, record.state) for record in second.all(Alarm, cause="frequency")} <= {
        (alarm.id, "acknowledged")
    }
    assert second.standing["frequency"] == "acknowledged"
    measured = second.all(Measured)
    assert measured[0].t < 7.5
    assert [each.frequency_hz for each in measured] == pytest.approx([61.26] * len(measured), abs=0.01)
