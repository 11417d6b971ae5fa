"""What the simulator can be asked to play."""

from dataclasses import dataclass

from simulator.departures import true_grid
from simulator.forcing import Forcing
from simulator.placement import measured_buses
from simulator.schedule import before_starts
from simulator.settings import PmuSettings
from swingwatch.dynamics.build import build_system, require_frequency
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Event, Fault, SwitchBranch
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.loading.lookup import load_scenario, scenario_names
from swingwatch.messages.control import Control

TOUR = "tour"
# The monitor judges nothing until it has seen the grid at rest for a moment.
LEAD_IN = 2.0
AFTERMATH = 10.0
# A built-in scenario, what to call it, for how long after its last event to watch, and whether the feed is realistic.
_TOUR = (
    ("ieee9-line", "An everyday line fault, unannounced, on a realistic feed", 7.0, True),
    ("oh2019-load-100", "A load is lost", 6.0, False),
    ("ieee9-late", "A fault cleared too late", 3.0, False),
    ("oh2019-post-fault", "The paper's fault and its large swing", 7.0, False),
    ("two-area-split", "A double circuit is lost, and the grid splits in two", 7.0, False),
)


@dataclass(frozen=True)
class Scene:
    scenario: Scenario
    settings: PmuSettings

    def check(self) -> None:
        """Raises `InputError` now for what would stop it later."""
        measured_buses(self.scenario.grid, self.settings)
        grid = true_grid(self.scenario.grid, self.settings)
        if self.scenario.malfunctions or self.scenario.routine:
            Forcing(self.scenario, build_system(before_starts(grid, self.scenario)))


def as_played(scenario: Scenario) -> Scenario:
    """With the frequency that it is simulated at stated, so that no monitor guesses another from the frame rate."""
    require_frequency(scenario.grid)
    return scenario.model_copy(update={"grid": scenario.grid.fed_at(scenario.grid.frequency_hz)})


def tour(settings: PmuSettings) -> list[Scene]:
    """Scenes that show Types I to IV, and then a split."""
    scenes = []
    for name, title, aftermath, realistic in _TOUR:
        scenario = load_scenario(name)
        # A grid that is unlike its files takes longer to get to know.
        shift = LEAD_IN * (2 if realistic else 1) - min(event.t for event in scenario.events)
        events = tuple(event.model_copy(update={"t": round(event.t + shift, 6)}) for event in scenario.events)
        duration = max(event.t for event in events) + aftermath
        scenario = Scenario(name=title, grid=scenario.grid, duration=duration, events=events)
        scenes.append(Scene(scenario, settings.made_realistic() if realistic else settings))
    return scenes


class Repertoire:
    """The scenarios that the simulator was started with, the built-in ones, and faults placed by hand."""

    def __init__(self, own: list[Scenario], settings: PmuSettings) -> None:
        self._own = {scenario.name: scenario for scenario in own}
        self._settings = settings
        self.names = tuple(dict.fromkeys([TOUR, *self._own, *scenario_names()]))[:200]

    def choose(self, control: Control, grid: Grid) -> list[Scene]:
        """A name from the broker is only ever looked up here, and never used as a path."""
        if control.action == "fault":
            return [Scene(_fault(grid, control), self._settings)]
        if control.action != "scenario":
            raise InputError("a simulation cannot seek" if control.action == "seek" else "no speed was given")
        if control.scenario not in self.names:
            raise InputError(f"there is no scenario {control.scenario!r}")
        if control.scenario in self._own:
            return [Scene(self._own[control.scenario], self._settings)]
        if control.scenario == TOUR:
            return tour(self._settings)
        return [Scene(load_scenario(str(control.scenario)), self._settings)]


def _fault(grid: Grid, control: Control) -> Scenario:
    """The grid at rest, and then the fault."""
    if control.bus is None or control.clearing is None:
        raise InputError("a fault needs a bus and a clearing time")
    if control.bus not in grid.bus_positions():
        raise InputError(f"{grid.name} has no bus {control.bus}")
    cleared = round(LEAD_IN + control.clearing, 6)
    events: list[Event] = [Fault(t=LEAD_IN, bus=control.bus, x=0.0001), ClearFault(t=cleared, bus=control.bus)]
    if control.branch:
        branch = next((branch for branch in grid.branches if branch.name == control.branch), None)
        if branch is None:
            raise InputError(f"{grid.name} has no branch {control.branch}")
        events.append(SwitchBranch.of(branch, cleared))
    title = f"Fault at bus {control.bus} for {control.clearing:g} s"
    return Scenario(name=title, grid=grid, duration=cleared + AFTERMATH, events=tuple(events))
