"""What the offline commands share."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from swingwatch.errors import InputError, describe

if TYPE_CHECKING:
    from pydantic import BaseModel

Model = TypeVar("Model", bound="BaseModel")

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in scenario's name.")]
OperatorTime = Annotated[float, typer.Option("--t-op", metavar="SECONDS", help="T_op: how far a verdict looks ahead.")]
Cap = Annotated[float, typer.Option("--cap", metavar="SECONDS", help="The longest fault that is tried.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg, .pdf or .html.")]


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
