"""C37.118 frames packed field by field as the standard lays them out, captures of them, and Wireshark's reading."""

import io
import re
import shutil
import struct
import subprocess
from collections import defaultdict
from types import SimpleNamespace

import dpkt
import pytest

SECOND = 1_700_000_000


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ 0x1021 * (value >> 15)) & 0xFFFF
    return value.to_bytes(2)


def frame(mark, body, microseconds=0, quality=0, stream=7, second=SECOND):
    head = struct.pack(">BBHHII", 0xAA, mark, len(body) + 16, stream, second, quality << 24 | microseconds) + body
    return head + crc(head)


def with_valid_crc(damaged):
    head = damaged[:2] + len(damaged).to_bytes(2) + damaged[4:-2]
    return head + crc(head)


def config(extended=False, volts=10, revision=1, service=bytes(9)):
    """North sends BUS4 as polar integers, an analog and breaker 7-8; South sends BUS5 as rectangular floats."""

    def names(*texts):
        return b"".join(bytes([len(t)]) + t.encode() if extended else t.encode().ljust(16) for t in texts)

    def station(name, code, form, phasor, analogs, digitals, scale):
        part = names(name) + struct.pack(">H", code) + bytes(16 * extended)
        part += struct.pack(">4H", form, 1, analogs, len(digitals) // 16) + names(phasor, *["MW"] * analogs, *digitals)
        part += struct.pack(">HBBff", 0, 1, 0, scale, 0) if extended else struct.pack(">I", scale * 100_000)
        part += bytes((8 if extended else 4) * analogs) + b"\xff" * 4 * (len(digitals) // 16)
        return part + (bytes(12) + service) * extended + struct.pack(">HH", 0, revision)

    north = station("North", 1, 1, "BUS4", 1, ["", "7-8:1", *[""] * 14], volts)
    body = struct.pack(">IH", 1_000_000, 2) + north + station("South", 2, 10, "BUS5", 0, [], 1) + struct.pack(">h", 50)
    return frame(0x52, bytes(2) + body) if extended else frame(0x31, body)


def data(number, status=0, closed=True, counts=13_279, angle=-5236, quality=0):
    """Both buses at 1 pu of 230 kV: bus 4 at -30°, bus 5 at 90°."""
    north = struct.pack(">HHhhhhH", status, counts, angle, 0, 0, 99, 2 * closed)
    return frame(0x01, north + struct.pack(">H4f", 0, 0, 132_790, 60, 0), 20_000 * number, quality)


def conversation(extended=False):
    return [config(extended), data(0), data(1), data(2, closed=False)]


def capture(payloads, ng=False, sequences=None, link=1):
    """Over TCP from port 4712, one segment for each payload."""
    file, at = io.BytesIO(), 0
    writer = (dpkt.pcapng if ng else dpkt.pcap).Writer(file, snaplen=70_000, linktype=link)
    for k, payload in enumerate(payloads):
        sequence = (2**32 - 100 + (sequences[k] if sequences else at)) % 2**32
        tcp = dpkt.tcp.TCP(sport=4712, dport=40_000, seq=sequence, flags=dpkt.tcp.TH_PUSH, data=payload)
        ip = dpkt.ip.IP(src=bytes([10, 0, 0, 1]), dst=bytes([10, 0, 0, 2]), p=6, data=tcp)
        writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)) if link == 1 else bytes(20) + bytes(ip), k / 1000)
        at += len(payload)
    return file.getvalue()


def mutated(clean, rng):
    damaged = bytearray(clean)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(damaged) + 1)
        size = rng.choice([1, 1, 2, 4, 40])
        damaged[at : at + size] = rng.choice([b"", rng.randbytes(size), b"\xff" * size, bytes(size), clean[:size]])
    return bytes(damaged[: rng.randrange(len(damaged) + 1)] if rng.random() < 0.1 else damaged)


def tshark(path, *options):
    """Its whole text, and each phasor's magnitudes and degrees by name."""
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    command = ["tshark", "-n", "-r", path, "-V", "-O", "synphasor", *options]
    text = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    phasors = defaultdict(list)
    for name, size, angle in re.findall(r'Phasor #\d+: "(.*?) *", *([\d.]+)V[^-\d]*(-?[\d.]+)', text):
        phasors[name].append((float(size), float(angle)))
    return SimpleNamespace(text=text, phasors=phasors)
