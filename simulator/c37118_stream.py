"""A scenario as the C37.118 frames that a concentrator would send. There is no clock here, and no socket."""

import cmath
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby

from simulator.core import SAME_INSTANT, timed_stream
from simulator.settings import PmuSettings
from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.config import (
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    POLAR,
    Config,
    Phasor,
    Station,
    encode_config,
)
from swingwatch.formats.phasors.c37118.data import encode_block
from swingwatch.formats.phasors.c37118.packets import MAX_BODY, Kind, Packet
from swingwatch.formats.phasors.wiring import one_per_unit
from swingwatch.grid.events import Event, SwitchBranch, TripMachine, changes
from swingwatch.grid.model import Branch, Grid, Inverter, Machine
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology, find_branch, find_machine
from swingwatch.messages.feed import Frame, branch_ends

FORMATS = {
    "float-polar": FLOAT_PHASORS | FLOAT_FREQUENCY | POLAR,
    "float-rectangular": FLOAT_PHASORS | FLOAT_FREQUENCY,
    "integer-polar": POLAR,
    "integer-rectangular": 0,
}
VERSIONS = {"2011": 2, "2005": 1}
# Integers reach 1.6 pu in rectangular form.
_COUNTS_PER_UNIT = 20_000
# And a current reaches 65 pu.
_CURRENT_COUNTS_PER_UNIT = 500
_LONGEST_NAME = 16


class Concentrator:
    """A station for each simulated PMU. The first has a digital bit for each breaker that the scenario moves."""

    def __init__(
        self, scenario: Scenario, settings: PmuSettings, stream: int = 1, form: str = "float-polar", year: str = "2011"
    ) -> None:
        if settings.rate % 1:
            raise InputError(f"C37.118 has whole frame rates, not {settings.rate:g}")
        self.stream = stream
        self._scenario, self._version = scenario, VERSIONS[year]
        grid, events = scenario.grid, scenario.events if settings.announce else ()
        self._volts = {bus.bus: one_per_unit("V-phase", bus.base_kv) or 1 for bus in grid.buses}
        amperes = {bus.bus: one_per_unit("A", bus.base_kv) if bus.base_kv else 1 for bus in grid.buses}
        self._amperes = {name: amperes[int(name.partition("-")[0])] for name in branch_ends(grid)}
        self._breakers = _breakers(grid, events)
        names = list(self._breakers)
        digitals = (*names, *(f"SPARE {k}" for k in range(-len(names) % 16)))
        timed = timed_stream(scenario, settings.model_copy(update={"announce": False}))
        instants = (
            (due, [m for _, m in group if isinstance(m, Frame)]) for due, group in groupby(timed, lambda m: m[0])
        )
        first = next(instants)
        self._instants = chain([first], instants)
        hertz = 50 if grid.frequency_hz < 55 else 60
        stations = [
            Station(
                f"PMU{k}",
                k,
                FORMATS[form],
                self._phasors(frame, form),
                digitals=digitals if k == 1 else (),
                nominal_hz=hertz,
                service_class=frame.service_class,
                window=frame.window,
            )
            for k, frame in enumerate(first[1], 1)
        ]
        self.config = Config(tuple(stations), settings.rate)
        if self.config.data_size > MAX_BODY:
            raise InputError("these phasors do not fit in one C37.118 frame; choose fewer buses")

    def describe(self, kind: Kind, second: int) -> list[bytes]:
        """The answer to a request for a header or a configuration; nothing if it cannot be had in that form."""
        if kind == Kind.CFG3 and self._version > 1:
            whole = encode_config(self.config, extended=True)
            parts = [whole[at : at + 60_000] for at in range(0, len(whole), 60_000)]
            numbers = [*range(1, len(parts)), 0xFFFF] if len(parts) > 1 else [0]
            bodies = [number.to_bytes(2) + part for number, part in zip(numbers, parts, strict=True)]
        elif kind == Kind.HEADER:
            bodies = [f"swingwatch simulator: {self._scenario.name}".encode("ascii", "replace")]
        else:
            bodies = [] if kind == Kind.CFG3 else [encode_config(self.config, extended=False)]
        packets = (Packet(kind, self.stream, body, second, version=self._version) for body in bodies)
        return [bytes(packet) for packet in packets if len(packet.body) <= MAX_BODY]

    def data(self, epoch: int) -> Iterator[tuple[float, bytes]]:
        """Once only: each data frame, stamped from `epoch`, with the time on the scenario's clock to send it."""
        coming, topology = deque(changes(self._scenario.events)), Topology()
        last: dict[int, tuple[complex, float]] = {}
        for due, frames in self._instants:
            while coming and coming[0][0] <= frames[0].t + SAME_INSTANT:
                topology = topology.after(self._scenario.grid, coming.popleft()[1])
            closed = (is_closed(topology) for is_closed in self._breakers.values())
            bits, body = sum(bit << k for k, bit in enumerate(closed)), b""
            for station, frame in zip(self.config.stations, frames, strict=True):
                phasors = self._readings(frame)
                before, was_off = last.get(station.code, (phasors[0], 0))
                off = cmath.phase(phasors[0] * before.conjugate()) * self.config.rate / math.tau
                off = was_off if math.isnan(off) else off
                last[station.code] = phasors[0], off
                body += encode_block(station, phasors, off, (off - was_off) * self.config.rate, bits)
            second, fraction = divmod(round(frames[0].t * self.config.time_base), self.config.time_base)
            yield due, bytes(Packet(Kind.DATA, self.stream, body, epoch + second, fraction, version=self._version))

    def _readings(self, frame: Frame) -> list[complex]:
        """In volts and amperes; NaN in a dropout."""
        bases = [*(self._volts[bus] for bus in frame.buses), *(self._amperes[name] for name in frame.branches)]
        return [
            complex(math.nan, math.nan)
            if size is None or angle is None
            else cmath.rect(size * base, math.radians(angle))
            for base, size, angle in zip(bases, frame.vm + frame.im, frame.va + frame.ia, strict=True)
        ]

    def _phasors(self, frame: Frame, form: str) -> tuple[Phasor, ...]:
        def step(one_count: float) -> float:
            return 1 if FORMATS[form] & FLOAT_PHASORS else round(one_count, 5)

        return (
            *(Phasor(f"BUS{bus}", False, step(self._volts[bus] / _COUNTS_PER_UNIT)) for bus in frame.buses),
            *(Phasor(f"I{end}", True, step(self._amperes[end] / _CURRENT_COUNTS_PER_UNIT)) for end in frame.branches),
        )


def _breakers(grid: Grid, events: Sequence[Event]) -> dict[str, Callable[[Topology], bool]]:
    """By name, whether each is closed. A branch has one at each end if they move apart and their names fit."""
    switched = [(find_branch(grid, event), event.at) for event in events if isinstance(event, SwitchBranch)]
    apart = {branch for branch, at in switched if at is not None}
    found: dict[str, Callable[[Topology], bool]] = {}
    for branch, _ in switched:
        ends = {f"{branch.name}@{bus}": {bus} for bus in (branch.from_bus, branch.to_bus)}
        if branch not in apart or max(map(len, ends)) > _LONGEST_NAME:
            ends = {branch.name: {branch.from_bus, branch.to_bus}}
        found |= {name: partial(_connects, branch, buses) for name, buses in ends.items()}
    machines = (find_machine(grid, event) for event in events if isinstance(event, TripMachine))
    return found | {f"GEN {machine.name}": partial(_runs, machine) for machine in machines}


def _connects(branch: Branch, buses: set[int], topology: Topology) -> bool:
    return buses <= topology.closed_ends(branch)


def _runs(machine: Machine | Inverter, topology: Topology) -> bool:
    return machine.name not in topology.tripped
