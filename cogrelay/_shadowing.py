"""Lets `import cogrelay` work beside a user's own common.py, and leaves that name to the user.

A script's folder comes first on the import path, so its `common` would hide this project's package of that
name. In that case all of ours is imported here at once. Python then finds each `common.x` among the loaded
modules, without consulting `common` again.
"""

import importlib
import importlib.machinery
import importlib.util
import pkgutil
import sys
from pathlib import Path


def load_our_common() -> None:
    home = str(Path(__file__).resolve().parent.parent)
    ours = importlib.machinery.PathFinder.find_spec("common", [home])
    theirs = sys.modules.get("common")
    found = getattr(theirs, "__spec__", None) if theirs else importlib.util.find_spec("common")
    if ours is None or (found and found.origin and Path(found.origin).resolve() == Path(str(ours.origin))):
        return
    sys.modules["common"] = package = importlib.util.module_from_spec(ours)
    try:
        for module in pkgutil.walk_packages(package.__path__, "common."):
            importlib.import_module(module.name)
    finally:
        del sys.modules["common"]
        if theirs:
            sys.modules["common"] = theirs


load_our_common()
