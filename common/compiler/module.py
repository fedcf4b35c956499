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

from common.compiler.cache import filling, whole_folder, writable_root
from common.compiler.locator import cache_in
from common.system.locks import Lock, locking

_LOCK_WAIT_S = 300.0  # after that, whoever holds it is taken to be frozen
_PLAIN = {kind: numba.typeof(kind()) for kind in (float, int, bool, bytearray)}
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "DEBUGINFO_DEFAULT")


@functools.cache
def _toolchain() -> bytes:
    """All that the machine code depends on besides the kernels' source."""
    config = numba.config
    facts = [sys.version, numba.__version__, np.__version__, llvm.get_process_triple()]
    facts += [getattr(config, name) for name in _SETTINGS]
    if config.CPU_NAME is None:
        facts.append(llvm.get_host_cpu_name())
    if config.CPU_FEATURES is None:
        facts.append(numba.core.codegen.get_host_cpu_features())
    return ascii(facts).encode() + Path(__file__).with_name("kernels.py").read_bytes()  # which has the options


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if type(value) is tuple else type(value) in (int, float, bool)


def _signature(dispatcher: Any) -> tuple[Any, ...]:
    annotations = [item.annotation for item in inspect.signature(dispatcher.py_func).parameters.values()]
    return tuple(_PLAIN.get(kind) or kind.__metadata__[0] for kind in annotations)


class KernelModule:
    def __init__(self, namespace: dict[str, Any]) -> None:
        self.name: str = namespace["__name__"]
        self.namespace = namespace
        self.source = Path(namespace["__file__"]).read_bytes()  # now, for the file may be edited before it is loaded
        self.unloaded: list[Any] = []  # kernels

    @functools.cached_property
    def _with_callees(self) -> list["KernelModule"]:
        found = [self]
        for module in found:
            called = {each.__module__ for each in module.namespace.values() if numba.extending.is_jitted(each)}
            found += [MODULES[name] for name in sorted(called & MODULES.keys()) if MODULES[name] not in found]
        return found

    @functools.cached_property
    def _folder_name(self) -> str:
        """It changes with all that the machine code depends on. numba alone overlooks callees in other files."""
        digest = hashlib.sha256(_toolchain())
        for module in self._with_callees:
            constants = {name: value for name, value in module.namespace.items() if _is_constant(value)}
            digest.update(ascii(constants).encode() + module.source)
        return f"{self.name}-{digest.hexdigest()[:16]}"

    def effort(self) -> int:
        """A rough measure of the time to compile it."""
        return sum(len(module.source) for module in self._with_callees)

    def is_cached(self) -> bool:
        return whole_folder(self._folder_name) is not None

    def fill(self, *, wait: bool) -> None:
        """Compile it into the cache unless it is there. If another process is at it, wait for that one or leave."""
        if self.is_cached() or (root := writable_root()) is None:
            return
        with locking(root / f"{self._folder_name}.lock", _LOCK_WAIT_S * wait) as lock:
            if (lock is Lock.TAKEN and not wait) or self.is_cached():
                return
            for callee in self._with_callees[1:]:
                callee.load()
            if not self.unloaded or any(kernel.signatures for kernel in self.unloaded):
                return  # numba saves a kernel only as it compiles it
            with contextlib.suppress(OSError), filling(root / self._folder_name) as draft:
                for kernel in self.unloaded:  # all first, for one may call another
                    cache_in(draft, kernel)
                for kernel in self.unloaded:
                    kernel.compile(_signature(kernel))

    def load(self) -> None:
        """Make its kernels ready to call, from the cache if that can be done."""
        if not self.unloaded:
            return
        self.fill(wait=True)
        folder = whole_folder(self._folder_name)
        while self.unloaded:
            kernel = self.unloaded[0]
            if folder:
                cache_in(folder, kernel)
            with contextlib.suppress(OSError):  # it was compiled, and could not be saved
                kernel.compile(_signature(kernel))
            kernel.disable_compile()
            del self.unloaded[0]


MODULES: dict[str, KernelModule] = {}  # each imported module that has compiled code
