"""Makes `import cogrelay` work beside a user's own common.py or rs_agent.py. The user can still import those.

A script's folder comes first on the import path, so its files would hide this project's packages of the same names.
In that case all of ours are imported here at once. Python then finds each `common.x` among the loaded modules,
without consulting `common` again. So the code in `cogrelay` writes `from common.x import y`, never `from common
import x`.
"""

import importlib
import importlib.machinery
import importlib.util
import pkgutil
import sys
from pathlib import Path

PACKAGES = ("common", "bs_agent", "rs_agent", "channel_oracle")


def _is_hidden(ours: importlib.machinery.ModuleSpec) -> bool:
    loaded = sys.modules.get(ours.name)
    found = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(ours.name)
    return not (found and found.origin and Path(found.origin).resolve() == Path(str(ours.origin)))


def load_hidden_packages() -> None:
    home = [str(Path(__file__).resolve().parent.parent)]
    specs = [importlib.machinery.PathFinder.find_spec(name, home) for name in PACKAGES]
    ours = {spec.name: importlib.util.module_from_spec(spec) for spec in specs if spec and _is_hidden(spec)}
    theirs = {name: sys.modules[name] for name in ours if name in sys.modules}
    sys.modules.update(ours)
    try:
        for name, package in ours.items():
            for module in pkgutil.walk_packages(package.__path__, f"{name}."):
                importlib.import_module(module.name)
    finally:
        for name in ours:
            del sys.modules[name]
        sys.modules.update(theirs)


load_hidden_packages()
