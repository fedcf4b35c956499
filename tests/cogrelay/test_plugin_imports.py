"""A plug-in file imports the modules beside it."""

import importlib.util
import sys

import pytest

import cogrelay
from cogrelay.schemes.plugin_imports import local_imports
from tests.support import scenario

MINE = scenario(scheduler__scheme="mine", run__frames=1, cell__relays=0)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def plugin(folder, statement, name="mine"):
    """Its BS runs the statement, which imports `VALUE`, and keeps that."""
    text = (
        "import cogrelay\n"
        "class Mine(cogrelay.BaseStationScheduler):\n"
        "    def phase_one(self, view, curves):\n"
        f"        {statement}\n"
        "        self.value = VALUE\n"
        "        return super().phase_one(view, curves)\n"
        f"SCHEMES = {{'{name}': cogrelay.Scheme(bs=Mine)}}\n"
    )
    write(folder, {"plugin.py": text})
    return folder / "plugin.py"


def value_from(*plugins):
    return cogrelay.simulate(MINE, plugins=plugins).schedulers["bs"].value


@pytest.mark.parametrize(
    ("statement", "files"),
    [
        ("from tuning import VALUE", {"tuning.py": "VALUE = 7"}),
        ("from parts.a import VALUE", {"parts/a.py": "from .b import VALUE", "parts/b.py": "VALUE = 7"}),
        ("from common import VALUE", {"common.py": "from rs_agent import VALUE", "rs_agent.py": "VALUE = 7"}),
        (
            "from kit.a import VALUE",
            {"kit/__init__.py": "", "kit/a.py": "from common import *", "common.py": "VALUE=7"},
        ),
        ("import common.a; VALUE = common.a.VALUE", {"common/__init__.py": "", "common/a.py": "VALUE = 7"}),
        ("from common.a import VALUE", {"common/a.py": "VALUE = 7"}),
        ("VALUE = __import__('importlib').import_module('tuning').VALUE", {"tuning.py": "VALUE = 7"}),
    ],
)
def test_neighbours_are_found_and_an_edit_counts_in_the_next_run(statement, files, tmp_path):
    write(tmp_path, files)
    path, ours, search = plugin(tmp_path, statement), sys.modules["common"], list(sys.path)
    assert value_from(path) == 7
    write(tmp_path, {name: text.replace("7", "8") for name, text in files.items()})
    assert value_from(path) == 8
    assert (sys.modules["common"], sys.path) == (ours, search)


def test_two_plug_ins_each_get_their_own_neighbour_of_one_name(tmp_path):
    write(tmp_path, {"a/tuning.py": "VALUE = 'a'", "b/tuning.py": "VALUE = 'b'"})
    mine = plugin(tmp_path / "a", "from tuning import VALUE")
    other = plugin(tmp_path / "b", "pass", "other")
    other.write_text("import tuning\nassert tuning.VALUE == 'b'\n" + other.read_text())
    assert value_from(mine, other) == value_from(other, mine) == "a"


def test_a_neighbour_hides_no_installed_module(tmp_path):
    write(tmp_path, {"colorsys.py": "raise SystemExit"})
    assert value_from(plugin(tmp_path, "from colorsys import ONE_THIRD as VALUE")) == 1 / 3


def test_a_module_that_the_caller_imported_is_shared_and_not_run_again(tmp_path, monkeypatch):
    write(tmp_path, {"shared_state.py": "VALUE = []"})
    monkeypatch.syspath_prepend(tmp_path)
    shared = importlib.import_module("shared_state")
    assert value_from(plugin(tmp_path, "from shared_state import VALUE")) is shared.VALUE


def test_the_files_that_imports_lead_to_are_listed(tmp_path):
    write(tmp_path, {"a.py": "def f():\n import kit.b", "kit/b.py": "import a, numpy", "unused.py": "", "bad.py": "("})
    assert list(local_imports("import os, bad\nfrom a import f", str(tmp_path))) == [
        "a.py",
        "bad.py",
        "kit/b.py",
    ]
