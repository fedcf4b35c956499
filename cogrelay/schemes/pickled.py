"""Pickles a scheme that was given as an object for a sweep's workers, and pickles its instances for the caller.

A class from a notebook or a script is sent with its code. These pickles are never read from a file, or by a node.
"""

import importlib
import io
import pickle
import re
from types import FunctionType
from typing import Any

import cloudpickle

from cogrelay._shadowing import PACKAGES
from cogrelay.schemes.fingerprint import fingerprint
from common.errors import InputError, RunError
from common.scheduling.scheme import Scheme

# cloudpickle gives each class an id, and reuses the class when it loads that id again. We remove the id, so that each
# run gets a new class. The form of the id is not documented. If it changes, nothing is removed and sweeps still work,
# but the runs in one process share a class, whose pickled attributes are reset before each run.
_CLASS_ID = re.compile("[0-9a-f]{32}")


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """`shared` are classes that the reader has already. `copied` collects those that are sent with their code."""

    def __init__(self, file: io.BytesIO, shared: list[type]) -> None:
        super().__init__(file)
        self._shared = {id(each): place for place, each in enumerate(shared)}
        self.copied: list[type] = []

    def persistent_id(self, value: object) -> int | str | None:
        """Refer to our classes and functions by module. Pickle would import `common`, which may be a user's file."""
        if isinstance(value, type | FunctionType) and value.__qualname__.isidentifier():
            package, _, within = str(value.__module__).partition(".")
            if package in PACKAGES and within:
                return f"{value.__module__}:{value.__qualname__}"
        return self._shared.get(id(value))

    def reducer_override(self, value: object) -> Any:
        recipe = super().reducer_override(value)
        if not isinstance(value, type) or recipe is NotImplemented:
            return recipe
        self.copied.append(value)
        arguments = (None if isinstance(each, str) and _CLASS_ID.fullmatch(each) else each for each in recipe[1])
        return recipe[0], tuple(arguments), *recipe[2:]


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[type]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, name: int | str) -> Any:
        if isinstance(name, int):
            return self._shared[name]
        module, _, attribute = name.partition(":")
        return getattr(importlib.import_module(module), attribute)


class PickledScheme:
    """The scheme as the caller holds it. Raises InputError if it cannot be pickled."""

    def __init__(self, name: str, scheme: Scheme) -> None:
        pickler = _Pickler(file := io.BytesIO(), [])
        try:
            pickler.dump(scheme)
            self._classes = list(pickler.copied)
            pickler.dump(self._classes)
        except Exception as error:
            raise InputError(
                f"plugins: the scheme {name} cannot be sent to the workers: {error}. Its classes, and the globals "
                "that they use, must be picklable. Open files and make locks in __init__."
            ) from None
        self.data, self.fingerprint = file.getvalue(), fingerprint(scheme)

    def instances_in(self, data: bytes) -> dict[str, Any]:
        """Load the schedulers that a worker pickled, as instances of the caller's own classes."""
        return dict(_Unpickler(data, self._classes).load())


class UnpickledScheme:
    """A worker's new copy of the scheme. Raises RunError if it cannot be loaded."""

    def __init__(self, data: bytes) -> None:
        unpickler = _Unpickler(data, [])
        try:
            self.scheme: Scheme = unpickler.load()
            self._classes: list[type] = unpickler.load()
        except Exception as error:
            raise RunError(
                f"this worker cannot load the scheme: {type(error).__name__}: {error}. "
                "Any module that it imports must be installed on the workers."
            ) from None

    def packed(self, instances: dict[str, Any]) -> bytes:
        _Pickler(file := io.BytesIO(), self._classes).dump(dict(instances))
        return file.getvalue()
