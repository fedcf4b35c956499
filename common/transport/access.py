"""Who may connect: CURVE keys tied to node names, and the rule for addresses beyond loopback."""

import ipaddress
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import msgspec
import zmq

from common.errors import InputError
from common.system.text import decode, read_source

_Key = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class NodeKeys(msgspec.Struct, frozen=True):
    """One node's secret key, and everyone's public key by name. The public keys are the allow-list."""

    secret: _Key
    public: dict[str, _Key]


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
    if not matches or not {"oracle", "bs"} <= keys.public.keys():
        raise InputError(f"{path} does not hold the keys of {name}")
    return keys


def checked_address(option: str, address: str) -> str:
    """The address as tcp://HOST:PORT. The scheme may be left out."""
    match = re.fullmatch(r"(?:tcp://)?([\w.*-]+):(\d{1,5}|\*)", address.strip(), re.ASCII)
    binds = option == "--bind"
    if not match or (match[2] != "*" and int(match[2]) > 65535) or ("*" in address and not binds):
        raise InputError(f"{option} {address}: wanted tcp://HOST:PORT, such as tcp://127.0.0.1:5750")
    return f"tcp://{'127.0.0.1' if match[1] == 'localhost' else match[1]}:{match[2]}"


def check_exposure(address: str, keys: NodeKeys | None, *, insecure: bool) -> None:
    """Refuse to listen beyond loopback with no keys, unless that was asked for."""
    try:
        loopback = ipaddress.ip_address(address.removeprefix("tcp://").rpartition(":")[0]).is_loopback
    except ValueError:
        loopback = False
    if not (loopback or keys or insecure):
        raise InputError(
            f"--bind {address} reaches beyond this machine, and anyone there could join. "
            "Give --keys DIR (see `cogrelay keys`), or --insecure on a network that you trust."
        )
