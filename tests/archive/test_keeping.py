"""What the archive keeps, through kills, full disks, bad clocks and a tight budget."""

import re
import shutil
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.storage.archive.export import export
from monitor.storage.archive.files import ArchiveFiles
from monitor.storage.archive.history import PastMargins, search
from monitor.storage.archive.reader import ArchiveReader
from monitor.storage.archive.settings import ArchiveSettings
from monitor.storage.archive.trends import contents, trend
from monitor.storage.archive.writer import Archive
from swingwatch import InputError
from swingwatch.formats.phasors.frame_table import to_frames, to_table
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Current, Frame, Run
from swingwatch.messages.review import Detection, Disturbance
from swingwatch.messages.screening import Screening
from swingwatch.period import Period
from tests.archive.feeds import MW, NIGHT, archived, frame, frames, points
from tests.live import ROOT, wait_until


def held(folder, period=Period()):  # noqa: B008
    archive = ArchiveReader(folder)
    dates = archive.in_dates(period)
    return [each for each in archive.messages(dates, archive.select(dates)) if isinstance(each, Frame)]


def dip(t, place="Alder", run=""):
    return Detection(id=f"{run}/{t}", date=t, t=t, run=run, what="voltage_dip", place=place, message=f"Dip at {place}")


READING = st.none() | st.integers(-1440, 1440).map(lambda eighths: eighths / 8)


@given(st.data())
def test_any_frame_comes_back_as_it_went_in(data):
    def readings(count):
        return data.draw(st.lists(READING, min_size=count, max_size=count))

    sent = []
    for k in range(data.draw(st.integers(1, 6))):
        buses = sorted(data.draw(st.sets(st.integers(0, 2**31), min_size=1, max_size=4)))
        branches = sorted(data.draw(st.sets(st.sampled_from(["1-2:1", "3-1:A,", "7-8:é"]))))
        machines = [Current(machine="2:1", magnitude=m, angle=a) for m, a in zip(readings(k % 2), [-3], strict=False)]
        sent.append(
            Frame(
                t=NIGHT + k / 4,
                pmu=data.draw(st.text("ab é", max_size=3)),
                **{"buses": buses, "vm": readings(len(buses)), "va": readings(len(buses)), "currents": machines},
                **{"branches": branches, "im": readings(len(branches)), "ia": readings(len(branches))},
                flags=data.draw(st.sampled_from([(), ("invalid",), ("unsynchronised", "error")])),
                modified=data.draw(st.booleans()),
                service_class=data.draw(st.sampled_from([None, "P", "M"])),
                window=data.draw(st.sampled_from([None, 0.034])),
                nominal_hz=data.draw(st.sampled_from([None, 50])),
            )
        )
    assert set(Frame.model_fields) - sent[0].model_fields_set == {"v", "kind", "run"}, "a new field needs a column"
    assert list(to_frames(to_table((each, each.t, False) for each in sent), "")) == sent


WRITER = """
import sys, time
from pathlib import Path
from tests.archive.feeds import *
with Archive(Path(sys.argv[1]), ArchiveSettings(budget_mb=100)) as archive:
    for second in range(10**6):
        for each in frames(NIGHT + 7 * second, 7, rate=10):
            archive.add(each)
        archive.sync()
        print(second, repr(archive.fault), flush=True)
        if len(sys.argv) > 2 and not sys.stdin.readline():
            break
"""


def writer(folder, *stepwise):
    command = [sys.executable, "-c", WRITER, folder, *stepwise]
    return subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def test_a_kill_in_mid_write_leaves_an_archive_that_pandas_opens_and_the_next_start_completes(tmp_path):
    with writer(tmp_path) as process:
        for _ in range(40):
            written = 70 * (int(process.stdout.readline().split()[0]) + 1)
        process.kill()
    table = pd.read_parquet(tmp_path / "frames")
    alder = table[table.channel == "bus1"].drop_duplicates("time")
    assert len(alder) >= written and alder.time.min() == pd.Timestamp("2027-01-15 03:12Z")
    assert alder.magnitude.to_numpy() == pytest.approx(1.02)
    assert len(held(tmp_path)) == len(alder)

    archived(tmp_path, [], grid=None)
    assert len(pd.read_parquet(tmp_path / "frames")) == 3 * len(alder) and not list(tmp_path.glob("frames/*/*/*"))
    assert set(pd.read_parquet(tmp_path / "seconds").quantity) == {
        "voltage",
        "frequency",
        "angle",
        "active",
        "reactive",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="needs another process's limit on file sizes")
def test_a_full_disk_is_a_fault_that_leaves_the_archive_readable_and_loses_nothing_if_it_is_brief(tmp_path):
    with writer(tmp_path, "stepwise") as process:

        def step():
            print(file=process.stdin, flush=True)
            return process.stdout.readline()

        assert process.stdout.readline() == "0 ''\n"
        limited = psutil.Process(process.pid)
        usual = limited.rlimit(psutil.RLIMIT_FSIZE)
        limited.rlimit(psutil.RLIMIT_FSIZE, (500, usual[1]))
        assert all("cannot be written" in step() for _ in range(12))
        assert len(pd.read_parquet(tmp_path / "frames")) == 3 * len(held(tmp_path)) == 3 * 70
        limited.rlimit(psutil.RLIMIT_FSIZE, usual)
        # The upkeep's own thread clears its fault a little later.
        steps = int(wait_until(lambda: re.match(r"(\d+) ''$", step()), what="the fault to end")[1]) + 1
        process.stdin.close()
    assert [each.t for each in held(tmp_path)] == pytest.approx(NIGHT + np.arange(steps * 70) / 10, abs=1e-5, rel=0)


def test_adding_never_waits_for_a_disk_that_hangs_and_what_waits_is_bounded(tmp_path, monkeypatch):
    hanging, released = threading.Event(), threading.Event()
    monkeypatch.setattr(ArchiveFiles, "write_piece", lambda *_: (hanging.set(), released.wait(60)))
    monkeypatch.setattr("monitor.storage.archive.writer.MAX_WAITING", 2000)
    with Archive(tmp_path, ArchiveSettings()) as archive:
        for each in frames(NIGHT, 1):
            archive.add(each)
        assert hanging.wait(60) and not archive.fault
        for each in frames(NIGHT + 1, 10):
            archive.add(each)
        assert "losing frames" in archive.fault
        released.set()


def test_the_oldest_go_first_and_a_disturbance_last_and_the_folder_stays_within_its_budget(tmp_path):
    noise = np.random.default_rng(1)
    minutes = [frames(NIGHT + 60 * k, 60, noise=noise) for k in range(30)]
    minutes[2].append(dip(NIGHT + 150))
    archived(tmp_path, *minutes, budget_mb=1)
    assert 0.6e6 < sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) <= 1e6
    kept = {round(30 * (each.t - NIGHT)) for each in held(tmp_path)}
    assert kept >= {*range(30 * 130, 30 * 210), *range(30 * 60 * 25, 30 * 60 * 30)}
    assert kept.isdisjoint({*range(30 * 60), *range(30 * 300, 30 * 480)})


def test_wild_stamps_resent_frames_and_a_restarted_run_each_stay_where_they_can_be_found(tmp_path):
    first, again = frames(0, 20, run="a"), frames(0, 8, volts=0.9, run="b")
    wild = frame(4e8, run="a")
    archived(tmp_path, [*first[:300], wild, *first[300:]], [Run(t=0, run="b"), *again], run="a")
    assert {each.vm[0] for each in held(tmp_path, Period(2, 4))} == {0.9}
    assert [(each.t, each.vm[0]) for each in held(tmp_path, Period(15, 15.04))] == [(15, 1.02), (15.033333, 1.02)]
    extent = ArchiveReader(tmp_path).extent()
    assert extent.end - extent.start < 60 and len(held(tmp_path)) == len(first) + len(again) + 1

    dated = frames(NIGHT, 30)
    archived(tmp_path / "dated", dated[:600], dated[300:])
    assert [each.t for each in held(tmp_path / "dated")] == pytest.approx([each.t for each in dated], abs=1e-5, rel=0)


@pytest.mark.parametrize("seconds", [4, 200, 3000, 7 * 86_400])
def test_a_trend_shows_the_true_quantities_and_one_low_frame_however_long_the_period(hours, seconds):
    middle = NIGHT + 100
    found = trend(
        ArchiveReader(hours), Period(middle - seconds / 2, middle + seconds / 2), ["bus1", "bus2", "branch1-2:1"]
    )
    dates, low, _, high = points(found, "bus1", "voltage")
    assert (np.nanmin(low), np.nanmax(high)) == pytest.approx((0.6 * 345, 1.02 * 345))
    assert dates[np.nanargmin(low)] == pytest.approx(middle, abs=max(found.step, 0.001))
    assert (found.step == 0) == (seconds <= 200) and len(dates) <= 3000
    for channel, quantity, value in (
        ("bus2", "frequency", 60.05),
        ("bus2", "angle", -12),
        ("branch1-2:1", "active", MW),
    ):
        assert np.nanmax(points(found, channel, quantity)[3]) == pytest.approx(value, abs=1e-3)
    assert [(mark.date, mark.priority) for mark in found.marks[:2]] == [(middle, None), (middle + 1, "high")]
    assert found.reference == "Alder"


@pytest.fixture(scope="module")
def hours(tmp_path_factory):
    """Three minutes with one low frame, and a minute in each of the next two hours."""
    stream = frames(NIGHT, 180, rate=10)
    stream[1000] = frame(NIGHT + 100, volts=0.6)
    stream[1100] = frame(NIGHT + 110, volts=5, flags=("invalid",))
    facts = {"t": NIGHT + 101, "id": "a", "cause": "voltage", "priority": "high", "message": "Low at Birch"}
    alarm = Alarm(raised_t=NIGHT + 101, state="unacknowledged", type="unknown", **facts)
    group = Disturbance(date=NIGHT + 101, until=NIGHT + 101, alarms=("a",), **facts)
    later = (frames(NIGHT + 3600 * k, 60, rate=10) for k in (1, 2))
    return archived(
        tmp_path_factory.mktemp("hours"),
        [*stream, dip(NIGHT + 100), alarm, group],
        *later,
        [dip(NIGHT + 7210, "Birch")],
    )


def test_an_hour_whose_frames_have_gone_is_still_drawn_by_the_minute(hours, tmp_path):
    archive = ArchiveReader(Path(shutil.copytree(hours, tmp_path / "copy")))
    for segment in archive.index.overlapping(NIGHT, NIGHT + 180):
        archive.files.remove(segment)
        archive.index.remove_segment(segment)
    found = trend(archive, Period(NIGHT + 1, NIGHT + 179), ["bus1"])
    assert found.step == 60 and points(found, "bus1", "voltage")[1] / 345 == pytest.approx([1.02, 0.6, 1.02])


def test_a_damaged_file_is_named_and_the_rest_of_the_archive_still_reads(hours, tmp_path):
    folder = Path(shutil.copytree(hours, tmp_path / "copy"))
    first = min(folder.glob("frames/*/*.parquet"))
    first.write_bytes(first.read_bytes()[:-50])
    with pytest.raises(InputError, match=f"{first.name}: is damaged"):
        export(folder, Period(NIGHT, NIGHT + 5), tmp_path / "cut.csv")
    assert len(held(folder, Period(NIGHT + 60, NIGHT + 61))) == 11


def everything(folder):
    archive, week = ArchiveReader(folder), Period(NIGHT - 86_400, NIGHT + 86_400)
    run = next(archive.messages(week, archive.select(week)))
    return (
        run,
        held(folder, Period(NIGHT + 59, NIGHT + 61)),
        trend(archive, week, ["bus1"]),
        search(archive.index, week),
    )


DAMAGE = {
    "removed": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "overwritten": lambda path: path.write_bytes(b"x" * 9000),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:10_000]),
    "zeroed after its first page": lambda path: path.write_bytes(path.read_bytes()[:4096].ljust(99 * 4096, b"\0")),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_lost_or_damaged_index_is_rebuilt_with_the_grid_and_every_event(hours, tmp_path, damage):
    folder = Path(shutil.copytree(hours, tmp_path / "copy"))
    DAMAGE[damage](folder / "index.sqlite")
    assert everything(folder) == everything(hours)


def test_a_monitor_whose_index_is_lost_while_it_writes_goes_on_and_keeps_the_older_frames(tmp_path):
    archived(tmp_path, [*frames(NIGHT, 1), dip(NIGHT)])
    with Archive(tmp_path, ArchiveSettings()) as archive:
        for start, damage in ((NIGHT + 60, "removed"), (NIGHT + 120, "overwritten")):
            (tmp_path / "index.sqlite").touch()
            DAMAGE[damage](tmp_path / "index.sqlite")
            for each in frames(start, 1):
                archive.add(each)
            archive.sync()
    assert (archive.fault, len(held(tmp_path))) == ("", 90)
    assert search(ArchiveReader(tmp_path).index, Period()).detections[0].place == "Alder"


def test_with_the_index_and_its_copy_both_lost_the_frames_still_come_back_on_their_own_clock(tmp_path, caplog):
    archived(tmp_path, frames(0, 3), frames(3, 67, rate=5))
    (tmp_path / "index.sqlite").unlink()
    shutil.rmtree(tmp_path / "index-copy")
    assert [each.t for each in held(tmp_path, Period(68, 68.5))] == [68, 68.2, 68.4]
    assert len(held(tmp_path)) == 90 + 335 and "not their grid and events" in caplog.text


def test_disturbances_are_found_by_date_place_and_kind(hours):
    def found(period=Period(), **terms):  # noqa: B008
        listed = search(ArchiveReader(hours).index, period, **terms)
        return [round(each.date - NIGHT) for each in (*listed.disturbances, *listed.detections)]

    assert found() == [101, 7210, 100]
    assert found(Period(NIGHT + 3600)) == [7210]
    assert found(place="bIRch") == [101, 7210]
    assert (found(occurrence="voltage"), found(occurrence="voltage_dip", place="alder")) == ([101], [100])
    assert found(place="%' OR 1 --") == []


def test_the_margin_s_trend_is_there_after_a_restart(tmp_path):
    margins = [(NIGHT + k, 0.1 - k / 100) for k in range(3)]
    screenings = [Screening(t=t, clearing=0.1, tried=1, contingencies=(), trend=[(t, m)]) for t, m in margins]
    archived(tmp_path, [*frames(NIGHT, 3), *screenings])
    later = screenings[0].model_copy(update={"t": NIGHT + 60, "run": "later", "trend": ((NIGHT + 60, 0.2),)})
    assert PastMargins(tmp_path).extended(later).trend == (*margins, (NIGHT + 60, 0.2))
    assert PastMargins(tmp_path).extended(later.model_copy(update={"t": 5, "trend": ()})).trend == ()
    assert points(trend(ArchiveReader(tmp_path), Period(), []), "", "margin")[2] == pytest.approx([100, 90, 80])


def test_a_second_writer_and_a_later_format_are_faults_and_touch_nothing(tmp_path):
    with Archive(tmp_path, ArchiveSettings()), Archive(tmp_path, ArchiveSettings()) as second:
        assert "another monitor" in second.fault
    with sqlite3.connect(tmp_path / "index.sqlite") as db:
        db.execute("PRAGMA user_version = 99")
    with Archive(tmp_path, ArchiveSettings()) as archive:
        archive.add(frame(NIGHT))
        wait_until(lambda: "format 99" in archive.fault)
    assert not (tmp_path / "frames").exists()
    with pytest.raises(InputError, match="format 99"):
        ArchiveReader(tmp_path)


def test_an_archive_and_an_export_of_format_1_still_open(tmp_path):
    data = Path(__file__).parent / "data"
    archive = ArchiveReader(data / "archive-1")
    assert [each.name for each in contents(archive).channels] == ["Alder", "Birch", "branch Alder – Birch"]
    week = trend(archive, Period(NIGHT - 86_400, NIGHT + 86_400), ["branch1-2:1"])
    assert np.nanmean(points(week, "branch1-2:1", "active")[2]) == pytest.approx(MW, abs=1e-3)
    assert search(archive.index, Period()).detections[0].place == "Alder"
    export(data / "archive-1", Period(NIGHT, NIGHT + 2), tmp_path / "now.jsonl")
    run, *kept = read_recording(data / "export-1.parquet")
    assert (run.grid.name, len(kept), kept[30].va) == ("north", 60, (18, 6))
    assert list(read_recording(tmp_path / "now.jsonl"))[1:] == kept
