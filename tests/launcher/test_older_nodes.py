"""Nodes of release 0.1.0, taken from the repository's history, in one cell with today's."""

import os
import subprocess
import sys

import pytest
from filelock import FileLock

from cogrelay import simulate
from tests import nodes as starter
from tests.support import ROOT, scenario

RELEASE = "cc88d0e"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def release(pytestconfig, tmp_path_factory):
    """The command that runs the release. Its files stay in pytest's cache, so that it compiles only once."""
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this checkout has no history that holds release 0.1.0 (commit {RELEASE})")
    folder = pytestconfig.cache.mkdir("release")
    with FileLock(folder / "lock"):
        if not (folder / "unpacked").exists():
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            (folder / "unpacked").touch()
    start = f"import sys; sys.path.insert(0, {os.fspath(folder)!r}); "
    check = "import common.version as v; assert v.PROTOCOL == 1; "
    command = [sys.executable, "-P", "-c", start + check + "from launcher.cli import main; main()"]
    warm_up = ["run", "--engine=inprocess", "--frames=1", "--out", tmp_path_factory.mktemp("warm-up")]
    subprocess.run([*command, *warm_up], check=True, timeout=1200)
    return command


@pytest.fixture
def older(release, monkeypatch):
    """Calls one of the `nodes` fixture's methods so that it starts a node of the release."""

    def start(method, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(starter, "COMMAND", release)
            return method(*arguments)

    return start


@pytest.mark.parametrize("old", [{"oracle", "rs2"}, {"bs", "rs2"}], ids=["oracle", "bs"])
def test_a_cell_that_needs_nothing_new_takes_any_mix_of_nodes(old, nodes, older):
    def start(name, method, *arguments):
        return older(method, *arguments, "--wait-s=600") if name in old else method(*arguments, "--wait-s=600")

    oracle = start("oracle", nodes.oracle, "--set=cell.relays=2", "--frames=100", "--set=faults.grant_loss=0.1")
    bs = start("bs", nodes.bs, oracle.address)
    relays = [start(name, nodes.relay, name, oracle.address, bs.address) for name in ("rs1", "rs2")]
    assert [node.exit_code(300) for node in (oracle, bs, *relays)] == [0] * 4
    twin = simulate(scenario(cell__relays=2, run__frames=100, faults__grant_loss=0.1)).summary
    for key in ("digest", "control_bytes_per_frame", "losses"):
        assert nodes.summary()[key] == twin[key]


def test_an_older_node_is_refused_only_where_its_own_part_is_new(nodes, older):
    oracle = nodes.oracle("--set=cell.relays=1", "--frames=50", "--scheme=paper-pfs", "--wait-s=600")
    refused = older(nodes.bs, oracle.address)
    assert refused.exit_code(300) == 1
    reason = "refused bs: it speaks protocol 1, and this cell needs protocol 2 for the scheme paper-pfs"
    assert reason in refused.log
    bs = nodes.bs(oracle.address)
    relay = older(nodes.relay, "rs1", oracle.address, bs.address)
    assert [node.exit_code(300) for node in (oracle, bs, relay)] == [0] * 3
    assert reason in oracle.log
    twin = simulate(scenario(cell__relays=1, run__frames=50, scheduler__scheme="paper-pfs"))
    assert nodes.summary()["digest"] == twin.summary["digest"]
