"""Several numbers that a kernel handles in one instruction.

numba vectorises only long, plain loops, and widens small integers to 64 bits on the way. With
lanes, a kernel can also keep its sums in registers, and work on short rows. LLVM turns lanes of
any width into the instructions that the processor has.

Arithmetic, comparisons and bitwise operators work lane by lane, and keep the lanes' type. A
plain number stands for itself in every lane. No bounds are checked, so an array whose length
the width does not divide needs room to spare. All but `roomy` is for compiled code only.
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

Lanes = Any
# Its type stubs would ask for the first argument too, which numba gives.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic
# Elements to spare at the end of an array, which is enough for the widest lanes.
SPARE = 64
STEPS = np.arange(8, dtype=np.int32)


def roomy(shape: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros, with room to spare behind them."""
    sides = np.atleast_1d(shape).tolist()
    return np.zeros(prod(sides) + SPARE, dtype)[:-SPARE].reshape(sides)


class _Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"{width} lanes of {dtype}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, own: _Lanes) -> None:
        element = manager.lookup(own.dtype).get_value_type()
        super().__init__(manager, own, ir.VectorType(element, own.width))


def _lane(number: int) -> Any:
    return ir.IntType(32)(number)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _Lanes) -> Any:
    if isinstance(given, _Lanes):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    value = context.cast(builder, value, given, wanted.dtype)
    first = ir.VectorType(ir.IntType(32), wanted.width)(None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _lane(0)), empty, first)


def _pointer(context: Any, builder: Any, kinds: Any, values: Any, own: _Lanes) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    place = builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])
    return builder.bitcast(place, context.get_value_type(own).as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, at: Any, width: Any) -> Any:
    """``array.flat[at : at + width]`` of a contiguous array. The width is a constant."""
    if not isinstance(width, types.IntegerLiteral) or array.layout != "C":
        return None
    own = _Lanes(array.dtype, width.literal_value)

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, call.args, values, own), align=1)

    return own(array, types.unliteral(at), width), build


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Set what `load` reads."""
    if array.dtype != lanes.dtype or array.layout != "C":
        return None

    def build(context: Any, builder: Any, call: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, call.args, values, lanes), align=1)

    return types.none(array, at, lanes), build


@intrinsic
def pick(_: Any, table: Any, rows: Any, column: Any) -> Any:
    """``table[rows, column]``, or with one axis ``table[rows + column]``. No row is negative."""
    own = _Lanes(table.dtype, rows.width)

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        first = builder.gep(array.data, [context.cast(builder, values[2], column, types.intp)])
        picked = context.get_value_type(own)(ir.Undefined)
        for lane in map(_lane, range(own.width)):
            row = builder.zext(builder.extract_element(values[1], lane), cgutils.intp_t)
            if table.ndim == 2:
                row = builder.mul(row, builder.extract_value(array.shape, 1))
            picked = builder.insert_element(picked, builder.load(builder.gep(first, [row])), lane)
        return picked

    return (own(table, rows, column), build) if table.layout == "C" else None


@intrinsic(prefer_literal=True)
def full(_: Any, value: Any, width: Any) -> Any:
    """One number in every lane."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    own = _Lanes(types.unliteral(value), width.literal_value)
    return own(own.dtype, width), lambda c, b, _, values: _spread(c, b, values[0], own.dtype, own)


@intrinsic
def cast(_: Any, lanes: Any, kind: Any) -> Any:
    """Lanes of another NumPy type. Between integers and floats, the integers are signed."""
    old, own = lanes.dtype, _Lanes(kind.instance_type, lanes.width)
    floats = isinstance(old, types.Float), isinstance(own.dtype, types.Float)
    wider = own.dtype.bitwidth > getattr(old, "bitwidth", 1)
    name = {
        (True, True): "fpext" if wider else "fptrunc",
        (True, False): "fptosi",
        (False, True): "sitofp",
        (False, False): ("sext" if getattr(old, "signed", False) else "zext") if wider else "trunc",
    }[floats]
    return own(lanes, kind), lambda c, b, _, v: getattr(b, name)(v[0], c.get_value_type(own))


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Lanes of ``a`` where the mask is true, and else of ``b``."""
    own = a if isinstance(a, _Lanes) else b

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        both = (_spread(context, builder, values[i], call.args[i], own) for i in (1, 2))
        return builder.select(values[0], *both)

    return own(mask, a, b), build


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask of up to 32 lanes as a number, with the first lane as its lowest bit."""

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), build


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.int64(types.int64), lambda c, b, _, v: b.cttz(v[0], cgutils.true_bit)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of lanes of floats."""

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], _lane(i)) for i in range(lanes.width)]
        while half := len(parts) // 2:
            parts = [*map(builder.fadd, parts[:half], parts[half:]), *parts[2 * half :]]
        return parts[0]

    return lanes.dtype(lanes), build


def _call(builder: Any, name: str, own: _Lanes, values: Any) -> Any:
    """One of LLVM's functions of floats."""
    kind = values[0].type
    name, signature = f"llvm.{name}.v{own.width}f{own.dtype.bitwidth}", [kind] * len(values)
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, signature), name
    )
    return builder.call(function, values)


def _of_floats(name: str) -> Any:
    return intrinsic(lambda _, own: (own(own), lambda c, b, _, v: _call(b, name, own, v)))


root, floor, size_of = map(_of_floats, ("sqrt", "floor", "fabs"))


def least(a: Lanes, b: Lanes) -> Lanes:
    """The lower of each pair of lanes."""


def most(a: Lanes, b: Lanes) -> Lanes:
    """The higher of each pair of lanes."""


def _compared(builder: Any, dtype: Any, sign: str, a: Any, b: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(sign, a, b)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, a, b)


def _define(function: Any, name: str) -> None:
    """``name`` is the sign of a comparison, or the instruction for integers."""
    is_test = not name[0].isalpha() and function not in (least, most)

    def kind_of(a: Any, b: Any) -> Any:
        own, other = (a, b) if isinstance(a, _Lanes) else (b, a)
        fits = isinstance(own, _Lanes) and (other == own or isinstance(other, types.Number))
        return (_Lanes(types.boolean, own.width) if is_test else own) if fits else None

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        own = next(kind for kind in call.args if isinstance(kind, _Lanes))
        a, b = (
            _spread(context, builder, *pair, own) for pair in zip(values, call.args, strict=True)
        )
        if name[0].isalpha():
            return getattr(builder, "f" * isinstance(own.dtype, types.Float) + name)(a, b)
        if not is_test and isinstance(own.dtype, types.Float):
            return _call(builder, "minnum" if function is least else "maxnum", own, [a, b])
        mask = _compared(builder, own.dtype, name, a, b)
        return mask if is_test else builder.select(mask, a, b)

    type_callable(function)(lambda _: kind_of)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(build)


_INSTRUCTIONS = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div", "and": "and_"}
_INSTRUCTIONS |= {"or": "or_", "xor": "xor", "lshift": "shl", "rshift": "lshr"}
for _name, _instruction in _INSTRUCTIONS.items():
    _define(getattr(operator, f"__{_name}__"), _instruction)
    _define(getattr(operator, f"__i{_name}__"), _instruction)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _sign)
_define(least, "<")
_define(most, ">")

# For each mask of eight lanes, those that are true, and then their number.
_MASKS = np.arange(256)[:, None] >> np.arange(8) & 1
_TRUE_LANES = np.argsort(-_MASKS, axis=1, kind="stable").astype(np.uint8)
_TRUE_COUNTS = _MASKS.sum(axis=1).astype(np.uint8)


@routine
def append_true(places: NDArray[np.uint32], count: int, mask: int, first: int) -> int:
    """List the true ones among the `bits` of eight lanes, which are numbered from ``first`` on.

    Returns the new count. It has no branch, which could not be predicted.
    """
    store(places, count, cast(load(_TRUE_LANES, 8 * mask, 8), np.uint32) + first)
    return count + _TRUE_COUNTS[np.uint64(mask)]  # type: ignore[no-any-return]
