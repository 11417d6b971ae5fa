"""Applies a channel map: readings in a source's own units become frames in per unit."""

import cmath
import logging
import math
from collections.abc import Sequence
from itertools import accumulate, islice, pairwise
from operator import truediv
from statistics import median
from typing import NamedTuple, get_args

from swingwatch.errors import InputError
from swingwatch.formats.phasors.channels import CurrentUnit, PhasorChannel, VoltageUnit
from swingwatch.formats.table import key
from swingwatch.grid.events import TripMachine
from swingwatch.grid.model import BASE_MVA, Grid, Inverter, Machine
from swingwatch.grid.topology import find_machine
from swingwatch.messages.feed import Current, Flag, Frame, ServiceClass

log = logging.getLogger(__name__)

Polar = tuple[float, float]
"""A magnitude in the source's unit and an angle in degrees; NaN where either is missing."""
Readings = tuple[list[float], list[float]]
"""The magnitudes and the angles of one instant: each channel's one or three, in the map's order."""

MISSING: Polar = (math.nan, math.nan)
FIRST_READINGS = 9
"""Units are judged by the median of this many readings, so that a wild one does not decide."""
HIGHEST_FLOW = 200.0
"""pu. No branch carries 20 GVA for long."""


class Provenance(NamedTuple):
    """What a frame says about its readings, apart from their values."""

    pmu: str = "pmu"
    flags: tuple[Flag, ...] = ()
    modified: bool = False
    service_class: ServiceClass | None = None
    window: float | None = None
    nominal_hz: int | None = None


def one_per_unit(unit: str, base_kv: float) -> float:
    """What 1 pu reads in `unit`."""
    if unit == "pu":
        return 1
    kilo = 1 if unit.startswith("k") else 1000
    if unit.endswith("A"):
        return kilo * BASE_MVA / (math.sqrt(3) * base_kv)
    return kilo * base_kv / (math.sqrt(3) if unit.endswith("phase") else 1)


def likely_unit(magnitude: float, base_kv: float, within: float = 0.2) -> str | None:
    """The unit in which a voltage is near 1 pu."""
    units = get_args(VoltageUnit) if base_kv else ("pu",)
    return next((unit for unit in units if abs(magnitude / one_per_unit(unit, base_kv) - 1) <= within), None)


def positive_sequence(phases: Sequence[Polar]) -> Polar:
    """Of phases A, B and C. A single phasor stands for itself."""
    if len(phases) == 1:
        return phases[0]
    if not all(abs(part) < 1e30 for phase in phases for part in phase):
        return MISSING
    mean = sum(cmath.rect(size, math.radians(angle + 120 * k)) for k, (size, angle) in enumerate(phases)) / 3
    return abs(mean), math.degrees(cmath.phase(mean))


class GridIndex:
    """What a map looks up in a grid, found once however many stations there are."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.bases = {bus.bus: bus.base_kv for bus in grid.buses}
        self._circuits: dict[frozenset[int | None], list[str]] = {}
        for branch in grid.branches:
            self._circuits.setdefault(frozenset((branch.from_bus, branch.to_bus)), []).append(branch.circuit)

    def branch_name(self, channel: PhasorChannel) -> str:
        """As a frame names the end at which `channel` measures."""
        circuits = self._circuits.get(frozenset((channel.bus, channel.toward)), [])
        found = [circuit for circuit in circuits if key(circuit) == key(channel.circuit or circuit)]
        if len(found) == 1:
            return f"{channel.bus}-{channel.toward}:{found[0]}"
        place = f"between buses {channel.bus} and {channel.toward}"
        if not circuits:
            raise InputError(f"{channel}: {self.grid.name} has no branch {place}")
        raise InputError(f"{channel}: `circuit` must be one of {', '.join(circuits)} {place}")

    def without_foreign_branches(self, channels: Sequence[PhasorChannel], source: str) -> list[PhasorChannel]:
        """For channels that no user has mapped, so that a branch which the grid lacks is only warned of."""
        known, foreign = [], []
        for channel in channels:
            try:
                if channel.toward is not None:
                    self.branch_name(channel)
                known.append(channel)
            except InputError:
                foreign.append(f"{channel.bus}-{channel.toward}:{channel.circuit}")
        if foreign:
            listed = ", ".join(foreign[:8]) + (f" and {len(foreign) - 8} more" if len(foreign) > 8 else "")
            log.warning("%s: leaves out the currents of branches that %s lacks: %s", source, self.grid.name, listed)
        return known


class ChannelWiring:
    """The channels that make up one frame."""

    def __init__(self, index: GridIndex, channels: Sequence[PhasorChannel]) -> None:
        grid = index.grid
        self._channels = channels
        self._bases: list[float] = []
        self._voltages: dict[int, int] = {}
        self._currents: dict[str, int] = {}
        self._branches: dict[str, int] = {}
        self._machines: dict[int, Machine | Inverter] = {}
        for place, channel in enumerate(channels):
            if channel.bus not in index.bases:
                raise InputError(f"{channel}: {grid.name} has no bus {channel.bus}")
            self._bases.append(channel.base_kv or index.bases[channel.bus])
            if channel.unit != "pu" and not self._bases[-1]:
                raise InputError(f"{channel}: {grid.name} has no base voltage at bus {channel.bus}; add `base_kv`")
            if channel.toward is not None:
                first = self._branches.setdefault(index.branch_name(channel), place)
            elif channel.machine is None:
                first = self._voltages.setdefault(channel.bus, place)
            else:
                try:
                    machine = find_machine(grid, TripMachine(t=0, bus=channel.bus, id=channel.machine))
                except InputError as error:
                    raise InputError(f"{channel}: {str(error).replace('`id`', '`machine`')}") from None
                self._machines[place] = machine
                first = self._currents.setdefault(machine.name, place)
            if first != place:
                raise InputError(f"{channel} and {channels[first]} measure the same thing at bus {channel.bus}")
        self.measured: set[object] = {*self._voltages, *self._currents, *self._branches}
        """Its buses, machines and ends of branches."""
        self._scales = [one_per_unit(channel.unit, base) for channel, base in zip(channels, self._bases, strict=True)]
        self._reversed = [place for place, channel in enumerate(channels) if channel.reversed]
        edges = [0, *accumulate(len(channel.phasor or channel.magnitude) for channel in channels)]
        self._phases = [slice(*ends) for ends in pairwise(edges)]

    def frame(self, t: float, readings: Readings, about: Provenance = Provenance()) -> Frame:  # noqa: B008
        sizes, angles = readings
        if len(sizes) > len(self._phases):
            phasors = [positive_sequence(list(zip(sizes[own], angles[own], strict=True))) for own in self._phases]
            sizes, angles = [size for size, _ in phasors], [angle for _, angle in phasors]
        if self._reversed:
            angles = angles.copy()
            for place in self._reversed:
                angles[place] -= math.copysign(180, angles[place])
        per_unit, degrees = _finite(list(map(truediv, sizes, self._scales))), _finite(angles)
        return Frame(
            t=t,
            pmu=about.pmu[:200],
            buses=tuple(self._voltages),
            vm=tuple([per_unit[place] for place in self._voltages.values()]),
            va=tuple([degrees[place] for place in self._voltages.values()]),
            currents=tuple(
                Current(machine=name, magnitude=per_unit[k], angle=degrees[k]) for name, k in self._currents.items()
            ),
            branches=tuple(self._branches),
            im=tuple([per_unit[place] for place in self._branches.values()]),
            ia=tuple([degrees[place] for place in self._branches.values()]),
            flags=about.flags,
            modified=about.modified,
            service_class=about.service_class,
            window=about.window,
            nominal_hz=about.nominal_hz,
        )

    def check_units(self, rows: Sequence[Readings]) -> None:
        """Refuse the first rows of a source if they are impossible as the map describes them."""
        for place, (channel, own) in enumerate(zip(self._channels, self._phases, strict=True)):
            every = (list(zip(sizes[own], angles[own], strict=True)) for sizes, angles in rows)
            # Historians write zeros while a PMU is silent.
            sound = (phases for phases in every if all(0 < size < 1e30 and abs(a) < 1e30 for size, a in phases))
            if not (readings := list(islice(sound, 30))):
                continue
            sizes = [phases[0][0] for phases in readings]
            if channel.toward is not None:
                cause = self._wrong_flow(place, min(sizes))
            elif place in self._machines:
                cause = self._wrong_current(place, median(sizes[:FIRST_READINGS]))
            else:
                cause = self._wrong_voltage(place, sizes)
            if not cause and len(readings[0]) > 1 and median(sizes) > 0.1 * self._scales[place]:
                cause = _wrong_phases(readings[:FIRST_READINGS])
            if cause:
                raise InputError(f"{channel}: {cause}")

    def _wrong_flow(self, place: int, size: float) -> str | None:
        """Only a current that is too large shows: any line may carry next to nothing."""
        channel, per_unit = self._channels[place], size / self._scales[place]
        if per_unit <= HIGHEST_FLOW:
            return None
        likely = 'the unit is likely "A"' if channel.unit != "A" else "check `base_kv`"
        return f"{size:.6g} {channel.unit} would be {per_unit:.3g} pu from bus {channel.bus}; {likely}"

    def _wrong_voltage(self, place: int, sizes: list[float]) -> str | None:
        channel, base, first = self._channels[place], self._bases[place], median(sizes[:FIRST_READINGS])
        per_unit = first / self._scales[place]
        # A low voltage may be a fault or a dead bus; but neither holds steady at just what another unit would read.
        steady = sum(abs(size / first - 1) < 0.05 for size in sizes[:30]) > 0.8 * len(sizes[:30])
        if per_unit < 1.45 and not (per_unit < 0.7 and steady and likely_unit(first, base, 0.1)):
            return None
        found = f"{first:.6g} {channel.unit} would be {per_unit:.3g} pu at bus {channel.bus}"
        if likely := likely_unit(first, base):
            return f'{found}; the unit is likely "{likely}"'
        guess = "V-phase or V-line" if first > 1200 else "kV-phase or kV-line, or volts behind a voltage transformer"
        return f"{found}; the unit is likely {guess}, and the channel needs the `base_kv` that it is measured at"

    def _wrong_current(self, place: int, size: float) -> str | None:
        channel, machine, base = self._channels[place], self._machines[place], self._bases[place]
        dispatch = math.hypot(machine.p_mw, machine.q_mvar) / BASE_MVA
        rating = max(dispatch, machine.mva_base / BASE_MVA)
        units = get_args(CurrentUnit) if base else ("pu",)
        misfit = {
            unit: abs(math.log(size + 1e-30) - math.log(one_per_unit(unit, base) * (dispatch or rating)))
            for unit in units
        }
        likely, per_unit = min(misfit, key=misfit.__getitem__), size / self._scales[place]
        if per_unit > 20 * rating or (per_unit < dispatch / 500 and misfit[likely] < 0.5):
            found = f"{size:.6g} {channel.unit} would be {per_unit:.3g} pu from machine {machine.name}"
            return f'{found}; the unit is likely "{likely if likely != channel.unit else "A"}"'
        return None


def _wrong_phases(readings: Sequence[Sequence[Polar]]) -> str | None:
    if median(positive_sequence(phases)[0] / phases[0][0] for phases in readings) > 0.3:
        return None
    if all(abs(angle) < 7 for phases in readings for _, angle in phases):
        return 'the phases are not 120° apart; the angles are likely in radians (angle_unit = "radians")'
    return "the three phases have almost no positive sequence; list them in the order A, B, C"


def _finite(values: list[float]) -> Sequence[float | None]:
    return values if math.isfinite(sum(values)) else [value if math.isfinite(value) else None for value in values]
