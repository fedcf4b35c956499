"""An oracle that takes long to read its files."""

import contextlib
import logging
import os
import signal
from collections import Counter

import numpy as np
import pytest
import zmq

from channel_oracle.inputs import fading
from common.protocol.messages import Hello, Linked, Loading
from common.protocol.wire import NO_RUN, decode, encode
from common.transport.options import Listen
from common.transport.server import Server
from launcher import loading, scenario_options
from launcher.scenario_options import read_scenario
from tests.nodes import ANY_PORT
from tests.support import ROOT, as_settings, cogrelay, read_json, summary_of, wait_until

SMALL = {"cell.relays": 1, "cell.direct_users": 2, "cell.users_per_relay": 2, "run.frames": 5}


@pytest.fixture
def fading_file(tmp_path, monkeypatch):
    monkeypatch.setattr(fading, "_checked", {})
    np.save(tmp_path / "h.npy", np.random.default_rng(1).exponential(size=(10, 4, 5)))
    return tmp_path / "h.npy"


def test_only_a_node_that_knows_the_message_is_told_to_wait_and_both_join_afterwards(fading_file):
    with contextlib.ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        server = stack.enter_context(contextlib.closing(Server(context, Listen(ANY_PORT), None, Counter())))
        server.greetings = {"bs": Linked()}
        node = stack.enter_context(context.socket(zmq.DEALER))
        node.linger, node.rcvtimeo = 0, 90_000
        node.connect(server.address)
        with loading.keeping_agents_waiting(server):
            read_scenario(
                None, None, [f"{key}={value}" for key, value in SMALL.items()] + [f"radio.fading={fading_file}"]
            )
            for sequence, protocol in enumerate([None, 2, 3]):
                node.send(encode(NO_RUN, Hello("bs", b"token", sequence, protocol)))
            assert decode(node.recv())[1] == Loading("checking the fading file", 1.0)
        assert not server.members
        node.send(encode(NO_RUN, Hello("bs", b"token", 3)))
        assert wait_until(lambda: server.receive(25), "the hello")[0] == "bs"
        assert decode(node.recv())[1] == Linked()  # so the two older hellos had no answer


@pytest.mark.parametrize(("quiet_s", "is_shown"), [(0, True), (1e9, False)])
def test_only_a_long_scan_shows_its_progress(fading_file, monkeypatch, caplog, quiet_s, is_shown):
    monkeypatch.setattr(scenario_options, "_QUIET_S", quiet_s)
    with caplog.at_level(logging.INFO, "cogrelay"):
        read_scenario(None, None, [f"{key}={value}" for key, value in SMALL.items()] + [f"radio.fading={fading_file}"])
    assert ("10 of 10 frames of the fading file checked" in caplog.text) == is_shown


@pytest.fixture
def loading_oracle(nodes, tmp_path):
    """An oracle whose fading file is a pipe, so that it loads for as long as the test likes."""
    os.mkfifo(tmp_path / "pipe.npy")
    changes = SMALL | {"radio.fading": str(tmp_path / "pipe.npy")}
    return nodes.oracle(*as_settings(changes), "--wait-s=600", until="listening on")


@pytest.mark.slow
def test_agents_wait_beyond_their_limit_for_an_oracle_that_is_loading(nodes, loading_oracle, fading_file, tmp_path):
    bs = nodes.bs(loading_oracle.address, "--wait-s=8")
    relay = nodes.relay("rs1", loading_oracle.address, bs.address, "--wait-s=600")
    # The line is repeated after 10 s, which is longer than the BS would wait for a silent oracle.
    wait_until(lambda: bs.log.count("waiting for the oracle, which is reading its scenario") > 1, "a second line")
    (tmp_path / "pipe.npy").write_bytes(fading_file.read_bytes())
    assert [node.exit_code(300) for node in (loading_oracle, bs, relay)] == [0] * 3
    assert nodes.summary()["digest"] == summary_of(SMALL | {"radio.fading": fading_file})["digest"]


@pytest.mark.slow
def test_an_oracle_can_be_stopped_while_it_loads_and_its_agents_notice(nodes, loading_oracle):
    bs = nodes.bs(loading_oracle.address, "--wait-s=8")
    wait_until(lambda: "waiting for the oracle" in bs.log, "the oracle's answer")
    loading_oracle.process.send_signal(signal.SIGTERM)
    assert loading_oracle.exit_code() != 0
    assert bs.exit_code() == 1
    assert "--keys" not in bs.log
    assert not nodes.out.exists()


@pytest.mark.slow
def test_under_the_launcher_the_file_is_scanned_once_and_its_warnings_are_saved(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "from channel_oracle.inputs import fading\n"
        "def scan(*arguments, real=fading._scan):\n"
        f"    with open({str(tmp_path / 'scans')!r}, 'a') as log: log.write('scan\\n')\n"
        "    return real(*arguments)\n"
        "fading._scan = scan\n"
    )
    np.save(tmp_path / "h.npy", np.full((10, 4, 5), 3.0))
    settings, paths = as_settings(SMALL | {"radio.fading": "h.npy"}), os.pathsep.join(map(str, (tmp_path, ROOT)))
    done = cogrelay("run", *settings, "--out=run", "--report", cwd=tmp_path, env={"PYTHONPATH": paths})
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "scans").read_text() == "scan\n"
    assert "far from 1" in read_json(tmp_path / "run" / "summary.json")["warnings"][0]
