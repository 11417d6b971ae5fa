"""What the monitor sees and foresees. Lists by machine follow the grid's order; a tripped machine's entry is null."""

from typing import Annotated, Literal

from pydantic import Field

from swingwatch.grid.events import Event, Instant
from swingwatch.grid.model import MAX_BUSES, MAX_MACHINES, Grid
from swingwatch.grid.operation import Operation
from swingwatch.grid.topology import Topology
from swingwatch.messages.base import Message, Name, Part, StabilityType, Text, Timed

MAX_SAMPLES = 2000
MAX_OPERATIONS = 100

ByMachine = Annotated[tuple[float | None, ...], Field(max_length=MAX_MACHINES)]
Machines = Annotated[tuple[Name, ...], Field(max_length=MAX_MACHINES)]
Curves = Annotated[
    tuple[Annotated[tuple[float, ...], Field(max_length=MAX_SAMPLES)], ...], Field(max_length=MAX_MACHINES)
]


class GridModel(Message):
    """The grid that the monitor watches."""

    channel = "grid"
    retained = True

    kind: Literal["grid"] = "grid"
    grid: Grid


class GridState(Timed):
    """The grid as the monitor now has it."""

    channel = "topology"
    retained = True

    kind: Literal["topology"] = "topology"
    topology: Topology
    pmu_buses: tuple[int, ...] = Field(default=(), max_length=MAX_BUSES)
    poorly_seen: Machines = Field(default=(), description="machines whose angle rests mostly on the model")


class Candidate(Part):
    events: tuple[Event, ...] = Field(max_length=1000)
    confidence: float = Field(ge=0, le=1)


class Applied(Timed):
    """A change that the monitor has applied to its network. A later record with the same `id` replaces it."""

    channel = "applied"

    kind: Literal["applied"] = "applied"
    id: Name
    events: tuple[Event, ...] = Field(max_length=1000, description="each with the time at which it happened")
    origin: Literal["announced", "inferred", "confirmed", "corrected", "withdrawn"]
    description: Text
    confidence: float = Field(default=1, ge=0, le=1)
    runners_up: tuple[Candidate, ...] = Field(default=(), max_length=10)
    operator: Name | None = Field(default=None, description="who corrected the topology by it")


class Observed(Timed):
    """The rotors, as estimated from one frame."""

    channel = "observed"
    qos = 0

    kind: Literal["observed"] = "observed"
    angles: ByMachine = Field(description="degrees, unwrapped, against the PMUs' reference")
    speeds: ByMachine = Field(description="Hz off nominal")
    voltages: tuple[float, ...] | None = Field(
        default=None, max_length=MAX_BUSES, description="pu at every bus; sent ten times a second"
    )
    o1: float | None = None
    o2: float | None = None


class Forecast(Timed):
    """The rotor angles foreseen at `t`, against the same reference as the observed ones."""

    channel = "forecast"
    retained = True

    kind: Literal["forecast"] = "forecast"
    trigger: Literal["event", "latest"] = Field(description="made at the last event, or the newest of all")
    step: float = Field(gt=0, le=3600, description="seconds between samples; the first is at `t`")
    angles: Curves = Field(description="degrees, a curve for each machine; empty if it is tripped")
    loss_of_sync_t: Instant | None = None
    lowest_hz: float | None = Field(default=None, description="the nadir of an island's centre of inertia")
    highest_hz: float | None = None

    def subtopic(self) -> str:
        return self.trigger


class Band(Timed):
    """The spread of an ensemble of forecasts, from its 10th to its 90th percentile."""

    channel = "band"
    retained = True

    kind: Literal["band"] = "band"
    probability: float = Field(ge=0, le=1, description="of losing synchronism within T_op")
    members: int
    step: float = Field(gt=0, le=3600)
    low: Curves = Field(description="degrees from the inertia-weighted mean of all running machines")
    high: Curves


class Mode(Part):
    growth: float = Field(description="Re λ, in 1/s")
    frequency_hz: float
    amplitude: float = Field(description="radians")
    machines: Machines = Field(description="those that take most part")
    relaxation: bool = Field(description="it comes only from relaxing |w| = E, and is no motion of the rotors")


class ShortExplanation(Part):
    """The short form of `assess --explain`."""

    eigenvalues: tuple[tuple[float, float], ...] = Field(max_length=MAX_SAMPLES, description="of T: Re, Im")
    modes: tuple[Mode, ...] = Field(max_length=20, description="the leading modes of T")
    swing_modes: tuple[Mode, ...] = Field(default=(), max_length=20, description="the electromechanical modes")
    margin: float | None = Field(default=None, description="1/λmax − T_op in seconds; null when no mode grows")
    advice: tuple[Text, ...] = Field(default=(), max_length=10, description="λmax's sensitivities, largest first")


class Assessment(Timed):
    """A verdict on one instant, which assumes that no further event comes."""

    channel = "assessment"
    retained = True

    kind: Literal["assessment"] = "assessment"
    id: Name = ""
    trigger: Name = Field(description="start, event, boundary, periodic, clearing or data")
    type: StabilityType
    reason: Text | None = Field(default=None, description="why the type is unknown")
    faulted: bool = False
    loss_of_sync_t: Instant | None = None
    parting: Machines = Field(default=(), description="the machines that part from the rest")
    probability: float | None = Field(default=None, ge=0, le=1, description="of losing synchronism within T_op")
    time_to_clear: float | None = None
    worst_branch: Name | None = Field(default=None, description="the branch at the fault that is worst to open")
    worst_time_to_clear: float | None = None
    islands: int = 1
    lowest_hz: float | None = Field(default=None, description="foreseen within T_op, of an island's centre of inertia")
    highest_hz: float | None = None
    operated: tuple[Operation, ...] = Field(default=(), max_length=MAX_OPERATIONS, description="what relays will do")
    stalled: tuple[int, ...] = Field(default=(), max_length=MAX_BUSES, description="buses whose motors stall")
    lambda_max: float | None = None
    t_norm: float | None = None
    growing_amplitude: float | None = None
    explanation: ShortExplanation | None = None
    typical_machines: bool = Field(default=False, description="the verdict rests on typical machine data")
    t_op: float = Field(default=10, gt=0)
    o1_limit: float = 0.1
    o2_limit: float = 0.01
