"""The kernels of one source file, which are compiled, cached and loaded together."""

import contextlib
import functools
import hashlib
import inspect
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm

from common.compiler.cache import find_entry, writable_root, writing_entry
from common.compiler.locator import cache_in
from common.compiler.undocumented import CAN_CACHE, OPTIONS, reject_other_types
from common.system.locks import Lock, locking

_LOCK_WAIT_S = 300.0  # a process that holds the lock for longer is assumed to be frozen
_PLAIN = {kind: numba.typeof(kind()) for kind in (float, int, bool, bytearray)}
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "DEBUGINFO_DEFAULT")


@functools.cache
def _toolchain() -> bytes:
    """Everything that the machine code depends on besides the kernels' source."""
    config = numba.config
    facts = [sys.version, numba.__version__, np.__version__, llvm.get_process_triple(), OPTIONS]
    facts += [getattr(config, name) for name in _SETTINGS]
    if config.CPU_NAME is None:
        facts.append(llvm.get_host_cpu_name())
    if config.CPU_FEATURES is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot list them on every system
            facts.append(llvm.get_host_cpu_features().flatten())
    return ascii(facts).encode() + Path(__file__).with_name("kernels.py").read_bytes()  # it sets the options


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if type(value) is tuple else type(value) in (int, float, bool)


def _signature(dispatcher: Any) -> tuple[Any, ...]:
    annotations = [item.annotation for item in inspect.signature(dispatcher.py_func).parameters.values()]
    return tuple(_PLAIN.get(kind) or kind.__metadata__[0] for kind in annotations)


class KernelModule:
    def __init__(self, namespace: dict[str, Any]) -> None:
        self.name: str = namespace["__name__"]
        self.namespace = namespace
        self.source = Path(namespace["__file__"]).read_bytes()  # read now, as the file may be edited later
        self.unloaded: list[Any] = []  # the kernels that cannot be called yet

    @functools.cached_property
    def _with_callees(self) -> list["KernelModule"]:
        found = [self]
        for module in found:
            called = {each.__module__ for each in module.namespace.values() if numba.extending.is_jitted(each)}
            found += [MODULES[name] for name in sorted(called & MODULES.keys()) if MODULES[name] not in found]
        return found

    @functools.cached_property
    def _entry_name(self) -> str:
        """A hash of everything that the machine code depends on. numba's own key omits callees in other files."""
        digest = hashlib.sha256(_toolchain())
        for module in self._with_callees:
            constants = {name: value for name, value in module.namespace.items() if _is_constant(value)}
            digest.update(ascii(constants).encode() + module.source)
        return f"{self.name}-{digest.hexdigest()[:16]}"

    def effort(self) -> int:
        """A rough measure of the time needed to compile the module."""
        return sum(len(module.source) for module in self._with_callees)

    def is_cached(self) -> bool:
        return self._entry() is not None

    def _entry(self) -> Path | None:
        return find_entry(self._entry_name) if CAN_CACHE else None

    def cache_root(self) -> Path | None:
        """The folder in which the compiled module can be saved, if there is one."""
        return writable_root(self._entry_name) if CAN_CACHE else None

    def fill(self, *, wait: bool) -> None:
        """Compile the module into the cache if it is missing. `wait` applies if another process is compiling it."""
        if self.is_cached() or (root := self.cache_root()) is None:
            return
        with locking(root / f"{self._entry_name}.lock", _LOCK_WAIT_S * wait) as lock:
            if (lock is Lock.TAKEN and not wait) or self.is_cached():
                return
            for callee in self._with_callees[1:]:
                callee.load()
            if not self.unloaded or any(kernel.signatures for kernel in self.unloaded):
                return  # numba saves a kernel only as it compiles it
            with contextlib.suppress(OSError), writing_entry(root / self._entry_name) as draft:
                for kernel in self.unloaded:  # before any is compiled, because one may call another
                    cache_in(draft, kernel)
                for kernel in self.unloaded:
                    kernel.compile(_signature(kernel))

    def load(self) -> None:
        """Make the module's kernels ready to call, from the cache if possible."""
        if not self.unloaded:
            return
        self.fill(wait=True)
        folder = self._entry()
        while self.unloaded:
            kernel = self.unloaded[0]
            if folder:
                cache_in(folder, kernel)
            with contextlib.suppress(OSError):  # the kernel was compiled, but could not be saved
                kernel.compile(_signature(kernel))
            reject_other_types(kernel)
            del self.unloaded[0]


MODULES: dict[str, KernelModule] = {}  # each imported module that has compiled code
