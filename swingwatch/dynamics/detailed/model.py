"""What a model module defines, as `MODEL`.

Equations take four records: the parameters `p`, the states `x`, their derivatives `dx`, and the machine's signals `s`.
They may write to `x`: so a state is kept within its limits, and one with no time constant follows its input.

To add one, write `<kind>s/<name>.py` after `governors/tgov1.py`, from the blocks of `blocks.py`, and add its name to
`catalogue.py`. It is compiled afresh when its file, or that of a block which it uses, changes. Add a typical record to
`TYPICAL` in `tests/detailed/rig.py`: the tests then check that it rests, and takes or refuses zeros and short records.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from swingwatch.errors import InputError

Fields: TypeAlias = Any
"""A record in compiled code, and a plain namespace while a model starts."""
Equations: TypeAlias = Callable[[Fields, Fields, Fields, Fields], None]

# Per unit on the unit's own base. Phasors are d + jq, in the rotor's frame; an inverter plant has that of one machine.
SIGNALS = np.dtype(
    [
        ("emf", "c16"),  # behind the subtransient reactance; of an inverter plant, the current that it drives
        ("current", "c16"),
        ("terminal", "c16"),
        ("first_bus", "c16"),  # the voltages that a stabiliser listens to
        ("second_bus", "c16"),
        ("voltage", "f8"),  # the size of `terminal`
        ("speed", "f8"),  # off nominal
        ("synchronous", "f8"),  # nominal speed in radians a second
        ("electrical", "f8"),
        ("mechanical", "f8"),
        ("second_shaft", "f8"),  # the power that a cross-compound turbine gives to another machine
        ("field", "f8"),
        ("field_current", "f8"),
        ("stabiliser", "f8"),
        # Of inverter plants alone.
        ("phase", "c16"),  # a unit phasor, locked to `terminal`
        ("following", "f8"),  # by how many radians the current turns, for each pu that `terminal` is ahead of `phase`
        ("quickening", "f8"),  # how many times faster its controls make the converter's reactive current
        ("frequency", "f8"),  # off nominal
        ("reactive", "f8"),  # as `electrical` is the active power
        ("dispatch", "f8"),  # the plant controller's orders: for active power, and for reactive power or voltage
        ("reactive_order", "f8"),
        ("trim", "f8"),  # what a wind turbine's torque controller adds to `dispatch`
        ("power_order", "f8"),
        ("active_command", "f8"),  # the currents that the converter is to give
        ("reactive_command", "f8"),
        ("reactive_current", "f8"),  # how far it has followed the latter
        ("dip", "f8"),  # 1 while the voltage is abnormal
        ("mode", "f8"),  # changes when a command jumps, so that the integrator can step finely there
        ("turbine_speed", "f8"),
        ("generator_speed", "f8"),
        ("speed_order", "f8"),
        ("pitch", "f8"),  # degrees
    ]
)


@dataclass(frozen=True, kw_only=True)
class ModelDefinition:
    """Lists of names are separated by spaces."""

    parameters: str
    """The values of the DYR record, in order."""
    derived: str = ""
    """The further parameters that `start` works out."""
    states: str
    lags: str = ""
    """The time constants that may be zero, but not negative."""
    positive: str = ""
    start: Callable[[Fields, Fields, Fields], None]
    """Given `p`, `x` and `s`, sets the states and derived parameters at which `s` stays as it is. Plain Python.

    An exciter's `start` sets `p.reference`, to which its equations add `s.stabiliser`.
    """
    equations: Equations
    outputs: Equations | None = None
    """Sets the signals that follow from the states alone, before the network is solved."""
    restate: Callable[[dict[str, Any]], None] | None = None
    """Replaces the values that stand for others, such as a zero for a winding that is absent, before any check."""
    labels: str = ""
    """The parameters that may be text."""
    buses: str = ""
    """The parameters that number `s.first_bus` and `s.second_bus`; 0 is the machine's own."""
    second_machine: str = ""
    """The two parameters, bus and id, of the machine that `s.second_shaft` drives."""

    @cached_property
    def parameter_names(self) -> list[str]:
        return [*self.parameters.split(), *self.derived.split()]

    @cached_property
    def records(self) -> tuple[np.dtype[np.void], ...]:
        """The types of `p`, `x`, `dx` and `s`."""
        p, x = (np.dtype([(name, "f8") for name in names]) for names in (self.parameter_names, self.states.split()))
        return p, x, x, SIGNALS


@dataclass(frozen=True, kw_only=True)
class MachineModel(ModelDefinition):
    """Its parameter `x2` is the subtransient reactance. `equations` run before its controllers, `winding` after."""

    axis: Callable[[Fields, complex, complex], complex]
    """A phasor along the q axis at rest, given `p` and the emf and current in any one frame. It runs before `start`."""
    winding: Equations
    field_fluxes: str = "eq1 damper_d"
    """The states that rise together with the field's flux, and the emf on the q axis by as much."""


# Seconds, for a lag of zero that must keep a state, to limit its rate or to break a loop. No rotor notices it.
QUICKEST = 0.01


def require(holds: bool, rule: str) -> None:
    if not holds:
        raise InputError(rule)


def admit(p: Fields, low: str, high: str, value: float) -> float:
    """`value`, with the limits of these names moved out to it if need be, so that the grid can rest.

    An empty name is no limit.
    """
    lowest, highest = getattr(p, low, -np.inf), getattr(p, high, np.inf)
    require(lowest <= highest, f"{low.upper()} = {lowest:g} is above {high.upper()} = {highest:g}")
    if not lowest <= value <= highest:
        name = low if value < lowest else high
        p.moved.append(name.upper())
        setattr(p, name, value)
    return value
