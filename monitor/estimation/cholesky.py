"""For a job's large matrices. SciPy's wrappers keep the interpreter's lock, and so would hold up the frames and the
alarms for as long as LAPACK works. NumPy's take two to three times as long."""

from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_void_p

import numpy as np
from numba.extending import get_cython_function_address

from swingwatch.arrays import Reals

_Routine = CFUNCTYPE(None, c_char_p, POINTER(c_int), c_void_p, POINTER(c_int), POINTER(c_int))


def lower_root(covariance: Reals) -> Reals:
    """Only its lower triangle counts. It takes the place of a `covariance` that is in Fortran's order."""
    return _in_place("dpotrf", np.require(covariance, np.float64, ("F", "W", "A")))


def inverse(covariance: Reals) -> Reals:
    lower = np.tril(_in_place("dpotri", lower_root(covariance.copy("F"))))
    return np.asarray(lower + np.tril(lower, -1).T)


def _in_place(routine: str, matrix: Reals) -> Reals:
    if matrix.shape != (len(matrix), len(matrix)):
        raise ValueError(f"a covariance must be square, not {matrix.shape}")
    order, failed = c_int(len(matrix)), c_int()
    call = _Routine(get_cython_function_address("scipy.linalg.cython_lapack", routine))
    call(b"L", order, matrix.ctypes.data, order, failed)
    if failed.value:
        raise np.linalg.LinAlgError("the readings' covariance is not positive definite")
    return matrix
