"""Settles the units of voltages that come with no grid. Where a guess would change the MW, it asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import cos, radians, sqrt

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import Conventions
from swingwatch.inspection.terminals import Measurand, Measurands
from swingwatch.inspection.voltage_level import (
    Connection,
    kilovolts,
    line_kv,
    named_level,
    plausible_levels,
    stated_connection,
    voltage_unit,
)

DEPRESSED = 0.9
"""A voltage that starts below this share of the level in its name is judged against that level."""
POWER_AGREES = 0.03
"""The share within which a column of MW confirms one way of reading a terminal."""
FEWEST_AMPERES = 20.0
"""If no current of a transmission grid reads more, and none has a unit, they may be in kA or in pu."""

_HOW = "Say which in a channel map (--channels FILE) that holds"


@dataclass(frozen=True, slots=True)
class VoltageScale:
    unit: str
    """As a channel map spells it."""
    base_kv: float
    """From line to line, the voltage that is 1 pu. 0 if the readings are in pu."""
    reason: str
    guessed: bool = False


def scale_voltages(
    found: Measurands, given: Conventions, powers: Sequence[float] = ()
) -> dict[Measurand, VoltageScale]:
    """`powers` are the first values of a table's columns of MW."""
    physical = {voltage: None for voltage in found.voltages if kilovolts(voltage.size, voltage.first.unit)}
    settled = {voltage: evidence for voltage in physical if (evidence := _evidence(voltage, given))}
    if powers and len(settled) < len(physical):
        for current in found.currents:
            voltage = found.voltage_of(current)
            if (
                voltage
                and voltage in physical
                and voltage not in settled
                and (way := _by_power(voltage, current, powers))
            ):
                settled[voltage] = way, "a column of MW agrees"
    ways = {way for way, _ in settled.values()}
    scales = dict.fromkeys(found.voltages, VoltageScale("pu", 0, "it is given in per unit"))
    for voltage in physical:
        unit, guessed = voltage_unit(voltage.size, voltage.first.unit), False
        if voltage in settled:
            way, reason = settled[voltage]
        elif unit == "V":
            way, reason = "phase", "PMUs give volts to neutral"
        elif len(ways) == 1:
            way, reason = next(iter(ways)), "the other voltages are so measured"
        else:
            way, reason, guessed = "line", "nothing says otherwise", True
        kv, named = line_kv(kilovolts(voltage.size, unit), way), named_level(voltage.terminal)
        base = named if named and DEPRESSED**3 < kv / named < DEPRESSED else float(f"{kv:.3g}")
        scales[voltage] = VoltageScale(f"{unit}-{way}", base, reason, guessed)
    return scales


def refuse_guessed_power(voltage: Measurand, scale: VoltageScale) -> None:
    """For a voltage that has a current beside it."""
    if scale.guessed:
        raise InputError(
            f"`{voltage.name}` reads {voltage.size:.4g} kV, which may be from line to line, or to neutral on a grid of "
            f"about {voltage.size * sqrt(3):.0f} kV. The MW depend on which it is. "
            f'{_HOW} channels = [{{ voltages = "line" }}], or "phase" for voltages to neutral'
        )


def unstated_current_unit(currents: Sequence[Measurand], highest_kv: float, given: Conventions) -> str:
    """For the currents whose header gives none, beside voltages in volts or kV."""
    sizes = [current.size for current in currents if not current.first.unit]
    if not given.currents and highest_kv > 100 and 0 < max(sizes, default=0) < FEWEST_AMPERES:
        raise InputError(
            f"its currents have no unit and read at most {max(sizes):.3g}, so they may be in A, kA or pu. "
            f'{_HOW} channels = [{{ currents = "kA" }}], or "A" or "pu"'
        )
    return given.currents or "A"


def _evidence(voltage: Measurand, given: Conventions) -> tuple[Connection, str] | None:
    if given.voltages:
        return given.voltages, "the channel map says so"
    if stated := stated_connection(" ".join([voltage.first.name, *voltage.first.keys.values()])):
        return stated, "its name says so"
    reading = kilovolts(voltage.size, voltage.first.unit)
    levels = plausible_levels(reading, named_level(voltage.terminal))
    # Below the transmission levels there are too many in use for a list to rule one out.
    if len(levels) == 1 and reading > 30:
        ((way, level),) = levels.items()
        if way == "phase" or not voltage.first.station:
            return way, f"it fits a {level:g} kV grid"
    if len(voltage.phases) == 3 or voltage.beside_phases:
        return "phase", "it comes with its three phases"
    return None


def _by_power(voltage: Measurand, current: Measurand, powers: Sequence[float]) -> Connection | None:
    if not current.size:
        return None
    amperes = current.size * (1000 if current.first.unit == "kA" else 1)
    factor = cos(radians(voltage.first.typical[1] - current.first.typical[1]))
    to_neutral = 3 * kilovolts(voltage.size, voltage.first.unit) * amperes / 1000 * abs(factor)
    expected: dict[Connection, float] = {"phase": to_neutral, "line": to_neutral / sqrt(3)}
    agreeing = [way for way, mw in expected.items() if any(abs(abs(p) - mw) < POWER_AGREES * mw for p in powers)]
    return agreeing[0] if len(agreeing) == 1 else None
