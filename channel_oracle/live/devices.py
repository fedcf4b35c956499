"""The TUN device of one end, opened from outside its namespace. Linux only."""

import contextlib
import ctypes
import fcntl
import os
import struct
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from channel_oracle.live.network import DEVICE, DEVICE_PACKETS, NAMESPACES
from common.errors import RunError

_CLONE_NEWNET = 0x4000_0000
_TUNSETIFF = 0x8004_54CA if os.uname().machine.startswith(("ppc", "mips", "sparc")) else 0x4004_54CA
_IFF_TUN, _IFF_NO_PI = 0x0001, 0x1000
_LARGEST_PACKET_BYTES = 1 << 16
_SENT_DROPS = 11  # among a device's columns in /proc/net/dev


class Device:
    """Nothing that is done to the device or sent through it raises an error, once it is open."""

    def __init__(self, namespace: str) -> None:
        self.refused = 0  # packets that it would not take, as when it is set down
        self._overflowed = 0
        self._files = contextlib.ExitStack()
        try:
            with ThreadPoolExecutor(1) as visitor:  # a namespace is entered by one thread, and this one then ends
                visitor.submit(self._open_inside, namespace).result()
        except OSError as error:
            self.close()
            raise RunError(f"cannot open {DEVICE} in the namespace {namespace}: {error.strerror}") from None

    def _open_inside(self, namespace: str) -> None:
        with (NAMESPACES / namespace).open("rb") as handle:
            if ctypes.CDLL(None, use_errno=True).setns(handle.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._counters = self._files.enter_context(Path("/proc/thread-self/net/dev").open("rb", buffering=0))  # noqa: SIM115
        self._tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        self._files.callback(os.close, self._tun)
        fcntl.ioctl(self._tun, _TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(), _IFF_TUN | _IFF_NO_PI))

    def read(self) -> list[bytes]:
        """What the namespace has sent, but no more than the device holds, so that a flood cannot stall the frame."""
        packets: list[bytes] = []
        with contextlib.suppress(OSError):  # it is empty, or has been deleted
            while len(packets) < DEVICE_PACKETS:
                packets.append(os.read(self._tun, _LARGEST_PACKET_BYTES))
        return packets

    def write(self, packets: Iterable[bytes]) -> None:
        for packet in packets:
            try:
                os.write(self._tun, packet)
            except OSError:
                self.refused += 1

    def overflowed(self) -> int:
        """How many packets the kernel has dropped because the device was full."""
        self._counters.seek(0)
        for line in self._counters.readall().splitlines():
            name, _, columns = line.partition(b":")
            if name.strip() == DEVICE.encode():
                self._overflowed = int(columns.split()[_SENT_DROPS])
        return self._overflowed

    def close(self) -> None:
        self._files.close()
