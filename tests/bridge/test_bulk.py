"""A concentrator of many stations, which the bridge publishes in a few frames."""

import cmath
import math
import random

import pytest

from swingwatch.errors import InputError
from swingwatch.feeds import discovery
from swingwatch.formats.phasors.c37118.config import Config, Phasor, Station, encode_config
from swingwatch.formats.phasors.c37118.data import DataFrame, encode_block
from swingwatch.formats.phasors.c37118.packets import Kind, Packet, Splitter
from swingwatch.formats.phasors.c37118.receiver import Receiver
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from tests.bridge import wire

BUSES = range(1, 121)
GRID = Grid(
    name="star",
    buses=[Bus(bus=bus, base_kv=230) for bus in (0, *BUSES)],
    branches=[Branch(from_bus=0, to_bus=bus, x=0.1) for bus in BUSES],
    machines=[Machine(bus=0, p_mw=0, v_set=1, h=4, xd_prime=0.2)],
)
VOLTS, AMPERES = 230_000 / math.sqrt(3), 100_000 / 230 / math.sqrt(3)


def station(code, bus=None, **more):
    """Each has another of the sixteen formats, and every third one a breaker."""
    bus = bus or code
    phasors = Phasor(f"BUS{bus}", False, 10), Phasor(f"I{bus}-0:1", True, 0.1, 0.2)
    digitals = (f"0-{bus}:1", *(f"SPARE {k}" for k in range(15))) * (code % 3 == 0)
    return Station(f"PMU{code}", code, code % 16, phasors, digitals=digitals, **more)


def truth(code):
    rng = random.Random(code)
    return [cmath.rect(rng.uniform(0.9, 1.1), rng.uniform(-3, 3)) for _ in "vi"]


def data(stations, number, status=None, opened=(), absent=(), volts=VOLTS):
    body = b""
    for each in stations:
        voltage, current = truth(each.code)
        phasors = [math.nan if each.code in absent else volts * voltage, AMPERES * current]
        block = encode_block(each, phasors, 0, 0, each.code not in opened)
        body += (status or {}).get(each.code, 0).to_bytes(2) + block[2:]
    return Packet(Kind.DATA, 5, body, wire.SECOND, 20_000 * number)


@pytest.fixture
def read(tmp_path):
    def read(stations, *frames):
        described = Packet(Kind.CFG3, 5, bytes(2) + encode_config(Config(tuple(stations), 50), True), version=2)
        (tmp_path / "a.bin").write_bytes(b"".join(map(bytes, (described, *frames))))
        return list(read_stream(tmp_path / "a.bin", GRID))

    return read


STATIONS = [station(code) for code in BUSES]


def test_every_format_of_station_goes_into_one_frame(read):
    (frame,) = read(STATIONS, data(STATIONS, 0))
    assert (frame.pmu, frame.t, frame.buses, frame.branches[6]) == ("stream 5", wire.SECOND, tuple(BUSES), "7-0:1")
    for k, parts in enumerate([(frame.vm, frame.va), (frame.im, frame.ia)]):
        phasors = [cmath.rect(size, math.radians(angle)) for size, angle in zip(*parts, strict=True)]
        assert phasors == pytest.approx([truth(code)[k] for code in BUSES], abs=5e-4)


def test_a_flagged_or_absent_station_is_missing_and_spoils_no_other(read):
    status = {4: 0x8000, 5: 0x2000, 6: 0x0200}
    _, frame = read(STATIONS, data(STATIONS, 0), data(STATIONS, 1, status, absent=(16, 17, 18)))
    assert [bus for bus, vm in zip(frame.buses, frame.vm, strict=True) if vm is None] == [4, 5, 16, 17, 18]
    assert (frame.flags, frame.modified) == ((), True)


def test_a_breaker_moves_once_its_station_can_be_believed(read):
    frames = data(STATIONS, 0), data(STATIONS, 1, {9: 0x8000}, [9]), *(data(STATIONS, k, opened=[9]) for k in (2, 3))
    (change,) = (message for message in read(STATIONS, *frames) if message.kind == "event")
    assert (change.t, str(change.events[0])) == (wire.SECOND + 0.04, "branch 0-9 opened")


def test_another_class_of_pmu_and_a_second_pmu_at_a_bus_get_frames_of_their_own(read):
    stations = [*STATIONS[:-1], station(120, service_class="M", window=0.3), station(121, bus=7)]
    frames = read(stations, data(stations, 0))
    assert [(len(frame.buses), frame.window) for frame in frames] == [(119, None), (1, 0.3), (1, None)]
    assert len({frame.pmu for frame in frames}) == 3


def test_a_wrong_unit_is_refused_as_it_is_for_one_station(read):
    with pytest.raises(InputError, match='the unit is likely "V-line"'):
        read(STATIONS, *(data(STATIONS, k, volts=230_000) for k in range(10)))


def test_with_no_grid_every_station_is_discovered(monkeypatch):
    monkeypatch.setattr(discovery, "GATHERING", 0)
    source, config = discovery.Discovery("pmus"), Config(tuple(STATIONS), 50)
    run, *frames = (m for k in range(12) for m in source.translate(DataFrame(data(STATIONS, k), config)))
    assert (run.kind, {(len(frame.vm), len(frame.im)) for frame in frames}) == ("run", {(120, 120)})


def test_a_cfg3_after_a_cfg2_adds_the_class_and_keeps_the_short_names():
    config = Config((Station("A station with a long name", 1, 0, (), service_class="M", window=0.3),), 50)
    receiver = Receiver(short_names=True)
    for kind, body in ((Kind.CFG2, encode_config(config, False)), (Kind.CFG3, bytes(2) + encode_config(config, True))):
        receiver.take(*Splitter().feed(bytes(Packet(kind, 1, body, version=2))))
    (kept,) = receiver.config.stations
    assert (kept.name, kept.service_class, kept.window) == ("A station with a", "M", 0.3)
