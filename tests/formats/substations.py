"""PMUs on a grid whose loads and dispatch have moved since its files were saved, named as utilities name them."""

import cmath
import math
import random
import re
from collections import Counter
from typing import NamedTuple

from swingwatch.grid.powerflow import solve_power_flow


class Metered(NamedTuple):
    name: str
    bus: int
    toward: int | None
    circuit: str | None
    reading: complex
    """Volts to neutral, or amperes."""


def underscored(station, kv, far, circuit, number):
    stem = f"{'_'.join(station.split())}_{kv:g}"
    return f"{stem}_LN_{'_'.join(far.split())}_{circuit}_IP" if far else f"{stem}_BUS_VP"


def abbreviated(station, kv, far, circuit, number):
    """No vowels, six letters at most, and lines that go by numbers that mean nothing to the grid."""
    letters = re.sub(r"\W", "", station)
    code = (letters[0] + re.sub("[AEIOU]", "", letters[1:]))[:6] if len(letters) > 5 else letters
    return f"NE.{code}{kv:.0f}." + (f"L{number}.I1" if far else "B.V1")


def spelt_out(station, kv, far, circuit, number):
    """The station is in full, the far end is cut short, and only the voltage states its level."""
    return (
        f"{station.title()} - {far.title()[:6].strip()} {number} Current"
        if far
        else f"{station.title()} {kv:g}kV Voltage"
    )


STYLES = underscored, abbreviated, spelt_out


def metered(grid, style, seed, share=0.5, moved=0.1, level=1, outages=0):
    """A voltage and every branch's current at `share` of the buses, with errors of 0.2% and 0.5%.

    Loads are `level` times the case's, each load and output is off by `moved`, and `outages` lines are open.
    """
    rng = random.Random(seed)
    loads = {bus.bus: level * rng.gauss(1, moved) for bus in grid.buses}
    buses = [b.model_copy(update={"load_mw": b.load_mw * loads[b.bus]}) for b in grid.buses]
    outputs = [machine.p_mw * rng.gauss(1, moved) for machine in grid.machines]
    more = sum(bus.load_mw for bus in buses) - sum(bus.load_mw for bus in grid.buses)
    balance = (sum(machine.p_mw for machine in grid.machines) + more) / sum(outputs)
    machines = [m.model_copy(update={"p_mw": p * balance}) for m, p in zip(grid.machines, outputs, strict=True)]
    ends = Counter(bus for branch in grid.branches for bus in (branch.from_bus, branch.to_bus))
    opened = rng.sample([b for b in grid.branches if min(ends[b.from_bus], ends[b.to_bus]) > 2], outages)
    branches = [b.model_copy(update={"in_service": False}) if b in opened else b for b in grid.branches]
    actual = {"buses": tuple(buses), "machines": tuple(machines), "branches": tuple(branches)}
    solved = solve_power_flow(grid.model_copy(update=actual)).voltages
    voltage, named = dict(zip(loads, solved, strict=True)), {bus.bus: bus for bus in grid.buses}
    channels, uses = [], Counter()

    def add(bus, toward, circuit, reading, error):
        far = toward and named[toward].name
        name = style(bus.name, bus.base_kv, far, circuit, 1000 + len(channels))
        uses[name] += 1
        name = re.sub(r"(?=.[A-Za-z1]+$)", "_B" * (uses[name] - 1), name, count=1) if uses[name] > 1 else name
        channels.append(
            Metered(name, bus.bus, toward, circuit, reading * complex(rng.gauss(1, error), rng.gauss(0, error)))
        )

    for bus in rng.sample(grid.buses, round(share * len(grid.buses))):
        add(bus, None, None, voltage[bus.bus] * bus.base_kv * 1000 / math.sqrt(3), 0.002)
        for branch in (b for b in grid.branches if b.in_service and bus.bus in (b.from_bus, b.to_bus)):
            ratio, series = cmath.rect(branch.tap, math.radians(branch.shift_deg)), 1 / complex(branch.r, branch.x)
            sending, receiving = voltage[branch.from_bus] / ratio, voltage[branch.to_bus]
            if bus.bus == branch.from_bus:
                current = ((sending - receiving) * series + 0.5j * branch.b * sending) / ratio.conjugate()
            else:
                current = (receiving - sending) * series + 0.5j * branch.b * receiving
            amperes = 1 if branch in opened else current * 100_000 / (math.sqrt(3) * bus.base_kv)
            add(bus, branch.from_bus + branch.to_bus - bus.bus, branch.circuit, amperes, 0.005)
    return channels


def write_export(path, channels, rows=12):
    """The grid is at 60.02 Hz, and its angles have nothing to do with the case's."""
    rng = random.Random(0)
    lines = ["Time," + ",".join(f"{c.name} Mag ({'A' if c.toward else 'V'}),{c.name} Ang (deg)" for c in channels)]
    for t in (k / 30 for k in range(rows)):
        turned = (c.reading * cmath.rect(rng.gauss(1, 5e-4), 2 + math.tau * 0.02 * t) for c in channels)
        lines.append(f"{t:.4f}," + ",".join(f"{abs(z):.2f},{math.degrees(cmath.phase(z)):.3f}" for z in turned))
    path.write_text("\n".join(lines) + "\n")
    return path


def true_map(channels):
    return [
        {
            "bus": c.bus,
            "phasor": c.name,
            "unit": "A" if c.toward else "V-phase",
            "toward": c.toward,
            "circuit": c.circuit,
        }
        for c in channels
    ]
