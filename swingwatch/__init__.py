"""A real-time transient-stability monitor.

The names in `__all__` are the Python API; everything else in the package may change. They load on first use, so that
importing the package, as the pytest plugin does, costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swingwatch.errors import InputError
    from swingwatch.loading.lookup import load_grid, load_scenario
    from swingwatch.stability.criteria import Criteria, SecurityCriteria
    from swingwatch.study.assessment import assess
    from swingwatch.study.critical import critical_clearing_time
    from swingwatch.study.explanation import explain
    from swingwatch.study.rivals import baselines
    from swingwatch.study.screening import screen, transfer_limit

_MODULES = {
    "Criteria": "stability.criteria",
    "InputError": "errors",
    "SecurityCriteria": "stability.criteria",
    "assess": "study.assessment",
    "baselines": "study.rivals",
    "critical_clearing_time": "study.critical",
    "explain": "study.explanation",
    "load_grid": "loading.lookup",
    "load_scenario": "loading.lookup",
    "screen": "study.screening",
    "transfer_limit": "study.screening",
}

__all__ = [
    "Criteria",
    "InputError",
    "SecurityCriteria",
    "assess",
    "baselines",
    "critical_clearing_time",
    "explain",
    "load_grid",
    "load_scenario",
    "screen",
    "transfer_limit",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
