"""Functions that compiled code calls, made cheap to compile.

numba optimises each function and makes machine code of it, and then again within each of its callers, once for every
constant that it is called with. A *part* is only translated, once for its types. The rest is done once, for the whole.
"""

import operator
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Reference(types.Type):
    """A named tuple by its address. By value, each of its arrays would be seven or more arguments of every call."""

    def __init__(self, to: Any) -> None:
        self.to = to
        super().__init__(f"{to.instance_class.__name__}.{zlib.crc32(str(to).encode())}")

    @property
    def key(self) -> Any:
        return self.to


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.to).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.to[reference.to.fields.index(name)]


@lower_getattr_generic(_Reference)
def _member(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    if isinstance(kind := reference.to[index := reference.to.fields.index(name)], types.IntegerLiteral):
        return context.get_constant(kind.literal_type, kind.literal_value)
    return builder.load(cgutils.gep_inbounds(builder, address, 0, index))


class _Unfinished(JITCodeLibrary):
    """Holds a part's code as it was translated, until a whole is linked."""

    references: Sequence[str] = ()

    def add_ir_module(self, module: Any) -> None:
        for argument in (argument for function in module.functions for argument in function.args):
            if argument.name in self.references:  # Nothing writes to the tuple, so its members need loading only once.
                argument.add_attribute("noalias")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """Each after all of its callers, since the linker drops what has not been asked for yet."""
        found = [self]
        for callee in dict.fromkeys(self._linking_libraries):
            found += callee.with_callees() if isinstance(callee, _Unfinished) else [callee]
        return found


@contextmanager
def remembering_types() -> Iterator[None]:
    """numba tries every overload of an operator at each use, which is a third of its time. Here it does so once."""
    owner: Any = types.Function
    plain, known = owner.get_call_type, dict[Any, Any]()

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return plain(function, context, arguments, keywords)
        if (key := (function, *arguments)) not in known:
            known[key] = plain(function, context, arguments, keywords)
        return known[key]

    with global_compiler_lock:  # So nothing else is compiled meanwhile.
        owner.get_call_type = remembered
        try:
            yield
        finally:
            owner.get_call_type = plain


class _Brief(compiler.CompilerBase):
    """numba's passes, without the costly one for inner functions, which the parts do not have."""

    def define_pipelines(self) -> list[Any]:
        whole = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        whole.passes = [one for one in whole.passes if one[0].name() != "inline_closure_likes"]
        whole.finalize()
        return [whole]


def _extreme(better: Callable[[Any, Any], bool]) -> Callable[..., Any]:
    """`min` or `max` of some numbers. numba compiles a function of its own for each mix of their types."""

    def extreme(*numbers: Any) -> Any: ...

    class Typing(AbstractTemplate):
        key = extreme

        def generic(self, given: Any, keywords: Any) -> Any:
            return self.context.unify_types(*(plain := list(map(types.unliteral, given))))(*plain)

    @lower_builtin(extreme, types.VarArg(types.Any))
    def choose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, better)

    infer_global(extreme, types.Function(Typing))
    return extreme


_BUILT_IN = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


def _translated(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    flags: Any = compiler.Flags()
    context = cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.no_rewrites = True  # LLVM arrives at the same machine code without them.
    # Without the runtime nothing can be allocated, and passing an array costs no reference counting.
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    library = _Unfinished(context.codegen(), function.__qualname__)
    named = zip(function.__code__.co_varnames, arguments, strict=False)
    library.references = [f"arg.{name}" for name, kind in named if isinstance(kind, _Reference)]
    alike = FunctionType(function.__code__, _BUILT_IN | function.__globals__, closure=function.__closure__)
    return compiler.compile_extra(
        cpu_target.typing_context, context, alike, arguments, None, flags, {}, library, _Brief
    )


def _part(function: _Function, inline: bool, choose: Callable[..., Any] | None = None) -> _Function:
    done: dict[tuple[Any, ...], Any] = {}

    class Typing(AbstractTemplate):
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            if (plain := tuple(map(types.unliteral, given))) not in done:
                arguments = tuple(
                    _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind for kind in plain
                )
                done[plain] = _translated(choose(*arguments) if choose else function, arguments, inline)
            return done[plain].signature.return_type(*plain)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = done[signature.args]
        context.add_linking_libs(found.library.with_callees())
        pairs = zip(values, signature.args, found.signature.args, strict=True)
        values = [
            value if given == taken else cgutils.alloca_once_value(builder, value) for value, given, taken in pairs
        ]
        return context.call_internal(builder, found.fndesc, found.signature, values)

    infer_global(function, types.Function(Typing))
    return function


def compiled(function: _Function) -> _Function:
    """Let compiled code call a function, with positional arguments. For Python it stays as it is."""
    return _part(function, inline=False)


def inlined(function: _Function) -> _Function:
    """As `compiled`, for a function that is too small to be worth a call."""
    return _part(function, inline=True)


def chosen(choose: Callable[..., Any]) -> Any:
    """Stands for the function that `choose` returns when it is given the types of the arguments, and is `inlined`."""
    return _part(lambda: None, True, choose)
