"""What the offline commands share."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from swingwatch.errors import InputError, describe

if TYPE_CHECKING:
    from pydantic import BaseModel

    from swingwatch.messages.screening import PlannedChanges
    from swingwatch.stability.criteria import SecurityCriteria

Model = TypeVar("Model", bound="BaseModel")

CAP = 2.0
"""Seconds: the longest fault that a monitor tries."""

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in scenario's name.")]
OperatorTime = Annotated[float, typer.Option("--t-op", metavar="SECONDS", help="T_op: how far a verdict looks ahead.")]
Cap = Annotated[float, typer.Option("--cap", metavar="SECONDS", help="The longest fault that is tried.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg, .pdf or .html.")]
CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A built-in grid, a grid file, a folder, a scenario or a capture.")
]
Clearing = Annotated[float, typer.Option("--clearing", metavar="SECONDS", help="How long protection takes.")]
Contingencies = Annotated[
    Path | None, typer.Option("--contingencies", metavar="FILE", help="Your own list: TOML, PSS/E's .con, or a table.")
]
AddFaults = Annotated[
    bool, typer.Option("--add-faults", help="Put a fault before each opening in your list that has none.")
]
MinKv = Annotated[
    float, typer.Option("--min-kv", min=0, metavar="KV", help="Only branches with both ends at or above this.")
]
MinHz = Annotated[
    float | None, typer.Option("--min-hz", metavar="HZ", help="The lowest frequency. Default: 0.5 Hz below nominal.")
]
MinVm = Annotated[
    float, typer.Option("--min-vm", metavar="PU", help="The lowest voltage, from 1 s after the last event.")
]
MaxLoading = Annotated[
    float, typer.Option("--max-loading", metavar="SHARE", help="The highest flow, as a share of the emergency rating.")
]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", min=1, max=1024, metavar="N", help="Default: one a core.")
]
Open = Annotated[
    list[str] | None, typer.Option("--open", metavar="FROM-TO[:CIRCUIT]", help="Open this branch first. Repeatable.")
]
Close = Annotated[
    list[str] | None, typer.Option("--close", metavar="FROM-TO[:CIRCUIT]", help="Close this branch first. Repeatable.")
]
Move = Annotated[
    list[str] | None,
    typer.Option("--move", metavar="BUS[:ID]=MW", help="Add these MW to a machine first, as in 38=-100. Repeatable."),
]
Top = Annotated[int, typer.Option("--top", min=1, metavar="N", help="How many rows to print.")]


def security_criteria(min_hz: float | None, min_vm: float, max_loading: float) -> "SecurityCriteria":
    from swingwatch.stability.criteria import SecurityCriteria

    return from_options(SecurityCriteria, min_hz=min_hz, min_vm=min_vm, max_loading=max_loading)


def planned_changes(opened: list[str] | None, closed: list[str] | None, moved: list[str] | None) -> "PlannedChanges":
    from swingwatch.messages.screening import PlannedChanges, Shift

    shifts = []
    for move in moved or ():
        machine, _, mw = move.rpartition("=")
        try:
            shifts.append(Shift(machine=machine, mw=float(mw)))
        except ValueError:
            raise InputError(f"--move {move[:80]}: write a move as BUS=MW or BUS:ID=MW, such as 38=-100") from None
    return from_options(PlannedChanges, open=opened or (), close=closed or (), move=shifts)


def from_options(model: type[Model], **options: object) -> Model:
    from pydantic import ValidationError

    try:
        return model.model_validate(options)
    except ValidationError as error:
        option, _, cause = describe(error, most=1).partition(":")
        raise InputError(f"--{option.replace('_', '-')}:{cause}") from None


def check_outputs(csv: Path | None, plot: Path | None) -> None:
    """Before the work, so that none of it is lost to a slip in a file's name."""
    for path in filter(None, (csv, plot)):
        if os.path.isdir(path):
            raise InputError(f"{path}: that is a folder")
        if not os.path.isdir(path.parent):
            raise InputError(f"{path}: there is no folder {path.parent}")
        if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
            raise InputError(f"{path}: no permission to write it")
    if plot:
        from swingwatch.study.plots import check_format

        check_format(plot)


def make_folder(folder: Path) -> None:
    """Before the work, so that a folder that cannot take its files is not found out when they are due."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: that is a file, and a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: no permission to write in it")


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False))
