"""Which nodes may join a cell, and what happens to invalid messages. All traffic is on loopback."""

import contextlib
import stat
from collections import Counter

import msgpack
import msgspec
import psutil
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from cogrelay import simulate
from common.errors import InputError
from common.protocol import wire
from common.protocol.messages import Failure, Hello, Linked, Ping, Refused, Stop, Welcome
from common.transport.access import NodeKeys, Passwords, check_exposure, make_keys, make_passwords, read_keys
from common.transport.options import Listen
from common.transport.server import Server
from common.version import PROTOCOL
from tests.support import ENDLESS, cogrelay, read_json, scenario, wait_for_frames

PATIENCE_MS = 90_000


def hello(name, token=b"test", sequence=0):
    return Hello(name, token, sequence)


@contextlib.contextmanager
def peer(address, keys=None, name=None):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE_MS
        if keys:
            keys.present(socket, name, "oracle")
        socket.connect(address)
        yield socket


def gets_in(address, keys=None, name=None):
    """Whether ZeroMQ's handshake succeeds. It waits for the outcome, so a slow host is not mistaken for a refusal."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        if keys:
            keys.present(socket, name, "oracle")
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as monitor:
            monitor.rcvtimeo = PATIENCE_MS
            socket.connect(address)
            event = recv_monitor_message(monitor)["event"]
            socket.disable_monitor()
    return event == zmq.EVENT_HANDSHAKE_SUCCEEDED


@contextlib.contextmanager
def server_of(greetings, keys=None):
    dropped = Counter()
    with (
        zmq.Context() as context,
        contextlib.closing(Server(context, Listen("tcp://127.0.0.1:*"), keys, dropped)) as server,
    ):
        server.greetings = greetings
        yield server, dropped


def answer_to(socket, message):
    socket.send(message if isinstance(message, bytes) else wire.encode(0, message))
    while isinstance(answer := wire.decode(socket.recv())[1], Ping):
        pass
    return answer


@pytest.mark.slow
@pytest.mark.usefixtures("short_timeouts")
def test_an_unknown_relay_a_duplicate_and_another_version_are_refused_with_the_reason(nodes):
    oracle = nodes.oracle(
        "--set=cell.relays=1", "--frames", ENDLESS, "--paced", "--set=run.frame_ms=50", "--wait-s=600"
    )
    bs = nodes.bs(oracle.address)
    nodes.relay("rs1", oracle.address, bs.address)
    wait_for_frames(nodes.out, 10)
    unknown, twin = (nodes.relay(name, oracle.address, bs.address) for name in ("rs2", "rs1"))
    with peer(oracle.address) as stranger:
        refusal = answer_to(stranger, msgpack.packb([PROTOCOL + 1, 0, {"a new": "form"}]))
    assert f"protocol version {PROTOCOL + 1}" in refusal.reason
    assert [unknown.exit_code(), twin.exit_code()] == [1, 1]
    assert "refused rs2: unknown node rs2: this cell expects bs, rs1" in unknown.log
    assert "refused rs1: duplicate name" in twin.log
    oracle.process.terminate()
    assert oracle.exit_code() == 130
    assert nodes.summary()["events"] == []
    assert nodes.summary()["dropped_messages"]["oracle"]["refused"] >= 3


@pytest.mark.slow
def test_an_agent_says_so_when_its_oracle_speaks_another_version(nodes):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as future:
        future.linger, future.rcvtimeo = 0, PATIENCE_MS
        bs = nodes.bs(f"tcp://127.0.0.1:{future.bind_to_random_port('tcp://127.0.0.1')}")
        future.send_multipart([future.recv_multipart()[0], msgpack.packb([PROTOCOL + 1, 0, "no"])])
        assert bs.exit_code() == 1
    assert f"it speaks protocol version {PROTOCOL + 1}, and this node {PROTOCOL}" in bs.log


@pytest.mark.slow
def test_bad_messages_are_counted_and_change_nothing(nodes):
    oracle = nodes.oracle("--set=cell.relays=1", "--frames=200", "--wait-s=600")
    bs = nodes.bs(oracle.address)
    for address in (oracle.address, bs.address):
        with peer(address) as stranger:
            for packet in (b"", b"\xc1", b"\x91" * 100_000, bytes(wire.MAX_MESSAGE_BYTES + 1)):
                stranger.send(packet)
            stranger.send_multipart([wire.encode(0, hello("rs1")), b"more"])
            stranger.send(wire.encode(0, Stop("complete", "")))
            stranger.send(wire.encode(0, Failure("stop the run")))
            assert isinstance(answer_to(stranger, hello("rs9")), Refused)
    nodes.relay("rs1", oracle.address, bs.address)
    assert oracle.exit_code() == 0
    counts = {"malformed": 4, "oversize": 1, "out_of_role": 2, "refused": 1}
    assert nodes.summary()["dropped_messages"] == {"oracle": counts, "bs": counts}
    assert nodes.summary()["digest"] == simulate(scenario(cell__relays=1, run__frames=200)).summary["digest"]


@pytest.mark.slow
def test_keys_admit_only_their_own_names(nodes, tmp_path):
    folder = tmp_path / "keys"
    assert cogrelay("keys", folder, "--relays=1").returncode == 0
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}
    assert cogrelay("keys", folder).returncode == 2
    oracle = nodes.oracle("--set=cell.relays=1", "--frames=30", "--wait-s=600", "--keys", folder)
    relay_keys, outsider = read_keys(folder, "rs1"), make_keys(["rs1"])["rs1"]
    assert not gets_in(oracle.address)
    assert not gets_in(oracle.address, NodeKeys(outsider.secret, {**relay_keys.public, **outsider.public}), "rs1")
    assert gets_in(oracle.address, relay_keys, "rs1")
    with peer(oracle.address, relay_keys, "rs1") as relay:
        assert answer_to(relay, hello("bs")) == Refused("its key is not the one made for bs", False)
        assert isinstance(answer_to(relay, hello("rs1")), Welcome)
    bs = nodes.bs(oracle.address, "--keys", folder)
    nodes.relay("rs1", oracle.address, bs.address, "--keys", folder)
    assert oracle.exit_code() == 0


@pytest.mark.slow
def test_the_launchers_cell_is_closed_to_others_and_its_keys_are_nowhere_to_be_read(launch):
    run = launch("--set=cell.relays=1", "--frames", ENDLESS)
    listed = read_json(run.folder / "nodes.json")
    assert list(listed) == ["oracle", "bs", "rs1"]
    for name, node in listed.items():
        process = psutil.Process(node["pid"])
        assert {each.laddr.ip for each in process.net_connections()} <= {"127.0.0.1"}
        assert process.cmdline() == process.parent().cmdline()  # the fork server's, which was made before any key
        if name != "rs1":
            assert not gets_in(node["address"])
            assert not gets_in(node["address"], Passwords({"oracle": "a guess"}, {}), "rs1")
    run.interrupt()
    assert {path.name for path in run.folder.iterdir()} == {
        "scenario.toml",
        "summary.json",
        "users.csv",
        "frames.csv",
        "nodes.json",
    }
    assert {key for node in listed.values() for key in node} == {"pid", "address", "restarts"}


@pytest.mark.parametrize("address", ["tcp://0.0.0.0:1", "tcp://*:1", "tcp://eth0:1", "tcp://127.example:1"])
def test_listening_beyond_loopback_needs_keys_or_an_explicit_flag(address):
    with pytest.raises(InputError, match="--insecure"):
        check_exposure(address, None, insecure=False)
    with pytest.raises(InputError, match="--insecure"):
        check_exposure(address, make_passwords(["oracle", "bs"])["bs"], insecure=False)
    check_exposure(address, None, insecure=True)
    check_exposure(address, make_keys(["bs"])["bs"], insecure=False)


def test_a_key_file_of_another_node_is_refused(tmp_path):
    (tmp_path / "rs1.key").write_bytes(msgspec.json.encode(make_keys(["oracle", "bs", "rs1", "rs2"])["rs2"]))
    with pytest.raises(InputError, match="does not hold the keys of rs1"):
        read_keys(tmp_path, "rs1")


def test_a_nodes_newest_connection_wins_whichever_hello_arrives_last():
    with (
        server_of({"rs1": Linked()}) as (server, dropped),
        peer(server.address) as first,
        peer(server.address) as given_up,
        peer(server.address) as newest,
    ):
        admitted = []
        for socket, sequence in ((first, 0), (newest, 2), (given_up, 1), (newest, 3)):
            socket.send(wire.encode(0, hello("rs1", sequence=sequence)))
            admitted.append(server.receive(PATIENCE_MS) is not None)
        assert (admitted, dropped) == ([True, True, False, False], {"stale": 1})
        server.send("rs1", Stop("complete", ""))
        assert [type(wire.decode(newest.recv())[1]) for _ in range(3)] == [Linked, Linked, Stop]


def test_a_password_opens_one_listener_under_one_name():
    passwords = make_passwords(["oracle", "bs", "rs1", "rs2"])
    relay = passwords["rs1"]
    with server_of({"rs1": Linked(), "rs2": Linked()}, passwords["oracle"]) as (server, _):
        assert gets_in(server.address, relay, "rs1")
        assert not gets_in(server.address)
        assert not gets_in(server.address, relay, "rs2")
        assert not gets_in(server.address, Passwords({"oracle": relay.own["bs"]}, {}), "rs1")
        with peer(server.address, relay, "rs1") as socket:
            for name in ("rs2", "rs1"):
                socket.send(wire.encode(0, hello(name)))
                server.receive(PATIENCE_MS)
            assert (list(server.members), server.refusals) == (["rs1"], {"rs2": "its key is not the one made for rs2"})
    assert relay.admitted == {}


@pytest.mark.parametrize(
    ("greeting", "run", "protocol", "advice"),
    [(Linked(), 0, 2, "check --oracle"), (Stop("failed", ""), 7, None, "check --bs")],
)
def test_a_node_that_dials_the_wrong_listener_is_told_which_flag_to_check(greeting, run, protocol, advice, caplog):
    with server_of({"rs1": greeting}) as (server, _), peer(server.address) as socket:
        server.run = 7
        for _ in range(2):
            socket.send(wire.encode(run, Hello("rs1", b"test", 0, protocol)))
            assert server.receive(PATIENCE_MS) is None
            refusal = wire.decode(socket.recv())[1]
            assert (refusal.reason.endswith(advice), refusal.may_retry) == (True, False)
        assert not server.members
    assert caplog.messages == [f"refused rs1: {refusal.reason}"]
