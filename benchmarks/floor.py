"""The yardstick: a frame's 32 messages among eight processes over plain loopback TCP, with no computation."""

import multiprocessing
import time
from multiprocessing.connection import Connection

import msgpack
import zmq

RELAYS = [f"rs{relay}".encode() for relay in range(1, 7)]
OBSERVATION, REPORT, SHORT = 400, 200, 64  # payload bytes
WARM_UP = 100
_PATIENCE_MS = 30_000


class _Port:
    """A ROUTER if it has no name, and else a DEALER that has said hello."""

    def __init__(self, name: bytes = b"", address: str = "") -> None:
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER if name else zmq.ROUTER)
        for option in (zmq.RCVTIMEO, zmq.SNDTIMEO, zmq.LINGER):
            self._socket.set(option, _PATIENCE_MS)
        self._listens = not name
        if name:
            self._socket.set(zmq.ROUTING_ID, name)
            self._socket.connect(address)
            self.say(0, 0)
        else:
            self.address = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"

    def say(self, frame: int, size: int, *peers: bytes) -> None:
        for peer in peers or [b""]:
            packet = msgpack.packb({"kind": "payload", "frame": frame, "body": bytes(size)})
            if peer:
                self._socket.send_multipart([peer, packet])
            else:
                self._socket.send(packet)

    def hear(self, frame: int, count: int = 1) -> None:
        for _ in range(count):
            if self._listens:
                self._socket.recv()
            if msgpack.unpackb(self._socket.recv())["frame"] != frame:
                raise RuntimeError(f"a message of another frame than {frame}")


def _oracle(frames: int, parent: Connection, frame_s: float) -> None:
    air = _Port()
    parent.send(air.address)
    air.hear(0, 7)
    times_s, due_s = [], 0.0
    for frame in range(frames):
        if frame_s:
            time.sleep(max(due_s - time.monotonic(), 0.0))
        opened_s = time.monotonic()
        air.say(frame, OBSERVATION, b"bs", *RELAYS)
        air.hear(frame)
        air.say(frame, SHORT, *RELAYS)
        air.hear(frame, 6)
        times_s.append((opened_s, time.monotonic()))
        due_s = max(due_s, opened_s - frame_s) + frame_s
    parent.send(times_s[WARM_UP:])


def _base_station(frames: int, parent: Connection, oracle: str) -> None:
    cell = _Port()
    parent.send(cell.address)
    cell.hear(0, 6)
    air = _Port(b"bs", oracle)
    for frame in range(frames):
        air.hear(frame)
        cell.hear(frame, 6)
        cell.say(frame, SHORT, *RELAYS)
        air.say(frame, SHORT)
    time.sleep(0.5)  # for the last messages to leave


def _relay(frames: int, name: bytes, oracle: str, bs: str) -> None:
    air, cell = _Port(name, oracle), _Port(name, bs)
    for frame in range(frames):
        air.hear(frame)
        cell.say(frame, REPORT)
        cell.hear(frame)
        air.hear(frame)
        air.say(frame, SHORT)
    time.sleep(0.5)


def frame_times_s(frames: int, frame_s: float = 0.0) -> list[tuple[float, float]]:
    """When each frame opened and closed, running flat out or paced at `frame_s`."""
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    processes = []

    def start(role: object, *arguments: object) -> None:
        processes.append(spawn.Process(target=role, args=(frames + WARM_UP, *arguments), daemon=True))  # type: ignore[arg-type]
        processes[-1].start()

    def answer() -> object:
        if not ours.poll(60 + frames / 20):
            raise RuntimeError("the bare message pattern stalled")
        return ours.recv()

    start(_oracle, theirs, frame_s)
    oracle = answer()
    start(_base_station, theirs, oracle)
    bs = answer()
    for name in RELAYS:
        start(_relay, name, oracle, bs)
    times_s = answer()
    for process in processes:
        process.join()
    assert isinstance(times_s, list)
    return times_s
