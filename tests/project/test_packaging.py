"""Installs the project as users do, and runs it away from the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, read_json

pytestmark = pytest.mark.packaging

SCRIPT = """
import cogrelay
import common
assert common.MINE and cogrelay.simulate(cogrelay.Scenario().replace({"run.frames": 5})).summary["frames"] == 5
"""


def call(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_a_wheel_and_a_git_install_each_run_the_cell_beside_a_users_common_py(tmp_path):
    """It shares the other tests' compiled cache. The first run with an empty cache is in test_versions.py."""
    source, venv, work = tmp_path / "source", tmp_path / "venv" / "bin", tmp_path / "work"
    for name in call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    call("git", "init", source)
    call("git", "add", ".", cwd=source)
    call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "copy", cwd=source)
    call(sys.executable, "-m", "venv", venv.parent)
    call(venv / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    work.mkdir()
    (work / "common.py").write_text("MINE = True\n")
    (work / "script.py").write_text(SCRIPT)

    digests = set()
    for index, package in enumerate([*tmp_path.glob("cogrelay-*.whl"), f"git+file://{source}"]):
        call(venv / "pip", "install", "--no-compile", package)
        output = call(venv / "cogrelay", "run", "--frames=50", "--report", "--out", f"run{index}", cwd=work)
        assert index == 0 or "Compiling the solver" not in output  # installing again keeps the cache valid
        assert (work / f"run{index}" / "report.html").exists()
        digests.add(read_json(work / f"run{index}" / "summary.json")["digest"])
        call(venv / "python", "script.py", cwd=work)
        without_extra = subprocess.run(
            [venv / "cogrelay", "verify"], cwd=work, capture_output=True, text=True, check=False
        )
        assert (without_extra.returncode, "optimum" in without_extra.stderr) == (2, True)
        call(venv / "pip", "uninstall", "--yes", "cogrelay")
    assert (index, len(digests)) == (1, 1)
