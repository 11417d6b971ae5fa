"""The processor time that one bridge spends on a concentrator's data frame, from its socket to the broker."""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from swingwatch.formats.phasors.c37118.config import FLOAT_PHASORS, POLAR, Config, Phasor, Station, encode_config
from swingwatch.formats.phasors.c37118.data import encode_block
from swingwatch.formats.phasors.c37118.packets import Kind, Order, Packet, Splitter
from swingwatch.processes import free_port

RATE, WARM_UP, PART = 30, 3, 60_000


def write_grid(folder: Path, stations: int) -> None:
    buses = range(1, stations + 1)
    (folder / "buses.csv").write_text("bus,kind,base_kv\n0,slack,230\n" + "".join(f"{k},pq,230\n" for k in buses))
    (folder / "branches.csv").write_text("from_bus,to_bus,x\n" + "".join(f"0,{k},0.1\n" for k in buses))
    (folder / "machines.csv").write_text("bus,p_mw,v_set,h,xd_prime\n0,0,1,4,0.2\n")


def concentrator(stations: int) -> tuple[bytes, bytes]:
    """A CFG-3 in parts, and the body of a data frame. Each station has a voltage and a current."""
    each = [
        Station(f"PMU{k}", k, FLOAT_PHASORS | POLAR, (Phasor(f"BUS{k}"), Phasor(f"I{k}-0:1", True)))
        for k in range(1, stations + 1)
    ]
    whole = encode_config(Config(tuple(each), RATE), extended=True)
    parts = [whole[at : at + PART] for at in range(0, len(whole), PART)]
    numbers = [*range(1, len(parts)), 0xFFFF] if len(parts) > 1 else [0]
    packets = (Packet(Kind.CFG3, 1, n.to_bytes(2) + part, version=2) for n, part in zip(numbers, parts, strict=True))
    body = b"".join(encode_block(one, [132_790 + 7j * one.code, 300 - 0.1j * one.code], 0, 0, 0) for one in each)
    return b"".join(map(bytes, packets)), body


def start(stack: ExitStack, tree: Path, *arguments: object) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", "launcher", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    process = stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
    stack.callback(process.terminate)
    return process


def seconds_a_frame(tree: Path, folder: Path, port: int, stations: int, frames: int) -> float:
    """Each frame is sent once a subscriber has had every voltage of the one before, so that none is shed."""
    configuration, body = concentrator(stations)
    voltages = threading.Semaphore(0)
    with ExitStack() as stack:
        subscriber = Client(CallbackAPIVersion.VERSION2)
        subscriber.on_message = lambda _, __, message: voltages.release(
            sum(map(bool, json.loads(message.payload)["vm"]))
        )
        subscriber.connect("127.0.0.1", port)
        subscriber.subscribe("swingwatch/+/frames/#")
        subscriber.loop_start()
        stack.callback(subscriber.disconnect)
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(120)
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}/1?cfg=3"
        bridge = start(stack, tree, "bridge", address, "--case", folder, "--broker", f"mqtt://127.0.0.1:{port}")
        connection, splitter = stack.enter_context(server.accept()[0]), Splitter()
        connection.sendall(configuration)
        while not any(packet.body == Order.START.to_bytes(2) for packet in splitter.feed(connection.recv(4096))):
            pass
        spent = []
        for number in range(WARM_UP + frames):
            second, fraction = divmod(number * 1_000_000 // RATE, 1_000_000)
            connection.sendall(bytes(Packet(Kind.DATA, 1, body, 1_700_000_000 + second, fraction, version=2)))
            if not all(voltages.acquire(timeout=60) for _ in range(stations)):
                raise SystemExit(f"{tree}: the bridge did not publish frame {number}")
            spent.append(sum(psutil.Process(bridge.pid).cpu_times()[:2]))
    return float(spent[-1] - spent[WARM_UP - 1]) / frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--against", type=Path, help="a checkout of another version, to measure in the same run")
    options = parser.parse_args()
    stations, frames = (500, 20) if options.short else (2000, 60)
    here, port = Path(__file__).parents[1], free_port()
    print(f"| Bridge | A frame of {stations:,} stations | Of one core at {RATE} a second |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        write_grid(Path(scratch), stations)
        start(stack, here, "broker", "--port", port)
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        for name, tree, count in (("this one", here, frames), ("the other", options.against, frames // 10)):
            if tree:
                seconds = seconds_a_frame(tree, Path(scratch), port, stations, count)
                print(f"| {name} | {1000 * seconds:.1f} ms | {RATE * seconds:.0%} |")


if __name__ == "__main__":
    main()
