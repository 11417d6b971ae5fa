"""Real sockets and a real broker."""

import asyncio
import re
import socket
from contextlib import asynccontextmanager, suppress

import pytest

from simulator.c37118_server import serve_c37118
from simulator.c37118_stream import FORMATS, Concentrator
from simulator.core import stream
from simulator.settings import SimulatorSettings
from swingwatch.errors import InputError
from swingwatch.feeds import bridge_client
from swingwatch.feeds.bridge import SUBSCRIPTIONS, Bridge
from swingwatch.feeds.bridge_probe import probe
from swingwatch.feeds.bridge_sockets import source_address
from swingwatch.formats.phasors.c37118.packets import Kind
from swingwatch.formats.phasors.c37118.translator import Translator
from swingwatch.formats.phasors.channels import parse_channels
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Change, Frame
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridState
from swingwatch.mqtt.link import Link
from swingwatch.processes import free_port
from tests.bridge.wire import SECOND, capture, config, data, tshark, with_valid_crc
from tests.live import Feed

LATE = load_scenario("ieee9-late").model_copy(update={"duration": 1.5})
SETTINGS = SimulatorSettings(pmus=2, rate=20, speed=10)


@asynccontextmanager
async def bridging(broker, address, *channels):
    async with Link(broker.settings, "ieee9", service="bridge", subscribe=SUBSCRIPTIONS) as link:
        bridge = Bridge(link, [source_address(address)], Translator(LATE.grid, parse_channels(channels, "map")))
        task = asyncio.create_task(bridge.serve())
        try:
            yield task
        finally:
            task.cancel()
            await asyncio.wait([task])


def run(main):
    return asyncio.run(asyncio.wait_for(main, 90))


async def hears(tap, *arguments, **fields):
    return await asyncio.to_thread(tap.wait_for, *arguments, **fields)


def test_wireshark_reads_every_form_that_the_simulator_serves(tmp_path):
    settings, sent = SETTINGS.model_copy(update={"noise": 0}), []
    forms = [(form, kind) for form in FORMATS for kind in (Kind.CFG2, Kind.CFG3)]
    for number, (form, kind) in enumerate(forms, 1):
        source = Concentrator(LATE, settings, number, form, "2011" if kind == Kind.CFG3 else "2005")
        sent += source.describe(Kind.HEADER, SECOND) + source.describe(kind, SECOND)
        sent += [packet for _, packet in source.data(SECOND)]
    (tmp_path / "a.pcap").write_bytes(capture(sent))
    read = tshark(tmp_path / "a.pcap")
    assert not re.search(r"Malformed|Expert Info|incorrect|no configuration", read.text)
    assert read.text.count("[Checksum Status: Good]") == len(sent) == 8 * 33
    # Bus 2 of the nine-bus grid rests at 1.025 pu of 18 kV, and 9.28°.
    assert read.phasors["BUS2"][::31] == [pytest.approx((1.025 * 18_000 / 3**0.5, 9.28), rel=1e-3)] * 8


@pytest.mark.parametrize(
    ("scheme", "served", "asked"),
    [("tcp", "format=float-rectangular", "cfg=3"), ("udp", "format=integer-polar&year=2005", "cfg=2")],
)
def test_the_bridge_publishes_what_the_simulator_measured(broker, tap, scheme, served, asked):
    heard, address = tap(broker.url), f"{scheme}://127.0.0.1:{free_port()}/9"
    direct = [message for message in stream(LATE, SETTINGS) if isinstance(message, Frame)]

    async def main():
        async with bridging(broker, f"{address}?{asked}"):
            await hears(heard, Status, lambda status: "nothing listens there" in status.detail)
            await serve_c37118(LATE, SETTINGS, f"{address}?{served}")
            await hears(heard, Frame, lambda _: len(heard.all(Frame)) == len(direct))

    run(main())
    frames, (change,) = heard.all(Frame), heard.all(Change)
    for ours, theirs in zip(frames, direct, strict=True):
        assert (ours.t - frames[0].t, *ours.buses, *ours.vm) == pytest.approx(
            (theirs.t, *theirs.buses, *theirs.vm), abs=1e-4
        )
        assert ours.va == pytest.approx(theirs.va, abs=0.01)
    assert (change.t - frames[0].t, str(change.events[0])) == (1.25, "branch 7-8 opened")


async def pmu(reader, writer, *script):
    """Each step awaits a command by its code, or sends bytes."""
    for step in script:
        if isinstance(step, int):
            while (await reader.readexactly(18))[15] != step:
                pass
        else:
            writer.write(step)
    await writer.drain()
    writer.write_eof()
    await reader.read()
    writer.close()


def test_the_bridge_asks_a_pmu_of_2011_for_its_class_by_default(broker, tap):
    heard = tap(broker.url)
    of_2011 = with_valid_crc(b"\xaa\x32" + config()[2:])
    script = (5, of_2011, 6, config(True, service=b"M" + (400_000).to_bytes(4) + bytes(4)), 2, data(0))

    async def main():
        port = free_port()
        async with (
            await asyncio.start_server(lambda *ends: pmu(*ends, *script), "127.0.0.1", port),
            bridging(broker, f"127.0.0.1:{port}/7"),
        ):
            await hears(heard, Frame)

    run(main())
    assert (heard.all(Frame)[0].service_class, heard.all(Frame)[0].window) == ("M", 0.4)


def test_the_bridge_survives_damage_a_new_configuration_and_a_lost_connection(broker, tap):
    heard = tap(broker.url)
    heard.send(GridState(t=0, topology=Topology(opened=("7-8:1",))), "ieee9")
    heard.wait_for(GridState)
    halved = [data(k, status=0x0400, counts=26_558) for k in (2, 3)]
    scripts = [
        (
            5,
            config(),
            2,
            data(0),
            data(9)[:-1] + b"?",
            data(1),
            halved[0],
            5,
            config(volts=5, revision=2),
            halved[1],
            2,
        ),
        (5, config(), 2, data(4, closed=False)),
    ]

    async def main():
        port = free_port()
        async with bridging(broker, f"127.0.0.1:{port}/7"):
            await hears(heard, Status, lambda status: "nothing listens there" in status.detail)
            async with await asyncio.start_server(
                lambda *ends: pmu(*ends, *(scripts.pop(0) if scripts else ())), "127.0.0.1", port
            ):
                await hears(heard, Frame, pmu="South", t=SECOND + 0.08)
                await hears(heard, Status, bad_payloads=1)
                await hears(heard, Change, t=SECOND + 0.08)

    run(main())
    assert [frame.vm[0] for frame in heard.all(Frame, pmu="North")] == pytest.approx([1] * 5, rel=1e-5)
    assert [str(change.events[0]) for change in heard.all(Change)] == ["branch 7-8 closed", "branch 7-8 opened"]


def test_the_bridge_leaves_a_silent_connection_and_asks_for_cfg3_when_cfg2_gets_no_answer(broker, tap, monkeypatch):
    monkeypatch.setattr(bridge_client, "ASK_AGAIN", 0.02)
    monkeypatch.setattr(bridge_client, "SILENCE", 0.5)
    heard, port, visits = tap(broker.url), free_port(), []

    async def answer(reader, writer):
        visits.append(writer)
        with suppress(OSError, asyncio.IncompleteReadError):
            await pmu(reader, writer, *([99] if len(visits) == 1 else [6, config(extended=True), 2, data(0)]))
        writer.close()

    async def main():
        async with await asyncio.start_server(answer, "127.0.0.1", port), bridging(broker, f"127.0.0.1:{port}/7"):
            return await hears(heard, Frame, pmu="North")

    assert run(main()).vm == pytest.approx((1,), rel=1e-5)


def test_the_bridge_listens_to_a_pmu_that_sends_unasked_and_stops_on_a_wrong_unit(broker, tap):
    heard, port = tap(broker.url), free_port()

    async def main(unit, done):
        async with bridging(
            broker, f"udp-listen://:{port}", {"bus": 4, "phasor": "North:BUS4", "unit": unit}
        ) as bridge:
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                while not (done() or bridge.done()):
                    sender.sendto(config() + b"".join(data(k) for k in range(10)), ("127.0.0.1", port))
                    await asyncio.sleep(0.05)
            return bridge.done() and bridge.result()

    run(main("V-phase", lambda: heard.all(Frame)))
    assert heard.all(Frame)[0].vm == pytest.approx((1,), rel=1e-5)
    with pytest.raises(InputError, match='likely "V-phase"'):
        run(main("kV-line", lambda: False))


def test_a_look_at_a_live_stream_lists_its_stations_or_says_that_nothing_is_there():
    address = f"127.0.0.1:{free_port()}"

    async def main():
        with pytest.raises(InputError, match="nothing listens there"):
            await probe(address, [])
        server = asyncio.create_task(serve_c37118(LATE, SETTINGS, address))
        await asyncio.sleep(0.01)
        with pytest.raises(InputError, match="cannot serve at"):
            await serve_c37118(LATE, SETTINGS, address)
        blocks = await probe(address, [])
        server.cancel()
        return blocks

    assert {block.station.name for block in run(main())} == {"PMU1", "PMU2"}


def test_the_monitor_raises_the_same_alarms_through_the_bridge_as_by_the_direct_path(broker, tap, start, tmp_path):
    """C37.118 has no word for a fault, so by the bridge the monitor has to infer it."""
    heard = {name: tap(broker.url, name) for name in ("direct", "bridged")}
    address = f"tcp://127.0.0.1:{free_port()}"
    monitors = {name: start("monitor", "ieee9", "--broker", broker.url, "--name", name, env=Feed.ENV) for name in heard}
    start("bridge", address, "--case", "ieee9", "--broker", broker.url, "--name", "bridged")
    raised = {}
    for name, options in {
        "direct": ("--broker", broker.url, "--name", "direct", "--wait"),
        "bridged": ("--c37118", address),
    }.items():
        heard[name].wait_ready("monitor", monitors[name])
        simulator = start("simulate", "ieee9-late", *options)
        heard[name].wait_for(Alarm, cause="loss_of_sync")
        zero = heard[name].all(Frame)[0].t
        heard[name].wait_for(Status, lambda status, zero=zero: (status.t or 0) > zero + 1.5, service="monitor")
        simulator.kill()
        # On a loaded machine the feed may stall, and it does end.
        alarms = heard[name].all(Alarm, lambda alarm: alarm.cause != "data_quality", state="unacknowledged")
        raised[name] = {alarm.cause: alarm.t - zero for alarm in reversed(alarms) if alarm.t < zero + 1.45}
    assert {"fault", "loss_of_sync"} <= raised["direct"].keys()
    assert raised["bridged"] == pytest.approx(raised["direct"], abs=0.1)
