"""A first run, a sweep, `verify` and a packet capture, on the oldest declared libraries and the newest Python."""

import os
import re
import sys
import tomllib

import pytest

from tests.channel_oracle.test_arrivals_file import PACKETS, PHONE, pcap
from tests.launcher.containers.tools import NEWEST_PYTHON, newest_image, run
from tests.support import ROOT, read_json

pytestmark = pytest.mark.versions

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
# For sh, with the dependencies installed. $1 is the project's wheel, and $2 is an IP address in packets.pcap.
TRIAL = """
pip install --quiet --no-deps --no-index "$1"
cogrelay run --frames 20 --report --out run 2> first.log || { cat first.log; exit 1; }
cogrelay sweep --frames 20 --scheme decentralized --scheme ssa --workers 1 --out sweep
cogrelay verify --frames 20 --samples 2 --out verify
python -c "
import cogrelay
from channel_oracle.scenario.model import arrivals_of
keys = {'arrivals': 'packets.pcap', 'arrivals_user': 0, 'arrivals_to': '$2'}
cell = cogrelay.Scenario().replace({f'traffic.{key}': value for key, value in keys.items()})
print(*arrivals_of(cell).size_bytes.astype(int))
" > sizes.txt
"""
ON_DASK = """
import cogrelay, distributed
with distributed.LocalCluster(processes=False, n_workers=1, protocol="tcp", host="127.0.0.1",
                              dashboard_address="127.0.0.1:0") as cluster:
    cell = cogrelay.Scenario().replace({"run.frames": 20})
    print(cogrelay.sweep(cell, dask=cluster.scheduler_address).rows["digest"][0])
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("cogrelay-*.whl"))


def checked_digest(work):
    summary = read_json(work / "run" / "summary.json")
    assert (summary["status"], summary["frames"]) == ("complete", 20)
    assert (work / "first.log").read_text().count("Compiling the solver") == 1
    assert (work / "run" / "report.html").exists()
    assert (work / "sizes.txt").read_text().split() == [str(size) for _, to, size in PACKETS if to == PHONE]
    assert summary["digest"] in (work / "sweep" / "sweep.csv").read_text()
    assert read_json(work / "verify" / "verify.json")["passed"]
    return summary["digest"]


def test_the_declared_floors_work(wheel, tmp_path):
    declared = [*PROJECT["dependencies"], *EXTRAS["optimum"], *EXTRAS["cluster"]]
    assert [each for each in declared if not re.fullmatch(r"[\w-]+>=[\d.]+", each)] == []
    programs = tmp_path / "venv" / "bin"
    run(sys.executable, "-m", "venv", programs.parent)
    pins = [each.replace(">=", "==") for each in declared]
    run(programs / "pip", "install", "--no-compile", "--only-binary=:all:", *pins)
    environment = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}", "NUMBA_CACHE_DIR": str(tmp_path)}
    (tmp_path / "packets.pcap").write_bytes(pcap())
    run("sh", "-ec", TRIAL, "sh", wheel, PHONE, cwd=tmp_path, env=environment)
    assert run(programs / "python", "-c", ON_DASK, cwd=tmp_path, env=environment).strip() == checked_digest(tmp_path)


def test_the_newest_python_works(wheel, tmp_path):
    wanted, wheels, work = [*PROJECT["dependencies"], *EXTRAS["optimum"]], tmp_path / "wheels", tmp_path / "work"
    download = [sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--python-version", NEWEST_PYTHON]
    run(*download, "--dest", wheels, *wanted)
    work.mkdir()
    (work / "packets.pcap").write_bytes(pcap())
    setup = f"""
python{NEWEST_PYTHON} -m venv /tmp/venv
. /tmp/venv/bin/activate
pip install --quiet --no-compile --no-index --no-deps /wheels/*.whl
"""
    mounts = [f"--volume={wheels}:/wheels:ro", f"--volume={wheel.parent}:/project:ro", f"--volume={work}:/work"]
    container = ["docker", "run", "--rm", "--init", "--network=none", "--tmpfs=/tmp:exec", "--workdir=/work", *mounts]
    run(*container, newest_image(), "sh", "-ec", setup + TRIAL, "sh", f"/project/{wheel.name}", PHONE)
    checked_digest(work)
