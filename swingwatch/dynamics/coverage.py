"""How much of a grid's generation is simulated as its files describe it."""

from collections import defaultdict
from typing import NamedTuple

from swingwatch.dynamics.detailed.catalogue import MODELS, role_of
from swingwatch.grid.model import Grid, Inverter, Machine


class ModelCoverage(NamedTuple):
    share: float
    """Of the generated MW, those whose every model is simulated."""
    missing: dict[str, float]
    """The MW of the units that lack each thing, the most first."""


def coverage(grid: Grid) -> ModelCoverage:
    missing: dict[str, float] = defaultdict(float)
    if grid.netted_mw:
        missing["any model, so netted as load"] = grid.netted_mw
    whole, modelled = grid.netted_mw, 0.0
    units: list[Machine | Inverter] = [*grid.machines, *grid.inverters]
    for unit in units:
        lacking, mw = _lacking(grid, unit), max(unit.p_mw, 0.0)
        whole, modelled = whole + mw, modelled + (0.0 if lacking else mw)
        for name in lacking:
            missing[name] += mw
    ranked = dict(sorted(missing.items(), key=lambda item: (-item[1], item[0])))
    return ModelCoverage(modelled / whole if whole else float(not missing), ranked)


def _lacking(grid: Grid, unit: Machine | Inverter) -> set[str]:
    names = {model.name.upper() for model in unit.models}
    roles, lacking = {MODELS.get(name) for name in names}, names - MODELS.keys() - {"GENCLS"}
    lacking |= {f"{model.name}'s {what}" for model in unit.models for what in model.left_out}
    if isinstance(unit, Inverter):
        return lacking or (set() if "converter" in roles else {"a converter model"})
    if "machine" not in roles:  # No field winding to excite.
        lacking |= {name for name in names if MODELS.get(name) in ("exciter", "stabiliser")}
    if grid.typical_machines and all(role_of(name) != "machine" for name in names):
        lacking.add("machine data")
    return lacking
