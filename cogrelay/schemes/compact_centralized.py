"""The compact form of the `centralized` scheme: a relay reports its state as the CQIs of `central-cqi`."""

import numpy as np

from cogrelay.schemes.central_cqi import cqi_payload, cqi_report
from cogrelay.schemes.centralized import state_report
from cogrelay.schemes.compact import CompactBaseStation, CompactRelay
from cogrelay.schemes.frame_state import ClusterState, relay_efficiency
from common.scheduling.curve import Curve
from common.scheduling.view import View


class CompactController(CompactBaseStation):
    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve:
        report = cqi_report(payload, view.subchannels, len(user_ids))
        state = ClusterState(
            idle_probability=np.broadcast_to(report.idle[:, None], report.snr.shape),
            safe_gain=report.snr,
            leak=view.interference_limit / report.ceiling,
            weight=report.weight,
            backlog=report.backlog,
            power_budget=1.0,
            efficiency=relay_efficiency(view),
        )
        return state_report(state, user_ids)


class CompactCentralizedRelay(CompactRelay):
    def report(self, view: View) -> bytes:
        return cqi_payload(view)
