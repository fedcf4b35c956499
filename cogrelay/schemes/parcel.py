"""A scheme that was given as an object, packed for a sweep's workers, and its instances packed for the way back.

Classes from a notebook or a script travel with their code. Nothing here is ever read from a file, or by a node.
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


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """`shared` are classes that the reader has already. `copied` collects those that are sent with their code."""

    def __init__(self, file: io.BytesIO, shared: list[type]) -> None:
        super().__init__(file)
        self._shared = {id(each): place for place, each in enumerate(shared)}
        self.copied: list[type] = []

    def persistent_id(self, value: object) -> int | str | None:
        """Pickle's own way to name our classes and functions would run a user's file that has its package's name."""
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
        # Without the id that cloudpickle tracks it by, each load makes a new class, and overwrites no earlier one.
        arguments = (
            None if isinstance(each, str) and re.fullmatch("[0-9a-f]{32}", each) else each for each in recipe[1]
        )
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


class Parcel:
    """The caller's side. Raises InputError if the scheme cannot be packed."""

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
        """Those that a worker packed, as instances of the caller's own classes."""
        return dict(_Unpickler(data, self._classes).load())


class OpenedParcel:
    """A worker's side: a fresh copy of the scheme. Raises RunError if it cannot be made here."""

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
