"""Ten times the input should cost each reader about ten times the time, and input past a limit almost none."""

import argparse
import logging
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import dpkt

from swingwatch.errors import InputError
from swingwatch.formats.dynamics.dyd import read_dyd
from swingwatch.formats.dynamics.dyr import read_dyr
from swingwatch.formats.grid.file import read_grid_file
from swingwatch.formats.grid.tables import read_grid_tables
from swingwatch.formats.phasors.c37118.config import FLOAT_PHASORS, Config, Phasor, Station, encode_config
from swingwatch.formats.phasors.c37118.data import encode_block
from swingwatch.formats.phasors.c37118.packets import Kind, Packet, Splitter
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.loading.lookup import load_grid, load_scenario

Work = Callable[[], object]
GRID = load_grid("ieee9")


def written(path: Path, *parts: str) -> Path:
    path.write_text("\n".join(parts) + "\n")
    return path


def table(folder: Path, size: int) -> Work:
    rows = (f"2024-03-25 14:{k // 3000:02}:{k % 3000 / 50:05.2f};1,04;0,1;1,025;9,28" for k in range(size))
    path = written(folder / "export.csv", "time;bus1_vm;bus1_va;bus2_vm;bus2_va", *rows)
    return lambda: deque(read_stream(path, GRID), 0)


def grid_tables(folder: Path, size: int) -> Work:
    written(folder / "buses.csv", "bus,kind", "0,slack", *(f"{k},pq" for k in range(1, size)))
    written(folder / "branches.csv", "from_bus,to_bus,x", *(f"0,{k},0.1" for k in range(1, size)))
    written(folder / "machines.csv", "bus,p_mw,v_set,h,xd_prime", "0,0,1,4,0.2")
    return lambda: read_grid_tables(folder)


def raw(folder: Path, size: int) -> Work:
    buses = (f"{k},'B{k}',230,{1 + 2 * (k == 1)},1,1,1,1,0" for k in range(1, size))
    branches = (f"1,{k},'1',0,0.1,0" for k in range(2, size))
    path = written(
        folder / "a.raw", "0,100,33", "", "", *buses, "0", "0", "0", "1,'1',0", "0", *branches, "0", "0", "Q"
    )
    return lambda: read_grid_file(path)


def dyr(folder: Path, size: int) -> Work:
    path = written(folder / "a.dyr", *(f"{k} 'GENROU' 1{' 0.5' * 14} /" for k in range(size)))
    return lambda: read_dyr(path)


def old_raw(folder: Path, size: int) -> Work:
    buses = (f"{k},'KING'S {k}',230,{1 + 2 * (k == 1)},0,1,1,1,1,0,1" for k in range(1, size))
    branches = (f"1,{k},'1',0,0.1,0" for k in range(2, size))
    path = written(folder / "old.raw", "0,100,30", "", "", *buses, "0", "0", "1,'1',0", "0", *branches, "0", "0", "Q")
    return lambda: read_grid_file(path)


def dyd(folder: Path, size: int) -> Work:
    path = written(folder / "a.dyd", *(f'genrou {k} "A" 20 "1" : #9 mva=100{" 0.5" * 18}' for k in range(size)))
    return lambda: read_dyd(path)


def comtrade(folder: Path, size: int) -> Work:
    channels = ("1,bus4_vm,,,pu,0.001,0,0,0,1,1,1,P", "2,bus4_va,,,deg,0.01,0,0,0,1,1,1,P")
    start = "25/03/2024,14:30:00.000000"
    path = written(
        folder / "a.cfg", "A,B,1999", "2,2A,0D", *channels, "60", "1", f"50,{size}", start, start, "ASCII", "1"
    )
    written(folder / "a.dat", *(f"{k + 1},,1026,-222" for k in range(size)))
    return lambda: deque(read_stream(path, GRID), 0)


def split_table(folder: Path, size: int) -> Work:
    for name in ("Ang", "Mag"):
        path = written(folder / f"Bus{name}.txt", "'Time' '4|FOUR 230.'", *(f"{k / 50} 1.026" for k in range(size)))
    return lambda: deque(read_stream(path, GRID), 0)


def saved_stream(folder: Path, size: int) -> Work:
    (folder / "a.bin").write_bytes(b"".join(map(bytes, conversation(size))))
    return lambda: deque(read_stream(folder / "a.bin", GRID), 0)


def scenario(folder: Path, size: int) -> Work:
    events = ['[[events]]\nt = 1\nkind = "fault"\nbus = 7'] * (size // 2)
    path = written(folder / "a.toml", 'case = "ieee9"', *events)
    return lambda: load_scenario(path)


def conversation(size: int) -> list[Packet]:
    station = Station("PMU", 1, FLOAT_PHASORS, (Phasor("BUS4"),))
    packets = [Packet(Kind.CFG2, 1, encode_config(Config((station,), 50), extended=False))]
    return packets + [Packet(Kind.DATA, 1, encode_block(station, [132_790], 0, 0, 0), k) for k in range(size)]


def capture(folder: Path, size: int) -> Work:
    with (folder / "a.pcap").open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for packet in conversation(size):
            datagram = dpkt.udp.UDP(ulen=8 + len(bytes(packet)), data=bytes(packet))
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=17, data=datagram))), 0)
    return lambda: deque(read_stream(folder / "a.pcap", GRID), 0)


def false_starts(_: Path, size: int) -> Work:
    """The splitter's worst case: every fourth byte claims to begin a frame of 64 kB."""

    def work() -> None:
        splitter = Splitter()
        for _ in range(size):
            splitter.feed(b"\xaa\x01\xff\xff" * 250)

    return work


def false_fragments(_: Path, size: int) -> Work:
    """Every sixteenth byte claims to begin a CFG-3 in fragments."""

    def work() -> None:
        splitter = Splitter()
        for _ in range(size):
            splitter.feed((b"\xaa\x52\xff\xff" + bytes(11) + b"\1") * 10)

    return work


def seconds(work: Work) -> float:
    best = float("inf")
    for _ in range(3):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def refusal(path: Path, read: Callable[[Path], object]) -> None:
    with suppress(InputError):
        read(path)
        raise SystemExit(f"{path.name} was not refused")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true")
    size = 300 if parser.parse_args().short else 2000
    logging.disable()
    print(f"| Reader | {size:,} records | {10 * size:,} records | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        grids = (grid_tables, raw, old_raw, dyr, dyd, scenario)
        for reader in (*grids, table, split_table, comtrade, capture, saved_stream, false_starts, false_fragments):
            small, large = (seconds(reader(folder, count)) for count in (size, 10 * size))
            print(f"| {reader.__name__.replace('_', ' ')} | {small:.3f} s | {large:.3f} s | {large / small:.1f} |")
        readers = {
            ".raw": load_grid,
            ".dyr": read_dyr,
            ".dyd": read_dyd,
            ".cff": lambda p: list(read_stream(p, GRID)),
            ".toml": load_scenario,
            ".csv": lambda p: list(read_stream(p, GRID)),
        }
        for suffix, read in readers.items():
            (path := folder / f"huge{suffix}").write_bytes(b"1" * 65 * 2**20)
            took = seconds(lambda path=path, read=read: refusal(path, read))
            print(f"A {suffix} of 65 MiB on one line is refused in {1000 * took:.1f} ms")
            path.unlink()


if __name__ == "__main__":
    main()
