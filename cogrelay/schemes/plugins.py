"""Users' schemes. Code comes only from files named by the caller, or from installed entry points."""

import functools
import hashlib
import linecache
import logging
import os
import sys
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from cogrelay.schemes.guarded import declaration_of
from cogrelay.schemes.table import BUILT_IN
from common.errors import InputError, RunError, shown, suggestion
from common.limits import MAX_PLUGIN_BYTES
from common.protocol.messages import SchemeName
from common.scheduling.scheme import Declaration, Scheme
from common.system.text import Source, decode, read_source
from common.system.watchdog import call_guarded, call_limit_s

ENTRY_POINT_GROUP = "cogrelay.schemes"
_IMPORT_S = 30.0  # at least; a plug-in may import much
# A name that is new to every role may have been a plug-in's first, and then stays the plug-in's.
_RESERVED = {name for name, scheme in BUILT_IN.items() if len(scheme.new_to) < 2}


def read_plugins(paths: Iterable[str | os.PathLike[str]]) -> tuple[Source, ...]:
    """The files' contents, which unlike paths can be sent to a worker on another machine."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    paths = list(paths) if isinstance(paths, Iterable) else [paths]
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"plugins are the paths of Python files, not {path!r}")
    return tuple(read_source(Path(path), MAX_PLUGIN_BYTES) for path in paths)


def _imported(what: str, load: Any) -> Any:
    try:
        return call_guarded(what, load, max(_IMPORT_S, call_limit_s()))
    except RunError as error:
        raise InputError(str(error)) from None


def _schemes_in(source: Source) -> Mapping[str, Scheme]:
    text = decode(source)
    module = types.ModuleType(f"cogrelay_plugin_{hashlib.sha256(source.data).hexdigest()[:12]}")
    module.__file__ = source.name
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up
    linecache.cache[source.name] = (len(text), None, text.splitlines(keepends=True), source.name)
    _imported(f"the plug-in {source.name}", lambda: exec(compile(text, source.name, "exec"), module.__dict__))
    schemes = getattr(module, "SCHEMES", None)
    if not isinstance(schemes, Mapping) or not all(isinstance(scheme, Scheme) for scheme in schemes.values()):
        raise InputError(f'{source.name} must define SCHEMES = {{"name": cogrelay.Scheme(bs=..., relay=...)}}')
    return schemes


class Plugins:
    """The schemes of some plug-in files, which are run afresh here, and those of installed packages."""

    def __init__(self, sources: Iterable[Source] = ()) -> None:
        self._schemes: dict[str, Scheme] = {}
        for source in sources:
            for name, scheme in _schemes_in(source).items():
                if name in _RESERVED or name in self._schemes:
                    raise InputError(f"{source.name}: a scheme named {shown(name)} exists already")
                try:
                    self._schemes[msgspec.convert(name, SchemeName)] = scheme
                except msgspec.ValidationError:
                    wanted = "wanted a scheme's name: up to 64 letters, digits, '.', '-' and '_'"
                    raise InputError(f"{source.name}: {shown(name)}: {wanted}") from None

    def warn_if_unused(self, chosen: Iterable[str]) -> None:
        if self._schemes and self._schemes.keys().isdisjoint(chosen):
            names = ", ".join(self._schemes)
            logging.getLogger("cogrelay").warning("no scheme of the plug-in is used; choose one of: %s", names)

    @functools.cached_property
    def _installed(self) -> dict[str, Any]:
        from importlib.metadata import entry_points  # slow, and most runs never ask

        return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}

    def find(self, name: str) -> Declaration:
        """The scheme of this name, built in or not. Raises InputError."""
        if name in _RESERVED or (name in BUILT_IN and name not in self._schemes and name not in self._installed):
            return BUILT_IN[name]
        if name not in self._schemes and name in self._installed:
            scheme = _imported(f"the installed scheme {name}", self._installed[name].load)
            if not isinstance(scheme, Scheme):
                raise InputError(f"the entry point {self._installed[name].value} is not a cogrelay.Scheme")
            self._schemes[name] = scheme
        if name not in self._schemes:
            known = [*BUILT_IN, *self._schemes, *self._installed]
            raise InputError(
                f"scheduler.scheme = {shown(name)}: wanted one of {', '.join(known)}, "
                f"or a scheme given with --plugin.{suggestion(name, known)}"
            )
        return declaration_of(name, self._schemes[name])
