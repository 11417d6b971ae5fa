"""A power-flow case: a network and its generating units, before anything is known of their dynamics."""

from dataclasses import dataclass, field

from swingwatch.grid.model import Branch, Bus, FrequencySource, Machine


@dataclass(frozen=True, slots=True)
class Unit:
    machine: Machine
    typical: bool = True
    """Its inertia, damping and reactance are typical values, since the case has none."""
    in_service: bool = True
    inverter: bool = False
    source_impedance: complex | None = None
    """PSS/E's ZSORCE, on 100 MVA."""
    step_up: complex = 0
    """The impedance of a transformer given in the generator's own record, on 100 MVA."""


@dataclass(frozen=True, slots=True)
class Load:
    """One load in service. Powers are MW + j·Mvar at its bus's stored voltage."""

    bus: int
    id: str
    power: complex
    current: complex = 0
    """The part of `power` that the file gives as constant current, as `impedance` is that given as an admittance."""
    impedance: complex = 0
    area: int = 1
    zone: int = 1
    owner: int = 1


@dataclass(frozen=True, slots=True)
class Case:
    name: str
    frequency_hz: float
    buses: list[Bus]
    branches: list[Branch]
    units: list[Unit]
    warnings: list[str] = field(default_factory=list)
    dc_injections: dict[int, complex] = field(default_factory=dict)
    """MW + j·Mvar into each bus as the DC lines are scheduled; already part of `buses`."""
    unmodelled: list[str] = field(default_factory=list)
    """Kinds of equipment in the file whose power we cannot compute."""
    unmodelled_buses: set[int] = field(default_factory=set)
    """Where that equipment is; empty if the file's reader cannot tell."""
    loads: list[Load] = field(default_factory=list)
    """What the loads of `buses` are made of."""
    impedance_loads: bool = False
    """Its loads are impedances unless a record says otherwise, as in the paper."""
    frequency_source: FrequencySource = "stated"
