"""What passes between the monitor and the process that studies its operating point."""

from pathlib import Path

from pydantic import Field

from swingwatch.grid.model import Grid, Record
from swingwatch.grid.topology import Topology
from swingwatch.messages.screening import PlannedChanges, Screening, TransferLimits
from swingwatch.stability.criteria import SecurityCriteria

HEARTBEAT = 5.0
"""Seconds between the empty reports by which the process shows that it is alive."""


class StudySettings(Record):
    clearing: float = Field(default=0.1, gt=0, le=2, description="seconds that protection takes to open a branch")
    criteria: SecurityCriteria = SecurityCriteria()
    contingencies_file: Path | None = Field(default=None, description="the only ones to try; read at each screening")
    add_faults: bool = Field(default=False, description="put a fault before each listed opening that has none")
    min_kv: float = Field(default=0, ge=0, description="only branches with both ends at this voltage or above")
    scheduler: str | None = Field(default=None, max_length=500, description="a Dask cluster, as tcp://HOST:PORT")


class StudyRequest(Record):
    t: float
    run: str
    grid: Grid
    topology: Topology
    t_op: float
    settings: StudySettings
    corridors: dict[str, tuple[str, ...]]
    """The branches of each, by its name."""
    changes: PlannedChanges | None = None
    """For a what-if, which seeks no remedies."""


class StudyReport(Record):
    """One line of the process's output."""

    screening: Screening | None = None
    limits: TransferLimits | None = None
    refusal: str = ""
    """Why the study cannot be made."""
    finished: bool = False
