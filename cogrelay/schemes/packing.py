"""What the schemes with packed messages share: checking a payload, and transmitting what a quantized grant says."""

from collections.abc import Sequence
from typing import Any

from bs_agent.schedulers import BaseStationScheduler, WrappedBaseStation
from common.arrays import Floats
from common.coding.grants import trim_power
from common.compiler.kernels import load_kernels
from common.errors import MessageError
from common.scheduling.curve import Curve
from common.scheduling.view import View
from common.solver.problem import Allocation


def require_valid(what: str, decoded: tuple[Any, ...]) -> tuple[Floats, ...]:
    """The arrays that a reader of `common.coding` returned. Raises MessageError if it found the payload invalid."""
    if not decoded[-1]:
        raise MessageError("malformed", f"the payload is not a valid packed {what}")
    return decoded[:-1]


class PackingBaseStation(WrappedBaseStation):
    """Packs each grant as soon as phase one is decided, and then transmits exactly what the grant says."""

    def __init__(self, inner: BaseStationScheduler) -> None:
        super().__init__(inner)
        self._grants: dict[int, tuple[Floats, bytes]] = {}  # this frame's partition and payload, by the relay's index
        load_kernels()

    def pack_grant(self, view: View, index: int, rate: Floats, partition: Floats) -> tuple[Floats, Floats, bytes]:
        """The rates and the partition as the relay will decode them, and the payload."""
        raise NotImplementedError

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        allocation = self.inner.phase_one(view, curves)
        share, power, rate, self._grants = allocation.share, allocation.power.copy(), allocation.rate.copy(), {}
        rates = rate[:, : len(curves)].T.copy()
        for index, amounts in enumerate(rates.tolist()):
            if any(amounts):
                partition = self.inner.partition(index, curves[index], rates[index])
                rate[:, index], partition, payload = self.pack_grant(view, index, rates[index], partition)
                self._grants[index] = partition, payload
        trim_power(share, power, rate, allocation.rate, view.safe_gain, view.efficiency)
        return Allocation(share, power, rate)

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        return self._grants[index][0]

    def grant_to_bytes(self, view: View, index: int, rate: Floats, partition: Floats) -> bytes:
        return self._grants[index][1]
