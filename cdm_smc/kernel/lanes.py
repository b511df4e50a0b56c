"""Eight floats that numba treats as one number.

Code written with `Lanes` reads like scalar code and always compiles to vector instructions, even
inside loops and branches that defeat automatic vectorisation. LLVM splits each operation to fit the
processor's registers. `lanes(array)` views a contiguous array as a row of such numbers.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cdm_smc.support.arrays import Array

WIDTH = 8

#: Names for annotations; the values exist in compiled code only.
Lanes: TypeAlias = Any
Pointer: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


def _builtin(typer: Any) -> Any:
    return intrinsic(typer)


def _declare(name: str, machine_type: ir.Type) -> types.Type:
    kind = type(name, (types.Type,), {"__module__": __name__})
    globals()[name] = kind  # numba pickles types by their class
    register_model(kind)(lambda manager, of: models.PrimitiveModel(manager, of, machine_type))
    return kind(name)


_LANES = _declare("_LanesType", _FLOATS)
_MASK = _declare("_MaskType", ir.VectorType(ir.IntType(1), WIDTH))
_POINTER = _declare("_PointerType", _FLOATS.as_pointer())


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDTH)
    skip = -buffer.ctypes.data % (8 * WIDTH) // 8
    return buffer[skip : skip + size].reshape(shape)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


def _operator(function: Any, result: types.Type, emit: Callable[..., Any]) -> None:
    """Define a binary operator on lanes, with a plain number allowed on either side."""
    type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_spread(context, builder, *arg) for arg in zip(args, signature.args, strict=True)))

    for left, right in ((type(_LANES), types.Any), (types.Number, type(_LANES))):
        lower_builtin(function, left, right)(lower)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The larger in each lane; `b` where `a` is NaN."""


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller in each lane; `b` where `a` is NaN."""


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64"), args)


def _sum(builder: Any, a: Any, b: Any, minus: bool = False) -> Any:
    """a ± b, fused with a product that is written in the same expression.

    Left to itself, LLVM fuses by what it happens to have inlined, and the last digit varies from process to process.
    """
    sign = builder.fneg if minus else lambda value: value
    if getattr(b, "opname", None) == "fmul":
        return _call(builder, "fmuladd", sign(b.operands[0]), b.operands[1], a)
    if getattr(a, "opname", None) == "fmul":
        return _call(builder, "fmuladd", *a.operands, sign(b))
    return builder.fadd(a, sign(b))


for _name, _emit in (
    ("add", _sum),
    ("sub", partial(_sum, minus=True)),
    ("mul", ir.IRBuilder.fmul),
    ("truediv", ir.IRBuilder.fdiv),
):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _operator(_function, _LANES, _emit)
for _function, _code in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "==")):
    _operator(_function, _MASK, lambda ll, a, b, code=_code: ll.fcmp_ordered(code, a, b))
_operator(maximum, _LANES, _larger)
_operator(minimum, _LANES, _smaller)

type_callable(operator.getitem)(lambda _: lambda p, i: _LANES if p == _POINTER else None)
type_callable(operator.setitem)(lambda _: lambda p, i, value: types.none if p == _POINTER else None)
type_callable(operator.add)(lambda _: lambda p, i: _POINTER if p == _POINTER else None)


@lower_builtin(operator.add, type(_POINTER), types.Integer)
def _offset(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.intp)])


@lower_builtin(operator.getitem, type(_POINTER), types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_offset(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, type(_POINTER), types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _spread(context, builder, args[2], signature.args[2])
    builder.store(value, _offset(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _primitive(result: types.Type, emit: Callable[..., Any]) -> Any:
    """Define a function of one argument, which may be lanes or a number."""

    def typer(typing: Any, value: Any) -> Any:
        return result(value), lambda context, ll, _, args: emit(ll, _spread(context, ll, args[0], value))

    return intrinsic(typer)


def _fold(combine: Callable[..., Any], builder: Any, value: Any) -> Any:
    for step in (4, 2, 1):
        swapped = builder.shuffle_vector(value, value, _INDICES([i ^ step for i in range(WIDTH)]))
        value = combine(builder, value, swapped)
    return builder.extract_element(value, ir.IntType(32)(0))


def _on_bits(code: str, operand: int) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        bits = getattr(builder, code)(builder.bitcast(value, _INTEGERS), _INTEGERS([operand] * WIDTH))
        return builder.bitcast(bits, _FLOATS)

    return _primitive(_LANES, emit)


spread = _primitive(_LANES, lambda _, value: value)
sqrt = _primitive(_LANES, lambda ll, value: _call(ll, "sqrt", value))
total = _primitive(types.float64, lambda ll, value: _fold(lambda ll, a, b: ll.fadd(a, b), ll, value))
largest = _primitive(types.float64, lambda ll, value: _fold(_larger, ll, value))
absolute = _on_bits("and_", 2**63 - 1)
# The pieces of a float that `exp` and `log` are built from.
low_bits_to_exponent = _on_bits("shl", 52)
exponent_to_low_bits = _on_bits("lshr", 52)
fraction_bits = _on_bits("and_", 2**52 - 1)
with_exponent_0 = _on_bits("or_", 1023 << 52)
with_exponent_52 = _on_bits("or_", 1075 << 52)


@_builtin
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(args[0], _spread(context, builder, args[1], a), _spread(context, builder, args[2], b))

    return _LANES(mask, a, b), emit


@_builtin
def lanes(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, args[0]).data, _FLOATS.as_pointer())

    return (_POINTER(array), emit) if array.layout == "C" and array.dtype == types.float64 else None


@_builtin
def lanes_at(typing: Any, address: Any) -> Any:
    return _POINTER(address), lambda context, builder, _, args: builder.inttoptr(args[0], _FLOATS.as_pointer())
