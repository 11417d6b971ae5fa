"""`swingwatch export`, and `--from` and `--to`."""

import json
import random
import subprocess
import sys
from pathlib import Path

import comtrade
import pandas as pd
import pytest

from swingwatch import InputError
from swingwatch.feeds.source import open_source
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.verdicts import Applied
from swingwatch.state import state_folder
from tests.archive.feeds import NIGHT, STATIONS, archived, frame, frames
from tests.monitor.drill import fault, feed, grid, scenario
from tests.study.conftest import cli  # noqa: F401

ENDINGS = ["csv", "cfg", "cff", "parquet", "jsonl.gz"]


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    """A fault at 1 s that is cleared too late, on a clock that counts from 0."""
    stream = list(feed(scenario(grid("ieee9"), fault(7, 0.25, 8), 2)))
    applied = [
        Applied(t=m.t, id=m.id, events=m.events, origin="announced", description="")
        for m in stream
        if m.kind == "event"
    ]
    return archived(tmp_path_factory.mktemp("late"), stream + applied, grid=grid("ieee9")), stream


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_format_holds_the_period_s_frames_and_replays_to_the_alarm(cli, late, tmp_path, ending):  # noqa: F811
    (folder, stream), out = late, tmp_path / f"cut.{ending}"
    assert cli("export", "--archive", folder, "--from", "0.2", "--to", "1.9", "--out", out)[0] == 0
    case = {} if ending in ("parquet", "jsonl.gz") else {"case": "ieee9"}
    read = [each for each in open_source(out, **case).messages() if isinstance(each, Frame)]
    sent = [each for each in stream if isinstance(each, Frame) and 0.2 - 1e-6 <= each.t <= 1.9 + 1e-6]
    assert len(read) == len(sent)
    for one, other in zip(read, sent, strict=True):
        assert (one.t, *one.vm, *one.va) == pytest.approx((other.t, *other.vm, *other.va), abs=2e-5)
    status, text, _ = cli("replay", out, "--json", *(["--case", "ieee9"] if case else []))
    assert status == 0 and "loss_of_sync" in {json.loads(line).get("cause") for line in text.splitlines()}


def test_a_period_that_starts_after_events_carries_them_as_history(cli, late, tmp_path):  # noqa: F811
    folder, stream = late
    cli("export", "--archive", folder, "--from", "1.1", "--out", tmp_path / "cut.parquet")
    write_recording(tmp_path / "whole.jsonl", [Run(t=0, grid=grid("ieee9")), *stream])
    run, *rest = open_source(tmp_path / "cut.parquet").messages()
    assert [change.t for change in run.history] == [1] and [m.t for m in rest if m.kind == "event"] == [1.25]

    def events(*arguments):
        lines = map(json.loads, cli("replay", *arguments, "--json", "--all")[1].splitlines())
        return [(line["kind"], round(line["t"], 4)) for line in lines if line["kind"] in ("applied", "observed")]

    cut = events(tmp_path / "whole.jsonl", "--from", "1.1", "--to", "1.6")
    assert cut == events(tmp_path / "cut.parquet", "--to", "1.6") and ("applied", 1.25) in cut
    assert max(t for kind, t in cut if kind == "observed") == 1.6


@pytest.fixture
def north(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    stream = frames(NIGHT - 5, 15)
    stream[180] = frame(NIGHT + 1, flags=("invalid",))
    return archived(state_folder("north") / "archive", stream)


def test_other_programs_read_the_exports_of_a_dated_stream(cli, north, tmp_path):  # noqa: F811
    for ending in ENDINGS[:4]:
        period = ("--from", "2027-01-14T22:11:59-05:00", "--to", "2027-01-15 03:12:02 UTC")
        assert cli("export", "--name", "north", *period, "--out", tmp_path / f"cut.{ending}")[0] == 0
        assert len([m for m in open_source(tmp_path / f"cut.{ending}").messages() if m.kind == "frame"]) == 91
    table = pd.read_csv(tmp_path / "cut.csv")
    assert list(table) == ["time", "bus1_vm", "bus1_va", "bus2_vm", "bus2_va", "branch1-2:1_im", "branch1-2:1_ia"]
    assert table.iloc[30].tolist() == [NIGHT, 1.02, 0, 0.98, -12, 2, -30] and table.iloc[60, 1:].isna().all()
    record = comtrade.load(str(tmp_path / "cut.cfg"))
    assert (str(record.start_timestamp), record.time[30], record.analog[3][30]) == ("2027-01-15 03:11:59", 1, -12)
    assert len(pd.read_parquet(tmp_path / "cut.parquet")) == 3 * 91


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "2027-01-16", "--to", "2027-01-17"], "it holds 2027-01-15 03:11:55 UTC to 2027-01-15 03:12:09 UTC"),
        (["--from", "last night"], "--from: 'last night' is not a time"),
        (["--from", "nan"], "is not a time"),
        (["--from", "5", "--to", "2"], "must be later than"),
        (["--from", "5", "--to", "2027-01-16"], "must both be dates"),
        (["--name", "south"], "the grids archived here are: north"),
        (["--archive", "."], "holds no archive"),
        (["--out", "cut.xlsx"], "must be one of .csv"),
    ],
)
def test_a_bad_request_says_what_is_wrong_and_leaves_an_older_file_alone(cli, north, tmp_path, arguments, words):  # noqa: F811
    (tmp_path / "cut.csv").write_text("mine")
    status, _, error = cli("export", "--out", tmp_path / "cut.csv", *arguments)
    assert (status, (tmp_path / "cut.csv").read_text()) == (2, "mine") and words in error


def test_in_a_dated_file_a_period_is_dates_or_seconds_from_its_first_frame(cli, tmp_path):  # noqa: F811
    write_recording(path := tmp_path / "dated.jsonl", [Run(t=NIGHT, grid=STATIONS), *frames(NIGHT, 6)])
    for period in (("2", "4"), ("2027-01-15 03:12:02", "2027-01-15 03:12:04")):
        text = cli("report", path, "--from", period[0], "--to", period[1], "--out", tmp_path / "a.html", "--json")[1]
        times = json.loads(text)["charts"][0]["curves"][0]["times"]
        assert (times[0], times[-1]) == (NIGHT + 2, NIGHT + 4)
    status, _, error = cli("replay", path, "--from", "60")
    assert status == 2 and "it runs from 2027-01-15 03:12:00.000 UTC" in error


def test_a_damaged_or_foreign_parquet_file_is_refused(cli, north, tmp_path):  # noqa: F811
    cli("export", "--out", tmp_path / "cut.parquet")
    (tmp_path / "short.parquet").write_bytes((tmp_path / "cut.parquet").read_bytes()[:-200])
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "other.parquet")
    for name, words in (("short", "cut short"), ("other", "was not written by")):
        status, _, error = cli("replay", tmp_path / f"{name}.parquet")
        assert status == 2 and words in error and f"{name}.parquet" in error


def test_a_parquet_file_with_any_byte_changed_is_read_or_refused_in_words(tmp_path):
    whole, draw = (Path(__file__).parent / "data" / "export-1.parquet").read_bytes(), random.Random(1)
    refused = 0
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[draw.randrange(4, len(whole))] = draw.randrange(256)
        (tmp_path / "cut.parquet").write_bytes(damaged)
        try:
            list(open_source(tmp_path / "cut.parquet").messages())
        except InputError as error:
            refused += 1
            assert "cut.parquet" in str(error)
    assert refused


def test_commands_that_need_no_archive_do_not_import_pyarrow():
    script = (
        "import sys, launcher.cli, launcher.replaying, monitor.replay, monitor.service.settings, dashboard.service\n"
    )
    script += "launcher.cli.build(); sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
