"""Compact coding for any scheme. It wraps the scheme's schedulers, and packs their curves and grants into bits.

A scheme that has its own coding for reports or for grants keeps it. No payload depends on an earlier one.
"""

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.schemes.packing import PackingBaseStation, require_valid
from common.arrays import Floats
from common.coding.buffers import BUFFERS_FORM, read_buffers, write_buffers
from common.coding.curves import read_curve, write_curve
from common.coding.grants import read_grant, write_grant
from common.compiler.kernels import load_kernels
from common.scheduling.curve import Curve
from common.scheduling.view import View
from rs_agent.curves import CLOSENESS, BufferCurve, buffer_kernel
from rs_agent.schedulers import RelayScheduler, WrappedRelay


class CompactBaseStation(PackingBaseStation):
    def __init__(self, inner: BaseStationScheduler) -> None:
        buffer_kernel()
        super().__init__(inner)

    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve:
        if own := self.inner.report_from_bytes(view, index, payload, user_ids):
            return own
        if payload and payload[0] >> 7 == BUFFERS_FORM:
            buffers = require_valid("report", read_buffers(bytearray(payload), len(user_ids)))
            return Curve(*buffer_kernel()(*buffers, view.segments, CLOSENESS)[:3])
        return Curve(*require_valid("report", read_curve(bytearray(payload), len(user_ids))))

    def pack_grant(self, view: View, index: int, rate: Floats, partition: Floats) -> tuple[Floats, Floats, bytes]:
        if (own := self.inner.grant_to_bytes(view, index, rate, partition)) is not None:
            return rate, partition, own
        payload = write_grant(rate, partition).tobytes()
        rate, partition = require_valid("grant", read_grant(bytearray(payload), *partition.shape))
        return rate, partition, payload


class CompactRelay(WrappedRelay):
    def __init__(self, inner: RelayScheduler) -> None:
        super().__init__(inner)
        load_kernels()

    def report(self, view: View) -> bytes:
        report = self.inner.report(view)
        if isinstance(report, bytes):
            return report
        if isinstance(report, BufferCurve):
            return write_buffers(*report.buffers).tobytes()
        return write_curve(report.rate, report.value, report.bits, view.backlog - view.held).tobytes()

    def grant_from_bytes(self, view: View, payload: bytes) -> tuple[Floats, Floats]:
        if own := self.inner.grant_from_bytes(view, payload):
            return own
        rate, partition = require_valid("grant", read_grant(bytearray(payload), view.subchannels, view.users))
        return rate, partition
