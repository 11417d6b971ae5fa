"""New operating points, from the folder into which a state estimator exports them."""

import time
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.grid.model import Grid
from swingwatch.loading.lookup import load_grid

NOT_SNAPSHOTS = (".tmp", ".part", ".dyr", ".log", ".bak")
MACHINE_DATA = ("h", "d", "xd_prime", "ra", "models")

Stamp = tuple[float, Path, int]


class Snapshots:
    """A snapshot is a grid file or a folder of tables. The newest counts, once it has stopped changing."""

    def __init__(self, folder: Path, base: Grid, dynamics: Path | None = None) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: the snapshots must be in a folder that exists")
        self._folder = folder
        self._base = base
        self._dynamics = dynamics
        self._seen: Stamp | None = None
        self._tried: Stamp | None = None
        self._written: float | None = None

    @property
    def age(self) -> float | None:
        """Seconds since the snapshot in use was written."""
        return None if self._written is None else max(0.0, time.time() - self._written)

    def poll(self) -> Grid | None:
        """A snapshot that has not been tried yet and is as it was at the last poll. A bad one raises, once."""
        before, self._seen = self._seen, max(self._stamps(), default=None)
        if self._seen is None or self._seen != before or self._seen == self._tried:
            return None
        self._tried = self._seen
        return self._complete(load_grid(self._seen[1], self._dynamics))

    def accept(self) -> None:
        """The snapshot that `poll` gave last is now in use."""
        self._written = self._tried[0] if self._tried else None

    def _stamps(self) -> list[Stamp]:
        stamps = []
        for entry in self._folder.iterdir():
            if not entry.name.startswith((".", "~")) and entry.suffix.lower() not in NOT_SNAPSHOTS:
                # The exporter may remove old snapshots while we look, and a new folder is empty at first.
                with suppress(FileNotFoundError, ValueError):
                    files = [file.stat() for file in (entry.iterdir() if entry.is_dir() else [entry])]
                    stamps.append((max(file.st_mtime for file in files), entry, sum(file.st_size for file in files)))
        return stamps

    def _complete(self, snapshot: Grid) -> Grid:
        """An export holds a power flow. The name, load models, relays and any machine data that it lacks stay ours."""
        base, buses = self._base, snapshot.bus_positions()
        known = {machine.name: machine for machine in base.machines}
        if 2 * sum(machine.name in known for machine in snapshot.machines) < len(snapshot.machines):
            raise InputError(f"{snapshot.name}: most of its machines are not those of {base.name}")
        changes: dict[str, object] = {
            "name": base.name,
            "frequency_hz": base.frequency_hz,
            "frequency_source": base.frequency_source,
            "relays": base.relays,
            "relays_left_out": base.relays_left_out,
            "motors": snapshot.motors or tuple(motor for motor in base.motors if motor.bus in buses),
            "load_exponents": tuple(law for law in base.load_exponents if law.bus is None or law.bus in buses),
            "loads": snapshot.loads or tuple(mix for mix in base.loads if mix.bus is None or mix.bus in buses),
        }
        if snapshot.typical_machines:
            changes["machines"] = tuple(
                machine.model_copy(update={field: getattr(known[machine.name], field) for field in MACHINE_DATA})
                if machine.name in known
                else machine
                for machine in snapshot.machines
            )
            changes["typical_machines"] = base.typical_machines or any(m.name not in known for m in snapshot.machines)
        try:
            return Grid.model_validate(dict(snapshot) | changes)
        except ValidationError as error:
            raise InputError(f"{snapshot.name}: {describe(error)}") from None
