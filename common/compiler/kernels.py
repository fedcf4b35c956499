"""The decorators that compile kernels, and the one step that loads them.

Kernels take arrays and scalars, and check no index. Each lives beside the code that calls it.
"""

import functools
import logging
import sys
import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np

from common.arrays import Bools, Floats, Ints
from common.compiler.cache import writable_root
from common.compiler.module import MODULES, KernelModule

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations are its one signature: writable C-ordered arrays and scalars.
Vector = Annotated[Floats, numba.types.Array(numba.float64, 1, "C")]
Matrix = Annotated[Floats, numba.types.Array(numba.float64, 2, "C")]
Cube = Annotated[Floats, numba.types.Array(numba.float64, 3, "C")]
IntVector = Annotated[Ints, numba.types.Array(numba.int64, 1, "C")]
IntMatrix = Annotated[Ints, numba.types.Array(numba.int64, 2, "C")]
BoolVector = Annotated[Bools, numba.types.Array(numba.boolean, 1, "C")]
BoolMatrix = Annotated[Bools, numba.types.Array(numba.boolean, 2, "C")]

_unloaded: list[KernelModule] = []
_loading = threading.RLock()


def _compiled(function: Function, **options: bool) -> Function:
    known = MODULES.get(function.__module__)
    if known is None or known.namespace is not function.__globals__:
        MODULES[function.__module__] = KernelModule(function.__globals__)
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if numba.extending.is_jitted(dispatcher):  # else numba compiles a copy for each constant that a caller passes
        typed = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: typed(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Without numba's runtime, passing an array costs no reference count, which matters in the hot loops.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return _compiled(function, no_cpython_wrapper=True)


def _boxed(result: Any) -> Any:
    if type(result) is tuple:
        return tuple(map(_boxed, result))
    return result.item() if isinstance(result, np.generic) else result


def _interpreted(function: Function) -> Function:
    """For NUMBA_DISABLE_JIT=1. As compiled code does, it divides by zero in silence and returns Python's numbers."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _boxed(function(*(np.float64(each) if type(each) is float else each for each in arguments)))

    return cast(Function, call)


def kernel(function: Function, **options: bool) -> Function:
    """Compile a function that Python calls. Nothing is compiled or read until `load_kernels`."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher, module = _compiled(function, **options), MODULES[function.__module__]
    module.unloaded.append(dispatcher)
    if module not in _unloaded:
        _unloaded.append(module)
    return dispatcher


def filler(function: Function) -> Function:
    """A kernel that makes no array, but fills those that it is given. As with `inner`, a call then costs less."""
    return kernel(function, _nrt=False)


@functools.cache
def _announce(*, kept: bool) -> None:
    until = "once" if kept else "on every run until NUMBA_CACHE_DIR names a folder that can be written"
    logging.getLogger("cogrelay").info("Compiling the solver, %s. This usually takes under half a minute.", until)


def fill_cache(busy_cores: int = 1) -> None:
    """Compile each imported kernel that the cache lacks, on this core and on those that are not busy."""
    with _loading:
        missing = sorted((each for each in _unloaded if not each.is_cached()), key=KernelModule.effort, reverse=True)
        if not missing:
            return
        root = writable_root()
        _announce(kept=root is not None)
        if root:
            from common.compiler.assistants import assistants

            with assistants([module.name for module in missing], root, busy_cores):
                for wait in (False, True):
                    for module in missing:
                        module.fill(wait=wait)


def load_kernels(*, assisted: bool = True) -> None:
    """Make every imported kernel ready to call, so that no frame waits for the compiler."""
    if _unloaded:
        with _loading:
            fill_cache(1 if assisted else sys.maxsize)
            while _unloaded:
                _unloaded[0].load()
                del _unloaded[0]
