"""How the kernels are compiled."""

import hashlib
import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_stamps: dict[str, bytes] = {}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    name_after_sources(function)
    return cast(Function, numba.njit(cache=can_cache(function), nogil=True, **_OPTIONS)(function))


def name_after_sources(function: Callable[..., Any], variant: str = "") -> None:
    """Numba names its cache after the function. So code compiled from other sources is never even opened."""
    function.__qualname__ = f"{function.__name__}_{zlib.crc32(stamp(function) + variant.encode()):08x}"


def can_cache(function: Callable[..., Any]) -> bool:
    """Whether numba has a folder for its compiled code."""
    try:
        FunctionCache(function)  # type: ignore[no-untyped-call]
    except RuntimeError:
        _warn_of_no_cache()
        return False
    return True


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "no folder can be written for compiled code, so each start compiles it afresh. Set NUMBA_CACHE_DIR to one"
    )


def inner(function: Function) -> Function:
    """A part of kernels. It has no access to numba's allocator, so it cannot allocate, and counts no references."""
    stamp(function)
    register_jitable(_nrt=False, **_OPTIONS)(function)
    return function


def stamp(function: Callable[..., Any]) -> bytes:
    """A digest of the function's file, and of the files of all the compiled code that it imports.

    Numba's cache watches only a kernel's own file, though the code of its callees is built into it.
    """
    module = function.__module__
    if module not in _stamps:
        callees = {getattr(value, "__module__", "") for value in function.__globals__.values() if callable(value)}
        imported = b"".join(_stamps[name] for name in sorted(callees & _stamps.keys()))
        _stamps[module] = hashlib.sha256(Path(function.__code__.co_filename).read_bytes() + imported).digest()
    return _stamps[module]
