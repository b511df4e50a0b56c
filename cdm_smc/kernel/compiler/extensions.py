"""Gives numba the kernel's types, through its documented extension API: `Lanes`, `Pointer` and `Fixed`.

`lanes.py` says what each operation does. Here `Lanes` are an LLVM vector, which LLVM splits to fit the processor's
registers. An *emitter* takes an LLVM builder and some LLVM values, and returns the value of the operation.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl

from cdm_smc.kernel import lanes
from cdm_smc.kernel.compiler.constants import Fixed
from cdm_smc.kernel.lanes import WIDTH

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the numba types of some arguments."""
    for argument in arguments:
        if isinstance(argument, tuple) and Fixed in map(type, argument):  # numba would take them for plain integers.
            typeof_impl.register(type(argument), _type_with_constants)
    return tuple(map(typeof, arguments))


def _type_with_constants(record: Any, context: Any) -> Any:
    members = [types.IntegerLiteral(int(value)) if isinstance(value, Fixed) else typeof(value) for value in record]
    return types.NamedTuple(members, type(record))


def _declare(name: str, machine_type: ir.Type) -> types.Type:
    """Return a new numba type whose values are of an LLVM type."""
    kind = type(name, (types.Type,), {"__module__": __name__})
    globals()[name] = kind  # numba pickles types by their class.
    register_model(kind)(lambda manager, of: models.PrimitiveModel(manager, of, machine_type))
    return kind(name)


_LANES = _declare("_LanesType", _FLOATS)
_MASK = _declare("_MaskType", ir.VectorType(ir.IntType(1), WIDTH))
_POINTER = _declare("_PointerType", _FLOATS.as_pointer())


def _repeat(builder: Any, scalar: Any, vector_type: ir.Type) -> Any:
    first = builder.insert_element(vector_type(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


def _lower(emit: Callable[..., Any], context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Call an emitter, with each plain number among the arguments put into every lane."""
    return emit(builder, *(_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (_LANES, _MASK):
        return value
    return _repeat(builder, context.cast(builder, value, kind, types.float64), _FLOATS)


def _define_unary(function: Any, result: types.Type, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x: result)
    lower_builtin(function, types.Any)(partial(_lower, emit))


def _define_binary(function: Any, result: types.Type, emit: Callable[..., Any]) -> None:
    """Define a function or operator on lanes, with a plain number allowed on either side."""
    type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)
    for left, right in ((type(_LANES), types.Any), (types.Number, type(_LANES))):
        lower_builtin(function, left, right)(partial(_lower, emit))


def _define_on_bits(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda x, operand: _LANES)

    @lower_builtin(function, type(_LANES), types.Integer)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, operand = builder.bitcast(values[0], _INTEGERS), _repeat(builder, values[1], _INTEGERS)
        return builder.bitcast(getattr(builder, instruction)(bits, operand), _FLOATS)


def _compare(relation: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(relation, a, b)


def _extreme(relation: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_compare(relation, builder, a, b), a, b)


def _intrinsic(name: str, builder: Any, *values: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f64", fnty=signature), values)


def _add(builder: Any, a: Any, b: Any, minus: bool = False) -> Any:
    """Emit a ± b, fused with a product that is written in the same expression.

    Left to itself, LLVM fuses by what it happens to have inlined, and the last digit varies from process to process.
    """
    sign = builder.fneg if minus else lambda value: value
    if getattr(b, "opname", None) == "fmul":
        return _intrinsic("fmuladd", builder, sign(b.operands[0]), b.operands[1], a)
    if getattr(a, "opname", None) == "fmul":
        return _intrinsic("fmuladd", builder, *a.operands, sign(b))
    return builder.fadd(a, sign(b))


def _reduce(combine: Callable[..., Any], builder: Any, value: Any) -> Any:
    for distance in (4, 2, 1):
        swapped = builder.shuffle_vector(value, value, _INDICES([i ^ distance for i in range(WIDTH)]))
        value = combine(builder, value, swapped)
    return builder.extract_element(value, ir.IntType(32)(0))


for _operators, _emit in (
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), partial(_add, minus=True)),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv,), ir.IRBuilder.fdiv),
):
    for _operator in _operators:
        _define_binary(_operator, _LANES, _emit)
_define_binary(operator.lt, _MASK, partial(_compare, "<"))
_define_binary(operator.gt, _MASK, partial(_compare, ">"))
_define_binary(operator.eq, _MASK, partial(_compare, "=="))
_define_binary(lanes.maximum, _LANES, partial(_extreme, ">"))
_define_binary(lanes.minimum, _LANES, partial(_extreme, "<"))
_define_unary(lanes.broadcast, _LANES, lambda _, value: value)
_define_unary(lanes.sqrt, _LANES, partial(_intrinsic, "sqrt"))
_define_unary(lanes.absolute, _LANES, partial(_intrinsic, "fabs"))
_define_unary(lanes.total, types.float64, partial(_reduce, ir.IRBuilder.fadd))
_define_unary(lanes.largest, types.float64, partial(_reduce, partial(_extreme, ">")))
_define_on_bits(lanes.bits_and, "and_")
_define_on_bits(lanes.bits_or, "or_")
_define_on_bits(lanes.bits_left, "shl")
_define_on_bits(lanes.bits_right, "lshr")
type_callable(lanes.where)(lambda _: lambda mask, a, b: _LANES)
lower_builtin(lanes.where, type(_MASK), types.Any, types.Any)(partial(_lower, ir.IRBuilder.select))

type_callable(operator.getitem)(lambda _: lambda p, i: _LANES if p == _POINTER else None)
type_callable(operator.setitem)(lambda _: lambda p, i, value: types.none if p == _POINTER else None)
type_callable(operator.add)(lambda _: lambda p, i: _POINTER if p == _POINTER else None)
type_callable(lanes.lanes)(lambda _: lambda a: _POINTER if a.layout == "C" and a.dtype == types.float64 else None)
type_callable(lanes.lanes_at)(lambda _: lambda address, size: _POINTER)
# The fast backend passes a named tuple by reference, and `target` is then the type of the tuple.
type_callable(lanes.relocate)(lambda _: lambda state, buffer, address: getattr(state, "target", state))


@lower_builtin(operator.add, type(_POINTER), types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.intp)])


@lower_builtin(operator.getitem, type(_POINTER), types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_offset(context, builder, signature, values), align=8)


@lower_builtin(operator.setitem, type(_POINTER), types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _vector(context, builder, values[2], signature.args[2])
    builder.store(value, _offset(context, builder, signature, values), align=8)
    return context.get_dummy_value()


@lower_builtin(lanes.lanes, types.Array)
def _lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(array.data, _FLOATS.as_pointer())


@lower_builtin(lanes.lanes_at, types.Integer, types.Integer)
def _lanes_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.inttoptr(values[0], _FLOATS.as_pointer())


@lower_builtin(lanes.relocate, types.Any, types.Array, types.Integer)
def _relocate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    state_type, integer = signature.return_type, context.get_value_type(types.intp)
    buffer = context.make_array(signature.args[1])(context, builder, values[1])
    start, size = builder.ptrtoint(buffer.data, integer), builder.mul(buffer.nitems, buffer.itemsize)
    state = values[0] if signature.args[0] == state_type else builder.load(values[0])
    for i, kind in enumerate(state_type):
        array = context.make_array(kind)(context, builder, builder.extract_value(state, i))
        offset = builder.sub(builder.ptrtoint(array.data, integer), start)
        moved = builder.inttoptr(builder.add(values[2], offset), array.data.type)
        array.data = builder.select(builder.icmp_unsigned("<", offset, size), moved, array.data)
        state = builder.insert_value(state, array._getvalue(), i)  # numba documents this method.
    if context.enable_nrt:
        context.nrt.incref(builder, state_type, state)
    return state
