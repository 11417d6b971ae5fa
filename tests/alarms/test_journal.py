import csv
import io
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from launcher.commands.journal import journal as export
from monitor.storage.journal import Journal
from monitor.storage.journal_file import VERSION
from swingwatch.errors import InputError
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.feed import Change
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
from monitor.alarms.book import AlarmBook
from monitor.storage.journal import Journal
from monitor.signals import Condition
next(AlarmBook(Journal(pathlib.Path(sys.argv[1])), 60).apply(Condition(2, "islanding", True), 2, "", "IV"))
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


def test_a_journal_that_cannot_be_written_stops_no_alarm_and_says_so(path):
    run, *messages = simulated(*LATE)
    with Journal(path) as journal, closing(sqlite3.connect(path)) as intruder:
        monitor = Monitor(journal=journal).hear([run, *between(messages, 0, 0.9)])
        intruder.execute("BEGIN EXCLUSIVE")
        monitor.hear(between(messages, 0.9, 2))
    assert monitor.raised == ["fault", "data_quality", "loss_of_sync"]
    assert "journal cannot be written" in monitor.all(Alarm, cause="data_quality")[0].message


def test_its_alarm_stands_for_as_long_as_it_cannot_be_written(path, monkeypatch):
    monkeypatch.setattr("monitor.storage.journal.RETRY_AFTER", 3)
    run, *messages = simulated("ieee9", 14, "run1", quiet=True, rate=10)
    with Journal(path) as journal, closing(sqlite3.connect(path)) as intruder:
        monitor = Monitor(journal=journal).hear([run])
        intruder.execute("BEGIN EXCLUSIVE")
        monitor.hear(between(messages, 0, 8))
        assert [alarm.state for alarm in monitor.all(Alarm)] == ["unacknowledged"]
        intruder.rollback()
        monitor.hear(between(messages, 8, 14))
    assert [alarm.state for alarm in monitor.all(Alarm)] == ["unacknowledged", "returned"]


def test_a_second_monitor_is_kept_out(path):
    with Journal(path), pytest.raises(InputError, match="another monitor"):
        Journal(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [(f"PRAGMA user_version = {VERSION + 1}", "of format 3"), ("PRAGMA application_id = 5", "no swingwatch journal")],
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


def test_a_journal_of_format_1_still_opens(path, capsys):
    shutil.copy(Path(__file__).parent / "data" / "journal-1.sqlite", path)
    assert [row["text"] for row in rows(path, capsys) if row["kind"] == "command"] == ["crew sent"]
    with Journal(path) as journal:
        monitor = Monitor(journal=journal).hear(between(simulated(*LATE), 1.5, 2))
    assert monitor.all(Alarm, cause="loss_of_sync", sequence=0) == []
    assert (monitor.standing["loss_of_sync"], monitor.standing["fault"]) == ("unacknowledged", "returned")
    assert monitor.topology.opened == ("7-8:1",)
    assert [alarm.message for alarm in monitor.all(Alarm, cause="data_quality")] == [
        "The monitor was restarted, and has missed frames"
    ]


def test_the_journal_waits_for_the_disk_at_rest_and_not_in_a_disturbance(path, monkeypatch):
    def alarms_without_the_write_ahead_log():
        with closing(sqlite3.connect(shutil.copy(path, path.with_name("copy")))) as db:
            return db.execute("SELECT count(*) FROM log WHERE kind = 'alarm'").fetchone()[0]

    monkeypatch.setattr("monitor.storage.journal.SYNC_AFTER_ROWS", 1)
    with Journal(path) as journal:
        monitor = Monitor(journal=journal).hear(simulated(*LATE))
        assert monitor.all(Alarm) and alarms_without_the_write_ahead_log() == 0
        monitor.hear(simulated("ieee9-late", 0.5, "run2"))
        assert alarms_without_the_write_ahead_log() == len(monitor.all(Alarm))


def test_a_journal_with_any_page_lost_is_refused_at_the_start_and_left_alone(path):
    clean = (Path(__file__).parent / "data" / "journal-1.sqlite").read_bytes()
    for at in range(4096, len(clean), 4096):
        path.write_bytes(broken := clean[:at] + bytes(4096) + clean[at + 4096 :])
        with pytest.raises(InputError, match=r"the journal is damaged .* move it aside"):
            Journal(path)
        assert path.read_bytes() == broken
