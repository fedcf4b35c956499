"""The decorators that compile kernels, and the one step that loads them."""

import fcntl
import importlib
import inspect
import logging
import pkgutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba

from common.arrays import Bools, Floats, Ints
from common.kernel_cache import READY_MARK, cache_folder, is_compiled

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations are its one signature: writable C-ordered arrays, bytes and scalars.
Vector = Annotated[Floats, numba.types.Array(numba.float64, 1, "C")]
Matrix = Annotated[Floats, numba.types.Array(numba.float64, 2, "C")]
Cube = Annotated[Floats, numba.types.Array(numba.float64, 3, "C")]
IntVector = Annotated[Ints, numba.types.Array(numba.int64, 1, "C")]
BoolVector = Annotated[Bools, numba.types.Array(numba.boolean, 1, "C")]
BoolMatrix = Annotated[Bools, numba.types.Array(numba.boolean, 2, "C")]
_PLAIN = {kind: numba.typeof(kind()) for kind in (float, int, bool, bytes, bytearray)}

_unloaded: list[Any] = []
_loading = threading.Lock()


def inner(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Without numba's runtime, passing an array costs no reference count, which matters in the hot loops.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return cast(Function, numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Nothing is compiled or read until `load_kernels`."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    _unloaded.append(dispatcher)
    return cast(Function, dispatcher)


def _load_imported() -> None:
    while _unloaded:
        dispatcher = _unloaded[-1]
        annotations = [item.annotation for item in inspect.signature(dispatcher.py_func).parameters.values()]
        dispatcher.compile(tuple(_PLAIN.get(kind) or kind.__metadata__[0] for kind in annotations))
        dispatcher.disable_compile()
        _unloaded.pop()


def _compile_all() -> None:
    """Fill the cache under a lock: numba's own has none, and racing writers can corrupt it."""
    with (cache_folder() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if is_compiled():
            return
        logging.getLogger("cogrelay").info("Compiling the solver. This takes about half a minute, once.")
        for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
            importlib.import_module(f"{__package__}.{module.name}")
        _load_imported()
        (cache_folder() / READY_MARK).touch()


def load_kernels() -> None:
    """Make every imported kernel ready to call, so that no frame waits for the compiler."""
    if not _unloaded:
        return
    with _loading:
        if not is_compiled():
            _compile_all()
        _load_imported()
