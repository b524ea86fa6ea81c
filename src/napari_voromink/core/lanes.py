"""Lanes: several numbers that a kernel handles in one instruction (SIMD).

numba vectorises only long, plain loops, and widens small integers to 64 bits on the way. With
lanes, a kernel can also keep its sums in registers, and work on short rows. Lanes are LLVM's
vector types, and LLVM turns any width into the instructions that the processor has. This loop
doubles an array, eight elements at a time::

    for i in range(0, len(values), 8):
        store(values, i, 2 * load(values, i, 8))

Arithmetic, comparisons and bitwise operators work lane by lane, and keep the lanes' type. A
plain number stands for itself in every lane. A comparison gives a *mask*, for `where` and `bits`.

No bounds are checked, so an array whose length the width does not divide needs room to spare:
see `zeros_with_spare` and `SPARE`. Everything but `zeros_with_spare` is for compiled code only.

Notes
-----
A function under ``@intrinsic`` runs while a kernel is compiled. It gets numba's typing context
and the *types* of its arguments. It returns None to reject them, or else a signature and a
function ``build``, which emits the LLVM instructions for the arguments' *values*.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .compiling import routine

# Lanes exist only in compiled code, so Python has no type for them.
Lanes = Any
# Retyped, since numba's stubs would make callers pass the typing context, which numba supplies.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic

# Elements to spare at the end of an array, which is enough for the widest lanes.
SPARE = 64
# Loaded as eight lanes, this gives each lane its number.
LANE_NUMBERS = np.arange(8, dtype=np.int32)

# Tables for `append_true`, with a row for each of the 256 masks of eight lanes: the mask's bits,
# the numbers of its lanes with the true ones first, and how many are true.
_MASKS = (np.arange(256)[:, None] >> np.arange(8)) & 1
_TRUE_LANES = np.argsort(-_MASKS, axis=1, kind="stable").astype(np.uint8)
_TRUE_COUNTS = _MASKS.sum(axis=1).astype(np.uint8)

# Each operator, its form in place, and its instructions for integers and for floats, if any.
_ARITHMETIC = (
    (operator.add, operator.iadd, ir.IRBuilder.add, ir.IRBuilder.fadd),
    (operator.sub, operator.isub, ir.IRBuilder.sub, ir.IRBuilder.fsub),
    (operator.mul, operator.imul, ir.IRBuilder.mul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, None, ir.IRBuilder.fdiv),
    (operator.and_, operator.iand, ir.IRBuilder.and_, None),
    (operator.or_, operator.ior, ir.IRBuilder.or_, None),
    (operator.xor, operator.ixor, ir.IRBuilder.xor, None),
    (operator.lshift, operator.ilshift, ir.IRBuilder.shl, None),
    (operator.rshift, operator.irshift, ir.IRBuilder.lshr, None),
)
# Each comparison, and its sign in llvmlite.
_COMPARISONS = (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
    (operator.eq, "=="),
    (operator.ne, "!="),
)


def zeros_with_spare(shape: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """Allocate zeros with `SPARE` hidden elements behind them, into which lanes may run."""
    sides = np.atleast_1d(shape).tolist()
    return np.zeros(prod(sides) + SPARE, dtype)[:-SPARE].reshape(sides)


class _LanesType(types.Type):
    """numba's type for ``width`` numbers of one ``dtype``."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"{width} lanes of {dtype}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """The representation of lanes in machine code, which is an LLVM vector."""

    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        element = manager.lookup(lanes_type.dtype).get_value_type()
        super().__init__(manager, lanes_type, ir.VectorType(element, lanes_type.width))


def _lane_index(number: int) -> Any:
    """Make the LLVM constant that selects a lane."""
    return ir.IntType(32)(number)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    """Emit code that repeats a number of the type ``given`` in all lanes. Lanes pass unchanged."""
    if isinstance(given, _LanesType):
        return value
    undefined = context.get_value_type(wanted)(ir.Undefined)
    number = context.cast(builder, value, given, wanted.dtype)
    in_first_lane = builder.insert_element(undefined, number, _lane_index(0))
    all_from_first = ir.VectorType(ir.IntType(32), wanted.width)(None)
    return builder.shuffle_vector(in_first_lane, undefined, all_from_first)


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes_type: _LanesType) -> Any:
    """Emit a pointer to lanes, for a call whose first arguments are an array and a flat index."""
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, args[0]).data
    index = context.cast(builder, args[1], index_type, types.intp)
    element = builder.gep(data, [index])
    return builder.bitcast(element, context.get_value_type(lanes_type).as_pointer())


def _call_llvm(builder: Any, name: str, lanes_type: _LanesType, args: Any) -> Any:
    """Emit a call of one of LLVM's functions of floats, such as ``llvm.sqrt.v8f32``."""
    vector = args[0].type
    full_name = f"llvm.{name}.v{lanes_type.width}f{lanes_type.dtype.bitwidth}"
    function_type = ir.FunctionType(vector, [vector] * len(args))
    function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
    return builder.call(function, args)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, at: Any, width: Any) -> Any:
    """Read ``array.flat[at : at + width]`` of a contiguous array. The width is a constant."""
    if not isinstance(width, types.IntegerLiteral) or array.layout != "C":
        return None
    result = _LanesType(array.dtype, width.literal_value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, result), align=1)

    return result(array, types.unliteral(at), width), build


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write lanes to ``array.flat[at:]`` of a contiguous array of the same type."""
    if array.dtype != lanes.dtype or array.layout != "C":
        return None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=1)

    return types.none(array, at, lanes), build


@intrinsic
def pick(_: Any, table: Any, rows: Any, column: Any) -> Any:
    """Read ``table[rows, column]`` for lanes of rows, none of which is negative.

    If the table has only one axis, read ``table[rows + column]``.
    """
    if table.layout != "C":
        return None
    result = _LanesType(table.dtype, rows.width)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(table)(context, builder, args[0])
        column_index = context.cast(builder, args[2], column, types.intp)
        column_start = builder.gep(array.data, [column_index])
        picked = context.get_value_type(result)(ir.Undefined)
        for lane in map(_lane_index, range(result.width)):
            offset = builder.zext(builder.extract_element(args[1], lane), cgutils.intp_t)
            if table.ndim == 2:
                offset = builder.mul(offset, builder.extract_value(array.shape, 1))
            element = builder.load(builder.gep(column_start, [offset]))
            picked = builder.insert_element(picked, element, lane)
        return picked

    return result(table, rows, column), build


@intrinsic(prefer_literal=True)
def full(_: Any, value: Any, width: Any) -> Any:
    """Repeat one number in ``width`` lanes. The width is a constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    result = _LanesType(types.unliteral(value), width.literal_value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], result.dtype, result)

    return result(result.dtype, width), build


@intrinsic
def cast(_: Any, lanes: Any, dtype: Any) -> Any:
    """Convert lanes to another NumPy type. Between integers and floats, integers are signed."""
    result = _LanesType(dtype.instance_type, lanes.width)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convert = _conversion(builder, lanes.dtype, result.dtype)
        return convert(args[0], context.get_value_type(result))

    return result(lanes, dtype), build


def _conversion(builder: Any, source: Any, target: Any) -> Any:
    """Choose the builder's instruction that converts one type of number into another."""
    # A boolean has neither a bit width nor a sign.
    widens = target.bitwidth > getattr(source, "bitwidth", 1)
    if isinstance(source, types.Float) and isinstance(target, types.Float):
        return builder.fpext if widens else builder.fptrunc
    if isinstance(source, types.Float):
        return builder.fptosi
    if isinstance(target, types.Float):
        return builder.sitofp
    if not widens:
        return builder.trunc
    return builder.sext if getattr(source, "signed", False) else builder.zext


@intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two values in each lane. One of the two may be a plain number."""
    result = if_true if isinstance(if_true, _LanesType) else if_false

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        true_lanes = _broadcast(context, builder, args[1], signature.args[1], result)
        false_lanes = _broadcast(context, builder, args[2], signature.args[2], result)
        return builder.select(args[0], true_lanes, false_lanes)

    return result(mask, if_true, if_false), build


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Pack a mask of up to 32 lanes into an integer, with the first lane as its lowest bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        packed = builder.bitcast(args[0], ir.IntType(mask.width))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(mask), build


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """Find the position of the lowest set bit of an integer that is not 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), build


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Sum lanes of floats, by adding the second half to the first until one number is left."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], _lane_index(i)) for i in range(lanes.width)]
        while len(terms) > 1:
            half = len(terms) // 2
            pair_sums = [builder.fadd(terms[i], terms[half + i]) for i in range(half)]
            terms = pair_sums + terms[2 * half :]
        return terms[0]

    return lanes.dtype(lanes), build


def _float_function(llvm_name: str) -> Any:
    """Make an intrinsic that applies one of LLVM's functions to lanes of floats."""

    def apply(_: Any, lanes: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call_llvm(builder, llvm_name, lanes, args)

        return lanes(lanes), build

    return intrinsic(apply)


sqrt = _float_function("sqrt")
floor = _float_function("floor")
absolute = _float_function("fabs")


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Take the lower value in each lane. `_define_extreme` supplies the code."""


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Take the higher value in each lane. `_define_extreme` supplies the code."""


def _define_binary(function: Any, emit: Callable[..., Any], *, gives_mask: bool = False) -> None:
    """Teach numba a function of two operands: lanes of one type, or lanes and a number.

    ``emit(builder, lanes_type, a, b)`` writes the instructions, and gets both operands as lanes.
    """

    def result_type(a: Any, b: Any) -> Any:
        lanes_type, other = (a, b) if isinstance(a, _LanesType) else (b, a)
        if not isinstance(lanes_type, _LanesType):
            return None
        if other != lanes_type and not isinstance(other, types.Number):
            return None
        return _LanesType(types.boolean, lanes_type.width) if gives_mask else lanes_type

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a_type, b_type = signature.args
        lanes_type = a_type if isinstance(a_type, _LanesType) else b_type
        a = _broadcast(context, builder, args[0], a_type, lanes_type)
        b = _broadcast(context, builder, args[1], b_type, lanes_type)
        return emit(builder, lanes_type, a, b)

    type_callable(function)(lambda _: result_type)
    lower_builtin(function, _LanesType, _LanesType)(build)
    lower_builtin(function, _LanesType, types.Number)(build)
    lower_builtin(function, types.Number, _LanesType)(build)


def _compare(builder: Any, dtype: Any, sign: str, a: Any, b: Any) -> Any:
    """Emit the comparison with a sign such as ``"<="``."""
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(sign, a, b)
    if dtype.signed:
        return builder.icmp_signed(sign, a, b)
    return builder.icmp_unsigned(sign, a, b)


def _define_arithmetic(function: Any, for_integers: Any, for_floats: Any) -> None:
    """Define an operator as one LLVM instruction, which depends on the type of the lanes."""

    def emit(builder: Any, lanes_type: _LanesType, a: Any, b: Any) -> Any:
        instruction = for_floats if isinstance(lanes_type.dtype, types.Float) else for_integers
        if instruction is None:
            raise TypeError(f"The operator {function.__name__} is not defined for {lanes_type}.")
        return instruction(builder, a, b)

    _define_binary(function, emit)


def _define_comparison(function: Any, sign: str) -> None:
    """Define an operator that compares lanes, and gives a mask."""

    def emit(builder: Any, lanes_type: _LanesType, a: Any, b: Any) -> Any:
        return _compare(builder, lanes_type.dtype, sign, a, b)

    _define_binary(function, emit, gives_mask=True)


def _define_extreme(function: Any, llvm_name: str, sign: str) -> None:
    """Define a minimum or maximum: by LLVM's function for floats, and by comparing integers."""

    def emit(builder: Any, lanes_type: _LanesType, a: Any, b: Any) -> Any:
        if isinstance(lanes_type.dtype, types.Float):
            return _call_llvm(builder, llvm_name, lanes_type, [a, b])
        return builder.select(_compare(builder, lanes_type.dtype, sign, a, b), a, b)

    _define_binary(function, emit)


def _define_operators() -> None:
    """Teach numba all functions of two operands."""
    for function, in_place, for_integers, for_floats in _ARITHMETIC:
        _define_arithmetic(function, for_integers, for_floats)
        _define_arithmetic(in_place, for_integers, for_floats)
    for comparison, sign in _COMPARISONS:
        _define_comparison(comparison, sign)
    _define_extreme(minimum, "minnum", "<")
    _define_extreme(maximum, "maxnum", ">")


_define_operators()


@routine
def append_true(places: NDArray[np.uint32], count: int, mask: int, first: int) -> int:
    """Append the numbers of the true lanes to ``places[:count]``, and return the new count.

    ``mask`` holds the `bits` of eight lanes, which are numbered from ``first`` on. All eight
    numbers are written, the true ones first, since a branch could not be predicted.
    """
    true_first = cast(load(_TRUE_LANES, 8 * mask, 8), np.uint32)
    store(places, count, true_first + first)
    return count + _TRUE_COUNTS[np.uint64(mask)]  # type: ignore[no-any-return]
