"""The cell in real containers. These tests need root and a Docker engine: `make test-compose`."""

import io
import itertools
import json
import re
import shutil
import subprocess
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import msgpack
import pytest

from tests.channel_oracle.test_arrivals_file import PHONE, SECRET, pcap
from tests.launcher.containers import tools
from tests.launcher.containers.cell import IMAGE, Cell, copy_checkout
from tests.launcher.containers.tools import run

pytestmark = pytest.mark.compose

HOST_USER = 4321
SMALL_CELL = "[run]\nframes = 50\n[cell]\nrelays = 2\ndirect_users = 2\nusers_per_relay = 2\n"
ENDLESS = "--frames 100000000"


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    """One copy of the checkout, the base image and both Compose commands, with the image built."""
    run("docker", "info")
    checkout = tmp_path_factory.mktemp("image") / "checkout"
    copy_checkout(tools.CHECKOUT, checkout)
    with ThreadPoolExecutor() as pool:
        v2 = pool.submit(tools.compose_v2)
        base_image, commands = tools.base_image(), {"v1": tools.compose_v1(), "v2": v2.result()}
    earlier = run("docker", "images", "--quiet", IMAGE).split()
    Cell(checkout, commands["v2"], base_image).compose("build")
    for image in set(earlier) - set(run("docker", "images", "--quiet", IMAGE).split()):
        subprocess.run(["docker", "rmi", image], capture_output=True)
    return checkout, base_image, commands


@pytest.fixture
def cell(request, prepared, tmp_path):
    checkout, base_image, commands = prepared
    copy_checkout(checkout, tmp_path / "clone")
    cell = Cell(tmp_path / "clone", commands[getattr(request, "param", "v2")], base_image)
    yield cell
    cell.remove()


@pytest.fixture
def small_cell(cell):
    (cell.folder / "small.toml").write_text(SMALL_CELL)
    cell.write_file_for("small.toml")
    return cell


on_both_generations = pytest.mark.parametrize("cell", ["v1", "v2"], indirect=True)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_equals_in_process_run(folder, *flags, mounts=()):
    """Repeat a run from its own scenario.toml, in one process of the same image."""
    script = 'cogrelay run /run/given/scenario.toml --engine inprocess --out /tmp/out "$@" >&2; '
    script += "cat /tmp/out/summary.json"
    volumes = [f"--volume={mount}:ro" for mount in (f"{folder}:/run/given", *mounts)]
    output = run(
        "docker", "run", "--rm", "--network=none", *volumes, "--entrypoint=sh", IMAGE, "-c", script, "sh", *flags
    )
    ours, theirs = summary_of(folder), json.loads(output)
    assert (ours["engine"], theirs["engine"]) == ("sockets", "inprocess")
    for figure in ("status", "frames", "digest", "goodput_total", "sum_log_goodput", "losses"):
        assert ours[figure] == theirs[figure]


def assert_compiled_nothing(container):
    command = ["docker", "cp", f"{container['Id']}:/var/cache/numba", "-"]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as cache:
        written_s = [member.mtime for member in cache if member.name.endswith(".nbc")]
    assert max(written_s) < datetime.fromisoformat(container["Created"]).timestamp()


def assert_user_can_read_and_delete(cell, folder, user_id, group_id):
    """Checked from a container, since that user cannot reach pytest's folders."""
    script = f"cat /runs/{folder.name}/*.* && rm -r /runs/{folder.name}"
    volume, user = f"--volume={cell.folder}/runs:/runs", f"--user={user_id}:{group_id}"
    assert "digest" in run(
        "docker", "run", "--rm", "--network=none", volume, user, "--entrypoint=sh", IMAGE, "-c", script
    )
    assert not folder.exists()


def test_up_runs_the_papers_cell_and_a_second_run_keeps_the_first(cell):
    cell.give_to(HOST_USER)
    output = cell.compose("up")
    assert cell.exit_codes() == dict.fromkeys(["oracle", "bs", "rs1", "rs2", "rs3", "rs4", "rs5", "rs6"], 0)
    (first,) = cell.results()
    assert re.search(r"oracle.*2000 of 2000 frames", cell.log("oracle"))
    assert "Total goodput" in output
    assert f"Results: runs/{first.name}\n" in output
    assert (summary_of(first)["status"], summary_of(first)["frames"]) == ("complete", 2000)
    assert f"Report: runs/{first.name}/report.html\n" in output
    assert "Interference that primary users received" in (first / "report.html").read_text(encoding="utf-8")
    assert first.stat().st_uid == HOST_USER
    assert "Compiling" not in output
    for node in ("oracle", "bs", "rs1"):
        assert_compiled_nothing(cell.containers()[node])
    assert_equals_in_process_run(first)

    before = {path: path.read_bytes() for path in first.iterdir()}
    cell.compose("down")
    cell.compose("up", "--no-build", COGRELAY_ARGS="--frames 20 --scheme 'paper-pfs' --trace")
    assert set(cell.exit_codes().values()) == {0}
    (second,) = set(cell.results()) - {first}
    assert (summary_of(second)["frames"], summary_of(second)["scheme"]) == (20, "paper-pfs")
    assert (second / "trace.msgpack").exists()
    assert {path: path.read_bytes() for path in first.iterdir()} == before
    assert_user_can_read_and_delete(cell, first, HOST_USER, HOST_USER)


@pytest.mark.parametrize("cell", ["v1"], indirect=True)
def test_the_older_compose_runs_it_in_a_checkout_that_root_owns(cell):
    cell.give_to(0)
    output = cell.compose("up", COGRELAY_ARGS="--frames 20 --scheme 'paper-pfs'")
    assert list(cell.exit_codes().values()) == [0] * 8
    (folder,) = cell.results()
    assert (summary_of(folder)["frames"], summary_of(folder)["scheme"]) == (20, "paper-pfs")
    assert f"Report: runs/{folder.name}/report.html\n" in output
    assert folder.stat().st_uid == 10001
    # Under rootless Docker the host's user is root in the container only, so the group's rights must do.
    assert_user_can_read_and_delete(cell, folder, HOST_USER, 0)


@on_both_generations
def test_a_site_outside_the_checkout_runs_with_a_plug_in(small_cell, tmp_path):
    cell, site = small_cell, tmp_path / "my site"
    site.mkdir(mode=0o700)
    (site / "users.csv").write_text("name,x_m,y_m\nHall,400,-250\nMill,3200,900\nFarm,-3300,-200\n")
    states = "".join(f"0,{cluster},{n},{int(n == cluster)}\n" for cluster in range(3) for n in range(4))
    (site / "busy.csv").write_text(f"frame,cluster,subchannel,busy\n{states}")
    (site / "my cell.toml").write_text(
        '[cell]\nrelays = 2\nusers = "users.csv"\n[primary]\noccupancy = "busy.csv"\n'
        '[scheduler]\nscheme = "round-robin"\n[run]\nframes = 100\n'
    )
    run("chown", "-R", HOST_USER, site)
    shutil.rmtree(cell.folder / "runs")
    cell.give_to(HOST_USER)
    plugin = "examples/round_robin.py"
    variables = {"COGRELAY_SCENARIO_DIR": str(site), "COGRELAY_SCENARIO": "my cell.toml", "COGRELAY_PLUGIN": plugin}
    cell.compose("up", "--no-build", **variables)
    assert cell.exit_codes() == dict.fromkeys(["oracle", "bs", "rs1", "rs2"], 0)
    (folder,) = cell.results()
    assert summary_of(folder)["scheme"] == "round-robin"
    assert "Mill" in (folder / "users.csv").read_text()
    assert (folder / "inputs/occupancy.csv").read_bytes() == (site / "busy.csv").read_bytes()
    assert_equals_in_process_run(folder, "--plugin=/run/plugin.py", mounts=[f"{cell.folder / plugin}:/run/plugin.py"])
    assert_user_can_read_and_delete(cell, folder, HOST_USER, HOST_USER)


@pytest.mark.parametrize(
    ("scenario", "inputs"),
    [
        ("microphone.toml", {"users.csv": "microphone_site.csv"}),
        ("drive.toml", {"users.csv": "drive_site.csv", "trace.csv": "drive_track.csv"}),
    ],
    ids=["located primary users", "tracks"],
)
def test_an_example_and_its_files_reach_the_oracle(cell, scenario, inputs):
    cell.write_file_for(f"examples/{scenario}")
    cell.compose("up", "--no-build", COGRELAY_ARGS="--frames 40")
    assert set(cell.exit_codes().values()) == {0}
    (folder,) = cell.results()
    for copy, original in inputs.items():
        assert (folder / "inputs" / copy).read_bytes() == (cell.folder / "examples" / original).read_bytes()
    assert_equals_in_process_run(folder)


def test_a_capture_in_another_folder_is_replayed_without_its_payloads(cell, tmp_path):
    (tmp_path / "call.pcap").write_bytes(pcap())
    traffic = f'[traffic]\narrivals = "../call.pcap"\narrivals_user = 3\narrivals_to = "{PHONE}"\n'
    (cell.folder / "call.toml").write_text(SMALL_CELL + traffic)
    tmp_path.chmod(0o755)
    cell.write_file_for("call.toml")
    cell.compose("up", "--no-build")
    assert set(cell.exit_codes().values()) == {0}
    (folder,) = cell.results()
    assert summary_of(folder)["traffic_offered"] == 2
    assert not [path for path in folder.rglob("*.*") if SECRET in path.read_bytes()]
    assert_equals_in_process_run(folder)


def test_nodes_are_kept_apart_and_none_outlives_a_killed_oracle(cell):
    cell.compose("up", "--no-build", "--detach", COGRELAY_ARGS=f"{ENDLESS} --seed 987654321")
    cell.await_log("oracle", "frames, about")
    containers = cell.containers()
    addresses = set()
    for node, container in containers.items():
        ((network, endpoint),) = container["NetworkSettings"]["Networks"].items()
        addresses.add(endpoint["IPAddress"])
        assert not container["NetworkSettings"]["Ports"]
        assert run("docker", "network", "inspect", "--format={{.Internal}}", network).strip() == "true"
        status = run("docker", "exec", container["Id"], "cat", "/proc/1/status")
        assert "0" not in re.search(r"^Uid:(.*)", status, re.MULTILINE)[1].split()
        assert re.search(r"^CapPrm:\s+0+$", status, re.MULTILINE)
        if node != "oracle":
            assert [mount["Destination"] for mount in container["Mounts"]] == ["/run/secrets/plugin.py"]
            assert "987654321" not in json.dumps(container)
    assert len(addresses) == 8

    cell.docker("kill", node="oracle")
    assert cell.exit_codes() == dict.fromkeys(containers, 1) | {"oracle": 137}
    # That message ends the short wait, whose length tests/bs_agent/test_process.py checks on a clock of its own.
    for node in containers.keys() - {"oracle"}:
        assert "the oracle at tcp://oracle:5750 is gone" in cell.log(node)
    (folder,) = cell.results()
    header, *rows = (folder / "frames.csv").read_text().splitlines()
    assert {row.count(",") for row in rows} == {header.count(",")}
    assert not (folder / "summary.json").exists()


def test_nodes_start_in_any_order(small_cell):
    order = ("rs2", "oracle", "rs1", "bs")  # Compose's own is the BS, the relays and then the oracle
    small_cell.compose("up", "--no-build", "--no-start")
    for node in order:
        small_cell.docker("start", node=node)
        small_cell.await_log(node, "connecting" if node.startswith("rs") else "listening")
    assert small_cell.exit_codes() == dict.fromkeys(order, 0)
    (folder,) = small_cell.results()
    assert (summary_of(folder)["frames"], summary_of(folder)["events"]) == (50, [])


def test_a_node_that_never_comes_is_named(small_cell):
    small_cell.compose("up", "--no-build", "--no-start", COGRELAY_ARGS="--wait-s 3")
    for node, ready in (("bs", "listening"), ("rs1", "connecting")):
        small_cell.docker("start", node=node)
        small_cell.await_log(node, ready)
    small_cell.docker("rm", node="rs2")
    small_cell.docker("start", node="oracle")
    assert small_cell.exit_codes() == {"oracle": 1, "bs": 1, "rs1": 1}
    for node in ("oracle", "rs1"):
        assert "rs2 never came to the oracle at tcp://0.0.0.0:5750 within 3 s" in small_cell.log(node)
    assert summary_of(*small_cell.results())["status"] == "failed"


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"COGRELAY_ARGS": "--set cell.relays=3"}, "cogrelay compose"),
        ({"COGRELAY_SCENARIO": "/srv/cell.toml"}, "COGRELAY_SCENARIO_DIR=/srv COGRELAY_SCENARIO=cell.toml"),
    ],
    ids=["other relays", "scenario out of reach"],
)
def test_bad_input_ends_every_node_with_advice(small_cell, variables, advice):
    small_cell.compose("up", "--no-build", **variables)
    assert small_cell.exit_codes() == {"oracle": 2, "bs": 1, "rs1": 1, "rs2": 1}
    assert advice in small_cell.log("oracle")
    for node in ("bs", "rs1", "rs2"):
        assert "the oracle was given bad input" in small_cell.log(node)
    assert not small_cell.results()


def clusters_served(folder, spans):
    """For each span of frames, the clusters in which a mobile received anything."""
    served = [set() for _ in spans]
    with (folder / "trace.msgpack").open("rb") as file:
        for record in itertools.islice(msgpack.Unpacker(file), 1, None):
            for clusters in (each for each, span in zip(served, spans, strict=True) if record["frame"] in span):
                for number, cluster in enumerate(record["clusters"]):
                    first_mobile = 0 if number else len(record["clusters"]) - 1
                    if any(any(row[first_mobile:]) for row in cluster["decoded"]):
                        clusters.add(number)
    return served


def await_frames(folder, count=200):
    def written():
        return (folder / "frames.csv").read_bytes().count(b"\n")

    wanted = written() + count
    for _ in range(600):
        if written() >= wanted:
            return
        time.sleep(0.1)
    pytest.fail("the run makes no progress")


def test_a_relay_that_is_killed_frozen_or_cut_off_costs_only_its_cluster_and_rejoins(small_cell):
    cell, network = small_cell, f"{small_cell.project}_cell"
    faults = [
        (["kill"], ["start"]),
        (["pause"], ["unpause"]),
        (["network", "disconnect", network], ["network", "connect", network]),
    ]
    cell.compose("up", "--no-build", "--detach", COGRELAY_ARGS=f"{ENDLESS} --trace")
    cell.await_log("oracle", " frames")
    (folder,) = cell.results()
    for count, (fault, repair) in enumerate(faults, 1):
        await_frames(folder)
        cell.docker(*fault, node="rs2")
        cell.await_log("oracle", "rs2 down", times=count)
        await_frames(folder)
        cell.docker(*repair, node="rs2")
        cell.await_log("oracle", "rs2 up", times=count)
    await_frames(folder)
    cell.compose("stop")  # as Ctrl-C does
    assert cell.exit_codes() == dict.fromkeys(cell.nodes, 130)

    summary = summary_of(folder)
    assert summary["status"] == "interrupted"
    assert {event["node"] for event in summary["events"]} == {"rs2"}
    changes = [event for event in summary["events"] if event["event"] in ("down", "up")]
    assert [event["event"] for event in changes] == ["down", "up"] * len(faults)
    edges = [-1, *(event["frame"] for event in changes), summary["frames"]]
    spans = [range(start + 1, stop) for start, stop in itertools.pairwise(edges)]
    assert clusters_served(folder, spans) == [{0, 1, 2}, {0, 1}] * len(faults) + [{0, 1, 2}]
    assert summary["losses"]["node_down"]["count"] >= sum(map(len, spans[1::2]))
    assert summary["losses"]["late"]["count"] <= len(faults)
