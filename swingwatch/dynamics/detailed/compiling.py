"""How a model becomes machine code.

Each is compiled by itself, and the integrator calls it by address. So a grid pays only for the models that it uses,
and the integrator knows none of them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from swingwatch.numerics.compiled import can_cache, name_after_sources, stamp

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"arcp", "contract", "nsz"}}


def block(function: Function) -> Function:
    """Compiled into whatever calls it."""
    stamp(function)
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


@cache
def entry_point(function: Callable[..., None], *records: np.dtype[np.void]) -> Any:
    """`function` compiled for arguments that are these records, and kept on disk. It is called at its `address`."""
    name_after_sources(function, repr(records))
    signature = numba.void(*map(numba.from_dtype, records))
    return numba.cfunc(signature, cache=can_cache(function), forceinline=True, **OPTIONS)(function)


stamp(block)  # So that a change to OPTIONS reaches every model.
