"""The TUN device of one end, opened from outside its namespace. Linux only."""

import contextlib
import ctypes
import fcntl
import os
import select
import struct
import threading
import time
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
    """Once the device is open, its methods raise no error, even if someone sets it down or deletes it."""

    def __init__(self, namespace: str) -> None:
        self.refused = 0  # packets that could not be written, for example because the device was set down
        self.waits: list[float] = []  # only a TimedDevice measures them
        self._overflowed = 0
        self._files = contextlib.ExitStack()
        try:
            with ThreadPoolExecutor(1) as thread:  # setns moves only the calling thread, so use one that then ends
                thread.submit(self._open_inside, namespace).result()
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
        """The packets that the namespace has sent. Their number is limited, so that a flood cannot stall the frame."""
        packets: list[bytes] = []
        with contextlib.suppress(OSError):  # the device is empty, or was deleted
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
        """How many packets the kernel has discarded because the device was full."""
        self._counters.seek(0)
        for line in self._counters.readall().splitlines():
            name, _, columns = line.partition(b":")
            if name.strip() == DEVICE.encode():
                self._overflowed = int(columns.split()[_SENT_DROPS])
        return self._overflowed

    def close(self) -> None:
        self._files.close()


class TimedDevice(Device):
    """A device that also measures when each packet was sent. A thread reads the packets as soon as they come.

    After `read`, `waits` holds each packet's age, as a fraction of the time since the `read` before it.
    """

    def __init__(self, namespace: str) -> None:
        super().__init__(namespace)
        self._packets: list[bytes] = []
        self._times_s: list[float] = []
        self._last_read_s = time.monotonic()
        self._room = threading.Condition()  # guards the two lists, and is notified when they are emptied
        self._closing = False
        self._wake = os.eventfd(0)
        self._files.callback(os.close, self._wake)
        self._reader = threading.Thread(target=self._read_continuously, daemon=True)
        self._files.callback(self._stop_reader)
        self._reader.start()

    def _read_continuously(self) -> None:
        poller = select.poll()
        for descriptor in (self._tun, self._wake):
            poller.register(descriptor, select.POLLIN)
        while poller.poll() == [(self._tun, select.POLLIN)]:  # otherwise the device is closing, or was deleted
            with self._room:
                self._room.wait_for(lambda: self._closing or len(self._packets) < DEVICE_PACKETS)
                self._take_waiting_packets()

    def _take_waiting_packets(self) -> None:
        with contextlib.suppress(OSError):  # the device is empty, or was deleted
            while len(self._packets) < DEVICE_PACKETS:
                self._packets.append(os.read(self._tun, _LARGEST_PACKET_BYTES))
                self._times_s.append(time.monotonic())

    def read(self) -> list[bytes]:
        with self._room:
            self._take_waiting_packets()
            packets, times_s, now_s = self._packets, self._times_s, time.monotonic()
            self._packets, self._times_s = [], []
            self._room.notify()
        self.waits = [(now_s - time_s) / (now_s - self._last_read_s) for time_s in times_s]
        self._last_read_s = now_s
        return packets

    def _stop_reader(self) -> None:
        with self._room:
            self._closing = True
            self._room.notify()
        os.eventfd_write(self._wake, 1)
        self._reader.join()
