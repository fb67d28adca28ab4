"""How kernels are compiled and cached, and the raw pointers that their inner loops use."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from bio2if import limits

Pointer = Any  # a C `double *`; it exists only inside kernels

SCRATCH_SIZE = 2 * limits.MAX_STATES
_DOUBLES = types.CPointer(types.float64)
_digests: dict[str, str] = {}
_engines: list[Any] = []  # kept for good: kernels hold bare addresses into them


def _digest(module: str) -> str:
    """Hash a module's source with that of each module whose kernels it imports."""
    if module not in _digests:
        owners = {getattr(item, "__module__", "") for item in vars(sys.modules[module]).values()}
        sources = (sys.modules[module].__file__, __file__, limits.__file__)
        digest = hashlib.sha256(b"".join(Path(str(source)).read_bytes() for source in sources))
        for owner in sorted(_digests.keys() & owners):
            digest.update(_digests[owner].encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]


def _cache_folder() -> Path:
    if chosen := os.environ.get("BIO2IF_CACHE") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bio2if"


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function with numba: cached on disk, without the GIL, with IEEE division.

    numba's own cache misses an edit to a kernel in another file, so the cache folder is named
    after the content of every module that the kernel can call.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(_cache_folder() / _digest(function.__module__))
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = previous


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a kernel that only kernels call and that allocates nothing.

    It counts no references to its arrays, which would cost more than its arithmetic.
    """
    return kernel(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile an `inner` kernel into each caller, where passing its arguments would dominate."""
    return inner(function, forceinline=True)


@intrinsic
def _scratch(_typing: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=SCRATCH_SIZE)

    return _DOUBLES(), generate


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


scratch: Any = _scratch
"""Room for `SCRATCH_SIZE` doubles on the calling kernel's stack."""

pointer: Any = _pointer
"""The data of a contiguous array. The caller keeps the array alive."""

call: Any = _call
"""Call the function at an address from `link`."""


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
