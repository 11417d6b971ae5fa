"""Eight numbers at a time, in a kernel.

The compiler's own vectoriser leaves loops of 3 to 50 rotors mostly to its scalar remainder. `Vector` is LLVM's vector
type instead, which it maps onto whatever registers the processor has. Arrays for it are padded with zeros.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable
from numpy.typing import NDArray

from swingwatch.arrays import Phasors, Reals
from swingwatch.numerics.compiled import kernel, stamp

WIDTH = 8


def load(array: NDArray[np.floating[Any]], index: tuple[int, ...]) -> Reals:
    """The `WIDTH` entries from `index` on, along the last axis. They take +, − and ×, with each other or a float."""
    return np.array(array[index[:-1]][index[-1] : index[-1] + WIDTH], dtype=np.float64)


def store(array: Reals, index: tuple[int, ...], vector: Reals) -> None:
    array[index[:-1]][index[-1] : index[-1] + WIDTH] = vector


def zeros() -> Reals:
    return np.zeros(WIDTH)


def single_zeros() -> Reals:
    """In single precision, as what is loaded from such an array. The two kinds do not mix, but either can be stored."""
    return np.zeros(WIDTH)


def subtract_product(x: Phasors, row: int, values: Phasors, k: int, column: int) -> None:
    """With the real and imaginary parts side by side in one register. No index may count from the end."""
    x[row] -= values[k] * x[column]


def subtract_block_product(x: Phasors, row: int, blocks: Phasors, k: int, column: int) -> None:
    """The same for a real 2×2 block, whose columns are at 2k and 2k + 1."""
    x[row] -= blocks[2 * k] * x[column].real + blocks[2 * k + 1] * x[column].imag


def padded(*shape: int) -> Reals:
    """Zeros, with the last axis rounded up to whole vectors, and aligned to them."""
    shape = (*shape[:-1], -(-shape[-1] // WIDTH) * WIDTH)
    return aligned(math.prod(shape)).reshape(shape)


@register_jitable
def aligned(size: int) -> Reals:
    """Zeros that start on a cache line: loads that straddle two take twice as long."""
    spare = np.zeros(size + WIDTH)
    skip = (WIDTH - np.int64(spare.ctypes.data) // 8 % WIDTH) % WIDTH
    return spare[skip : skip + size]


@kernel
def in_blocks(matrix: Phasors) -> Reals:
    """[row // WIDTH, column, 2, row % WIDTH]: real and imaginary parts, in the order that a product reads them."""
    rows, columns = matrix.shape
    count = -(-rows // WIDTH)
    blocks = aligned(count * columns * 2 * WIDTH).reshape(count, columns, 2, WIDTH)
    for i in range(rows):
        block, lane = blocks[i // WIDTH], i % WIDTH
        for j in range(columns):
            block[j, 0, lane], block[j, 1, lane] = matrix[i, j].real, matrix[i, j].imag
    return blocks


class Vector(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(name=f"Vector({number})")

    @property
    def native(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.number == types.float64 else ir.FloatType(), WIDTH)


_DOUBLE, _SINGLE = Vector(types.float64), Vector(types.float32)
_declare: Any = type_callable
_define: Any = lower_builtin
_emit: Any = cgutils
_primitive: Any = models.PrimitiveModel
register_model(Vector)(lambda manager, kind: _primitive(manager, kind, kind.native))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(_emit.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    first = _emit.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(first, Vector(array_type.dtype).native.as_pointer())


def _fits(array: Any, index: Any, *numbers: Any) -> bool:
    return bool(array.layout == "C" and array.dtype in numbers and len(index) == array.ndim)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_pointer(context, builder, signature, arguments), align=4, typ=signature.return_type.native)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = builder.fpext(arguments[2], _DOUBLE.native) if signature.args[2] == _SINGLE else arguments[2]
    builder.store(vector, _pointer(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


def _subtract_product(context: Any, builder: Any, signature: Any, arguments: Any, *, block: bool = False) -> Any:
    pair, fused = ir.VectorType(ir.DoubleType(), 2), ("contract",)

    def address(array: int, index: int, stride: int = 1, offset: int = 0) -> Any:
        data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
        place = context.cast(builder, arguments[index], signature.args[index], types.uint64)
        place = builder.add(builder.mul(place, place.type(stride)), place.type(offset))
        return builder.bitcast(builder.gep(data, [place]), pair.as_pointer())

    def parts(vector: Any, *order: int) -> Any:
        return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), 2)(list(order)))

    def read(*at: int) -> Any:
        return builder.load(address(*at), align=8, typ=pair)

    total, x = read(0, 1), read(0, 4)
    if block:
        terms = (read(2, 3, 2), parts(x, 0, 0)), (read(2, 3, 2, 1), parts(x, 1, 1))
    else:
        value = read(2, 3)
        terms = (parts(value, 0, 0), x), (builder.fmul(parts(value, 1, 1), pair([-1.0, 1.0])), parts(x, 1, 0))
    for left, right in terms:
        total = builder.fsub(total, builder.fmul(left, right, flags=fused), flags=fused)
    builder.store(total, address(0, 1), align=8)
    return context.get_dummy_value()


def _arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if not isinstance(signature.args[1], Vector):
            first = builder.insert_element(left.type(None), right, ir.IntType(32)(0))
            right = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        return getattr(builder, instruction)(left, right, flags=("contract",))

    _declare(operation)(lambda _: lambda a, b: a if isinstance(a, Vector) and b in (a, a.number) else None)
    _define(operation, Vector, Vector)(lower)
    _define(operation, Vector, types.Float)(lower)


_declare(load)(lambda _: lambda array, at: Vector(array.dtype) if _fits(array, at, *types.real_domain) else None)
_define(load, types.Array, types.BaseTuple)(_load)
_declare(store)(lambda _: lambda array, index, vector: types.none if _fits(array, index, types.float64) else None)
_define(store, types.Array, types.BaseTuple, Vector)(_store)
_PHASORS = types.Array(types.complex128, 1, "C")
for _subtract, _block in ((subtract_product, False), (subtract_block_product, True)):
    _declare(_subtract)(lambda _: lambda x, row, values, k, column: types.none if x == values == _PHASORS else None)
    _define(_subtract, types.Array, types.Integer, types.Array, types.Integer, types.Integer)(
        partial(_subtract_product, block=_block)
    )
_declare(zeros)(lambda _: lambda: _DOUBLE)
_declare(single_zeros)(lambda _: lambda: _SINGLE)
for _zeros in (zeros, single_zeros):
    _define(_zeros)(lambda context, builder, signature, arguments: signature.return_type.native(None))
_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
stamp(load)
