"""A grid as data, in the units of its tables: MW, Mvar, degrees, and per unit on 100 MVA."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

BASE_MVA = 100.0
MAX_BUSES = 20_000
MAX_BRANCHES = 50_000
MAX_MACHINES = 2_000
MAX_INVERTERS = 5_000

Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=32)]
Share = Annotated[float, Field(ge=0, le=1)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]


class Record(BaseModel):
    """Validated once, then frozen. An unknown key is an error, since it is usually a misspelt one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class Bus(Record):
    bus: int = Field(ge=0, lt=2**31)
    kind: Literal["slack", "pv", "pq"] = "pq"
    name: str = Field(default="", max_length=200)
    base_kv: float = Field(default=0, ge=0, description="0 means unknown")
    load_mw: float = 0
    load_mvar: float = 0
    shunt_mw: float = Field(default=0, description="drawn at 1 pu")
    shunt_mvar: float = Field(default=0, description="supplied at 1 pu")
    injection_mw: float = Field(default=0, description="from inverter plants, DC lines and units with no dynamics")
    injection_mvar: float = 0
    vm: float = Field(default=1, gt=0, description="where the power flow starts")
    va: float = 0
    latitude: Latitude | None = Field(default=None, description="degrees north")
    longitude: Longitude | None = Field(default=None, description="degrees east")


class Branch(Record):
    """A pi model with total charging `b`. The tap and the phase shift are on the from side."""

    from_bus: int
    to_bus: int
    circuit: Label = "1"
    r: float = 0
    x: float
    b: float = 0
    tap: float = Field(default=1, gt=0)
    shift_deg: float = 0
    g_from: float = Field(default=0, description="shunts at the ends, outside the tap; they open with the branch")
    b_from: float = 0
    g_to: float = 0
    b_to: float = 0
    in_service: bool = True

    @property
    def name(self) -> str:
        return f"{self.from_bus}-{self.to_bus}:{self.circuit}"

    @model_validator(mode="after")
    def _is_a_branch(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError(f"branch {self.name} joins a bus to itself")
        if self.r == 0 and self.x == 0:
            raise ValueError(f"branch {self.name} has no impedance; give it a small x")
        return self


class DynamicModel(Record):
    """One DYR record: the model's name and the values after the machine's id, on the machine's own base."""

    name: Label
    values: tuple[float | str, ...] = Field(max_length=500)


class Machine(Record):
    """A synchronous machine. `h`, `d`, `xd_prime` and `ra` are its classical equivalent on 100 MVA."""

    bus: int
    id: Label = "1"
    p_mw: float
    v_set: float = Field(gt=0, description="the voltage that it holds at its own bus, unless that is a pq bus")
    h: float = Field(ge=0, description="seconds; 0 is an infinite bus")
    d: float = Field(default=0, ge=0, description="pu power per pu speed")
    xd_prime: float = Field(gt=0)
    ra: float = Field(default=0, ge=0)
    q_mvar: float = Field(default=0, description="as stored; what the power flow adds is shared by rating")
    mva_base: float = Field(default=BASE_MVA, gt=0)
    models: tuple[DynamicModel, ...] = Field(default=(), max_length=20)
    p_min_mw: float | None = Field(default=None, description="the limits of a redispatch")
    p_max_mw: float | None = None

    @property
    def name(self) -> str:
        return f"{self.bus}:{self.id}"


class Inverter(Record):
    """An inverter plant: a limited source of current, with no rotor. Its power is part of its bus's injection."""

    bus: int
    id: Label = "1"
    p_mw: float
    q_mvar: float = 0
    mva_base: float = Field(default=BASE_MVA, gt=0)
    models: tuple[DynamicModel, ...] = Field(default=(), max_length=20, description="typical ones fill the gaps")

    @property
    def name(self) -> str:
        return f"{self.bus}:{self.id}"


class StaticShares(Record):
    impedance: Share = 0
    current: Share = 0
    power: Share = 0

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        total = sum(getattr(self, kind, 0) for kind in ("impedance", "current", "power", "induction", "frequency"))
        if abs(total - 1) > 1e-6:
            raise ValueError(f"the shares sum to {total:g}, not 1")
        return self


class LoadMix(StaticShares):
    """How the load at `bus` behaves; without `bus`, every load that has no mix of its own."""

    bus: int | None = None
    induction: Share = 0
    frequency: Share = 0
    reactive: StaticShares | None = Field(
        default=None, description="of the Mvar that no rotor draws; by default as the MW"
    )


Terms = Annotated[tuple[tuple[float, Annotated[float, Field(ge=-10, le=10)]], ...], Field(min_length=1, max_length=3)]


class LoadExponents(Record):
    """A load that goes with Σ a·Vⁿ, as in PSS/E's IEEL; without `bus`, every other load. A `LoadMix` overrides it."""

    bus: int | None = None
    active: Terms = Field(description="a, n")
    reactive: Terms

    @model_validator(mode="after")
    def _draws_something(self) -> Self:
        if min(sum(a for a, _ in self.active), sum(a for a, _ in self.reactive)) <= 0:
            raise ValueError("the coefficients of the MW, and those of the Mvar, must sum to more than 0")
        return self


class Grid(Record):
    """Machines out of service are left out. Branches out of service stay, since they can be closed."""

    name: str = Field(min_length=1, max_length=200)
    frequency_hz: float = Field(default=60, ge=10, le=400)
    buses: tuple[Bus, ...] = Field(min_length=1, max_length=MAX_BUSES)
    branches: tuple[Branch, ...] = Field(max_length=MAX_BRANCHES)
    machines: tuple[Machine, ...] = Field(max_length=MAX_MACHINES)
    loads: tuple[LoadMix, ...] = Field(default=(), max_length=MAX_BUSES + 1)
    load_exponents: tuple[LoadExponents, ...] = Field(default=(), max_length=MAX_BUSES + 1)
    inverters: tuple[Inverter, ...] = Field(default=(), max_length=MAX_INVERTERS)
    netted_mw: float = Field(default=0, ge=0, description="generated by units with no dynamics, netted as load")
    speed_in_torque: bool = Field(
        default=True, description="a machine with a field winding divides its power by its speed"
    )
    typical_machines: bool = Field(default=False, description="some machine data are typical values, not the grid's")
    unmodelled: bool = Field(default=False, description="its buses and branches only name the PMUs' channels")
    warnings: tuple[str, ...] = Field(default=(), max_length=100)

    def bus_positions(self) -> dict[int, int]:
        """Each bus number's place in `buses`, which is its place in every array."""
        return {bus.bus: position for position, bus in enumerate(self.buses)}

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        if self.unmodelled == bool(self.machines):
            raise ValueError("an unmodelled grid has no machines" if self.machines else "it needs at least 1 machine")
        names = [f"bus {bus.bus}" for bus in self.buses]
        units: list[Machine | Inverter] = [*self.machines, *self.inverters]
        names += [f"machine {unit.name}" for unit in units]
        names += [f"branch {min(b.from_bus, b.to_bus)}-{max(b.from_bus, b.to_bus)}:{b.circuit}" for b in self.branches]
        names += ["the mix of all loads" if m.bus is None else f"the load mix at bus {m.bus}" for m in self.loads]
        for name, count in Counter(names).items():
            if count > 1:
                raise ValueError(f"{name} is listed {count} times")
        uses = [(f"machine {unit.name}", unit.bus) for unit in units]
        uses += [(f"branch {b.name}", bus) for b in self.branches for bus in (b.from_bus, b.to_bus)]
        uses += [("a load mix", mix.bus) for mix in self.loads if mix.bus is not None]
        uses += [("a load's exponents", law.bus) for law in self.load_exponents if law.bus is not None]
        known = self.bus_positions()
        for user, bus in uses:
            if bus not in known:
                raise ValueError(f"{user} names bus {bus}, which the grid does not have")
        return self
