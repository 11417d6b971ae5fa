"""One inverter plant: its DYR records checked, and its models brought to rest at the operating point."""

import math
from types import SimpleNamespace

from swingwatch.dynamics.detailed.catalogue import INVERTER_ROLES, MODELS, Role, role_of
from swingwatch.dynamics.detailed.model import SIGNALS
from swingwatch.dynamics.detailed.unit import Component, blaming, read_record
from swingwatch.grid.model import BASE_MVA, DynamicModel, Inverter

# The plant holds its P and Q. Below 0.9 pu it adds 2 pu of reactive current for each pu of voltage lost, ahead of
# active current and within 1.1 pu in all, and afterwards its active current returns at 10 pu/s.
TYPICAL: dict[Role, tuple[str, str]] = {
    "converter": ("REGCA1", "1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 0 0 0.7"),
    "electrical": (
        "REECA1",
        "0 0 0 0 0 0 0.9 1.1 0.02 0 0 2 1.1 -1.1 0 0 0 0 0.02 9 -9 9 -9 0 0 0 0 0 0.02 99 -99 9 -9 1.1 0.02"
        + " 0" * 16,
    ),
}
# Each starts from the signals that those before it have set.
STARTING: tuple[Role, ...] = ("converter", "torque", "drive", "electrical", "plant", "aerodynamics", "pitch")


def read_inverter(plant: Inverter) -> dict[Role, Component]:
    """Typical models stand in for a converter or electrical controls that are not modelled.

    A modelled converter with no electrical controls at all holds its currents, as in PSS/E.
    """
    records = {MODELS[record.name.upper()]: record for record in plant.models if record.name.upper() in MODELS}
    has_controls = any(role_of(record.name.upper()) == "electrical" for record in plant.models)
    for role, (name, values) in TYPICAL.items() if has_controls or "converter" not in records else ():
        records.setdefault(role, DynamicModel(name=name, values=tuple(map(float, values.split()))))
    parts = {}
    for role in (role for role in INVERTER_ROLES if role in records):
        with blaming(plant, records[role].name.upper()):
            parts[role] = read_record(records[role])
            parts[role].p.mva_base = plant.mva_base
    if "torque" in parts and "drive" not in parts:
        # PowerWorld's exports lack the drive train, and its TFLAG = 1 is speed control, where PSS/E's is power control.
        parts["torque"].p.tflag = 0.0
    return parts


def settle_inverter(
    plant: Inverter, parts: dict[Role, Component], current: complex, buses: list[complex], frequency_hz: float
) -> SimpleNamespace:
    """Starts every part, and gives the signals at rest.

    `current` is on 100 MVA. `buses` are the voltages at the terminals and at the bus that the plant regulates.
    """
    s = SimpleNamespace(**dict.fromkeys(SIGNALS.names or (), 0.0))
    s.emf = s.current = current * BASE_MVA / plant.mva_base
    s.terminal, s.first_bus = (voltage or 1 + 0j for voltage in buses)  # One on a dead bus waits at no output.
    s.voltage, s.synchronous = abs(s.terminal), math.tau * frequency_hz
    power = s.terminal * s.current.conjugate()
    s.electrical = s.mechanical = s.dispatch = s.power_order = power.real
    s.reactive = s.reactive_order = power.imag
    s.turbine_speed = s.generator_speed = s.speed_order = s.quickening = 1.0
    for part in (parts[role] for role in STARTING if role in parts):
        with blaming(plant, part.name):
            part.model.start(part.p, part.x, s)
    return s
