"""The explanation of a verdict: in full for a study, and in short for the monitor."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.grid.folding import as_running
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.network import Network
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.messages import verdicts
from swingwatch.stability.bounds import Bounds
from swingwatch.stability.criteria import Criteria
from swingwatch.stability.explain import Eigenmode, Explainer, Split
from swingwatch.stability.natural_modes import NaturalMode, natural_modes
from swingwatch.stability.sensitivity import Sensitivity
from swingwatch.stability.spectrum import Spectrum, spectrum
from swingwatch.study.assessment import Result, assess

SHORT_MODES = 5
SHORT_ADVICE = 3
SHORT_EIGENVALUES = 200


@dataclass(frozen=True, eq=False)
class Explanation:
    t: float
    modes: tuple[Eigenmode, ...]
    """Of the complex T; the paper's real one has their conjugates too. The critical one comes first."""
    swing_modes: tuple[Eigenmode, ...]
    """The true electromechanical modes."""
    margin: float | None
    """1/λmax − T_op, in seconds; None when no mode grows."""
    split: Split
    bounds: Bounds
    sensitivities: tuple[Sensitivity, ...]
    """Of the critical eigenvalue, the most helpful first."""
    natural_modes: tuple[NaturalMode, ...] = ()
    """With all controls, at rest in the network that the events leave. Empty if it has no rest."""

    def summary(self) -> dict[str, Any]:
        """What `assess --explain --json` adds."""
        discs = zip(self.modes, self.bounds.gershgorin.tolist(), self.bounds.isolated.tolist(), strict=True)
        return {
            "t": self.t,
            "modes": [asdict(mode) | {"gershgorin": radius, "isolated": alone} for mode, radius, alone in discs],
            "swing_modes": [asdict(mode) for mode in self.swing_modes],
            "natural_modes": [
                {"frequency_hz": mode.frequency_hz, "damping_ratio": mode.damping_ratio, "machines": mode.machines}
                for mode in self.natural_modes
            ],
            "margin": self.margin,
            "split": asdict(self.split),
            "perturbation": self.bounds.perturbation,
            "bauer_fike": self.bounds.bauer_fike,
            "sensitivities": [asdict(one) for one in self.sensitivities],
        }


def explain(scenario: Result | Scenario | str | Path) -> Explanation:
    """The modes just after a scenario's last event. Pass what `assess` returned to keep its criteria."""
    result = scenario if isinstance(scenario, Result) else assess(scenario)
    stage = result.run.stages[-1]
    now = (result.system, stage.network, stage.state)
    modes = spectrum(*now, complete=True)
    if not len(modes.eigenvalues):
        raise InputError(f"{result.scenario.name}: no rotor moves after the last event, so there is no mode to explain")
    parts = Explainer(*now, modes, result.criteria)
    return Explanation(
        stage.t,
        parts.modes(),
        parts.swing_modes(),
        parts.margin(),
        parts.split(),
        parts.bounds(),
        parts.sensitivities(),
        _at_rest(result.scenario.grid, stage.network.topology),
    )


def _at_rest(grid: Grid, topology: Topology) -> tuple[NaturalMode, ...]:
    try:
        return () if topology.faulted else natural_modes(build_system(as_running(grid, topology)))
    except InputError:
        return ()


def short_explanation(
    system: System, network: Network, state: State, modes: Spectrum, criteria: Criteria
) -> verdicts.ShortExplanation:
    """What the monitor publishes with an assessment. It costs about as much again as the spectrum."""
    modes = modes if modes.complete else spectrum(system, network, state, complete=True)
    parts = Explainer(system, network, state, modes, criteria)
    shown = modes.eigenvalues[np.argsort(-modes.eigenvalues.real, kind="stable")[:SHORT_EIGENVALUES]]
    names = Names(system.grid)
    sensitivities = parts.sensitivities(SHORT_ADVICE) if modes.lambda_max > 0 else ()
    return verdicts.ShortExplanation(
        eigenvalues=tuple((round(value.real, 4), round(value.imag, 4)) for value in shown.tolist()),
        modes=tuple(map(_short, parts.modes(SHORT_MODES))),
        swing_modes=tuple(map(_short, parts.swing_modes(SHORT_MODES))),
        margin=parts.margin(),
        advice=tuple(str(replace(one, machine=names.machine(one.machine))) for one in sensitivities),
    )


def _short(mode: Eigenmode) -> verdicts.Mode:
    return verdicts.Mode(
        growth=round(mode.growth, 4),
        frequency_hz=round(mode.frequency_hz, 4),
        amplitude=round(mode.amplitude, 5),
        machines=tuple(mode.participation),
        relaxation=mode.relaxation,
    )
