"""Grids and scenarios for the studies' tests."""

import json

import numpy as np

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.state import State
from swingwatch.grid.model import Branch, Bus, Grid, LoadMix, Machine
from swingwatch.grid.scenario import Scenario
from swingwatch.loading.lookup import load_grid

SYNCHRONOUS = 120 * np.pi


def fault_events(bus, seconds=None, opened=None, x=0.0):
    events = [{"t": 1, "kind": "fault", "bus": bus, "x": x}]
    if seconds:
        events.append({"t": 1 + seconds, "kind": "clear_fault", "bus": bus})
    if opened:
        events.append({"t": 1 + seconds, "kind": "trip_branch", "from_bus": opened[0], "to_bus": opened[1]})
    return events


def scenario(grid, events=(), duration=5):
    return Scenario(grid=load_grid(grid) if isinstance(grid, str) else grid, duration=duration, events=events)


def scenario_file(folder, case, events, duration=3):
    tables = ["\n".join(["[[events]]", *(f"{k} = {json.dumps(v)}" for k, v in event.items())]) for event in events]
    (path := folder / "study.toml").write_text("\n".join([f'case = "{case}"', f"duration = {duration}", *tables]))
    return path


def contingency_file(folder, **lists):
    def table(event):
        return "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in event.items()) + "}"

    tables = (
        f'[[contingencies]]\nname = "{name}"\nevents = [{", ".join(map(table, lists[name]))}]\n' for name in lists
    )
    (path := folder / "list.toml").write_text("".join(tables))
    return path


class OneMachine:
    """An undamped machine on two lossless lines to an infinite bus, and what the textbooks derive for it."""

    power, h, xd, line = 0.8, 4.0, 0.25, 0.4
    grid = Grid(
        name="one-machine",
        buses=[Bus(bus=1, kind="pv"), Bus(bus=2, kind="slack")],
        branches=[Branch(from_bus=1, to_bus=2, circuit="1", x=line), Branch(from_bus=1, to_bus=2, circuit="2", x=line)],
        machines=[
            Machine(bus=1, p_mw=100 * power, v_set=1, h=h, xd_prime=xd),
            Machine(bus=2, p_mw=0, v_set=1, h=0, xd_prime=1e-6),
        ],
    )
    inertia = 2 * h / SYNCHRONOUS
    terminal = np.exp(1j * np.arcsin(power * line / 2))
    emf = terminal + xd * (terminal - 1) / (line / 2)
    angle = np.angle(emf)

    @classmethod
    def most_power(cls, lines):
        return abs(cls.emf) / (cls.xd + cls.line / lines)

    @classmethod
    def critical_time(cls, lines):
        """By equal areas, for a bolted fault at its terminal that leaves so many lines."""
        most = cls.most_power(lines)
        last = np.pi - np.arcsin(cls.power / most)
        critical = np.arccos(cls.power / most * (last - cls.angle) + np.cos(last))
        return np.sqrt(2 * cls.inertia * (critical - cls.angle) / cls.power)


def random_state(seed):
    """A small ring in mid-swing. By turns it has an infinite bus, uniform or no damping, and every kind of load."""
    random = np.random.default_rng(seed)
    machines, size = int(random.integers(2, 5)), int(random.integers(6, 9))
    demand = random.uniform(10, 50, size) * (np.arange(size) >= machines)
    kinds = ["slack", *["pv"] * (machines - 1), *["pq"] * (size - machines)]
    h = random.uniform(2, 12, machines)
    d = [random.uniform(0.5, 6, machines), h / 2, 0 * h][seed % 3]
    h[0] *= seed % 4 != 0
    grid = Grid(
        name="ring",
        buses=[Bus(bus=k, kind=kinds[k], load_mw=demand[k], load_mvar=demand[k] / 4) for k in range(size)],
        branches=[
            Branch(from_bus=k, to_bus=(k + 1) % size, r=random.uniform(0, 0.02), x=random.uniform(0.04, 0.12))
            for k in range(size)
        ],
        machines=[
            Machine(bus=k, p_mw=demand.sum() / machines, v_set=1.03, h=h[k], d=d[k], xd_prime=random.uniform(0.1, 0.3))
            for k in range(machines)
        ],
        loads=[LoadMix(impedance=0.2, current=0.2, power=0.2, induction=0.2, frequency=0.2)] if seed % 5 == 0 else [],
    )
    system = build_system(grid)
    kick = random.normal(0, 1, len(system.inertia)) * (system.inertia > 0)
    network = system.network()
    return system, network, system.advance(network, State(system.rest.angle, kick, system.rest.inner), 0.1)
