"""A report and a grant of our own design, with one byte for each number.

Run it with: cogrelay run --plugin examples/own_messages.py --scheme one-byte --set control.bits_per_symbol=1
"""

import numpy as np

import cogrelay

LEVELS = np.append(0.0, 2.0 ** (np.arange(-127, 128) / 10))  # 256 levels, in steps of 7%


def to_bytes(*arrays):
    """Round each number down to a level, so that a relay never believes that it has more bits than it was sent."""
    return (np.searchsorted(LEVELS, np.concatenate(arrays, axis=None), side="right") - 1).astype(np.uint8).tobytes()


def from_bytes(payload):
    return LEVELS[np.frombuffer(payload, np.uint8)]


class Relay(cogrelay.RelayScheduler):
    def report(self, view):
        """Every third breakpoint of the usual curve, counted from the last: its value, then each user's bits."""
        curve = super().report(view)
        return to_bytes(np.column_stack([curve.value, curve.bits])[::-3][::-1])

    def grant_from_bytes(self, view, payload):
        rate, split = np.split(from_bytes(payload), [view.subchannels])
        return rate, np.tile(split, (view.subchannels, 1))


class BaseStation(cogrelay.BaseStationScheduler):
    def report_from_bytes(self, view, index, payload, user_ids):
        points = from_bytes(payload).reshape(-1, 1 + len(user_ids))
        value, bits = points[:, 0], points[:, 1:]
        return cogrelay.Curve(np.maximum.accumulate(bits.sum(axis=1)), value, bits)

    def grant_to_bytes(self, view, index, rate, partition):
        """The default partition splits all of a relay's packets in the same way, so one row is enough."""
        return to_bytes(rate, partition[rate.argmax()])


SCHEMES = {"one-byte": cogrelay.Scheme(bs=BaseStation, relay=Relay)}
