"""What the oracle shows each agent in a frame: the measurements of its own links, and nothing else."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from channel_oracle.frame_start import FrameStart
from channel_oracle.frame_status import FrameStatus
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import Drop
from common.arrays import Floats
from common.protocol.messages import Observation, is_report_due
from common.scheduling.scheme import SchemeSpec


class Observations:
    def __init__(self, scenario: Scenario, scheme: SchemeSpec, drop: Drop, *, moving: bool) -> None:
        self._moving, self._is_located, self._uses_relays = moving, bool(drop.primaries), drop.uses_relays
        self._relays, self._period = range(1, drop.backhauls + 1), scenario.control.period_frames
        self._trusts_estimates = scheme.trusts_estimates
        self._priority = np.concatenate([np.zeros(drop.backhauls), drop.priority])

    def of_frame(self, start: FrameStart, status: FrameStatus, priors: list[Floats] | None) -> list[Observation]:
        """One for each agent that can transmit under the scheme, even if it is down. `priors` are by agent."""
        silent = status.down | status.faults.lost_reports
        reporting = tuple(
            [relay for relay in self._relays if relay not in silent and is_report_due(relay, start.frame, self._period)]
        )
        grants_lost = tuple(sorted(status.down | status.faults.lost_grants))
        sensed, estimate = start.channel.spectrum.sensed, start.channel.estimate
        observations = []
        for agent, links in enumerate(start.link_map.links[: len(self._relays) + 1]):
            own_report = (agent,) if agent in reporting else ()
            observation = Observation(
                frame=start.frame,
                estimate=estimate.take(links, 1),
                sensed=sensed.take(links, 1),
                acknowledged=start.acknowledged[links],
                average=start.average[links],
                reporting=reporting if agent == 0 else own_report,
                grants_lost=grants_lost if agent == 0 else (),
                air_time=start.air_time,
            )
            observations.append(observation)
        if (arrays := self._optional_arrays(start)) or priors or start.held is not None:
            return [self._extended(each, start, agent, arrays, priors) for agent, each in enumerate(observations)]
        return observations

    def _optional_arrays(self, start: FrameStart) -> dict[str, Floats]:
        """The arrays that only some scenarios need, [link, ...]. Each agent gets the rows of its own links."""
        places = start.places
        arrays: dict[str, Floats] = {}
        if start.backlog is not None and start.wait_ms is not None:
            arrays.update(backlog=start.backlog, wait_ms=start.wait_ms)
        if places.csit_error is not None and not self._trusts_estimates:
            arrays.update(csit_error=places.csit_error)
        if self._is_located:
            arrays.update(primary_snr=places.primary_snr)
        if self._moving:
            arrays.update(gain=places.gain, priority=self._priority)
            if not self._uses_relays:
                arrays.update(clusters=places.cluster.astype(float))
        return arrays

    def _extended(
        self,
        observation: Observation,
        start: FrameStart,
        agent: int,
        arrays: dict[str, Floats],
        priors: list[Floats] | None,
    ) -> Observation:
        """A copy of the observation, with the optional fields that this scenario needs."""
        links = start.link_map.links[agent]
        fields: dict[str, Any] = {name: array.take(links, 0) for name, array in arrays.items()}
        if priors:
            fields["joint_prior" if self._is_located else "prior"] = priors[agent]
        if start.held is not None and start.buffer_size is not None and agent:
            fields.update(held=start.held[links], buffer_size=start.buffer_size[links])
        if self._moving:
            fields.update(user_ids=start.link_map.user_ids[agent])
            if agent == 0:
                fields.update(relay_user_ids=start.link_map.relay_user_ids)
        return replace(observation, **fields)
