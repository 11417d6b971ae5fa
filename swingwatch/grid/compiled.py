"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk.

    Numba's cache watches only the function's own file, though the code of its callees is built into it. So the stamps
    of the kernels that its module imports are added to its own.
    """
    compiled: Any = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    if is_jitted(compiled):
        imported = [
            callee._cache._cache_file._source_stamp
            for callee in function.__globals__.values()
            if is_jitted(callee) and callee.__module__ != function.__module__ and hasattr(callee._cache, "_cache_file")
        ]
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, *imported)
    return cast(Function, compiled)
