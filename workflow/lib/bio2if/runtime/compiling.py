"""How kernels are compiled and cached, and the raw pointers that their inner loops use.

A kernel is a function that numba compiles to machine code. Decorate it with `kernel` if Python
calls it, and with `inner` or `inlined` if only other kernels do. A cell's formulas are compiled
apart from the kernels, by `to_machine_code`, and kernels `call` them by their address.
"""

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
from bio2if.runtime.kernel_cache import NUMBA_IS_TESTED, keep_on_disk

Pointer = Any  # a C `double *`; it exists only inside kernels

SCRATCH_SIZE = 2 * limits.MAX_STATES  # doubles
_DOUBLE_POINTER = types.CPointer(types.float64)
_digests: dict[str, str] = {}  # by the name of each module that has kernels
_engines: list[Any] = []  # kept for good, since kernels hold bare addresses into them


def _module_digest(module_name: str) -> str:
    """Return a hash of all that goes into a module's kernels.

    That is its source, the constants that it imports, and the hash of each module whose kernels
    it imports. Those modules have been hashed already, as their kernels were defined.
    """
    if module_name in _digests:
        return _digests[module_name]
    module = sys.modules[module_name]
    digest = hashlib.sha256()
    for source in (module.__file__, __file__, limits.__file__):
        digest.update(Path(str(source)).read_bytes())
    digest.update(repr(_constants_of(module, follow_modules=True)).encode())
    imported_from = set()
    for value in list(vars(module).values()):
        imported_from.add(getattr(value, "__module__", ""))
        if isinstance(value, ModuleType):
            imported_from.add(value.__name__)
    for other_name in sorted(_digests.keys() & imported_from):
        digest.update(_digests[other_name].encode())
    _digests[module_name] = digest.hexdigest()[:16]
    return _digests[module_name]


def _constants_of(module: ModuleType, follow_modules: bool) -> list[Any]:
    """Return a module's constants; with `follow_modules`, also those of ours that it imports."""
    constants = []
    for value in list(vars(module).values()):
        if follow_modules and isinstance(value, ModuleType) and value.__name__.startswith("bio2if"):
            constant = _constants_of(value, follow_modules=False)
        else:
            constant = _as_constant(value)
        if constant is not None:
            constants.append(constant)
    return constants


def _as_constant(value: Any) -> Any:
    """Return what numba would compile in of a global: numbers, or the order of a tuple's fields."""
    if isinstance(value, tuple | np.ndarray):
        return [_as_constant(item) for item in value]
    if isinstance(value, type) and issubclass(value, tuple):
        return getattr(value, "_fields", None)
    if isinstance(value, int | float | np.number):
        return value
    return None


class _UnoptimisedLibrary(JITCodeLibrary):
    """Code that is only ever linked into a kernel, which optimises and translates all of it.

    numba would do both again at each level of calls, and take over twice as long.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    """Compiles a function into an `_UnoptimisedLibrary`, and not to machine code."""

    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _UnoptimisedLibrary(context.codegen(), func.__name__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        key: Any = [].copy  # numba files the code under a built-in function, which it never calls
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


# That reaches into numba, so a version that it was not tried with compiles in the usual way.
_INNER_COMPILER = _InnerCompiler if NUMBA_IS_TESTED else Compiler


def _numba_function(function: Callable[..., Any], **options: Any) -> Any:
    _module_digest(function.__module__)  # for the modules that import this kernel
    options["no_cfunc_wrapper"] = True
    return numba.njit(nogil=True, error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function with numba: cached on disk, without the GIL, with IEEE division.

    numba's own cache misses an edit to a kernel in another file, so the cache folder is named
    after the content of every module that the kernel can call.
    """
    if function is None:
        return lambda decorated: kernel(decorated, **options)
    dispatcher = _numba_function(function, **options)
    keep_on_disk(dispatcher, _module_digest(function.__module__))
    return dispatcher


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a kernel that only kernels call and that allocates nothing.

    It counts no references to its arrays, which would cost more than its arithmetic.
    """
    return _numba_function(
        function, _nrt=False, no_cpython_wrapper=True, pipeline_class=_INNER_COMPILER, **options
    )


def inlined(function: Callable[..., Any]) -> Any:
    """Compile an `inner` kernel into each caller, where passing its arguments would dominate."""
    return inner(function, forceinline=True)


def not_inlined(function: Callable[..., Any]) -> Any:
    """Compile an `inner` kernel once, even if an `inlined` one is the first to call it.

    It would otherwise be inlined too, and its copies would triple the compiler's time.
    """
    return inner(function, forceinline=False)


# An intrinsic is called with the types of its arguments. It returns its signature, and a function
# that writes its LLVM instructions.


def _stack_allocator(size: int) -> Any:
    """Return an intrinsic that reserves `size` doubles on the stack."""

    def allocate(_typing: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
            return cgutils.alloca_once(builder, ir.DoubleType(), size=size)

        return _DOUBLE_POINTER(), generate

    return intrinsic(allocate)


@intrinsic
def _shifted(_typing: Any, _start: Any, _count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start, count = arguments
        return builder.gep(start, [count])

    return _DOUBLE_POINTER(_DOUBLE_POINTER, types.int64), generate


@intrinsic
def _pointer(_typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, ir.DoubleType().as_pointer())

    if array.layout != "C":
        return None
    return _DOUBLE_POINTER(array), generate


@intrinsic
def _call(_typing: Any, _address: Any, _state: Any, _parameters: Any, _out: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, *buffers = arguments
        prototype = ir.FunctionType(ir.IntType(32), [buffer.type for buffer in buffers])
        return builder.call(builder.inttoptr(address, prototype.as_pointer()), buffers)

    return types.int32(types.int64, _DOUBLE_POINTER, _DOUBLE_POINTER, _DOUBLE_POINTER), generate


scratch: Any = _stack_allocator(SCRATCH_SIZE)
"""Return a pointer to `SCRATCH_SIZE` doubles on the calling kernel's stack."""

large_scratch: Any = _stack_allocator((limits.MAX_COUPLED_POOLS + 1) * limits.MAX_STATES)
"""The same, with room for a Jacobian's columns for V and each pool, or for all schemes' rates."""

shifted: Any = _shifted
"""`shifted(start, count)` returns a pointer `count` doubles after `start`."""

pointer: Any = _pointer
"""`pointer(array)` points at the data of a contiguous array. The caller keeps the array alive."""

call: Any = _call
"""`call(address, state, parameters, out)` calls a function that `to_machine_code` has compiled."""


class _FirstCompilationListener(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self._has_announced = False

    def on_start(self, _event: Any) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._announce()

    def on_end(self, _event: Any) -> None:
        pass


def on_first_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, when a kernel is not in the cache and has to be compiled."""
    event.register("numba:compile", _FirstCompilationListener(announce))


def native_function(name: str) -> ir.Function:
    """Return an empty LLVM function that takes three pointers and returns an int."""
    prototype = ir.FunctionType(ir.IntType(32), [ir.DoubleType().as_pointer()] * 3)
    return ir.Function(ir.Module(), prototype, name)


def to_machine_code(function: ir.Function) -> int:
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
