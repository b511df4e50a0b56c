"""The usual backend. It relies on private parts of numba, which is why `pyproject.toml` bounds numba's version.

Left to itself, numba optimises each function and makes machine code of it, and then again within each of its callers,
once for every constant that it is called with. Here a marked function is only translated to LLVM, once for its types.
Optimising and making machine code are done once, for the whole entry.

numba's runtime is switched off. So nothing can be allocated, and passing an array costs no reference counting.
"""

import logging
import operator
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.core import cgutils, compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

from cdm_smc.kernel.compiler.cache import check_cache_files
from cdm_smc.kernel.compiler.digest import with_digest
from cdm_smc.kernel.compiler.extensions import signature_of
from cdm_smc.support.compilable import MARKED

#: Once this backend has failed, it leaves the marked functions to the standard one.
_has_failed = False


def compile_entry(function: Callable[..., Any], example: tuple[Any, ...], announce: bool) -> tuple[Any, Any]:
    """Compile an entry for arguments like the `example`, or load it from the cache.

    Return numba's dispatcher, and the machine code, which skips the dispatcher's check of the types.
    """
    global _has_failed
    try:
        dispatcher, signature = _cached_dispatcher(function), signature_of(example)
        _register_marked()
        with event.install_listener("numba:compile", _CompilingNotice(dispatcher)) if announce else nullcontext():
            dispatcher.compile(signature)
        return dispatcher, dispatcher.overloads[signature].entry_point
    except Exception:
        _has_failed = True
        raise


def jit(function: Callable[..., Any], cached: bool = False) -> Any:
    """Return numba's dispatcher for a function that may call those that have been marked so far."""
    _register_marked()
    options: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
    dispatcher = numba.njit(cache=cached, **options)(function)
    dispatcher.compile = _memoised_typing()(dispatcher.compile)
    return dispatcher


@cache
def _cached_dispatcher(function: Callable[..., Any]) -> Any:
    try:
        dispatcher = jit(with_digest(function, "fast"), cached=True)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return jit(function)
    check_cache_files(dispatcher)
    return dispatcher


class _CompilingNotice(event.Listener):
    """Tells the user when an entry is compiled and not just loaded. `auto` has three, and it is said only once."""

    given = False

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.dispatcher and not _CompilingNotice.given:
            _CompilingNotice.given = True
            logging.getLogger("cdm_smc").info("Compiling the filter. This takes a moment, once.")

    def on_end(self, compilation: Any) -> None:
        pass


class _Reference(types.Type):
    """A named tuple that is passed by address. By value, each of its arrays would be seven or more arguments."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"{target.instance_class.__name__}.{zlib.crc32(str(target).encode())}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _MemberTyping(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.target[reference.target.fields.index(name)]


@lower_getattr_generic(_Reference)
def _load_member(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    kind = reference.target[index]
    if isinstance(kind, types.IntegerLiteral):
        return context.get_constant(kind.literal_type, kind.literal_value)
    return builder.load(cgutils.gep_inbounds(builder, address, 0, index))


class _UnoptimisedLibrary(JITCodeLibrary):
    """Holds a marked function's code as it was translated, until an entry is linked."""

    #: The names of the arguments that are a `_Reference`.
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
        """List this library and those it calls, each after its callers: the linker drops what is not yet asked for."""
        libraries = [self]
        for callee in dict.fromkeys(self._linking_libraries):
            libraries += callee.with_callees() if isinstance(callee, _UnoptimisedLibrary) else [callee]
        return libraries


@contextmanager
def _memoised_typing() -> Iterator[None]:
    """Resolve each operator once for its types. numba tries every overload at each use, a third of its time."""
    function_type: Any = types.Function
    original = function_type.get_call_type
    signatures: dict[Any, Any] = {}

    def memoised(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return original(function, context, arguments, keywords)
        if (key := (function, *arguments)) not in signatures:
            signatures[key] = original(function, context, arguments, keywords)
        return signatures[key]

    with global_compiler_lock:  # So nothing else is compiled meanwhile.
        function_type.get_call_type = memoised
        try:
            yield
        finally:
            function_type.get_call_type = original


class _ShortPipeline(compiler.CompilerBase):
    """numba's passes, without the costly one for inner functions, which marked functions do not have."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [item for item in pipeline.passes if item[0].name() != "inline_closure_likes"]
        pipeline.finalize()
        return [pipeline]


def _inline_extreme(better: Callable[[Any, Any], bool]) -> Callable[..., Any]:
    """Return a `min` or `max` that is emitted in place. numba's own compiles a function for each mix of types."""

    def extreme(*numbers: Any) -> Any: ...

    class Typing(AbstractTemplate):
        key = extreme

        def generic(self, given: Any, keywords: Any) -> Any:
            kinds = list(map(types.unliteral, given))
            return self.context.unify_types(*kinds)(*kinds)

    @lower_builtin(extreme, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, better)

    infer_global(extreme, types.Function(Typing))
    return extreme


_BUILT_INS = {"min": _inline_extreme(operator.lt), "max": _inline_extreme(operator.gt)}


def _translate(function: Any, kinds: tuple[Any, ...], inline: bool) -> Any:
    """Translate a marked function to LLVM for arguments of these types, and return numba's result."""
    arguments = tuple(_Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind for kind in kinds)
    if hasattr(function, "variant_for"):
        function = function.variant_for(arguments[0].target)
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.no_rewrites = True  # LLVM arrives at the same machine code without them.
    flags.nrt = False
    flags.error_model = "numpy"
    flags.forceinline = inline
    context = cpu_target.target_context
    library = _UnoptimisedLibrary(context.codegen(), function.__qualname__)
    named = zip(function.__code__.co_varnames, arguments, strict=False)
    library.references = [f"arg.{name}" for name, kind in named if isinstance(kind, _Reference)]
    copy = FunctionType(function.__code__, _BUILT_INS | function.__globals__, closure=function.__closure__)
    return compiler.compile_extra(
        cpu_target.typing_context, context, copy, arguments, None, flags, {}, library, _ShortPipeline
    )


def _register_marked() -> None:
    for function, inline in MARKED:
        _register(function, inline)


@cache
def _register(function: Callable[..., Any], inline: bool) -> None:
    """Tell numba how to type and to emit a call of a marked function."""
    translations: dict[tuple[Any, ...], Any] = {}

    class Typing(AbstractTemplate):
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            if _has_failed:
                return None
            kinds = tuple(map(types.unliteral, given))
            if kinds not in translations:
                translations[kinds] = _translate(function, kinds, inline)
            return translations[kinds].signature.return_type(*kinds)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translations[signature.args]
        context.add_linking_libs(callee.library.with_callees())
        passed = [
            value if given == expected else cgutils.alloca_once_value(builder, value)
            for value, given, expected in zip(values, signature.args, callee.signature.args, strict=True)
        ]
        return context.call_internal(builder, callee.fndesc, callee.signature, passed)

    infer_global(function, types.Function(Typing))
