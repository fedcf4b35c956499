"""The last curve that a relay reported."""

import numpy as np

from common.curve import Curve
from common.errors import MessageError
from common.kernels.packing import read_report
from common.messages import Report

REPORT_LIFE_FRAMES = 3  # how long a relay's last report stands in for missing ones


class LastReport:
    """Each report is read into the same arrays, and the curve of every length is a ready view of them."""

    def __init__(self, users: int, segments: int) -> None:
        self._arrays = rate, value, bits = np.zeros(segments), np.zeros(segments), np.zeros((segments, users))
        self._curves = [Curve(rate[:points], value[:points], bits[:points]) for points in range(segments + 1)]
        self._frame = self._points = 0

    def read(self, report: Report) -> None:
        points = read_report(report.rate, report.value, report.bits, *self._arrays)
        if points < 0:
            raise MessageError("malformed", "the report has the wrong size, or a number that is not sound")
        self._frame, self._points = report.frame, points

    def curve(self, frame: int) -> Curve:
        """The curve to use in this frame, which is empty once the report is too old."""
        return self._curves[self._points if frame - self._frame <= REPORT_LIFE_FRAMES else 0]
