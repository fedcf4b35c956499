"""Real processes, killed, frozen, cut off and started out of turn."""

import errno
import os
import resource
import signal
import socket
from pathlib import Path

import numpy as np
import pytest

from cogrelay import RunError, load_result, simulate
from launcher.processes.node import WAIT_S
from launcher.processes.supervisor import MOST_RESTARTS
from tests.laws import assert_bits_are_conserved, assert_constraints_hold
from tests.nodes import Cable
from tests.support import (
    ENDLESS,
    cogrelay,
    frames_written,
    is_running,
    read_json,
    scenario,
    wait_for_frames,
    wait_until,
)

SMALL = ("--set=cell.relays=2", "--set=cell.direct_users=2", "--set=cell.users_per_relay=2")
ON_AND_ON = (*SMALL, "--frames", ENDLESS, "--trace")
NEVER_GIVE_UP = "--wait-s=1e6"


def events_of(summary, node):
    return [(each["event"], each["frame"]) for each in summary["events"] if each["node"] == node]


def await_event(log_of, folder, text, count=1):
    wait_until(lambda: log_of().count(text) >= count, text)
    wait_for_frames(folder, 60)


def assert_it_cost_only_its_cluster(folder, relay):
    """The relay went down and came back with its users' averages, and the other cluster was served meanwhile."""
    result = load_result(folder)
    _, records = assert_constraints_hold(folder)
    assert_bits_are_conserved(result)
    delivered = np.array(
        [[np.sum(np.multiply(each["rate"], each["decoded"])) for each in record["clusters"]] for record in records]
    )
    events = events_of(result.summary, f"rs{relay}")
    down, up = (next(frame for event, frame in events if event == kind) for kind in ("down", "up"))
    assert not events_of(result.summary, f"rs{3 - relay}")
    assert not delivered[down:up, relay].any()
    assert delivered[up:, relay].any()
    assert up - down < 50 or delivered[down:up, 3 - relay].any()
    assert result.summary["losses"]["node_down"]["count"] >= up - down
    average = np.full(2, 0.1)
    for record in records[:-1]:
        cluster = record["clusters"][relay]
        average = np.maximum(
            average + (np.multiply(cluster["rate"], cluster["decoded"]).sum(axis=0) - average) / 100, 1e-6
        )
    np.testing.assert_allclose(records[-1]["clusters"][relay]["weight"], 1 / average, rtol=1e-9)


@pytest.mark.slow
def test_nodes_start_in_any_order(nodes):
    with Cable() as to_oracle, Cable() as to_bs:
        relay = nodes.relay("rs1", to_oracle.address, to_bs.address, NEVER_GIVE_UP)
        bs = nodes.bs(to_oracle.address, NEVER_GIVE_UP)
        to_bs.target = bs.address
        oracle = nodes.oracle("--set=cell.relays=1", "--frames=50")
        to_oracle.target = oracle.address
        assert [node.exit_code() for node in (oracle, bs, relay)] == [0, 0, 0]
    assert nodes.summary()["digest"] == simulate(scenario(cell__relays=1, run__frames=50)).summary["digest"]


@pytest.mark.slow
def test_a_node_that_never_comes_is_named_with_the_address(nodes):
    oracle = nodes.oracle("--set=cell.relays=1", "--wait-s=1")
    assert oracle.exit_code() == 1
    assert f"bs, rs1 never came to the oracle at {oracle.address} within 1 s" in oracle.log
    assert (nodes.summary()["status"], nodes.summary()["frames"]) == ("failed", 0)
    with Cable() as nobody:
        relay = nodes.relay("rs1", nobody.address, nobody.address, "--wait-s=1")
        assert relay.exit_code() == 1
    assert f"rs1: no answer from the oracle at {nobody.address} within 1 s" in relay.log


def test_a_killed_relay_is_restarted_and_rejoins(launch):
    run = launch(*ON_AND_ON)
    before = run.pids()
    os.kill(before["rs1"], signal.SIGKILL)
    await_event(lambda: run.output, run.folder, "rs1 up")
    after = run.pids()
    assert [name for name in before if before[name] != after[name]] == ["rs1"]
    assert is_running(after["rs1"])
    run.interrupt()
    assert_it_cost_only_its_cluster(run.folder, 1)


@pytest.mark.slow
@pytest.mark.usefixtures("short_timeouts")
def test_a_frozen_relay_is_left_out_and_rejoins_when_thawed(launch):
    run = launch(*ON_AND_ON)
    os.kill(run.pids()["rs2"], signal.SIGSTOP)
    await_event(lambda: run.output, run.folder, "rs2 down")
    os.kill(run.pids()["rs2"], signal.SIGCONT)
    await_event(lambda: run.output, run.folder, "rs2 up")
    run.interrupt()
    assert "restarting" not in run.output
    assert_it_cost_only_its_cluster(run.folder, 2)


@pytest.mark.slow
@pytest.mark.usefixtures("short_timeouts")
def test_a_relay_cut_off_from_everyone_or_from_the_bs_alone_rejoins(nodes):
    oracle = nodes.oracle(*ON_AND_ON, "--realtime", "--set=run.frame_ms=50", NEVER_GIVE_UP)
    bs = nodes.bs(oracle.address)
    nodes.relay("rs1", oracle.address, bs.address)
    with Cable(oracle.address) as to_oracle, Cable(bs.address) as to_bs:
        nodes.relay("rs2", to_oracle.address, to_bs.address, NEVER_GIVE_UP)
        wait_for_frames(nodes.out, 20)
        to_oracle.cut = to_bs.cut = True
        await_event(lambda: oracle.log, nodes.out, "rs2 down")
        # Those 60 frames took 3 s, which is longer than an agent waits for an oracle that closed the connection.
        to_oracle.cut = to_bs.cut = False
        await_event(lambda: oracle.log, nodes.out, "rs2 up")
        linked = oracle.log.count("rs2 linked")
        to_bs.cut = True
        wait_until(lambda: oracle.log.rstrip().rpartition("rs2 ")[2].startswith("unlinked"), "the BS to notice")
        to_bs.cut = False
        await_event(lambda: oracle.log, nodes.out, "rs2 linked", linked + 1)
        oracle.process.terminate()
        assert oracle.exit_code() == 130
    assert_it_cost_only_its_cluster(nodes.out, 2)


@pytest.mark.slow
@pytest.mark.usefixtures("short_timeouts")
def test_in_lock_step_a_cut_between_a_relay_and_the_bs_does_not_stop_the_cell(nodes):
    oracle = nodes.oracle(*ON_AND_ON, "--set=cell.relays=1", NEVER_GIVE_UP)
    bs = nodes.bs(oracle.address)
    with Cable(bs.address) as to_bs:
        nodes.relay("rs1", oracle.address, to_bs.address)
        wait_for_frames(nodes.out, 20)
        to_bs.cut = True
        await_event(lambda: oracle.log, nodes.out, "rs1 unlinked")
        to_bs.cut = False
        await_event(lambda: oracle.log, nodes.out, "rs1 linked")
        oracle.process.terminate()
        assert oracle.exit_code() == 130
    assert_constraints_hold(nodes.out)
    assert load_result(nodes.out).frames["goodput_outer"][-50:].any()


@pytest.mark.slow
def test_a_restarted_bs_rejoins_and_a_relay_that_keeps_dying_is_given_up(launch):
    run = launch(*ON_AND_ON)
    os.kill(run.pids()["bs"], signal.SIGKILL)
    await_event(lambda: run.output, run.folder, "bs up")
    for death in range(1, MOST_RESTARTS + 1):
        os.kill(run.pids()["rs1"], signal.SIGKILL)
        await_event(lambda: run.output, run.folder, "rs1 up", death)
    os.kill(run.pids()["rs1"], signal.SIGKILL)
    await_event(lambda: run.output, run.folder, "stays down")
    summary = run.interrupt()
    assert [event for event, _ in events_of(summary, "bs")] == ["down", "up"]
    assert events_of(summary, "rs1")[-1][0] == "down"
    assert_constraints_hold(run.folder)
    assert load_result(run.folder).frames["goodput_outer"][-50:].any()


@pytest.mark.slow
@pytest.mark.usefixtures("short_timeouts")
@pytest.mark.parametrize("victim", ["oracle", "launcher"])
def test_nothing_outlives_a_killed_oracle_or_launcher(victim, launch):
    run = launch(*ON_AND_ON)
    pids, written = run.pids(), frames_written(run.folder)
    os.kill(pids["rs2"], signal.SIGSTOP)
    os.kill({**pids, "launcher": run.process.pid}[victim], signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, pids.values())), "every node to end", limit_s=WAIT_S - 5)
    assert run.process.wait(90) == (1 if victim == "oracle" else -signal.SIGKILL)
    result = load_result(run.folder)
    assert read_json(run.folder / "summary.json")["status"] == ("failed" if victim == "oracle" else "interrupted")
    assert len(result.frames["frame"]) >= written
    assert len(assert_constraints_hold(run.folder)[1]) >= written


@pytest.mark.slow
@pytest.mark.usefixtures("short_timeouts")
def test_agents_with_no_launcher_leave_when_their_oracle_is_killed(nodes):
    oracle = nodes.oracle("--set=cell.relays=1", "--frames", ENDLESS, NEVER_GIVE_UP)
    bs = nodes.bs(oracle.address, NEVER_GIVE_UP)
    relay = nodes.relay("rs1", oracle.address, bs.address, NEVER_GIVE_UP)
    wait_for_frames(nodes.out, 20)
    oracle.process.kill()
    assert [bs.exit_code(), relay.exit_code()] == [1, 1]
    assert f"the oracle at {oracle.address} is gone" in relay.log
    assert load_result(nodes.out).summary["status"] == "failed"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sockets", "inprocess"])
def test_a_file_that_cannot_grow_fails_the_run_and_leaves_whole_frames(engine, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = cogrelay("run", "--engine", engine, *ON_AND_ON, "--out", tmp_path / "run", preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert f"Error: cannot write {tmp_path}/run/trace.msgpack: File too large" in done.stderr
    assert "Traceback" not in done.stderr
    result = load_result(tmp_path / "run")
    assert result.summary["status"] == "failed"
    assert len(assert_constraints_hold(tmp_path / "run")[1]) == len(result.frames["frame"])


def test_a_disk_that_fills_with_the_last_write_is_not_marked_complete(tmp_path, monkeypatch):
    def write_until_the_end(path, data, write=Path.write_bytes):
        if path.name.startswith(".summary.json"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_until_the_end)
    with pytest.raises(RunError, match=r"summary\.json: No space left on device"):
        simulate(scenario(run__frames=5), out=tmp_path)
    assert read_json(tmp_path / "summary.json")["status"] == "failed"


@pytest.mark.slow
def test_a_relay_with_a_wrong_bs_address_names_that_address(nodes):
    with Cable() as to_oracle, socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        nobody = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        bs = nodes.bs(to_oracle.address, NEVER_GIVE_UP)
        astray = nodes.relay("rs1", to_oracle.address, nobody, NEVER_GIVE_UP)
        confused = nodes.relay("rs2", to_oracle.address, to_oracle.address, NEVER_GIVE_UP)
        oracle = nodes.oracle("--set=cell.relays=2", "--wait-s=8")
        to_oracle.target = oracle.address
        assert [node.exit_code() for node in (confused, oracle, astray, bs)] == [1, 1, 1, 1]
    assert f"no answer from the bs at {nobody} by then; check --bs" in astray.log
    assert f"{to_oracle.address} refused rs2: that address is the oracle's, not the bs's; check --bs" in confused.log
    assert "It refused rs2: that address is the oracle's" in nodes.summary()["error"]
