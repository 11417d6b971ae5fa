"""PMUs alone: no grid, and no channel map."""

import asyncio
import csv
import json

import numpy as np
import pytest

from launcher.commands.replay import replay
from simulator.c37118_server import serve_c37118
from simulator.settings import SimulatorSettings
from swingwatch.errors import InputError
from swingwatch.feeds.bridge import SUBSCRIPTIONS, Bridge
from swingwatch.feeds.bridge_sockets import source_address
from swingwatch.feeds.discovery import Discovery
from swingwatch.feeds.source import open_source
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.measurements import Measured
from swingwatch.messages.verdicts import Assessment
from swingwatch.mqtt.link import Link
from swingwatch.processes import free_port
from tests.alarms.streams import Monitor, simulated


@pytest.fixture
def said(capsys):
    def run(path, **options):
        replay(path, as_json=True, **options)
        records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        return lambda kind: [record for record in records if record["kind"] == kind]

    return run


@pytest.fixture
def export(tmp_path):
    """Two substations 12° apart on a 50 Hz grid, whose frequency falls by 0.2 Hz a second after 2 s."""
    t = np.arange(150) / 25
    turn = -360 * 0.1 * np.maximum(t - 2, 0) ** 2
    rows = [f"{s},231000,{a % 360},229000,{(a - 12) % 360},500,{a % 360}" for s, a in zip(t, turn, strict=True)]
    names = ("North:V Magnitude", "North:V Angle", "=South:V Magnitude", "=South:V Angle")
    (path := tmp_path / "export.csv").write_text(
        "\n".join([",".join(["Time", *names, "North:I Magnitude", "North:I Angle"]), *rows])
    )
    return path


def test_an_export_gives_frequency_its_rate_and_angles_and_says_what_a_model_would_add(said, export):
    of = said(export, csv=export.with_name("out.csv"))
    (verdict,), last = of("assessment"), of("measured")[-1]
    assert verdict["type"] == "unknown" and "A model (--case) would add" in verdict["reason"]
    # The frequency is the median of the last half second.
    assert last["frequency_hz"] == pytest.approx(50 - 0.2 * (last["t"] - 2.26), abs=0.005)
    assert last["rocof"] == pytest.approx(-0.2, abs=0.01)
    assert last["angles"] == [0, pytest.approx(-12), None]
    assert [alarm["cause"] for alarm in of("alarm")] == ["frequency"]
    with export.with_name("out.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[:5] == ["time", "frequency_hz", "rocof", "bus1_va North", "bus2_va =South"]


def test_a_current_whose_far_end_is_unknown_still_gives_its_power(export):
    _, frame, *_ = open_source(export).messages()
    assert 100 * frame.vm[0] * frame.im[0] == pytest.approx(3 * 231_000 * 500 / 1e6)


def test_a_channel_map_may_number_the_buses_with_no_grid(export):
    (own := export.with_name("map.toml")).write_text('[[channels]]\nbus = 40\nphasor = "North:V"\nunit = "V-phase"\n')
    _, frame, *_ = open_source(export, channels=own).messages()
    assert (frame.buses, frame.vm) == ((40,), (pytest.approx(1, abs=0.01),))


def test_a_table_with_no_voltage_is_refused_by_name(tmp_path):
    (tmp_path / "flows.csv").write_text("time,MW,Mvar\n0,1,2\n0.1,1,2\n")
    with pytest.raises(InputError, match=r"flows\.csv: has no voltage phasor"):
        open_source(tmp_path / "flows.csv")


def test_a_real_fall_of_frequency_is_measured_and_the_pmu_is_not_called_frozen(said, shared):
    of = said(shared / "files/csv/pmu_400kv.csv")
    assert min(record["frequency_hz"] for record in of("measured")) == pytest.approx(49.76, abs=0.01)
    assert of("alarm") == []


@pytest.mark.parametrize(
    ("name", "hertz"),
    [("csv/lbnl_micro_pmu.csv", 60), *((f"c37118/{n}.pcap", 50) for n in ("1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP"))],
)
def test_other_peoples_files_replay_as_they_are(said, shared, name, hertz):
    of = said(shared / "files" / name)
    assert (of("measured")[-1]["frequency_hz"], of("alarm")) == (pytest.approx(hertz, abs=0.02), [])


def test_a_monitor_that_hears_frames_and_no_grid_goes_on_with_no_model():
    monitor = Monitor().hear(simulated("ieee9", 6, quiet=True, noise=0)[1:])
    assert monitor.type == "unknown"
    assert monitor.all(Measured)[-1].angles == pytest.approx((0, 9.28, 4.66), abs=0.01)


def test_a_bridge_with_no_grid_names_the_channels_that_it_hears(broker, tap):
    heard, address = tap(broker.url), f"tcp://127.0.0.1:{free_port()}/9"
    quiet = load_scenario("ieee9").model_copy(update={"duration": 600, "events": ()})

    async def main():
        async with Link(broker.settings, "pmus", service="bridge", subscribe=SUBSCRIPTIONS) as link:
            server = serve_c37118(quiet, SimulatorSettings(pmus=2, rate=20, speed=3, noise=0), address)
            tasks = map(
                asyncio.create_task, (server, Bridge(link, [source_address(address)], Discovery("pmus")).serve())
            )
            tasks = list(tasks)
            await asyncio.to_thread(heard.wait_for, Frame, lambda _: len(heard.all(Frame)) > 40)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    asyncio.run(asyncio.wait_for(main(), 90))
    monitor = Monitor().hear([*heard.all(Run), *heard.all(Frame)])
    assert [verdict.type for verdict in monitor.all(Assessment)] == ["unknown"]
    assert monitor.all(Measured)[-1].angles == pytest.approx((0, 9.28, 4.66), abs=0.02)
