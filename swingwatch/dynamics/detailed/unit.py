"""One generating unit: its DYR records checked, and its models brought to rest at the operating point."""

import cmath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from types import SimpleNamespace

from swingwatch.dynamics.detailed.catalogue import ALIASES, INVERTER_ROLES, MODELS, Role
from swingwatch.dynamics.detailed.model import SIGNALS, MachineModel, ModelDefinition, require
from swingwatch.errors import InputError
from swingwatch.grid.model import BASE_MVA, DynamicModel, Inverter, Machine

# A stabiliser may listen to the mechanical power, and the exciter listens to the stabiliser.
ORDER: tuple[Role, ...] = ("machine", "governor", "stabiliser", "exciter")
LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class Component:
    """One model of one unit, with its parameters `p` and its states `x`."""

    name: str
    model: ModelDefinition
    p: SimpleNamespace
    x: SimpleNamespace


class RecordError(InputError):
    """Says whose record is faulty, so that a reader can add its line."""

    def __init__(self, unit: str, model: str, cause: str, place: str = "") -> None:
        super().__init__(unit, model, cause, place)
        self.unit, self.model, self.cause, self.place = unit, model, cause, place

    def __str__(self) -> str:
        return f"{self.place}{': ' if self.place else ''}{self.model} of machine {self.unit}: {self.cause}"


def find_model(name: str) -> ModelDefinition:
    folder = "inverter" if MODELS[name] in INVERTER_ROLES else MODELS[name]
    model: ModelDefinition = import_module(f"{__package__}.{folder}s.{ALIASES.get(name, name).lower()}").MODEL
    return model


@contextmanager
def blaming(machine: Machine | Inverter, model: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise RecordError(machine.name, model, str(error)) from None
    except ArithmeticError:
        raise RecordError(machine.name, model, "its values give no steady state") from None


def read_parts(machine: Machine) -> dict[Role, Component]:
    """The models that act on `machine`, in the order in which they run. Raises `InputError` for a faulty record."""
    parts: dict[Role, Component] = {}
    for record in machine.models if machine.h > 0 else ():
        if (role := MODELS.get(name := record.name.upper())) in ORDER:
            with blaming(machine, name):
                if role in parts:
                    raise InputError(f"its {role} is already {parts[role].name}")
                parts[role] = read_record(record)
                parts[role].p.mva_base = machine.mva_base
    if "machine" not in parts:  # No field winding to excite.
        parts.pop("exciter", None)
    if "exciter" not in parts:
        parts.pop("stabiliser", None)
    return {role: parts[role] for role in ORDER if role in parts}


def read_record(record: DynamicModel) -> Component:
    """Raises `InputError` for a wrong number of values, or for one that is impossible by itself."""
    model = find_model(name := record.name.upper())
    names = model.parameters.split()
    if len(record.values) < len(names) or any(record.values[len(names) :]):
        raise InputError(f"it has {len(record.values)} values, but needs {len(names)}: {model.parameters.upper()}")
    values = dict.fromkeys(model.derived.split(), 0.0) | dict(zip(names, record.values, strict=False))
    if model.restate:
        model.restate(values)
    label, lags, positive = model.labels.split(), model.lags.split(), model.positive.split()
    for key, value in values.items():
        if key in label:
            continue
        if isinstance(value, str) or abs(value) > LARGEST_VALUE:
            rule = f"be a number of at most {LARGEST_VALUE:g}"
        elif value <= 0 and key in positive:
            rule = "be above zero"
        elif value < 0 and key in lags:
            rule = "not be negative"
        else:
            continue
        raise InputError(f"{key.upper()} (value {names.index(key) + 1}) must {rule}, but is {value!r}")
    states = dict.fromkeys(model.states.split(), 0.0)
    return Component(name, model, SimpleNamespace(**values, moved=[]), SimpleNamespace(**states))


def source_impedance(machine: Machine, parts: dict[Role, Component]) -> complex:
    """What stands between the emf and the bus, on 100 MVA."""
    reactance = parts["machine"].p.x2 * BASE_MVA / machine.mva_base if "machine" in parts else machine.xd_prime
    return complex(machine.ra, reactance)


def settle(
    machine: Machine, parts: dict[Role, Component], current: complex, buses: list[complex], synchronous: float
) -> tuple[float, SimpleNamespace]:
    """Starts every part. Gives the angle by which the q axis leads the emf, and the signals at rest.

    `current` is on 100 MVA. `buses` are the voltages at the terminals and at the stabiliser's two buses.
    """
    emf = buses[0] + source_impedance(machine, parts) * current
    current *= BASE_MVA / machine.mva_base
    axis = emf
    if (part := parts.get("machine")) and isinstance(part.model, MachineModel):
        with blaming(machine, part.name):
            require(emf != 0, "its bus has no voltage")
            axis = part.model.axis(part.p, emf, current)
    turn = 1j * cmath.rect(1, -cmath.phase(axis))
    s = SimpleNamespace(**dict.fromkeys(SIGNALS.names or (), 0.0))
    s.emf, s.current = emf * turn, current * turn
    s.terminal, s.first_bus, s.second_bus = (voltage * turn for voltage in buses)
    s.voltage, s.synchronous = abs(s.terminal), synchronous
    s.electrical = s.mechanical = (emf * current.conjugate()).real
    for role, part in parts.items():
        with blaming(machine, part.name):
            part.model.start(part.p, part.x, s)
        if role == "exciter":  # A stabiliser with no washout has an output at rest, which the reference offsets.
            part.p.reference -= s.stabiliser
    return cmath.phase(axis * emf.conjugate()), s
