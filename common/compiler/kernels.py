"""The decorators that compile kernels, and the one step that loads them.

Kernels take arrays and scalars, and check no index. Each lives beside the code that calls it.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
from llvmlite import binding as llvm

from common.arrays import Bools, Floats, Ints
from common.compiler.cache import cache_root, filling, is_whole, turn_to_fill

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations are its one signature: writable C-ordered arrays and scalars.
Vector = Annotated[Floats, numba.types.Array(numba.float64, 1, "C")]
Matrix = Annotated[Floats, numba.types.Array(numba.float64, 2, "C")]
Cube = Annotated[Floats, numba.types.Array(numba.float64, 3, "C")]
IntVector = Annotated[Ints, numba.types.Array(numba.int64, 1, "C")]
IntMatrix = Annotated[Ints, numba.types.Array(numba.int64, 2, "C")]
BoolVector = Annotated[Bools, numba.types.Array(numba.boolean, 1, "C")]
BoolMatrix = Annotated[Bools, numba.types.Array(numba.boolean, 2, "C")]
_PLAIN = {kind: numba.typeof(kind()) for kind in (float, int, bool)}

_unloaded: dict[str, list[Any]] = {}  # kernels, by module
_namespaces: dict[str, dict[str, Any]] = {}  # of every module that has compiled code
_loading = threading.Lock()


def _compiled(function: Function, **options: bool) -> Function:
    _namespaces[function.__module__] = function.__globals__
    return cast(Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Without numba's runtime, passing an array costs no reference count, which matters in the hot loops.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return _compiled(function, no_cpython_wrapper=True)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Nothing is compiled or read until `load_kernels`."""
    dispatcher = _compiled(function)
    if dispatcher is not function:  # they are the same under NUMBA_DISABLE_JIT
        _unloaded.setdefault(function.__module__, []).append(dispatcher)
    return dispatcher


def _with_callees(module: str, found: set[str]) -> set[str]:
    found.add(module)
    for value in _namespaces[module].values():
        if numba.extending.is_jitted(value) and value.__module__ not in found:
            _with_callees(value.__module__, found)
    return found


@functools.cache
def _target() -> str:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if name is None:
        name = llvm.get_host_cpu_name()
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    return f"{sys.version} {numba.__version__} {name} {features}"


def _folder_name(module: str) -> str:
    """It changes with all that the machine code depends on. numba alone overlooks callees in other files."""
    digest = hashlib.sha256(_target().encode())
    for name in sorted(_with_callees(module, set())):
        names = _namespaces[name]
        constants = {key: value for key, value in names.items() if type(value) in (int, float)}
        digest.update(ascii((names["__file__"], constants)).encode() + Path(names["__file__"]).read_bytes())
    return f"{module}-{digest.hexdigest()[:16]}"


def _compile(dispatchers: list[Any], folder: Path | None) -> None:
    """Read each kernel from the folder, or compile it and write it there."""
    for dispatcher in dispatchers:
        if folder:
            users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = users_folder
        annotations = [item.annotation for item in inspect.signature(dispatcher.py_func).parameters.values()]
        dispatcher.compile(tuple(_PLAIN.get(kind) or kind.__metadata__[0] for kind in annotations))


@functools.cache
def _announce() -> None:
    logging.getLogger("cogrelay").info("Compiling the solver. This takes about half a minute, once.")


def _load(module: str, dispatchers: list[Any]) -> None:
    root = cache_root()
    folder = root / _folder_name(module) if root else None
    if folder and not is_whole(folder):
        with turn_to_fill(folder):
            if not is_whole(folder):
                _announce()
                with contextlib.suppress(OSError), filling(folder) as draft:  # a full disk costs only the cache
                    _compile(dispatchers, draft)
    for dispatcher in dispatchers:
        if not dispatcher.signatures:
            _compile([dispatcher], folder if folder and is_whole(folder) else None)
        dispatcher.disable_compile()


def load_kernels() -> None:
    """Make every imported kernel ready to call, so that no frame waits for the compiler."""
    if _unloaded:
        with _loading:
            for module in list(_unloaded):
                _load(module, _unloaded[module])
                del _unloaded[module]
