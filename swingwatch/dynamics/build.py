"""The model that a grid's data allow."""

from swingwatch.dynamics.classical.system import ClassicalSystem
from swingwatch.dynamics.detailed.catalogue import needs_detail
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid


def require_frequency(grid: Grid) -> None:
    if grid.frequency_source == "missing":
        raise InputError(
            f"{grid.name}: its file does not state the grid's frequency, on which every swing depends. Put "
            "`frequency_hz = 50` or `frequency_hz = 60` in a scenario that names it, or give --frequency with the case"
        )


def build_system(grid: Grid, *, quiet: bool = False) -> System:
    """Solves the power flow, and raises `InputError` if it has no solution. `quiet` leaves out warnings."""
    require_frequency(grid)
    if needs_detail(grid):
        # Loading the detailed models takes time that a classical grid need not spend.
        from swingwatch.dynamics.detailed.system import build_detailed

        return build_detailed(grid, quiet=quiet)
    return ClassicalSystem.of(grid)
