"""What real concentrators do: shared names, thousands of stations, UDP and multicast, leap seconds, later editions."""

import asyncio
import random
import socket
import struct
import time
from contextlib import suppress

import pytest

from swingwatch.errors import InputError
from swingwatch.feeds import bridge_client
from swingwatch.feeds.bridge_client import Client
from swingwatch.feeds.bridge_probe import probe
from swingwatch.feeds.bridge_sockets import source_address
from swingwatch.formats.phasors.c37118.packets import Splitter
from swingwatch.formats.phasors.channels import load_channels, parse_channels
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.inspection.report import inspect_file
from swingwatch.messages.feed import Frame
from swingwatch.messages.status import Status
from swingwatch.processes import free_port
from tests.bridge.test_live import bridging, hears, pmu, run
from tests.bridge.test_protocol import GRID
from tests.bridge.wire import SECOND, config, conversation, crc, data, frame, mutated
from tests.formats.test_fuzzing import ROUNDS, outcomes


def stations(*described):
    """The body of a CFG-3, without CONT_IDX: each station's name, IDCODE and phasors, in steps of 10 V or A."""
    body = struct.pack(">IH", 1_000_000, len(described))
    for name, code, *phasors in described:
        body += bytes([len(name)]) + name.encode() + struct.pack(">H16x4H", code, 1, len(phasors), 0, 0)
        body += b"".join(bytes([len(phasor)]) + phasor.encode() for phasor in phasors)
        body += b"".join(struct.pack(">HBBff", 0, 1 | 8 * (phasor[0] == "I"), 0, 10, 0) for phasor in phasors)
        body += bytes(21) + struct.pack(">HH", 0, 1)
    return body + struct.pack(">h", 50)


def described(*each, stream=7):
    return frame(0x52, bytes(2) + stations(*each), stream=stream)


def block(*counts):
    return b"\0\0" + b"".join(struct.pack(">Hh", count, 0) for count in counts) + bytes(4)


def with_one_crc(body, own_sizes=False):
    """As ConfigurationFrame3.BinaryImageFrames of the Grid Solutions Framework cuts it."""
    header = struct.pack(">BBHHII", 0xAA, 0x52, (len(body) + 18) % 2**16, 7, SECOND, 0)
    rest = body + crc(header + bytes(2) + body)
    parts = [rest[at : at + 65_519] for at in range(0, len(rest), 65_519)]
    return b"".join(
        header[:2]
        + ((len(part) + 16).to_bytes(2) if own_sizes else header[2:4])
        + header[4:]
        + index.to_bytes(2)
        + part
        for index, part in zip([*range(1, len(parts)), 0xFFFF], parts, strict=True)
    )


@pytest.fixture
def read(tmp_path):
    def read(packets, *channels):
        (tmp_path / "stream.bin").write_bytes(b"".join(packets))
        return list(read_stream(tmp_path / "stream.bin", GRID, parse_channels(channels, "map")))

    return read


def test_a_saved_stream_is_read_even_from_mid_frame(read):
    assert len(read(conversation())) == 7
    assert read([data(0)[5:], *conversation()]) == read(conversation())


def test_a_current_is_read_by_its_plain_name_or_by_the_map(read):
    sent = [described(("North", 1, "BUS7", "I7-8:1", "I7-9:1")), frame(0x01, block(13_279, 50, 1))]
    (plain,) = read(sent)
    (mapped,) = read(sent, {"bus": 8, "toward": 7, "phasor": "North:I7-8:1", "unit": "A", "reversed": True})
    # 100 MVA at 230 kV is 251.02 A.
    assert (plain.branches, *plain.im, *plain.ia) == (("7-8:1",), pytest.approx(500 / 251.02, rel=1e-4), 0)
    assert (mapped.branches, mapped.im, mapped.ia) == (("8-7:1",), plain.im, (-180,))


def twins(codes, phasors=("V1", "V1")):
    sent = [described(("PMU", codes[k], phasors[k]), stream=k + 1) for k in range(2)]
    return [*sent, *(frame(0x01, block(13_279), 20_000 * n, stream=k + 1) for n in range(2) for k in range(2))]


@pytest.mark.parametrize("codes", [(1, 2), (1, 1)])
def test_stations_of_one_name_in_two_streams_stay_apart(read, tmp_path, codes):
    plain = read(twins(codes, ("BUS4", "BUS5")))
    assert [(each.pmu, *each.buses) for each in plain] == [("PMU", 4), (f"PMU#{codes[1]}", 5)] * 2
    (tmp_path / "stream.bin").write_bytes(b"".join(twins(codes)))
    proposed = inspect_file(str(tmp_path / "stream.bin"))["channel_map"]
    (tmp_path / "map.toml").write_text(proposed.replace("# bus = ?", "bus = 4", 1).replace("# bus = ?", "bus = 5"))
    assert list(read_stream(tmp_path / "stream.bin", GRID, load_channels(tmp_path / "map.toml"))) == plain


def test_a_name_that_fits_two_stations_is_refused_unless_the_other_goes_by_its_idcode(read):
    by_name, by_code = ({"bus": bus, "phasor": name, "unit": "V-phase"} for bus, name in ((4, "PMU:V1"), (5, "2:V1")))
    with pytest.raises(InputError, match="`PMU:V1`: fits two stations"):
        read(twins((1, 2)), by_name)
    assert [each.buses for each in read(twins((1, 2)), by_name, by_code)] == [(4,), (5,)] * 2
    assert {each.pmu for each in read(twins((1, 1)), by_name)} == {"PMU"}


@pytest.mark.parametrize("own_sizes", [False, True])
def test_a_cfg3_in_fragments_with_one_crc_is_joined_however_it_arrives(own_sizes):
    body = stations(*((f"{k:0200}", k, "V1") for k in range(560)))
    sent, splitter = data(0) + with_one_crc(body, own_sizes) + data(1), Splitter()
    packets = [packet for at in range(0, len(sent), 1460) for packet in splitter.feed(sent[at : at + 1460])]
    assert ([packet.body for packet in packets[1:]], splitter.damaged) == ([bytes(2) + body, data(1)[14:-2]], 0)
    packets = splitter.feed(sent[:70_000] + b"?" + sent[70_001:])
    assert ([packet.fraction for packet in packets], splitter.damaged) == ([0, 20_000], 1)


def test_a_damaged_saved_stream(tmp_path):
    rng, body = random.Random(4), stations(("North", 1, "BUS4"))
    head = struct.pack(">BBHHII", 0xAA, 0x52, 46, 7, SECOND, 0) + b"\0\1" + body[:30]
    head += struct.pack(">BBHHII", 0xAA, 0x52, len(body) - 12, 7, SECOND, 0) + b"\xff\xff" + body[30:]
    clean, path = head + crc(head) + 5 * frame(0x01, block(13_279)), tmp_path / "a.bin"
    versions = (mutated(clean, rng) for _ in range(2 * ROUNDS))
    assert outcomes(path, versions, lambda: list(read_stream(path, GRID))) == {"read", "refused"}


def test_time_runs_on_through_a_leap_second_for_every_stream_and_is_utc_a_day_later(read):
    sent = [described(("A", 1, "BUS4"), stream=1), described(("B", 2, "BUS5"), stream=2)]
    for k in range(40):
        second, quality = SECOND + k // 10 - (k >= 20), 0x10 if k < 20 else 0x20
        sent += [frame(0x01, block(13_279), k % 10 * 10**5, quality * (n == 1), n, second) for n in (1, 2)]
    *frames, later = read([*sent, frame(0x01, block(13_279), stream=1, second=SECOND + 86_402)])
    assert [each.t - SECOND for each in frames] == pytest.approx([k // 2 / 10 for k in range(80)], abs=1e-6)
    assert later.t == SECOND + 86_402


def test_the_2024_edition_is_named_and_not_counted_as_damage(read):
    with pytest.raises(InputError, match=r"C37\.118\.2-2024"):
        read([frame(0xB3, bytes(40)), frame(0x83, bytes(20))])

    async def main():
        port = free_port()
        async with await asyncio.start_server(lambda *ends: pmu(*ends, 5, frame(0xF3, bytes(4))), "127.0.0.1", port):
            await probe(f"127.0.0.1:{port}/7", [])

    with pytest.raises(InputError, match=r"C37\.118\.2-2024"):
        run(main())


def test_every_station_of_a_large_concentrator_reaches_the_broker(unbounded, tap, monkeypatch):
    # After a silence the bridge would connect again, and be sent the same frames.
    monkeypatch.setattr(bridge_client, "SILENCE", 600)
    heard, port, count = tap(unbounded.url), free_port(), 1200
    script = 5, with_one_crc(stations(*((f"S{k}", k, "BUS4") for k in range(count)))), 2
    script += (frame(0x01, block(13_279) * count) + frame(0x01, block(13_279) * count, 20_000), 99)

    async def answer(reader, writer):
        with suppress(OSError, asyncio.IncompleteReadError):
            await pmu(reader, writer, *script)
        writer.close()

    async def main():
        async with await asyncio.start_server(answer, "127.0.0.1", port), bridging(unbounded, f"127.0.0.1:{port}/7"):
            await hears(heard, Frame, pmu=f"stream 7 part {count}", t=SECOND + 0.02)

    run(main())
    assert len(heard.all(Frame)) == 2 * count


def test_data_that_come_just_as_the_wait_for_them_ends_are_kept(monkeypatch):
    monkeypatch.setattr(bridge_client, "ASK_AGAIN", 0.01)
    port, damage = free_port(), []

    async def answer(reader, writer):
        writer.write(config())
        for k in range(20):
            await asyncio.sleep(0.002)
            writer.write(data(k))
            time.sleep(0.015)  # noqa: ASYNC251 (so that the data and the timeout meet in one turn of the loop)
            await asyncio.sleep(0.001)
        await pmu(reader, writer)

    async def main():
        times = []
        async with await asyncio.start_server(answer, "127.0.0.1", port):
            with pytest.raises(ConnectionResetError):
                async for read in Client(source_address(f"127.0.0.1:{port}/7"), damage.append, print).session():
                    times.append(round(50 * (read.t - SECOND)))
        return times

    assert (run(main()), damage) == (list(range(20)), [])


@pytest.fixture
def sender():
    """Its multicast never leaves this machine."""
    with socket.socket(type=socket.SOCK_DGRAM) as sending:
        sending.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sending.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        yield sending


@pytest.mark.parametrize("group", ["", "239.255.47.13"])
def test_commands_go_by_tcp_and_data_come_by_udp_or_multicast(sender, group):
    port, data_port = free_port(), free_port()

    async def answer(reader, writer):
        await reader.readexactly(18)
        writer.write(config())
        await reader.readexactly(18)
        for k in range(10):
            for packet in (frame(0x01, b"another's", stream=8), data(k)):
                sender.sendto(packet, (group or "127.0.0.1", data_port))
        await reader.read()
        writer.close()

    async def main():
        async with await asyncio.start_server(answer, "127.0.0.1", port):
            return await probe(f"tcp://127.0.0.1:{port}/7?udp={group and f'{group}:'}{data_port}", [])

    assert [each.station.name for each in run(main())] == ["North", "South"] * 10


def test_a_multicast_source_that_sends_no_configuration_is_told_of_until_it_does(broker, tap, sender):
    heard, port = tap(broker.url), free_port()

    async def send_until(packet, done):
        while not done():
            sender.sendto(packet, ("239.255.47.13", port))
            await asyncio.sleep(0.01)

    async def main():
        async with bridging(broker, f"udp-listen://239.255.47.13:{port}?interface=127.0.0.1"):
            await send_until(data(0), lambda: heard.all(Status, lambda s: "IDCODE 7, but no configuration" in s.detail))
            await send_until(config() + data(1), lambda: heard.all(Frame) and not heard.all(Status)[-1].detail)

    run(main())
    assert heard.all(Frame)[0].vm == pytest.approx((1,), rel=1e-5)


@pytest.mark.parametrize("address", ["tcp://h/1?udp=x", "udp://h/1?udp=4713", "udp-listen://h?interface=eth0"])
def test_a_wrong_option_of_an_address_is_refused(address):
    with pytest.raises(InputError, match=r"udp=\[GROUP:\]PORT|`interface` is"):
        source_address(address)
