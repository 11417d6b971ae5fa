import csv
import json
import os
import subprocess
import sys

import pytest

from launcher.commands.replay import replay
from swingwatch.errors import InputError
from swingwatch.feeds.cues import spans
from swingwatch.feeds.excerpt import excerpt
from swingwatch.feeds.source import open_source
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.messages.feed import Frame
from swingwatch.period import Period
from tests.alarms.streams import simulated

LATE = ("ieee9-late", 1.6)


@pytest.fixture
def recording(tmp_path):
    write_recording(tmp_path / "late.jsonl.gz", simulated(*LATE))
    return tmp_path / "late.jsonl.gz"


@pytest.fixture
def table(tmp_path):
    def write(stamp=lambda t: t, repeats=1):
        lines = ["time,bus1_vm,bus1_va,bus2_vm,bus2_va,bus3_vm,bus3_va"]
        for frame in [message for message in simulated(*LATE) if isinstance(message, Frame)] * repeats:
            if (t := stamp(frame.t)) is not None:
                lines.append(f"{t:.6f}," + ",".join(f"{m},{a}" for m, a in zip(frame.vm, frame.va, strict=True)))
        (tmp_path / "pmu.csv").write_text("\n".join(lines))
        return tmp_path / "pmu.csv"

    return write


@pytest.fixture
def raised(capsys):
    def run(path, **options):
        replay(path, as_json=True, **options)
        said = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        return [(r["cause"], r["t"]) for r in said if r["kind"] == "alarm" and r["state"] == "unacknowledged"]

    return run


def test_a_recording_needs_nothing_else_and_the_csv_has_a_row_a_frame(recording, raised, tmp_path):
    assert raised(recording, csv=tmp_path / "angles.csv") == [("fault", 1), ("loss_of_sync", 1.25)]
    header, *rows = csv.reader((tmp_path / "angles.csv").read_text().splitlines())
    assert header == ["time", "1:1", "2:1", "3:1"]
    assert [float(row[0]) for row in rows] == pytest.approx([k / 60 for k in range(97)], abs=1e-6)
    # Anderson and Fouad give 2.27°, 19.73° and 13.17° at rest.
    assert [float(cell) for cell in rows[50][1:]] == pytest.approx([2.27, 19.73, 13.17], abs=0.2)


def test_the_same_recording_gives_the_same_bytes_in_another_process(recording, capsys):
    replay(recording, everything=True)
    command = [sys.executable, "-m", "launcher", "replay", recording, "--all"]
    other = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert other.stdout == capsys.readouterr().out.encode()
    assert other.stdout.count(b'"kind":"forecast"') > 1


def test_for_a_person_it_tells_the_story(recording, capsys):
    replay(recording)
    lines = capsys.readouterr().out.splitlines()
    assert any(line.split()[:4] == ["1.250", "s", "ALARM", "loss_of_sync,"] for line in lines)
    assert lines[-1].endswith("Frames followed: 97. Alarms: 2, of which critical: 1.")


def test_in_a_table_stamped_from_1970_the_scenario_counts_from_the_first_frame(table, raised):
    found = raised(table(lambda t: 1.7e9 + t), scenario="ieee9-late")
    assert [(cause, round(t - 1.7e9, 4)) for cause, t in found] == [("fault", 1), ("loss_of_sync", 1.25)]


@pytest.mark.parametrize("wild", [0, 0.5])
def test_one_wild_stamp_gives_away_no_event(table, wild):
    messages = list(open_source(table(lambda t: 5000 if t == wild else t), "ieee9-late").messages())
    assert [messages[k + 1].t for k, message in enumerate(messages) if message.kind == "event"] == [1, 1.25]


def test_a_table_that_starts_over_has_its_events_again(table, raised):
    assert [cause for cause, _ in raised(table(repeats=2), scenario="ieee9-late")].count("loss_of_sync") == 2


def test_events_before_the_first_row_are_the_runs_history(table):
    run, *rest = open_source(table(lambda t: t if t > 1.1 else None), "ieee9-late").messages()
    assert ([change.t for change in run.history], [m.t for m in rest if m.kind == "event"]) == ([1], [1.25])


def test_a_scenario_replaces_a_recordings_events_and_a_case_only_its_grid(recording):
    for options, grid, times in (
        ({"scenario": "ieee9"}, "ieee9", [1, 1.083]),
        ({"case": "ieee14"}, "ieee14", [1, 1.25]),
    ):
        run, *rest = open_source(recording, **options).messages()
        assert (run.grid.name, [message.t for message in rest if message.kind == "event"]) == (grid, times)


def test_a_period_is_cut_from_each_run_that_reaches_it_and_carries_the_changes_before_it(tmp_path):
    write_recording(tmp_path / "tour.jsonl", [*simulated("ieee14", 0.5, "a"), *simulated(*LATE, "b")])
    source = open_source(tmp_path / "tour.jsonl")
    assert spans(source) == [(0, 0.5), (0, 1.6)]
    for t, before, first in ((1.1, [1], "frame"), (1.25, [1], "event"), (1.6, [1, 1.25], "frame")):
        run, following, *_ = excerpt(source, Period(t)).messages()
        assert (run.t, run.grid.name, [change.t for change in run.history]) == (t, "ieee9", before)
        assert (following.kind, following.t) == (first, t)
    early = excerpt(source, Period(0.2, 0.4)).messages()
    assert [(each.t, each.grid.name) for each in early if each.kind == "run"] == [(0.2, "ieee14"), (0.2, "ieee9")]


def test_bad_input_says_what_to_do_and_harms_no_file(recording):
    before = recording.read_bytes()
    for path, options, words in (
        (recording.with_name("absent"), {}, "absent: No such file"),
        (recording, {"csv": recording}, "would overwrite it"),
        (recording, {"broker": "127.0.0.1:1", "as_json": True}, "no monitor runs here"),
        (recording, {"speed": 0}, "--speed"),
    ):
        with pytest.raises(InputError, match=words):
            replay(path, **options)
    assert recording.read_bytes() == before
