"""The decorators that compile kernels, and the one step that loads them.

A kernel is a function that numba compiles to machine code. It takes arrays and scalars, and does not check indices.
Each kernel is defined near the code that calls it.
"""

import functools
import logging
import sys
import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, overload

import numba
import numpy as np

from common.arrays import Bools, Floats, Ints
from common.compiler.module import MODULES, KernelModule
from common.compiler.undocumented import CAN_CACHE, supported

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations give its only signature: writable C-ordered arrays and scalars.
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
    return cast(Function, numba.njit(error_model="numpy", **supported(no_cfunc_wrapper=True, **options))(function))


def int64(number: int) -> int:
    """A constant to pass from one compiled function to another.

    numba compiles a separate copy of a function for each Python `int` constant that it is passed, which takes time.
    """
    return cast(int, np.int64(number))


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Such a function does not count references to its arrays, which saves much time in the inner loops.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates arrays."""
    return _compiled(function, no_cpython_wrapper=True)


def _boxed(result: Any) -> Any:
    if type(result) is tuple:
        return tuple(map(_boxed, result))
    return result.item() if isinstance(result, np.generic) else result


def _interpreted(function: Function) -> Function:
    """For NUMBA_DISABLE_JIT=1. Like compiled code, it allows division by zero and returns Python's numbers."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _boxed(function(*(np.float64(each) if type(each) is float else each for each in arguments)))

    return cast(Function, call)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True) -> Any:
    """Compile a function that Python calls. Nothing is compiled or read until `load_kernels`.

    With `allocates=False` the function may only fill the arrays that it is given, and a call costs less.
    """
    if function is None:
        return lambda function: _kernel(function, **({} if allocates else {"_nrt": False}))
    return _kernel(function)


def _kernel(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher, module = _compiled(function, **options), MODULES[function.__module__]
    module.unloaded.append(dispatcher)
    if module not in _unloaded:
        _unloaded.append(module)
    return dispatcher


@functools.cache
def _announce(*, kept: bool) -> None:
    remedy = "NUMBA_CACHE_DIR names a folder that can be written" if CAN_CACHE else "an older numba is installed"
    until = "once" if kept else f"on every run until {remedy}"
    logging.getLogger("cogrelay").info("Compiling the solver, %s. This usually takes under half a minute.", until)


def fill_cache(busy_cores: int = 1) -> None:
    """Compile each imported kernel that the cache lacks, on this core and on those that are not busy."""
    with _loading:
        missing = sorted((each for each in _unloaded if not each.is_cached()), key=KernelModule.effort, reverse=True)
        if not missing:
            return
        roots = [module.cache_root() for module in missing]
        _announce(kept=None not in roots)
        if root := roots[0]:
            from common.compiler.compile_workers import compile_workers

            with compile_workers([module.name for module in missing], root, busy_cores):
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
