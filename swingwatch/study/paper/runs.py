"""The paper's four disturbances on one grid, by the closed form, by time-domain simulation and by the two baselines."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.system import ClassicalSystem
from swingwatch.dynamics.run import Simulation, simulate
from swingwatch.grid.events import Event, ScaleLoad
from swingwatch.grid.scenario import Scenario
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.verdicts import Assessment
from swingwatch.stability.baselines import Certificate, coupled_oscillators, direct_method
from swingwatch.stability.criteria import Criteria
from swingwatch.study.assessment import judge
from swingwatch.study.plain import integrate

PAPER_GRID = "ieee9-oh2019"
OTHER_GRIDS = ("ieee14", "ieee30", "ieee118")
TIMES = np.arange(1001) / 100


def disturbances(grid: str) -> dict[str, Scenario]:
    """In the order of Table 2. The paper names none for the other grids, so these take the largest load, and the
    fault of the built-in scenario."""
    if grid == PAPER_GRID:
        bus, post_fault = 8, load_scenario("oh2019-post-fault")
    else:
        post_fault = load_scenario(grid)
        bus = max(post_fault.grid.buses, key=lambda bus: bus.load_mw).bus
    fault, *_, opened = post_fault.events

    def only(event: Event) -> Scenario:
        return post_fault.model_copy(update={"events": (event,)})

    return {
        f"10% of the load at bus {bus} lost": only(ScaleLoad(t=fault.t, bus=bus, factor=0.9)),
        f"all the load at bus {bus} lost": only(ScaleLoad(t=fault.t, bus=bus, factor=0)),
        f"on-fault: {fault}": only(fault),
        f"post-fault: {opened} after {opened.t - fault.t:.2g} s": post_fault,
    }


@dataclass(frozen=True, eq=False)
class Row:
    event: str
    system: ClassicalSystem
    assessment: Assessment
    com: Certificate
    dm: Certificate
    modal: Simulation
    """Up to the loss of synchronism."""
    modal_seconds: float
    tds_angles: Reals
    """At the times of `modal`."""
    tds_stable: bool
    tds_seconds: float

    @property
    def tds(self) -> str:
        return "stable" if self.tds_stable else "unstable"

    @property
    def difference(self) -> float:
        """The widest between the closed form and the simulation, in degrees about the machines' mean."""
        miss = np.degrees(self.modal.angles - self.tds_angles)
        return float(np.abs(miss - miss.mean(axis=1, keepdims=True)).max())

    def summary(self) -> dict[str, Any]:
        return {
            "grid": self.system.grid.name,
            "event": self.event,
            **self.assessment.model_dump(include={"type", "t_norm", "lambda_max", "growing_amplitude"}),
            "com": self.com.verdict,
            "com_angle": self.com.value,
            "com_margin": self.com.margin,
            "dm": self.dm.verdict,
            "dm_margin": self.dm.margin,
            "tds": self.tds,
            "tds_seconds": self.tds_seconds,
            "modal_seconds": self.modal_seconds,
            "segments": self.modal.segments,
            "difference_degrees": self.difference,
        }


def compute(event: str, scenario: Scenario) -> Row:
    system = ClassicalSystem.of(scenario.grid)
    # This also loads the compiled code and reduces the networks, so that neither is timed.
    last = simulate(system, scenario.events, np.array([scenario.events[-1].t + 0.01]), "modal").stages[-1]
    start = time.process_time()
    modal = simulate(system, scenario.events, TIMES, "modal", stop_at_loss=True)
    middle = time.process_time()
    angles = integrate(system, scenario.events, modal.times)
    end = time.process_time()
    whole = angles if len(angles) == len(TIMES) else integrate(system, scenario.events, TIMES)
    now = (system, last.network, last.state)
    return Row(
        event=event,
        system=system,
        assessment=judge(system, last, Criteria()),
        com=coupled_oscillators(*now),
        dm=direct_method(*now),
        modal=modal,
        modal_seconds=middle - start,
        tds_angles=angles,
        tds_stable=bool(system.spread(last.network, whole).max() <= 2 * np.pi),
        tds_seconds=end - middle,
    )
