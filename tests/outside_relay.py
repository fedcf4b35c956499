"""A relay written from docs/protocol.md, with none of cogrelay's code. Each subchannel goes to its best user.

Usage: python outside_relay.py NAME ORACLE BS [KEY_FILE]. It does not rejoin after a cut.
"""

import json
import os
import pathlib
import sys

import msgpack
import numpy as np
import zmq

WELCOME = (
    "scheme solver segments proportional subchannels gain priority cluster_sizes activities relay_users across_cell "
    "efficiency power_budget interference_limit primary_gain false_alarm detection csit_error outage quantiles "
    "frame_ms extensions"
)
MARGIN = 0.999  # on φ, for it is interpolated linearly


class Link:
    def __init__(self, name, listener, address, keys):
        self.name, self.run = name, 0
        self.socket = socket = zmq.Context.instance().socket(zmq.DEALER)
        socket.rcvhwm, socket.linger, socket.heartbeat_ivl, socket.heartbeat_timeout = 0, 0, 500, 3000
        if keys:
            socket.curve_secretkey, socket.curve_publickey = keys["secret"].encode(), keys["public"][name].encode()
            socket.curve_serverkey = keys["public"][listener].encode()
        socket.connect(address)

    def send(self, *message, protocol=1):
        self.socket.send(msgpack.packb([protocol, self.run, message]))

    def receive(self):
        _, self.run, (kind, *fields) = msgpack.unpackb(self.socket.recv())
        if kind in ("refused", "stop"):
            sys.exit(0 if fields[0] == "complete" else f"{kind}: {fields}")
        return kind, fields

    def join(self, answer, *protocol):
        token = os.urandom(16)
        for sequence in range(1200):
            self.send("hello", self.name, token, sequence, *protocol, protocol=2 if protocol else 1)
            if self.socket.poll(500) and (message := self.receive())[0] == answer:
                return message[1]
        sys.exit(f"no {answer}")


def floats(data):
    return np.frombuffer(data, "<f8")


def to_sparse(array):
    places = np.flatnonzero(array)
    return array.ravel()[places].astype("<f8").tobytes() + places.astype("<u4").tobytes()


def from_sparse(data, shape):
    count, array = len(data) // 12, np.zeros(shape)
    array.flat[np.frombuffer(data[8 * count :], "<u4")] = floats(data[: 8 * count])
    return array


def plan(cell, estimate, sensed, average, prior):
    """The share, power, most rate and worth of a bit, each [subchannel, user]."""
    extensions, shape = cell["extensions"], (cell["subchannels"], sum(cell["cluster_sizes"]))
    free = np.frombuffer(sensed, bool).reshape(shape).sum(axis=1)
    busy, q = shape[1] - free, floats(prior) if prior else cell["activities"][0]
    idle = (1 - q) * (1 - cell["false_alarm"]) ** free * cell["false_alarm"] ** busy
    active = q * (1 - cell["detection"]) ** free * cell["detection"] ** busy
    risk = (active / (idle + active) + 2.0**-52)[:, None]  # 1 - β

    fading = floats(estimate).reshape(shape)
    if sigma := np.sqrt(cell["csit_error"] / 2):
        a, table = np.sqrt(fading) / sigma, floats(cell["quantiles"])
        fading = sigma**2 * (a + np.interp(a / (a + 4), np.linspace(0, 1, len(table)), table)) ** 2
    safe_gain = MARGIN * floats(cell["gain"]) * fading / extensions.get("coding_gap", 1)

    power = np.minimum(cell["power_budget"] / shape[0], cell["interference_limit"] / (cell["primary_gain"] * risk))
    power = power * (risk < extensions.get("max_collision", 1))
    rate = cell["efficiency"] * np.minimum(
        np.log2(1 + power * safe_gain), extensions.get("max_bits_per_symbol", np.inf)
    )
    weight = floats(cell["priority"]) / (floats(average) if cell["proportional"] else 1)
    worth = (1 - cell["outage"]) * np.maximum(1 - risk, 0) * weight
    share = np.eye(shape[1])[np.argmax(worth * rate, axis=1)]
    return share, share * power, share * rate, worth


def main(name, oracle_address, bs_address, key_file=None):
    keys = key_file and json.loads(pathlib.Path(key_file).read_text(encoding="utf-8"))
    oracle, bs = Link(name, "oracle", oracle_address, keys), Link(name, "bs", bs_address, keys)
    cell = dict(zip(WELCOME.split(), oracle.join("welcome", 2), strict=True))
    if not cell["across_cell"]:
        bs.run = oracle.run
        bs.join("linked")
    oracle.send("ready")
    while True:
        kind, fields = oracle.receive()
        if kind in ("welcome", "rollcall"):
            oracle.send("ready")
        elif kind == "observation":
            frame, estimate, sensed, _, average, reachable, _, prior, _, _, held, _ = (fields + [None] * 5)[:12]
            share, power, rate, worth = plan(cell, estimate, sensed, average, prior)
            points = int(rate.any())
            curve = (np.array([total] * points, "<f8").tobytes() for total in (rate.sum(), (worth * rate).sum()))
            if reachable:
                bs.send("report", frame, *curve, to_sparse(rate.sum(axis=0)))
        elif kind == "decoded" and fields[0] == frame:
            backlog, granted = floats(held) if held else np.zeros(rate.shape[1]), False
            while fields[2] and not granted and bs.socket.poll(5000):
                kind, grant = bs.receive()
                if granted := kind == "grant" and grant[0] == frame:
                    decoded = np.frombuffer(fields[1], bool) * floats(grant[1])
                    backlog = backlog + decoded @ from_sparse(grant[2], rate.shape)
            sent = rate * np.minimum(backlog / np.maximum(rate.sum(axis=0), 1e-100), 1)
            arrays = (each.astype("<f8").tobytes() if sent.any() else b"" for each in (share, power, sent))
            oracle.send("phasetwo", frame, *arrays, granted, [0, 0.0, 0, {}])


if __name__ == "__main__":
    main(*sys.argv[1:])
