"""A relay's G** curve, and its form on the wire."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.errors import MessageError
from common.messages import Report
from common.packing import read_floats, read_sparse, write_sparse


@dataclass(slots=True, eq=False)
class Curve:
    """What a relay can make of the bits it is sent: a piecewise-linear G** that starts at the origin.

    `rate` [point] rises from one breakpoint to the next. `value` [point] is the expected weighted goodput
    there, and `bits` [point, user] says whose bits make up the rate. The curve is flat past its last point.
    """

    rate: Floats
    value: Floats
    bits: Floats


def empty_curve(users: int) -> Curve:
    return Curve(np.zeros(0), np.zeros(0), np.zeros((0, users)))


def write_report(frame: int, curve: Curve) -> Report:
    return Report(frame, curve.rate.tobytes(), curve.value.tobytes(), *write_sparse(curve.bits))


def read_report(report: Report, users: int, segments: int) -> Curve:
    rate = read_floats(report.rate)
    if len(rate) > segments:
        raise MessageError("malformed", f"{len(rate)} breakpoints, at most {segments} allowed")
    bits = read_sparse(report.positions, report.bits, len(rate), users)
    return Curve(rate, read_floats(report.value, len(rate)), bits)
