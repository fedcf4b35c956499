"""A hash of a scheme's code and data. A sweep uses it to check that it resumes with the same scheme.

A hash of the pickle would not work: it changes when a notebook's cell is run again, or when Python restarts.
"""

import contextlib
import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cogrelay._shadowing import PACKAGES

# Attributes that Python adds to a class, and that do not affect its behaviour.
_INCIDENTAL = {"__doc__", "__firstlineno__", "__slotnames__", "__dict__", "__weakref__", "_abc_impl"}
_PLAIN = (type(None), type(...), bool, int, float, complex, str)


def fingerprint(value: object) -> str:
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, object]] = {}  # it holds each object, so that no id is used again
    waiting = [value]
    while waiting:
        value = waiting.pop()
        if type(value) in _PLAIN:
            digest.update(f"{value!a};".encode())
        elif type(value) in (bytes, bytearray):
            digest.update(b"bytes:" + hashlib.sha256(value).digest())  # type: ignore[arg-type]
        elif id(value) in seen:
            digest.update(f"again {seen[id(value)][0]};".encode())
        else:
            if not isinstance(value, tuple | frozenset | types.CodeType):  # Python may or may not share equal ones
                seen[id(value)] = len(seen), value
            parts = list(_parts_of(value))
            digest.update(f"{type(value).__name__} of {len(parts)};".encode())
            waiting += parts
    return digest.hexdigest()


def _parts_of(value: Any) -> Iterator[object]:
    if type(value) in (list, tuple):
        yield from value
    elif type(value) in (dict, types.MappingProxyType):
        yield from value.items()
    elif type(value) in (set, frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, types.ModuleType):
        yield from (value.__name__, _own_source(value))
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable)
    elif isinstance(value, type | types.FunctionType) and (home := _home_of(value)):
        yield from (value.__qualname__, home)
    elif isinstance(value, type):
        own = sorted((name, part) for name, part in vars(value).items() if name not in _INCIDENTAL)
        yield from (value.__qualname__, value.__bases__, own)
    elif isinstance(value, types.FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        yield [(name, value.__globals__[name]) for name in _names_in(value.__code__) if name in value.__globals__]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                yield cell.cell_contents
    elif isinstance(value, property):
        yield from (value.fget, value.fset)
    elif isinstance(value, staticmethod | classmethod | functools.cached_property) or _wraps(value):
        yield value.func if isinstance(value, functools.cached_property) else value.__wrapped__
    else:
        yield from _state_of(value)


def _wraps(value: object) -> bool:
    """Whether it wraps a function, as the result of `functools.cache` or `numba.njit` does."""
    return callable(value) and isinstance(getattr(value, "__wrapped__", None), types.FunctionType)


def _state_of(value: object) -> Iterator[object]:
    """What pickle would keep of any other object."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return
    yield from (list(part) if isinstance(part, Iterator) else part for part in recipe)


def _names_in(code: types.CodeType) -> Iterator[str]:
    """The names of the globals that the code reads."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names_in(inner)


def _home_of(value: type | types.FunctionType) -> types.ModuleType | None:
    """The module from which the class or function can be imported, or None if that is the notebook or the script."""
    home = sys.modules.get(value.__module__)
    if value.__module__ == "builtins":
        return home
    found = functools.reduce(lambda outer, name: getattr(outer, name, None), value.__qualname__.split("."), home)
    return home if found is value and value.__module__ != "__main__" else None  # type: ignore[comparison-overlap]


def _own_source(module: types.ModuleType) -> bytes | None:
    """The source of one of the user's own modules, or None for an installed module."""
    top, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    is_ours = top == "cogrelay" or (top in PACKAGES and top != module.__name__)
    if (
        not file
        or is_ours
        or top in sys.stdlib_module_names
        or {"site-packages", "dist-packages"} & {*Path(file).parts}
    ):
        return None
    with contextlib.suppress(OSError):
        return Path(file).read_bytes()
    return None
