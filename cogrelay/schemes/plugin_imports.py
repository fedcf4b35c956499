"""Lets a plug-in file import the modules in its folder, without putting that folder on the import path.

These local modules are searched last, so they never replace an installed module of the same name. A local module with
the name of one of our packages, such as common.py, is loaded under an alias, which only the plug-in's imports use.
"""

import ast
import builtins
import contextlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from cogrelay._shadowing import PACKAGES

_OUR_NAMES = (*PACKAGES, "launcher")
_ALIAS = "cogrelay_local_"


def _spec_in(folder: str, name: str) -> ModuleSpec | None:
    return PathFinder.find_spec(name, [folder])


def _is_hidden(folder: str, name: str) -> bool:
    """Whether the folder has a module of this name, and a plain import would give another."""
    theirs = _spec_in(folder, name)
    if not (theirs and theirs.origin):
        return any(Path(folder, name).glob("*.py"))  # a package without __init__.py
    usual = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else importlib.util.find_spec(name)
    return not (usual and usual.origin and Path(usual.origin).resolve() == Path(theirs.origin).resolve())


def prepare_module(module: ModuleType, folder: str) -> None:
    """Make a plug-in or a local module import the alias, if a local module has the name of one of our packages.

    Only this module is affected. It gets its own `__builtins__`, in the way that Python documents for `exec`.
    """
    hidden = {name for name in _OUR_NAMES if _is_hidden(folder, name)}

    def import_(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> ModuleType:
        top, dot, _ = name.partition(".")
        is_theirs = top in hidden and not level and (not dot or Path(folder, top).is_dir())
        return builtins.__import__(_ALIAS + name if is_theirs else name, globals, locals, fromlist, level)

    if hidden:
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": import_}


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, folder: str) -> None:
        super().__init__(name, path)
        self._folder = folder

    def get_code(self, fullname: str) -> Any:
        """Always compile the source. Cached bytecode would miss two edits within one second."""
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        prepare_module(module, self._folder)
        super().exec_module(module)


class _Finder:
    """Finds top-level local modules. It comes last in `sys.meta_path`."""

    def __init__(self) -> None:
        self.folders: list[str] = []  # the latest first
        self.found: dict[str, str] = {}  # the folder of each top-level name

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        for folder in self.folders if path is None else ():
            if spec := _spec_in(folder, name.removeprefix(_ALIAS)):
                self.found[name] = folder
                return _with_our_loader(spec, name, folder)
        return None


class _SubmoduleFinder:
    """Finds the submodules of a local package, so that they also use our loader."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        folder = _finder.found.get(name.partition(".")[0]) if path is not None else None
        spec = PathFinder.find_spec(name, path) if folder else None
        return _with_our_loader(spec, name, folder) if spec and folder else None


def _with_our_loader(spec: ModuleSpec, name: str, folder: str) -> ModuleSpec | None:
    if not spec.origin:
        package = ModuleSpec(name, None, is_package=True)
        package.submodule_search_locations = list(spec.submodule_search_locations or ())
        return package
    if not isinstance(spec.loader, SourceFileLoader):
        return spec
    return importlib.util.spec_from_file_location(name, spec.origin, loader=_Loader(name, spec.loader.path, folder))


_finder, _submodule_finder = _Finder(), _SubmoduleFinder()


def enter_folder(folder: str, *, afresh: bool = True) -> None:
    """Search this folder first for local modules. Those loaded so far are unloaded, so an import runs them again.

    Without `afresh`, nothing changes if the folder is the first already.
    """
    if not afresh and _finder.folders[:1] == [folder]:
        return
    if _finder not in sys.meta_path:
        sys.meta_path[:] = [_submodule_finder, *sys.meta_path, _finder]
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in _finder.found and _can_run_again(module):
            sys.modules.pop(name, None)
    _finder.folders = [folder, *(other for other in _finder.folders if other != folder)]
    _finder.found = {name: home for name, home in _finder.found.items() if name in sys.modules}
    sys.path_importer_cache.pop(folder, None)  # its listing of the folder may be out of date


def _can_run_again(module: ModuleType) -> bool:
    """A compiled extension cannot be loaded twice. A module with no file is a package without __init__.py."""
    return isinstance(getattr(module, "__loader__", None), _Loader) or not getattr(module, "__file__", None)


def local_imports(code: str, folder: str) -> dict[str, bytes]:
    """The Python files in the folder that this code imports, directly or indirectly, by their relative paths."""
    files: dict[str, bytes] = {}
    unread: list[str | bytes] = [code]
    while unread:
        for name in _imported_names(unread.pop()):
            for path in (*Path(folder).glob(f"{name}.py"), *sorted(Path(folder, name).rglob("*.py"))):
                if (within := path.relative_to(folder).as_posix()) not in files and name != "cogrelay":
                    with contextlib.suppress(OSError):
                        files[within] = path.read_bytes()
                        unread.append(files[within])
    return dict(sorted(files.items()))


def _imported_names(code: str | bytes) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
