"""What the three node commands share: their options, and how a node behaves when the launcher starts it."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import msgspec

from common.errors import InputError, RunError
from common.protocol.messages import Stop
from common.system.interruption import Interruption, catch_signals
from common.system.timeouts import ORPHAN_GRACE_S
from common.transport.access import Credentials, Passwords, check_exposure, checked_address, read_keys
from common.transport.options import Listen, NodeOptions
from launcher.cli import exit_as
from launcher.options import PATH, Decorator, plugin_option, together
from launcher.terminal import start_logging

ORACLE_ADDRESS, BS_ADDRESS = "tcp://127.0.0.1:5750", "tcp://127.0.0.1:5751"
WAIT_S = 60.0


def wait_for_cell_s(relays: int) -> float:
    """The --wait-s for nodes that all start at once on one machine."""
    return WAIT_S + 2 * max(relays - 6, 0)


node_options = together(
    plugin_option,
    click.option(
        "--keys", "key_folder", type=PATH, metavar="DIR", help="The folder with this node's file from `cogrelay keys`."
    ),
    click.option("--wait-s", type=float, default=WAIT_S, show_default=True, help="Seconds to wait for a missing node."),
    click.option("--supervised", is_flag=True, hidden=True),
)
oracle_option = click.option(
    "--oracle", default=ORACLE_ADDRESS, show_default=True, metavar="ADDRESS", help="The oracle's address."
)


def bind_options(default: str) -> Decorator:
    return together(
        click.option(
            "--bind",
            default=default,
            show_default=True,
            metavar="ADDRESS",
            help="The address to listen on. The port * picks a free port.",
        ),
        click.option(
            "--insecure", is_flag=True, help="Allow a --bind address that other hosts can reach, without --keys."
        ),
        click.option("--listener", type=int, hidden=True),
    )


class Node:
    """One node process. If the launcher started it, it reads its keys from stdin, and ends when stdin closes."""

    def __init__(self, name: str, key_folder: Path | None, wait_s: float, *, supervised: bool) -> None:
        if not 0 < wait_s <= 1e6:
            raise InputError(f"--wait-s {wait_s:g}: wanted a number of seconds above 0")
        start_logging(None if supervised and name == "oracle" else name, verbose=not supervised)
        self._name, self._wait_s, self.supervised = name, wait_s, supervised
        self._keys: Credentials | None = read_keys(key_folder, name) if key_folder else None
        self._interruption = Interruption()
        if supervised:
            if not (line := sys.stdin.buffer.readline()):
                raise RunError(f"{name}: the launcher is gone")
            self._keys = msgspec.json.decode(line, type=Passwords)
            threading.Thread(target=self._exit_with_launcher, daemon=True).start()

    def _exit_with_launcher(self) -> None:
        os.read(sys.stdin.fileno(), 1)
        self._interruption.request("the launcher died")
        time.sleep(ORPHAN_GRACE_S)
        os._exit(1)

    def address(self, option: str, given: str) -> str:
        """Check an address that a user gave. The launcher's addresses are not checked, as they may be Unix sockets."""
        return given if self.supervised else checked_address(option, given)

    def listen(self, bind: str, listener: int | None, *, insecure: bool) -> Listen:
        address = self.address("--bind", bind)
        if not self.supervised:
            check_exposure(address, self._keys, insecure=insecure)
        return Listen(address, listener)

    @contextmanager
    def running(self) -> Iterator[NodeOptions]:
        try:
            with catch_signals(self._interruption):
                yield NodeOptions(self._keys, self._wait_s, self._interruption)
        except RunError as error:
            raise RunError(f"{self._name}: {error}") from None

    def finish(self, stop: Stop) -> None:
        """Exit with the run's exit code. Under the launcher, only the oracle reports how the run ended."""
        if not self.supervised:
            exit_as(stop.status, f"{self._name}: the run failed: {stop.reason}")
        elif self._interruption.reason:  # someone stopped this agent alone, so the launcher should restart it
            exit_as("interrupted", None)
