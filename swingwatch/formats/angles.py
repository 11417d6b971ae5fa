"""The table of rotor angles that `--csv` writes: `time`, a column `BUS:ID` for each machine, then any `busN_vm`."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO


class AngleWriter:
    """Writes each row as it comes, so a table of any length takes constant memory."""

    def __init__(self, file: TextIO, machines: Sequence[str], buses: Sequence[int] = ()) -> None:
        self._file = file
        # A machine's name starts with its bus number, so no spreadsheet takes it for a formula.
        csv.writer(file, lineterminator="\n").writerow(["time", *machines, *(f"bus{bus}_vm" for bus in buses)])

    def write(self, t: float, degrees: Iterable[float | None], voltages: Iterable[float] = ()) -> None:
        """One row. The angle of a tripped machine is None or NaN, and its cell stays empty."""
        cells = [f"{t:.6f}"]
        cells += ["" if angle is None or angle != angle else f"{angle:z.4f}" for angle in degrees]
        cells += [f"{voltage:.6f}" for voltage in voltages]
        self._file.write(",".join(cells) + "\n")


@contextmanager
def write_angles(path: Path, machines: Sequence[str], buses: Sequence[int] = ()) -> Iterator[AngleWriter]:
    with open(path, "w", encoding="utf-8", newline="") as file:
        yield AngleWriter(file, machines, buses)
