"""A grid as data, in the units of its tables: MW, Mvar, degrees, and per unit on 100 MVA."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swingwatch.grid.record import Label as Label
from swingwatch.grid.record import Record as Record
from swingwatch.grid.record import Share as Share
from swingwatch.grid.relays import MAX_RELAYS, Relay

BASE_MVA = 100.0
MAX_BUSES = 20_000
MAX_BRANCHES = 50_000
MAX_MACHINES = 2_000
MAX_INVERTERS = 5_000
MAX_MOTORS = 20_000

FrequencySource = Literal["stated", "assumed", "missing"]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]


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
    emergency_mva: float | None = Field(default=None, gt=0, description="what it may carry after a contingency")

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
    left_out: tuple[Annotated[str, Field(max_length=80)], ...] = Field(
        default=(), max_length=50, description="what the record asks for and the simulation does not do"
    )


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
        kinds = ("impedance", "current", "power", "induction", "frequency", "motor")
        total = sum(getattr(self, kind, 0) for kind in kinds)
        if abs(total - 1) > 1e-6:
            raise ValueError(f"the shares sum to {total:g}, not 1")
        return self


Terms = Annotated[tuple[tuple[float, Annotated[float, Field(ge=-10, le=10)]], ...], Field(min_length=1, max_length=3)]
Impedance = Annotated[float, Field(ge=0, le=100)]


class MotorData(Record):
    """An induction motor's equivalent circuit and its load, on its own base. The defaults are typical values."""

    ra: Impedance = 0.02
    xa: Impedance = 0.1
    xm: Impedance = Field(default=3.0, gt=0)
    r1: Impedance = Field(default=0.02, gt=0)
    x1: Impedance = 0.12
    r2: Impedance = Field(default=0, description="of the second cage; 0 if there is only one")
    x2: Impedance = 0
    common_x1: bool = Field(default=False, description="`x1` is in series with both cages, as in PSS/E's type 2")
    h: float = Field(default=0.5, ge=0.01, le=1000, description="seconds, of the motor and its load")
    mva_per_mw: float = Field(default=1.25, ge=0.1, le=50, description="its base, for each MW that it draws at rest")
    torque: tuple[float, float, float, float] = Field(
        default=(0, 0, 1, 0), description="A, B, C and D of the load's torque, which goes with A·ω² + B·ω + C + D·ω^E"
    )
    exponent: float = Field(default=0, ge=0, le=10, description="E")

    @model_validator(mode="after")
    def _is_a_motor(self) -> Self:
        if self.xa + self.x1 < 0.01:
            raise ValueError("the leakage reactances xa and x1 must sum to at least 0.01")
        if self.r2 and self.x2 + (0 if self.common_x1 else self.x1) < 1e-4:
            raise ValueError("the two cages need a leakage reactance between them")
        if not (sum(self.torque) > 0 and max(map(abs, self.torque)) <= 1000 * sum(self.torque)):
            raise ValueError("the coefficients of the torque must sum to more than 0")
        return self


class Motor(Record):
    """The part of a bus's load that is one induction motor, together with the capacitor that makes up its Mvar."""

    bus: int
    share: Share = Field(description="of the bus's MW")
    reactive_share: float = Field(ge=-100, le=100, description="of the bus's Mvar")
    data: MotorData = Field(default_factory=MotorData)


class LoadMix(StaticShares):
    """How the load at `bus` behaves; without `bus`, every load that has no mix of its own.

    It divides what `Grid.motors` leave of the load.
    """

    bus: int | None = None
    induction: Share = 0
    frequency: Share = 0
    motor: Share = Field(default=0, description="induction motors that slow and stall")
    motor_data: MotorData | None = None
    reactive: StaticShares | None = Field(
        default=None, description="of the Mvar that no rotor draws; by default as the MW"
    )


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
    frequency_source: FrequencySource = Field(
        default="stated", description="unless it is stated, a feed decides; a missing one must be given to simulate"
    )
    buses: tuple[Bus, ...] = Field(min_length=1, max_length=MAX_BUSES)
    branches: tuple[Branch, ...] = Field(max_length=MAX_BRANCHES)
    machines: tuple[Machine, ...] = Field(max_length=MAX_MACHINES)
    loads: tuple[LoadMix, ...] = Field(default=(), max_length=MAX_BUSES + 1)
    load_exponents: tuple[LoadExponents, ...] = Field(default=(), max_length=MAX_BUSES + 1)
    inverters: tuple[Inverter, ...] = Field(default=(), max_length=MAX_INVERTERS)
    motors: tuple[Motor, ...] = Field(default=(), max_length=MAX_MOTORS)
    relays: tuple[Relay, ...] = Field(default=(), max_length=MAX_RELAYS, description="with the remedial action schemes")
    relays_left_out: tuple[tuple[Label, int], ...] = Field(
        default=(), max_length=100, description="the models of relay records that are not simulated, and their numbers"
    )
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

    @property
    def has_motors(self) -> bool:
        return bool(self.motors) or any(mix.motor for mix in self.loads)

    def fed_at(self, frequency_hz: float) -> Self:
        """With the nominal frequency that its feed shows, unless its files state one."""
        if self.frequency_source == "stated":
            return self
        return self.model_copy(update={"frequency_hz": float(frequency_hz), "frequency_source": "stated"})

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
        uses += [("a motor", motor.bus) for motor in self.motors]
        known = self.bus_positions()
        for user, bus in uses:
            if bus not in known:
                raise ValueError(f"{user} names bus {bus}, which the grid does not have")
        return self
