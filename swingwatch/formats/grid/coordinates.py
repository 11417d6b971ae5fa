"""Where the buses are, for a grid whose own file does not say."""

from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.grid.tables import read_records
from swingwatch.grid.model import MAX_BUSES, Grid, Latitude, Longitude, Record


class Place(Record):
    bus: int
    latitude: Latitude
    longitude: Longitude


def with_coordinates(grid: Grid, path: Path) -> Grid:
    """The table may list buses that the grid lacks, as one for a whole interconnection does."""
    places = {row.bus: row.model_dump() for _, row in read_records(path, Place, 10 * MAX_BUSES, ("name",))}
    if places.keys().isdisjoint(grid.bus_positions()):
        raise InputError(f"{path}: names no bus of {grid.name}")
    return grid.model_copy(update={"buses": tuple(bus.model_copy(update=places.get(bus.bus)) for bus in grid.buses)})
