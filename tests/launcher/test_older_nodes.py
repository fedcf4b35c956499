"""Nodes of the earlier releases, taken from the repository's history, in one cell with today's."""

import os
import subprocess
import sys

import pytest
from filelock import FileLock

from cogrelay import simulate
from tests import nodes as starter
from tests.support import ROOT, as_settings, scenario, summary_of

RELEASES = {1: "cc88d0e", 2: "0636b61"}  # by the protocol that each speaks
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=RELEASES, ids=["0.1.0", "0.2.0"])
def protocol(request):
    return request.param


@pytest.fixture(scope="module")
def release(protocol, pytestconfig, tmp_path_factory):
    """The command that runs the release. Its files stay in pytest's cache, so that it compiles only once."""
    commit = RELEASES[protocol]
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this checkout has no history that holds the commit {commit}")
    folder = pytestconfig.cache.mkdir(f"release-{commit}")
    start = f"import sys; sys.path.insert(0, {os.fspath(folder)!r}); "
    check = f"import common.version as v; assert v.PROTOCOL == {protocol}; "
    command = [sys.executable, "-P", "-c", start + check + "from launcher.cli import main; main()"]
    warm_up = ["run", "--engine=inprocess", "--frames=1", "--out", tmp_path_factory.mktemp("warm-up")]
    with FileLock(folder / "lock"):  # so that two of pytest's workers do not both compile it
        if not (folder / "unpacked").exists():
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            (folder / "unpacked").touch()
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
def test_a_cell_that_needs_nothing_new_takes_any_mix_of_nodes(old, protocol, nodes, older):
    def start(name, method, *arguments):
        return older(method, *arguments, "--wait-s=600") if name in old else method(*arguments, "--wait-s=600")

    changes = {"cell.relays": 2, "run.frames": 100, "faults.grant_loss": 0.1}
    if protocol == 2:
        changes |= {"scheduler.scheme": "buffered", "primary.memory": True}
    oracle = start("oracle", nodes.oracle, *as_settings(changes))
    bs = start("bs", nodes.bs, oracle.address)
    relays = [start(name, nodes.relay, name, oracle.address, bs.address) for name in ("rs1", "rs2")]
    assert [node.exit_code(300) for node in (oracle, bs, *relays)] == [0] * 4
    twin = summary_of(changes)
    for key in ("digest", "control_bytes_per_frame", "losses"):
        assert nodes.summary()[key] == twin[key]


def test_an_older_node_is_refused_with_what_the_cell_needs(protocol, nodes, older):
    oracle = nodes.oracle("--set=cell.relays=1", "--set=control.delay_frames=1", "--set=mobility.model=waypoint")
    refused = older(nodes.bs, oracle.address)
    assert refused.exit_code(300) == 1
    assert f"speaks protocol {protocol}, and this cell needs protocol 3 for control.delay_frames, moving" in refused.log


@pytest.mark.parametrize("protocol", [1], indirect=True)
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
