"""`Lanes`: 64 single-precision numbers, or 8 double, that a kernel handles as one value with vector instructions.

A short loop that numba vectorises by itself spends most of its time getting ready, and a sum is not vectorised at all
without fast-math. Here every operation, `total` too, has one fixed order, so the bits do not depend on the processor.
Python calls `room` and `in_lanes`; the other names work only inside kernels. `get(array, i, j)` reads the lanes from
`array[i, j, 0]` of a C-ordered array, unchecked; an array of 16-bit integers is read and written as single precision.
`all_lanes`, `log`, `exp` and `softmax` are for single precision.
"""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import helper

LANE_COUNT, DOUBLE_LANE_COUNT = 64, 8

_VECTOR, _INTEGERS = ir.VectorType(ir.FloatType(), LANE_COUNT), ir.VectorType(ir.IntType(32), LANE_COUNT)
_MANTISSA_BITS, _BITS_OF_ONE = 23, 0x3F800000
_CACHE_LINE = 64  # bytes


def room(*shape: int, number: type[np.generic] = np.float32) -> NDArray[Any]:
    """An empty array[*shape, lane] that starts on a cache line, so that no read of its lanes straddles two."""
    shape = *shape, LANE_COUNT if number is np.float32 else DOUBLE_LANE_COUNT
    spare = np.empty(math.prod(shape) * number().itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, number, spare, -spare.ctypes.data % _CACHE_LINE)


def in_lanes(array: NDArray[Any], number: type[np.generic] = np.float32) -> NDArray[Any]:
    """[..., place] -> [block, ..., lane], with 0 in the last block's spare lanes."""
    *shape, count = array.shape
    width = LANE_COUNT if number is np.float32 else DOUBLE_LANE_COUNT
    full, left = divmod(count, width)
    lanes, whole = room(full + (left > 0), *shape, number=number), array[..., : full * width]
    lanes[:full] = whole.reshape(*shape, full, width).transpose(-2, *range(len(shape)), -1)
    lanes[full:, ..., :left], lanes[full:, ..., left:] = array[..., full * width :], 0
    return lanes


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        super().__init__(f"Lanes({number})")
        self.number = number

    @property
    def vector(self) -> Any:
        return _VECTOR if self.number == types.float32 else ir.VectorType(ir.DoubleType(), DOUBLE_LANE_COUNT)


_LANES = _LanesType(types.float32)


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, lanes.number)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * lanes.vector.count)


def _lanes_of(array: Any) -> Any:
    return _LANES if array.dtype == types.int16 else _LanesType(array.dtype)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of the first lane, given an array and a tuple of positions on its other axes."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    places = [*(context.cast(builder, *each, types.intp) for each in given), context.get_constant(types.intp, 0)]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, places)
    return builder.bitcast(first, ir.VectorType(first.type.pointee, _lanes_of(kinds[0]).vector.count).as_pointer())


def _holds_lanes(array: Any, places: Any) -> bool:
    numbers = types.float32, types.float64, types.int16
    return bool(array.dtype in numbers and array.layout == "C" and array.ndim == len(places) + 1)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    given = zip(values, signature.args, strict=True)
    return [_as_vector(context, builder, *each, signature.return_type) for each in given]


def _lanewise(emit: Callable[..., Any], *operands: Any) -> Any:
    """The signature and the code of an operation whose operands are each `Lanes` or a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature, values))

    return (_lanes_among(*operands) or _LANES)(*operands), generate


def _unary(emit: Callable[..., Any]) -> Any:
    return extending.intrinsic(lambda _, value: _lanewise(emit, value))


def _binary(emit: Callable[..., Any]) -> Any:
    return extending.intrinsic(lambda _, left, right: _lanewise(emit, left, right))


def _define(symbols: tuple[Any, Any], instruction: str) -> None:
    """By numba's low-level interface: an `overload` would compile a function for each pair of types."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(context, builder, signature, values))

    for symbol in symbols:
        extending.type_callable(symbol)(lambda _: lambda left, right: _lanes_among(left, right))
        extending.lower_builtin(symbol, _LanesType, _LanesType)(generate)
        for number in (types.Number, types.Boolean):
            extending.lower_builtin(symbol, _LanesType, number)(generate)
            extending.lower_builtin(symbol, number, _LanesType)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _if_above(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return _if_above(builder, left, right, left, right)


def _reduction(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], values[0].type.count
        while half := half // 2:
            vector = emit(builder, *(_shuffled(builder, vector, list(range(at, at + half))) for at in (0, half)))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return extending.intrinsic(lambda _, lanes: (lanes.number(lanes), generate))


if TYPE_CHECKING:
    Operand: TypeAlias = "Lanes | SupportsFloat"

    class Lanes:
        def __add__(self, other: Operand) -> "Lanes": ...
        def __sub__(self, other: Operand) -> "Lanes": ...
        def __mul__(self, other: Operand) -> "Lanes": ...
        def __truediv__(self, other: Operand) -> "Lanes": ...

        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __add__

    def get(array: Floats | Ints, *places: Any) -> Lanes: ...
    def gather(array: Floats, places: Lanes, offset: int) -> Lanes: ...
    def put(lanes: Lanes, array: Floats | Ints, *places: Any) -> None: ...
    def add(lanes: Lanes, array: Floats, *places: Any) -> None: ...
    def all_lanes(number: SupportsFloat) -> Lanes: ...
    def filled(like: Lanes, number: SupportsFloat) -> Lanes: ...
    def larger(left: Operand, right: Operand) -> Lanes: ...
    def if_above(left: Operand, right: Operand, then: Operand, otherwise: Operand) -> Lanes: ...
    def total(lanes: Lanes) -> float: ...
    def highest(lanes: Lanes) -> float: ...
    def _exponent(lanes: Lanes) -> Lanes: ...
    def _mantissa(lanes: Lanes) -> Lanes: ...

else:
    Lanes = _LANES

    @extending.intrinsic
    def get(_, array, *places):
        def generate(context, builder, signature, values):
            vector = builder.load(_address(context, builder, signature.args, values), align=2)
            return builder.sitofp(vector, _VECTOR) if array.dtype == types.int16 else vector

        signature = _lanes_of(array)(array, types.StarArgTuple.from_types(places))
        return (signature, generate) if _holds_lanes(array, places) else None

    @extending.intrinsic
    def gather(_, array, places, offset):
        """Each lane from its own place, plus the offset, along the array's other axes taken as one."""

        def generate(context, builder, signature, values):
            count, whole = places.vector.count, ir.IntType(64)
            own = builder.fptosi(values[1], ir.VectorType(ir.IntType(32), count))
            start = builder.mul(context.cast(builder, values[2], offset, types.int64), whole(count))
            data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [start])
            found = places.vector(ir.Undefined)
            for lane in map(ir.IntType(32), range(count)):
                place = builder.mul(builder.sext(builder.extract_element(own, lane), whole), whole(count))
                item = builder.gep(data, [builder.add(place, whole(lane.constant))])
                found = builder.insert_element(found, builder.load(item), lane)
            return found

        return (
            (places(array, places, offset), generate) if (array.dtype, array.layout) == (places.number, "C") else None
        )

    def _storing(adds):
        def generate(context, builder, signature, values):
            address = _address(context, builder, signature.args[1:], values[1:])
            vector = builder.fadd(builder.load(address, align=4), values[0]) if adds else values[0]
            whole = signature.args[1].dtype == types.int16
            builder.store(builder.fptosi(vector, address.type.pointee) if whole else vector, address, 2)
            return context.get_dummy_value()

        def typed(_, lanes, array, *places):
            signature = types.none(_lanes_of(array), array, types.StarArgTuple.from_types(places))
            return (signature, generate) if _holds_lanes(array, places) else None

        return extending.intrinsic(typed)

    def _exponent_of(builder, vector):
        bits = builder.sub(builder.bitcast(vector, _INTEGERS), _INTEGERS([_BITS_OF_ONE] * LANE_COUNT))
        return builder.sitofp(builder.ashr(bits, _INTEGERS([_MANTISSA_BITS] * LANE_COUNT)), _VECTOR)

    def _mantissa_of(builder, vector):
        bits = builder.and_(builder.bitcast(vector, _INTEGERS), _INTEGERS([2**_MANTISSA_BITS - 1] * LANE_COUNT))
        return builder.bitcast(builder.or_(bits, _INTEGERS([_BITS_OF_ONE] * LANE_COUNT)), _VECTOR)

    put, add = _storing(False), _storing(True)
    all_lanes, larger = _unary(lambda builder, vector: vector), _binary(_larger)
    filled = _binary(lambda builder, like, vector: vector)
    if_above = extending.intrinsic(lambda _, left, right, then, other: _lanewise(_if_above, left, right, then, other))
    total, highest = _reduction(lambda builder, left, right: builder.fadd(left, right)), _reduction(_larger)
    _exponent, _mantissa = _unary(_exponent_of), _unary(_mantissa_of)


_ROOT_TWO, _LOG_TWO = math.sqrt(2), math.log(2)


@helper
def log(lanes: Lanes) -> Lanes:
    """Of positive numbers, within 1e-5."""
    mantissa = _mantissa(lanes)
    ratio = (mantissa - _ROOT_TWO) / (mantissa + _ROOT_TWO)
    square = ratio * ratio
    return (_exponent(lanes) + 0.5) * _LOG_TWO + ratio * (2 + square * (2 / 3 + square * 0.41))


@helper
def exp(logs: Lanes) -> Lanes:
    """Of numbers up to 0: within 0.01% down to -5, and never under 1e-14."""
    small = larger(logs, -30) * (1 / 64)
    power = 1 + small * (1 + small * (0.5 + small * (1 / 6 + small * (1 / 24))))
    for _ in range(6):
        power *= power
    return power


@helper
def softmax(logs: Lanes) -> Lanes:
    """Chances in proportion to the exponentials."""
    power = exp(logs - highest(logs))
    return power * (1 / total(power))
