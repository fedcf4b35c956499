"""Makes and removes a live run's network namespaces with `ip`. Every device and route is made inside one of them."""

import contextlib
import os
import re
import secrets
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from channel_oracle.live.network import DEVICE, DEVICE_PACKETS, NAMESPACES, SUBNET, Network, address_of
from common.errors import InputError
from common.system.locks import Lock, locking
from launcher.terminal import log

_LOCKS = Path("/run/cogrelay")  # a run holds a lock file here for as long as its namespaces exist
_OURS = re.compile(r"(cogrelay-[0-9a-f]{6})-(?:core|\d+)")
_CAP_NET_ADMIN, _CAP_SYS_ADMIN = 12, 21
_TUN = "/dev/net/tun"
_RIGHTS = "root (try sudo), or CAP_NET_ADMIN and CAP_SYS_ADMIN as ambient capabilities"


def _find_ip() -> str | None:
    return shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")


def _has_rights() -> bool:
    """The `ip` command needs the capabilities too. Unless this process is root, it inherits only the ambient ones."""
    kind = b"CapEff" if os.geteuid() == 0 else b"CapAmb"
    held = re.search(kind + rb":\s*(\w+)", Path("/proc/self/status").read_bytes())
    return held is not None and all(int(held[1], 16) >> right & 1 for right in (_CAP_NET_ADMIN, _CAP_SYS_ADMIN))


def check_host() -> None:
    """Raises InputError with one line that says what is missing."""
    if sys.platform != "linux":
        raise InputError("cogrelay live needs Linux, for its network namespaces and TUN devices")
    if not _has_rights():
        raise InputError(f"cogrelay live makes network namespaces, which needs {_RIGHTS}")
    if not _find_ip():
        raise InputError("cogrelay live needs the `ip` command, from the package iproute2")
    try:
        os.close(os.open(_TUN, os.O_RDWR))
    except OSError as error:
        raise InputError(
            f"cogrelay live needs {_TUN} ({error.strerror}): try `modprobe tun`, or give a container --device {_TUN}"
        ) from None


def _advice(cause: str) -> str:
    """What to do about an error of `ip`. `check_host` has already found the capabilities."""
    if not re.search("not permitted|denied", cause):
        return ""
    if "mount" in cause:
        return ". A security policy may forbid mounts; in Docker, add --security-opt apparmor=unconfined"
    return f". It needs write access to {NAMESPACES}, and {_RIGHTS}"


def _ip(command: str) -> str:
    """Run `ip` in its own session, so that a second Ctrl-C cannot interrupt the removal of namespaces."""
    done = subprocess.run(
        [_find_ip() or "ip", *command.split()], capture_output=True, text=True, start_new_session=True, check=False
    )
    if done.returncode:
        cause = " ".join(done.stderr.split())
        raise InputError(f"`ip {command}` failed: {cause}{_advice(cause)}")
    return done.stdout


def _make(namespace: str, address: str) -> None:
    _ip(f"netns add {namespace}")
    _ip(f"-n {namespace} link set lo up")
    _ip(f"-n {namespace} tuntap add dev {DEVICE} mode tun")
    with contextlib.suppress(InputError):  # this stops IPv6 router solicitations; it fails on a kernel without IPv6
        _ip(f"-n {namespace} link set {DEVICE} addrgenmode none")
    _ip(f"-n {namespace} address add {address}/{SUBNET.prefixlen} dev {DEVICE}")
    _ip(f"-n {namespace} link set {DEVICE} txqueuelen {DEVICE_PACKETS} up")


def _existing() -> list[re.Match[str]]:
    return [ours for path in sorted(NAMESPACES.glob("*")) if (ours := _OURS.fullmatch(path.name))]


def _remove(name: str) -> None:
    """Delete a run's namespaces. The programs in them belong to the user, so they are left running."""
    for namespace in (ours[0] for ours in _existing() if ours[1] == name):
        with contextlib.suppress(InputError):
            if pids := _ip(f"netns pids {namespace}").split():
                log.info("Still running in %s, now without a network: process %s.", namespace, ", ".join(pids))
        try:
            _ip(f"netns delete {namespace}")
        except InputError as error:
            log.warning("%s", error)
    (_LOCKS / name).unlink(missing_ok=True)


def _clear_abandoned() -> None:
    for name in sorted({ours[1] for ours in _existing()}):
        with locking(_LOCKS / name) as lock:
            if lock is Lock.OURS:
                log.info("Removing the namespaces %s-*, which a killed run left.", name)
                _remove(name)


@contextlib.contextmanager
def namespaces(mobiles: Sequence[int]) -> Iterator[Network]:
    """A namespace with a device for the core and for each mobile. Raises InputError if the host refuses."""
    with contextlib.suppress(OSError):
        _LOCKS.mkdir(exist_ok=True)
    _clear_abandoned()
    network = Network(f"cogrelay-{secrets.token_hex(3)}", tuple(mobiles))
    with locking(_LOCKS / network.name) as lock:
        if lock is not Lock.OURS:
            raise InputError(f"cogrelay live needs to lock a file in {_LOCKS}: run it as root, or make that writable")
        try:
            for end in network.ends:
                _make(network.namespace_of(end), str(address_of(end)))
            yield network
        finally:
            _remove(network.name)
