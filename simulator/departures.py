"""The grid as it really is, which is only like its files."""

from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from simulator.settings import PmuSettings
from swingwatch.arrays import Reals
from swingwatch.dynamics.detailed.catalogue import MODELS
from swingwatch.errors import InputError
from swingwatch.grid.load_shares import load_shares
from swingwatch.grid.model import DynamicModel, Grid, LoadMix, Machine, Record, StaticShares
from swingwatch.grid.powerflow import solve_power_flow

MOST_MIXES = 40
"""Only so many loads, the largest, get a voltage dependence of their own, since each slows the solution."""
# These share one factor, which keeps them in the order that the models need.
REACTANCES = ("xd", "xq", "xd1", "xq1", "x2", "xl")

Row = TypeVar("Row", bound=Record)


def true_grid(grid: Grid, settings: PmuSettings) -> Grid:
    """`grid` itself where the settings ask for no departure. Raises `InputError` if its power flow has no solution."""
    solve_power_flow(grid)
    if not (parts := _departures(grid, settings)):
        return grid
    truth = grid.model_copy(update=parts)
    try:
        solve_power_flow(truth)
    except InputError:
        raise InputError(
            f"{grid.name}: the power flow has no solution with the departures from its files that seed {settings.seed} "
            "draws. Choose another seed, or a smaller load_error, dispatch_error or line_error"
        ) from None
    return truth


def _departures(grid: Grid, settings: PmuSettings) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    buses, machines = grid.buses, grid.machines
    if error := settings.load_error:
        random = settings.random("loads")
        parts["buses"] = buses = tuple(_off(bus, random, error, "load_mw load_mvar") for bus in buses)
    if settings.load_error or settings.dispatch_error:
        more_load = sum(bus.load_mw for bus in buses) - sum(bus.load_mw for bus in grid.buses)
        parts["machines"] = machines = _redispatched(machines, more_load, settings)
    if error := settings.machine_error:
        random = settings.random("machines")
        parts["machines"] = tuple(_machine(machine, random, error) for machine in machines)
    if error := settings.line_error:
        random = settings.random("lines")
        parts["branches"] = tuple(_off(branch, random, error, "r", "x", "b") for branch in grid.branches)
    if settings.load_mix_error:
        parts["loads"] = _mixes(grid, settings)
    return parts


def _factor(random: Generator, error: float) -> float:
    return 1 + error * random.uniform(-1, 1)


def _off(row: Row, random: Generator, error: float, *groups: str) -> Row:
    """The fields of each group, separated by spaces, share a factor."""
    factors = {group: _factor(random, error) for group in groups}
    return row.model_copy(update={key: getattr(row, key) * factors[group] for group in groups for key in group.split()})


def _redispatched(machines: tuple[Machine, ...], more_load: float, settings: PmuSettings) -> tuple[Machine, ...]:
    """All share what that leaves unbalanced, which would otherwise fall on the slack machine alone."""
    power = np.array([machine.p_mw for machine in machines])
    moved = power * settings.dispatch_error * settings.random("dispatch").uniform(-1, 1, len(power))
    moved += (more_load - moved.sum()) * abs(power) / (abs(power).sum() or 1)
    return tuple(m.model_copy(update={"p_mw": mw}) for m, mw in zip(machines, (power + moved).tolist(), strict=True))


def _machine(machine: Machine, random: Generator, error: float) -> Machine:
    reactance = _factor(random, error)
    models = tuple(_model(record, random, error, reactance) for record in machine.models)
    return _off(machine, random, error, "h", "d").model_copy(
        update={"xd_prime": machine.xd_prime * reactance, "models": models}
    )


def _model(record: DynamicModel, random: Generator, error: float, reactance: float) -> DynamicModel:
    """A machine's reactances, and any model's lags and main gains, which are the values that must be positive."""
    # Loading the detailed models takes time that a classical grid need not spend.
    from swingwatch.dynamics.detailed.unit import find_model

    if (name := record.name.upper()) not in MODELS:
        return record
    model = find_model(name)
    factors = {key: _factor(random, error) for key in f"{model.lags} {model.positive}".split()}
    if MODELS[name] == "machine":
        factors |= dict.fromkeys(REACTANCES, reactance)
    values = list(record.values)
    for place, (key, value) in enumerate(zip(model.parameters.split(), record.values, strict=False)):
        if key in factors and not isinstance(value, str):
            values[place] = value * factors[key]
    return record.model_copy(update={"values": tuple(values)})


def _mixes(grid: Grid, settings: PmuSettings) -> tuple[LoadMix, ...]:
    """A share of each static load is divided afresh among constant impedance, current and power."""
    mixes, random, share = {mix.bus: mix for mix in grid.loads}, settings.random("mixes"), settings.load_mix_error
    loaded, places = [bus for bus in grid.buses if bus.load_mw > 0], grid.bus_positions()
    by_exponents = load_shares(grid.model_copy(update={"motors": ()}), np.ones(len(places)))[:4].T
    for bus in sorted(loaded, key=lambda bus: -bus.load_mw)[:MOST_MIXES]:
        mix = mixes.get(bus.bus) or mixes.get(None) or _as_mix(by_exponents[places[bus.bus]])
        static = np.array([mix.impedance, mix.current, mix.power])
        impedance, current, power = ((1 - share) * static + share * static.sum() * random.dirichlet([1, 1, 1])).tolist()
        shares = {"impedance": impedance, "current": current, "power": power}
        mixes[bus.bus] = mix.model_copy(update={"bus": bus.bus, **shares})
    return tuple(mixes.values())


def _as_mix(shares: Reals) -> LoadMix:
    """The mix nearest to these shares of current and power, of the MW and then of the Mvar."""
    parts = np.maximum([(1 - current - power, current, power) for current, power in shares.reshape(2, 2)], 0)
    active, reactive = (dict(zip(StaticShares.model_fields, (row / row.sum()).tolist(), strict=True)) for row in parts)
    return LoadMix.model_validate(active | ({} if reactive == active else {"reactive": reactive}))
