"""A scenario solved from start to end, with a verdict at the start and after each change."""

import time
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from threading import Lock
from typing import Any, get_args

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.classical.modal import Chaining
from swingwatch.dynamics.classical.system import ClassicalSystem
from swingwatch.dynamics.run import Simulation, Stage, simulate
from swingwatch.dynamics.system import Method, System
from swingwatch.errors import InputError
from swingwatch.formats.angles import write_angles
from swingwatch.grid.events import TripMachine, changes
from swingwatch.grid.operation import Operation
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.base import StabilityType
from swingwatch.messages.verdicts import Assessment
from swingwatch.stability.classify import classify
from swingwatch.stability.clearing import time_to_clear, worst_branch
from swingwatch.stability.cores import side_by_side
from swingwatch.stability.criteria import Criteria, SecurityCriteria, Violation
from swingwatch.stability.growth import FollowedRun, follow
from swingwatch.stability.outlook import look_ahead, parting_machines
from swingwatch.stability.security import Extremes, extremes
from swingwatch.stability.spectrum import spectrum
from swingwatch.stability.tripping import Runaway, Trip, Tripping, find_tripping
from swingwatch.study.progress import Progress

ROWS_A_SECOND = 100
MOST_ANGLES = 25_000_000
"""Rows times rotors: an hour of `ieee118` fits, in about a gigabyte."""
TRIALS, MANY_MACHINES = 160, 120

LateLoss = tuple[float, tuple[str, ...]]
"""When synchronism is lost, and the machines that part."""


@dataclass(frozen=True, eq=False)
class Result:
    """What `assess` found."""

    scenario: Scenario
    method: Method
    criteria: Criteria
    system: System
    run: Simulation
    assessments: tuple[Assessment, ...]
    """One for each of `run.stages`."""
    solve_seconds: float
    security: SecurityCriteria
    followed: FollowedRun
    """`run`, continued for T_op after the last event, and further while its swing does not die down."""

    @cached_property
    def extremes(self) -> Extremes:
        """Within the scenario's duration, and up to the loss of synchronism."""
        return extremes(self.system, self.run, _last_event_t(self.scenario))

    @property
    def lowest_hz(self) -> float:
        return self.extremes.lowest_hz

    @property
    def highest_hz(self) -> float:
        return self.extremes.highest_hz

    @property
    def violations(self) -> tuple[Violation, ...]:
        """Synchronism counts as failed even if the loss, or the growth of the swing, comes after the scenario's end."""
        return self.extremes.violations(self.security, self.scenario.grid.frequency_hz, in_step=self.followed.in_step)

    @property
    def operated(self) -> tuple[Operation, ...]:
        """What relays and remedial action schemes did within the scenario's duration."""
        return self.run.operated

    @property
    def type(self) -> StabilityType:
        """After the last event."""
        return self.assessments[-1].type

    @property
    def loss_of_sync_t(self) -> float | None:
        """Within the scenario's duration."""
        return self.run.loss_t

    @property
    def stable(self) -> bool:
        return self.loss_of_sync_t is None

    @property
    def lost_on_fault(self) -> bool:
        return self._losing is not None and self._losing.network.topology.faulted

    @cached_property
    def remedy(self) -> Tripping | None:
        """For a loss with no fault on. It is tried with all of the scenario's events, the later ones too."""
        system, stage, loss_t = self.system, self._losing, self.loss_of_sync_t
        if stage is None or loss_t is None or self.lost_on_fault:
            return None
        machines = {machine.name: machine for machine in system.grid.machines}

        def outcome(trip: Trip, at: float, until: float) -> float | None:
            trips = [TripMachine(t=at, bus=machines[name].bus, id=machines[name].id) for name in trip]
            times = np.array([0, until if until < loss_t + self.criteria.t_op else max(until, self.scenario.duration)])
            return simulate(system, [*self.scenario.events, *trips], times, stop_at_loss=True).loss_t

        end = system.solve(stage.network, stage.state, np.array([loss_t - stage.t])).final
        trials = TRIALS if len(machines) <= MANY_MACHINES else TRIALS // 20
        return find_tripping(
            Runaway(system, stage.network, stage.t, loss_t, end.angle), outcome, self.criteria.t_op, trials
        )

    @property
    def _losing(self) -> Stage | None:
        return next((stage for stage in self.run.stages if stage.trajectory.loss_after is not None), None)

    @property
    def machines(self) -> tuple[str, ...]:
        return self.system.names

    @property
    def times(self) -> Reals:
        return self.run.times

    @property
    def angles(self) -> Reals:
        """[time, machine], in degrees, unwrapped, in the synchronous frame. NaN while a machine is tripped."""
        count = len(self.machines)
        return np.where(self.run.running[:, :count], np.degrees(self.run.angles[:, :count]), np.nan)

    def summary(self) -> dict[str, Any]:
        """What `assess --json` prints."""
        grid, live_only = self.scenario.grid, {"id", "run", "probability", "explanation", "reason"}
        return {
            "scenario": self.scenario.name,
            "grid": grid.name,
            "method": self.method,
            "type": self.type,
            "stable": self.stable,
            "loss_of_sync_t": self.loss_of_sync_t,
            "growing": self.followed.growing,
            **{key: value for key, value in asdict(self.extremes).items() if key != "governed"},
            "violations": list(self.violations),
            "operated": [operation.model_dump(mode="json") for operation in self.operated],
            "remedy": self.remedy and asdict(self.remedy),
            "assessments": [one.model_dump(mode="json", exclude=live_only) for one in self.assessments],
            "segments": self.run.segments,
            "solve_seconds": self.solve_seconds,
            "typical_machines": grid.typical_machines,
            "warnings": list(grid.warnings),
        }

    def write_csv(self, path: str | Path) -> None:
        rows = zip(self.times, self.angles, strict=True)
        with write_angles(Path(path), self.machines, [bus.bus for bus in self.scenario.grid.buses]) as table:
            for stage in self.run.stages:
                # In blocks, since every bus voltage of a long run would not fit in memory.
                for start in range(0, stage.samples, 1000):
                    found = stage.trajectory.voltages(stage.network, slice(start, min(start + 1000, stage.samples)))
                    for voltages, (t, angles) in zip(np.abs(found), rows, strict=False):
                        table.write(t, angles.tolist(), voltages.tolist())


def assess(
    scenario: Scenario | str | Path,
    *,
    method: Method = "series",
    criteria: Criteria | None = None,
    security: SecurityCriteria | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve a scenario, given as a built-in name or a TOML file, and classify the grid after each change.

    `method` solves the trajectory. The verdicts always look ahead with `series`, as the monitor's do.
    """
    if method not in get_args(Method):
        raise InputError(f"the method must be one of {', '.join(get_args(Method))}, not {method!r}")
    scenario, criteria = as_scenario(scenario), criteria or Criteria()
    system = build_system(scenario.grid)
    if isinstance(system, ClassicalSystem):
        system = replace(system, chaining=Chaining(criteria.o1_limit, criteria.o2_limit))
    times = _sample_times(scenario, len(system.rest.angle))
    _prepare(system, scenario, method)
    if progress:
        progress(0, len(changes(scenario.events)) + 1)
    start = time.perf_counter()
    run = simulate(system, scenario.events, times, method)
    seconds = time.perf_counter() - start
    following, followed = Lock(), cache(partial(follow, system, run, _last_event_t(scenario), criteria.t_op))

    def verdict(number: int) -> Assessment:
        """A fault that is on is judged over T_op, so its searches need not wait for the run to be followed."""
        stage, later = run.stages[number], None
        if not stage.network.topology.faulted:
            with following:
                later = _later_loss(system, followed().run, number, len(run.stages))
        return judge(system, stage, criteria, later)

    assessments = list[Assessment]()
    for one in side_by_side(system)(verdict, range(len(run.stages))):
        assessments.append(one)
        if progress:
            progress(len(assessments), len(run.stages))
    security = security or SecurityCriteria()
    return Result(scenario, method, criteria, system, run, tuple(assessments), seconds, security, followed())


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def judge(system: System, stage: Stage, criteria: Criteria, later: LateLoss | None = None) -> Assessment:
    """The verdict at the start of a stage, if no further event came. `later` is a loss that is known to follow."""
    now = (system, stage.network, stage.state)
    outlook, modes = look_ahead(*now, criteria.t_op, timers=stage.timers), spectrum(*now, complete=True)
    loss_t = None if outlook.loss_after is None else stage.t + outlook.loss_after
    parting = outlook.parting
    if loss_t is None and later:
        loss_t, parting = later
    faulted = stage.network.topology.faulted
    known = (*now, criteria.t_op, outlook)
    left = time_to_clear(*known, timers=stage.timers)
    worst = worst_branch(*known, side_by_side(system), timers=stage.timers, unopened=left) if faulted else None
    branch, branch_time = worst or (None, None)
    return Assessment(
        t=stage.t,
        trigger="event" if stage.events else "start",
        type=classify(None, modes, criteria) if loss_t is None else "IV",
        faulted=faulted,
        loss_of_sync_t=loss_t,
        parting=parting,
        time_to_clear=left,
        worst_branch=branch,
        worst_time_to_clear=branch_time,
        islands=stage.network.islands,
        stalled=outlook.stalled,
        lambda_max=modes.lambda_max,
        t_norm=modes.t_norm,
        growing_amplitude=modes.growing_amplitude,
        typical_machines=system.grid.typical_machines,
        t_op=criteria.t_op,
        o1_limit=criteria.o1_limit,
        o2_limit=criteria.o2_limit,
    )


def _later_loss(system: System, whole: Simulation, number: int, stages: int) -> LateLoss | None:
    """One with no further event: within this stage, or after the last one."""
    for stage in whole.stages[number : None if number == stages - 1 else number + 1]:
        if (after := stage.trajectory.loss_after) is not None:
            end = system.solve(stage.network, stage.state, np.array([after])).final
            return stage.t + after, parting_machines(system, stage.network, end.angle)
    return None


def _last_event_t(scenario: Scenario) -> float:
    return max((event.t for event in scenario.events), default=0.0)


def _sample_times(scenario: Scenario, rotors: int) -> Reals:
    longest = MOST_ANGLES / (ROWS_A_SECOND * rotors)
    if scenario.duration > longest:
        raise InputError(f"{scenario.name}: duration: at most {longest:.0f} s of this grid can be assessed at once")
    times = np.arange(max(np.ceil(scenario.duration * ROWS_A_SECOND - 1e-6), 1) + 1) / ROWS_A_SECOND
    times[-1] = scenario.duration
    return times


def _prepare(system: System, scenario: Scenario, method: Method) -> None:
    """Load the compiled code and reduce the networks, so that `solve_seconds` is the trajectory's alone."""
    topology = Topology()
    for _, events in [(0, ()), *changes(scenario.events)[:5]]:
        topology = topology.after(scenario.grid, events)
        system.solve(system.network(topology), system.rest, np.array([0, 0.001]), method=method)
