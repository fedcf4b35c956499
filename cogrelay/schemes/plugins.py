"""Users' schemes. Code comes only from the caller, as files or as objects, or from installed entry points."""

import functools
import hashlib
import linecache
import logging
import os
import sys
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from cogrelay.schemes.guarded import spec_of
from cogrelay.schemes.plugin_imports import enter_folder, prepare_module
from cogrelay.schemes.table import BUILT_IN
from common.errors import InputError, RunError, shown, suggestion
from common.limits import MAX_PLUGIN_BYTES
from common.protocol.messages import SchemeName
from common.scheduling.scheme import Scheme, SchemeSpec
from common.system.text import Source, decode, read_source
from common.system.timeouts import call_limit_s
from common.system.watchdog import call_guarded

ENTRY_POINT_GROUP = "cogrelay.schemes"
_SCHEMES = '{"name": cogrelay.Scheme(bs=..., relay=...)}'
_IMPORT_S = 30.0  # the least time allowed for loading a plug-in, which may import large libraries
# The names of the schemes in release 0.1.0. A plug-in may already use any later built-in name, and then keeps it.
_RESERVED = {
    "decentralized", "paper-pfs", "paper-qos", "pfs-pooled", "max-fading", "centralized", "ssa", "no-relay",
    "no-relay-naive",
}  # fmt: skip


@dataclass(frozen=True)
class PluginFile:
    """A plug-in's source code, which can be sent to another machine, and the folder of the modules that it imports."""

    source: Source
    folder: str


Plugin = PluginFile | dict[str, Scheme]
_Given = str | os.PathLike[str] | Mapping[str, Scheme]
GivenPlugins = _Given | Iterable[_Given]


def read_plugins(given: GivenPlugins) -> tuple[Plugin, ...]:
    """Read the plug-ins that are given as a path, as a dict of schemes by name, or as a list of either."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return tuple(map(_read_plugin, given if is_list else [given]))  # type: ignore[arg-type]


def _read_plugin(given: object) -> Plugin:
    if isinstance(given, str | os.PathLike):
        return PluginFile(read_source(Path(given), MAX_PLUGIN_BYTES), str(Path(given).resolve().parent))
    if not isinstance(given, Mapping) or not all(isinstance(scheme, Scheme) for scheme in given.values()):
        raise InputError(f"plugins are the paths of Python files, or a dict such as {_SCHEMES}, not {given!r}")
    return dict(given)


def _imported(what: str, load: Any) -> Any:
    try:
        return call_guarded(what, load, max(_IMPORT_S, call_limit_s()))
    except RunError as error:
        raise InputError(str(error)) from None


def _schemes_in(plugin: PluginFile) -> Mapping[str, Scheme]:
    source, text = plugin.source, decode(plugin.source)
    module = types.ModuleType(f"cogrelay_plugin_{hashlib.sha256(source.data).hexdigest()[:12]}")
    module.__file__ = source.name
    sys.modules[module.__name__] = module  # dataclasses and pickle search here for a class's module
    linecache.cache[source.name] = (len(text), None, text.splitlines(keepends=True), source.name)
    enter_folder(plugin.folder)
    prepare_module(module, plugin.folder)
    _imported(f"the plug-in {source.name}", lambda: exec(compile(text, source.name, "exec"), module.__dict__))
    schemes = getattr(module, "SCHEMES", None)
    if not isinstance(schemes, Mapping) or not all(isinstance(scheme, Scheme) for scheme in schemes.values()):
        raise InputError(f"{source.name} must define SCHEMES = {_SCHEMES}")
    return schemes


class Plugins:
    """The schemes of some plug-ins and of installed packages. Each instance runs the plug-ins' files again.

    `option` is the name of the flag or argument that gives a plug-in, for use in error messages.
    """

    def __init__(self, plugins: Iterable[Plugin] = (), *, option: str = "--plugin") -> None:
        self._schemes: dict[str, Scheme] = {}
        self._folders: dict[str, str] = {}  # of the schemes that came from files
        self._option = option
        for plugin in plugins:
            if isinstance(plugin, PluginFile):
                schemes = _schemes_in(plugin)
                self._add(plugin.source.name, schemes)
                self._folders |= dict.fromkeys(schemes, plugin.folder)
            else:
                self._add("plugins", plugin)

    def _add(self, where: str, schemes: Mapping[str, Scheme]) -> None:
        for name, scheme in schemes.items():
            if name in _RESERVED or name in self._schemes:
                raise InputError(f"{where}: a scheme named {shown(name)} exists already")
            try:
                self._schemes[msgspec.convert(name, SchemeName)] = scheme
            except msgspec.ValidationError:
                wanted = "wanted a scheme's name: up to 64 letters, digits, '.', '-' and '_'"
                raise InputError(f"{where}: {shown(name)}: {wanted}") from None
            for role, part in (("bs", scheme.bs), ("relay", scheme.relay)):
                if part is not None and not callable(part):
                    wanted = "wanted a class, or a function that makes an instance, because each node makes its own"
                    raise InputError(f"{where}: the scheme {name} has {role}={part!r}: {wanted}")

    def warn_if_unused(self, chosen: Iterable[str]) -> None:
        if self._schemes and self._schemes.keys().isdisjoint(chosen):
            names = ", ".join(self._schemes)
            logging.getLogger("cogrelay").warning("no scheme of the plug-in is used; choose one of: %s", names)

    @functools.cached_property
    def _installed(self) -> dict[str, Any]:
        from importlib.metadata import entry_points  # imported late, because it is slow and most runs do not need it

        return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}

    def find(self, name: str) -> SchemeSpec:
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
                f"or a scheme given with {self._option}.{suggestion(name, known)}"
            )
        if name in self._folders:  # so that its methods can import modules from its folder
            enter_folder(self._folders[name], afresh=False)
        return spec_of(name, self._schemes[name])
