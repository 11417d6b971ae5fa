"""The paper's two baselines, applied to a scenario."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.grid.scenario import Scenario
from swingwatch.stability.baselines import Certificate, coupled_oscillators, direct_method
from swingwatch.study.assessment import as_scenario


@dataclass(frozen=True, slots=True)
class Baselines:
    com: Certificate
    """The coupled-oscillator condition."""
    dm: Certificate
    """The direct energy method."""


def baselines(scenario: Scenario | str | Path) -> Baselines:
    """What COM and DM say just after a scenario's last event: `stable` or `undetermined`, with a margin."""
    scenario = as_scenario(scenario)
    system = build_system(scenario.grid)
    last = max((event.t for event in scenario.events), default=0.0)
    stage = simulate(system, scenario.events, np.array([last])).stages[-1]
    now = (system, stage.network, stage.state)
    return Baselines(coupled_oscillators(*now), direct_method(*now))
