"""Authentication of nodes by keys or passwords, and the check of addresses that other machines can reach."""

import ipaddress
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import zmq

from common.errors import InputError
from common.protocol.messages import BS, ORACLE
from common.system.text import decode, read_source

if TYPE_CHECKING:
    from zmq.auth import Authenticator

DOMAIN = "cogrelay"  # of ZeroMQ's authentication
_Key = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class NodeKeys(msgspec.Struct, frozen=True):
    """One node's secret key, and the public key of every node by name. Only those public keys may connect."""

    secret: _Key
    public: dict[str, _Key]

    def guard(self, socket: zmq.Socket[bytes], authenticator: "Authenticator") -> None:
        """Make a listening socket accept only the cell's nodes."""
        authenticator.configure_curve_callback(DOMAIN, self)
        socket.curve_server, socket.curve_secretkey = True, self.secret.encode()

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether this public key may connect. ZeroMQ's authenticator calls this method."""
        return key.decode() in self.public.values()

    def present(self, socket: zmq.Socket[bytes], name: str, listener: str) -> None:
        """Give a connecting socket this node's credentials."""
        socket.curve_secretkey, socket.curve_publickey = self.secret.encode(), self.public[name].encode()
        socket.curve_serverkey = self.public[listener].encode()

    def user_id(self, name: str) -> str | None:
        """The user id that the authenticator gives to a connection from the named node."""
        return self.public.get(name)


class Passwords(msgspec.Struct, frozen=True):
    """One node's passwords in a cell that the launcher started. It has the same methods as NodeKeys.

    Other users cannot read a local connection, so a password is enough, and it costs less than encryption. Each pair
    of nodes has its own password. A program that takes over a dead node's address therefore cannot use the passwords
    that it receives to connect to another node.
    """

    own: dict[str, str]  # by the name of the node that this node connects to
    admitted: dict[str, str]  # by the name of the node that may connect to this node

    def guard(self, socket: zmq.Socket[bytes], authenticator: "Authenticator") -> None:
        authenticator.configure_plain(DOMAIN, self.admitted)
        socket.plain_server = True

    def present(self, socket: zmq.Socket[bytes], name: str, listener: str) -> None:
        socket.plain_username, socket.plain_password = name.encode(), self.own[listener].encode()

    def user_id(self, name: str) -> str | None:
        return name


Credentials = NodeKeys | Passwords


def make_passwords(names: Iterable[str]) -> dict[str, Passwords]:
    """Make the passwords for all nodes of a cell. The names must include the oracle."""
    passwords = {name: Passwords({}, {}) for name in names}
    for name in passwords.keys() - {ORACLE}:
        for listener in {ORACLE, BS} - {name}:
            passwords[name].own[listener] = passwords[listener].admitted[name] = secrets.token_hex(16)
    return passwords


def make_keys(names: Iterable[str]) -> dict[str, NodeKeys]:
    pairs = {name: zmq.curve_keypair() for name in names}
    public = {name: pair[0].decode() for name, pair in pairs.items()}
    return {name: NodeKeys(pair[1].decode(), public) for name, pair in pairs.items()}


def key_file(folder: Path, name: str) -> Path:
    return folder / f"{name}.key"


def read_keys(folder: Path, name: str) -> NodeKeys:
    path = key_file(folder, name)
    try:
        keys = msgspec.json.decode(decode(read_source(path, 1 << 20)), type=NodeKeys)
        matches = keys.public.get(name) == zmq.curve_public(keys.secret.encode()).decode()
    except (msgspec.DecodeError, zmq.ZMQError) as error:
        raise InputError(f"{path} is not a key file from `cogrelay keys`: {error}") from None
    if not matches or not {ORACLE, BS} <= keys.public.keys():
        raise InputError(f"{path} does not hold the keys of {name}")
    return keys


def checked_address(option: str, address: str) -> str:
    """Return the address as tcp://HOST:PORT. The user may leave out tcp://."""
    match = re.fullmatch(r"(?:tcp://)?([\w.*-]+):(\d{1,5}|\*)", address.strip(), re.ASCII)
    binds = option == "--bind"
    if not match or (match[2] != "*" and int(match[2]) > 65535) or ("*" in address and not binds):
        raise InputError(f"{option} {address}: wanted tcp://HOST:PORT, such as tcp://127.0.0.1:5750")
    return f"tcp://{'127.0.0.1' if match[1] == 'localhost' else match[1]}:{match[2]}"


def check_exposure(address: str, keys: Credentials | None, *, insecure: bool) -> None:
    """Refuse to listen beyond loopback with no keys, unless that was asked for."""
    try:
        loopback = ipaddress.ip_address(address.removeprefix("tcp://").rpartition(":")[0]).is_loopback
    except ValueError:
        loopback = False
    if not (loopback or isinstance(keys, NodeKeys) or insecure):
        raise InputError(
            f"--bind {address} reaches beyond this machine, and anyone there could join. "
            "Give --keys DIR (see `cogrelay keys`), or --insecure on a network that you trust."
        )
