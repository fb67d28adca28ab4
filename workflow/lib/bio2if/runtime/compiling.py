"""How kernels are compiled and cached, and the raw pointers that their inner loops use."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, event
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from bio2if import limits
from bio2if.runtime.kernel_cache import TRIED, keep_on_disk

Pointer = Any  # a C `double *`; it exists only inside kernels

SCRATCH_SIZE = 2 * limits.MAX_STATES
_DOUBLES = types.CPointer(types.float64)
_digests: dict[str, str] = {}
_engines: list[Any] = []  # kept for good: kernels hold bare addresses into them


def _digest(module: str) -> str:
    """Hash a module's source, the constants it imports, and each module whose kernels it does."""
    if module not in _digests:
        items = list(vars(sys.modules[module]).values())
        owners = {getattr(item, "__module__", "") for item in items}
        owners |= {item.__name__ for item in items if isinstance(item, ModuleType)}
        sources = (sys.modules[module].__file__, __file__, limits.__file__)
        digest = hashlib.sha256(b"".join(Path(str(source)).read_bytes() for source in sources))
        digest.update(repr([x for x in map(_frozen, items) if x is not None]).encode())
        for owner in sorted(_digests.keys() & owners):
            digest.update(_digests[owner].encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]


def _frozen(item: Any, nested: bool = False) -> Any:
    """Return what numba would compile in of a global: numbers, or the order of a tuple's fields."""
    if isinstance(item, ModuleType) and item.__name__.startswith("bio2if") and not nested:
        return [found for one in vars(item).values() if (found := _frozen(one, True)) is not None]
    if isinstance(item, tuple | np.ndarray):
        return [_frozen(one, True) for one in item]
    if isinstance(item, type) and issubclass(item, tuple):
        return getattr(item, "_fields", None)
    return item if isinstance(item, int | float | np.number) else None


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into a kernel, which optimises and translates all of it.

    numba would do both again at each level of calls, and take over twice as long.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _Unfinished(context.codegen(), func.__name__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        key: Any = [].copy  # numba files the code under a built-in function, which it never calls
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


# That reaches into numba, so a version that it was not tried with compiles in the usual way.
_INNER = _InnerCompiler if TRIED else Compiler


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    _digest(function.__module__)
    options["no_cfunc_wrapper"] = True
    return numba.njit(nogil=True, error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function with numba: cached on disk, without the GIL, with IEEE division.

    numba's own cache misses an edit to a kernel in another file, so the cache folder is named
    after the content of every module that the kernel can call.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    dispatcher = _compiled(function, **options)
    keep_on_disk(dispatcher, _digest(function.__module__))
    return dispatcher


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a kernel that only kernels call and that allocates nothing.

    It counts no references to its arrays, which would cost more than its arithmetic.
    """
    return _compiled(
        function, _nrt=False, no_cpython_wrapper=True, pipeline_class=_INNER, **options
    )


def inlined(function: Callable[..., Any]) -> Any:
    """Compile an `inner` kernel into each caller, where passing its arguments would dominate."""
    return inner(function, forceinline=True)


def large(function: Callable[..., Any]) -> Any:
    """Compile an `inner` kernel once, even if an `inlined` one is the first to call it.

    It would take over that one's option, and its copies would triple the compiler's time.
    """
    return inner(function, forceinline=False)


def _on_stack(size: int) -> Any:
    def room(_typing: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
            return cgutils.alloca_once(builder, ir.DoubleType(), size=size)

        return _DOUBLES(), generate

    return intrinsic(room)


@intrinsic
def _shifted(_typing: Any, _start: Any, _count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return _DOUBLES(_DOUBLES, types.int64), generate


@intrinsic
def _pointer(_typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, ir.DoubleType().as_pointer())

    if array.layout != "C":
        return None
    return _DOUBLES(array), generate


@intrinsic
def _call(_typing: Any, _address: Any, _state: Any, _parameters: Any, _out: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, *buffers = arguments
        prototype = ir.FunctionType(ir.IntType(32), [buffer.type for buffer in buffers])
        return builder.call(builder.inttoptr(address, prototype.as_pointer()), buffers)

    return types.int32(types.int64, _DOUBLES, _DOUBLES, _DOUBLES), generate


scratch: Any = _on_stack(SCRATCH_SIZE)
"""Room for `SCRATCH_SIZE` doubles on the calling kernel's stack."""

large_scratch: Any = _on_stack((limits.MAX_COUPLED_POOLS + 1) * limits.MAX_STATES)
"""Room for a column of the Jacobian for V and each pool, or for the rates of all schemes."""

shifted: Any = _shifted
"""A pointer moved on by so many doubles."""

pointer: Any = _pointer
"""The data of a contiguous array. The caller keeps the array alive."""

call: Any = _call
"""Call the function at an address from `link`."""


def on_first_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, when a kernel is not in the cache and has to be compiled."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _event: Any) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _event: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def native_function(name: str) -> ir.Function:
    """Start a function that `call` can call: it takes three pointers and returns an int."""
    prototype = ir.FunctionType(ir.IntType(32), [ir.DoubleType().as_pointer()] * 3)
    return ir.Function(ir.Module(), prototype, name)


def link(function: ir.Function) -> int:
    """Turn a finished function into machine code for this processor, and return its address."""
    with global_compiler_lock:
        context = binding.create_context()
        machine = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(), features=get_host_cpu_features(), opt=2, jit=True
        )
        module = binding.parse_assembly(str(function.module), context)
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        _engines.append((engine, context))
        return int(engine.get_function_address(function.name))
