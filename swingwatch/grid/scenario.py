"""A grid and what happens to it."""

from typing import Self

from pydantic import Field, model_validator

from swingwatch.errors import InputError
from swingwatch.grid.events import (
    ClearFault,
    Event,
    Fault,
    RestoreMachine,
    ScaleLoad,
    SwitchBranch,
    TripMachine,
    changes,
)
from swingwatch.grid.malfunctions import (
    MAX_MALFUNCTIONS,
    CyclingExciter,
    CyclingGovernor,
    CyclingLoad,
    Malfunction,
    StabiliserOff,
)
from swingwatch.grid.model import Branch, Grid, Machine, Record
from swingwatch.grid.routine import MAX_ROUTINE, DispatchRamp, LoadRamp, RoutineChange, TapStep, UnitStart
from swingwatch.grid.topology import Topology, find_branch, find_machine

MAX_EVENTS = 10_000
MAX_DURATION = 7 * 86_400.0


class Scenario(Record):
    name: str = Field(default="scenario", max_length=200)
    grid: Grid
    duration: float = Field(gt=0, le=MAX_DURATION)
    events: tuple[Event, ...] = Field(default=(), max_length=MAX_EVENTS)
    malfunctions: tuple[Malfunction, ...] = Field(default=(), max_length=MAX_MALFUNCTIONS)
    routine: tuple[RoutineChange, ...] = Field(default=(), max_length=MAX_ROUTINE)

    @model_validator(mode="after")
    def _routine_fits_the_grid(self) -> Self:
        buses, started = {bus.bus: bus for bus in self.grid.buses} if self.routine else {}, set[str]()
        for number, change in enumerate(self.routine, 1):
            try:
                if change.t > self.duration:
                    raise InputError(f"t = {change.t:g} is outside the duration, 0 to {self.duration:g} s")
                if isinstance(change, TapStep):
                    tapped_branch(self.grid, change)
                elif isinstance(change, DispatchRamp | UnitStart):
                    name = driven_machine(self.grid, change).name
                    if isinstance(change, UnitStart):
                        if name in started or len(started) + 1 == len(self.grid.machines):
                            raise InputError("a machine can start only once, and another must be running")
                        started.add(name)
                elif change.bus is not None:
                    if (bus := buses.get(change.bus)) is None:
                        raise InputError(f"{self.grid.name} has no bus {change.bus}")
                    if isinstance(change, LoadRamp) and not (bus.load_mw or bus.load_mvar):
                        raise InputError(f"bus {change.bus} has no load to ramp")
            except InputError as error:
                raise ValueError(f"routine[{number}] ({change.kind}): {error}") from None
        return self

    @model_validator(mode="after")
    def _malfunctions_fit_the_grid(self) -> Self:
        for number, fault in enumerate(self.malfunctions, 1):
            try:
                if fault.t > self.duration:
                    raise InputError(f"t = {fault.t:g} is outside the duration, 0 to {self.duration:g} s")
                if not isinstance(fault, CyclingLoad):
                    driven_machine(self.grid, fault)
                elif not any(bus.bus == fault.bus and abs(bus.load_mw) >= fault.mw for bus in self.grid.buses):
                    raise InputError(f"bus {fault.bus} has no load of {fault.mw:g} MW or more")
            except InputError as error:
                raise ValueError(f"malfunctions[{number}] ({fault.kind}): {error}") from None
        return self

    @model_validator(mode="after")
    def _events_fit_the_grid(self) -> Self:
        loaded = {bus.bus for bus in self.grid.buses if bus.load_mw or bus.load_mvar}
        faulted: set[int | None] = set()
        tripped: set[str] = set()
        for number, event in sorted(enumerate(self.events, 1), key=lambda numbered: numbered[1].t):
            try:
                Topology().after(self.grid, [event])
                if not 0 <= event.t <= self.duration:
                    raise InputError(f"t = {event.t:g} is outside the duration, 0 to {self.duration:g} s")
                if isinstance(event, ScaleLoad) and event.bus not in loaded:
                    raise InputError(f"bus {event.bus} has no load to scale")
                if isinstance(event, TripMachine):
                    tripped.add(find_machine(self.grid, event).name)
                if isinstance(event, RestoreMachine) and (name := find_machine(self.grid, event).name) not in tripped:
                    raise InputError(f"no trip of machine {name} comes before it")
                if isinstance(event, Fault):
                    faulted |= {event.bus, event.toward}
                if isinstance(event, ClearFault) and event.bus not in faulted:
                    raise InputError(f"no fault at bus {event.bus} comes before it")
            except InputError as error:
                raise ValueError(f"events[{number}] ({event.kind}): {error}") from None
        self._line_faults_are_fed()
        return self

    def _line_faults_are_fed(self) -> None:
        """A fault on a line that is open at both ends would do nothing, which is never what was meant."""
        if not any(isinstance(event, Fault) and event.toward is not None for event in self.events):
            return
        topology = Topology()
        for _, events in changes(self.events):
            before, topology = topology, topology.after(self.grid, events)
            for event in events:
                if isinstance(event, Fault) and event.toward is not None:
                    line = find_branch(self.grid, event)
                    if not before.closed_ends(line) and not topology.closed_ends(line):
                        number = self.events.index(event) + 1
                        raise ValueError(f"events[{number}] (fault): branch {line.name} is open at both ends by then")


def tapped_branch(grid: Grid, tap: TapStep) -> Branch:
    ends = {"from_bus": tap.from_bus, "to_bus": tap.to_bus}
    return find_branch(grid, SwitchBranch(t=0, kind="trip_branch", circuit=tap.circuit, at=None, **ends))


def driven_machine(
    grid: Grid, order: CyclingGovernor | CyclingExciter | StabiliserOff | DispatchRamp | UnitStart
) -> Machine:
    """The machine whose turbine or controls it acts on."""
    machine = find_machine(grid, TripMachine(t=0, bus=order.bus, id=order.id))
    if not (isinstance(machine, Machine) and machine.h):
        raise InputError(f"{machine.name} is an inverter plant or an infinite bus, and has no such control")
    return machine
