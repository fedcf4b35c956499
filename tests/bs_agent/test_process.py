"""The BS's loop in a thread, while the test acts as its oracle and its relay."""

import contextlib
import gc
import socket
import types
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from msgspec.structs import replace

from bs_agent.process import serve
from cogrelay import RunError
from cogrelay.schemes.plugins import Plugins
from common.protocol.messages import Linked, Observation, PhaseOne, Ready, ReadyCheck, Report
from common.protocol.wire import FIRST_RUN, sizes_of
from common.system.interruption import Interruption
from common.transport import agent_loop, client
from common.transport.client import Client
from common.transport.options import Listen, NodeOptions
from common.transport.server import Server
from tests.support import messages_of, scenario, wait_until


@pytest.fixture
def cell(monkeypatch):
    monkeypatch.setattr(gc, "freeze", lambda: None)
    seen, twin = messages_of(scenario(cell__relays=1), 2)
    welcome = replace(twin.oracle.welcomes["bs"], frame_ms=1.0)
    listener = socket.create_server(("127.0.0.1", 0))
    listen = Listen(f"tcp://127.0.0.1:{listener.getsockname()[1]}", listener.detach())
    options = NodeOptions(None, 1e6, Interruption())
    with (
        ThreadPoolExecutor(1) as thread,
        zmq.Context() as context,
        contextlib.closing(Server(context, Listen("tcp://127.0.0.1:*"), None, Counter())) as oracle,
        contextlib.closing(Client(context, "rs1", "bs", listen.address, None, Counter())) as relay,
    ):
        oracle.run = relay.run = FIRST_RUN
        oracle.greetings, oracle.sizes = {"bs": welcome}, {"bs": sizes_of(welcome)}
        relay.sizes = sizes_of(twin.oracle.welcomes["rs1"])
        bs = thread.submit(serve, listen, oracle.address, Plugins([]).find, options)
        try:
            wait_until(lambda: oracle.receive(0), "the hello")
            link(relay)
            assert type(next_message(oracle)) is Ready
            observations, reports = (
                [message for _, receiver, message in seen if receiver == "bs" and type(message) is kind]
                for kind in (Observation, Report)
            )
            yield types.SimpleNamespace(**locals())
        finally:
            options.interruption.request("the test is over")


def link(relay):
    """Say hello, and wait for the answer. The BS has then read all that the relay sent before."""
    relay.joined = False
    wait_until(lambda: relay.maintain() or type(relay.receive(0)) is Linked, "the link")


def next_message(oracle):
    return wait_until(lambda: oracle.receive(0), "a message from the BS")[1]


def test_after_one_late_report_the_bs_waits_for_its_relay_again(cell):
    oracle = cell.oracle
    oracle.send("bs", cell.observations[0])
    assert next_message(oracle).late == (1,)
    cell.relay.send(cell.reports[0])
    link(cell.relay)
    oracle.send("bs", replace(cell.welcome, frame_ms=1e9))
    assert type(next_message(oracle)) is Ready
    oracle.send("bs", cell.observations[1])
    oracle.send("bs", ReadyCheck())
    assert type(next_message(oracle)) is Ready  # and not a transmission without the report
    cell.relay.send(cell.reports[1])
    transmission = next_message(oracle)
    assert (type(transmission), transmission.frame, transmission.late) == (PhaseOne, 1, ())


def test_an_agent_leaves_within_ten_seconds_of_its_oracle_hanging_up(cell, monkeypatch):
    """The clock stands still until the agent has noticed, and then moves on by nine seconds and no more."""
    start_s, noticed, maintain = agent_loop.awake_s() + 1, [], Client.maintain
    ticks = iter(range(10**9))

    def maintain_and_look(self):
        maintain(self)
        noticed.extend([self.lost_s] if self.lost_s else [])

    def receive_and_maintain(self, timeout_ms, receive=Client.receive):
        maintain_and_look(self)
        return receive(self, timeout_ms)

    def now_s():
        return start_s + (min(next(ticks), 9) if noticed else 0)

    for module in (agent_loop, client):
        monkeypatch.setattr(module, "awake_s", now_s)
    monkeypatch.setattr(Client, "receive", receive_and_maintain)
    cell.oracle.send("bs", ReadyCheck())
    assert type(next_message(cell.oracle)) is Ready
    cell.oracle.close()
    with pytest.raises(RunError, match="is gone"):
        cell.bs.result(90)
