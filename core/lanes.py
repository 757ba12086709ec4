"""`Lanes`: 32 single-precision numbers that a kernel handles as one value, with the processor's vector instructions.

A short loop that numba vectorises by itself spends most of its time getting ready, and a sum is not vectorised at all
without fast-math. Here every operation, `total` too, has one fixed order, so the bits do not depend on the processor.
These names work only inside kernels. `get(array, i, j)` reads `array[i, j, :32]` of a C-ordered array, unchecked.
"""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from nswhittle.core.arrays import Floats
from nswhittle.core.kernels import helper

LANE_COUNT = 32

_VECTOR, _INTEGERS = ir.VectorType(ir.FloatType(), LANE_COUNT), ir.VectorType(ir.IntType(32), LANE_COUNT)
_MANTISSA_BITS, _BITS_OF_ONE = 23, 0x3F800000


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffled(
        builder, builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0)), [0] * LANE_COUNT
    )


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of the first lane, given an array and a tuple of positions on its other axes."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    places = [*(context.cast(builder, *each, types.intp) for each in given), context.get_constant(types.intp, 0)]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, places), _VECTOR.as_pointer())


def _holds_lanes(array: Any, places: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C" and array.ndim == len(places) + 1)


def _elementwise(emit: Callable[..., Any]) -> Any:
    """An operation on two operands, each `Lanes` or a number."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(
                builder, *(_as_vector(context, builder, *each) for each in zip(values, signature.args, strict=True))
            )

        return _LANES(left, right), generate

    return extending.intrinsic(typed)


def _define(symbols: tuple[Any, Any], instruction: str) -> None:
    operation = _elementwise(lambda builder, left, right: getattr(builder, instruction)(left, right))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: operation(left, right)) if _LANES in (left, right) else None

    for symbol in symbols:
        extending.overload(symbol)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _reduction(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], LANE_COUNT
        while half := half // 2:
            vector = emit(builder, *(_shuffled(builder, vector, list(range(at, at + half))) for at in (0, half)))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return extending.intrinsic(lambda _, lanes: (types.float32(lanes), generate))


def _unary(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, _as_vector(context, builder, values[0], signature.args[0]))

    return extending.intrinsic(lambda _, value: (_LANES(value), generate))


if TYPE_CHECKING:
    Operand: TypeAlias = "Lanes | SupportsFloat"

    class Lanes:
        def __add__(self, other: Operand) -> "Lanes": ...
        def __sub__(self, other: Operand) -> "Lanes": ...
        def __mul__(self, other: Operand) -> "Lanes": ...
        def __truediv__(self, other: Operand) -> "Lanes": ...

        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __add__

    def get(array: Floats, *places: Any) -> Lanes: ...
    def put(lanes: Lanes, array: Floats, *places: Any) -> None: ...
    def add(lanes: Lanes, array: Floats, *places: Any) -> None: ...
    def all_lanes(number: SupportsFloat) -> Lanes: ...
    def larger(left: Operand, right: Operand) -> Lanes: ...
    def total(lanes: Lanes) -> float: ...
    def highest(lanes: Lanes) -> float: ...
    def _exponent(lanes: Lanes) -> Lanes: ...
    def _mantissa(lanes: Lanes) -> Lanes: ...

else:
    Lanes = _LANES

    @extending.intrinsic
    def get(_, array, *places):
        def generate(context, builder, signature, values):
            return builder.load(_address(context, builder, signature.args, values), align=4)

        return (_LANES(array, types.StarArgTuple.from_types(places)), generate) if _holds_lanes(array, places) else None

    def _storing(adds):
        def generate(context, builder, signature, values):
            address = _address(context, builder, signature.args[1:], values[1:])
            builder.store(builder.fadd(builder.load(address, align=4), values[0]) if adds else values[0], address, 4)
            return context.get_dummy_value()

        def typed(_, lanes, array, *places):
            signature = types.none(_LANES, array, types.StarArgTuple.from_types(places))
            return (signature, generate) if _holds_lanes(array, places) else None

        return extending.intrinsic(typed)

    def _exponent_of(builder, vector):
        bits = builder.sub(builder.bitcast(vector, _INTEGERS), _INTEGERS([_BITS_OF_ONE] * LANE_COUNT))
        return builder.sitofp(builder.ashr(bits, _INTEGERS([_MANTISSA_BITS] * LANE_COUNT)), _VECTOR)

    def _mantissa_of(builder, vector):
        bits = builder.and_(builder.bitcast(vector, _INTEGERS), _INTEGERS([2**_MANTISSA_BITS - 1] * LANE_COUNT))
        return builder.bitcast(builder.or_(bits, _INTEGERS([_BITS_OF_ONE] * LANE_COUNT)), _VECTOR)

    put, add = _storing(False), _storing(True)
    all_lanes, larger = _unary(lambda builder, vector: vector), _elementwise(_larger)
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
def softmax(logs: Lanes) -> Lanes:
    """Chances in proportion to the exponentials, within 0.1% of those that matter, and never under 1e-15."""
    small = larger(logs - highest(logs), -30) * (1 / 64)
    power = 1 + small * (1 + small * (0.5 + small * (1 / 6)))
    for _ in range(6):
        power *= power
    return power * (1 / total(power))
