"""Computes an agent's view from its welcome and an observation, and from nothing else."""

import numpy as np

from common.arrays import Floats
from common.errors import MessageError
from common.limits import LARGEST
from common.link.values import find_values
from common.protocol.messages import Observation, Welcome
from common.scheduling.fusion import ClusterFusion, Fusion
from common.scheduling.transmitter import Transmitter
from common.scheduling.view import View


def _fusion_for(welcome: Welcome) -> Fusion:
    if not (located := welcome.extensions and welcome.extensions.primaries):
        return ClusterFusion(welcome)
    from common.scheduling.located_fusion import LocatedFusion  # Its kernels are compiled only if a cell needs them.

    return LocatedFusion(welcome, located)


class Observer:
    """The same view is filled again in each frame, which is faster than making new arrays.

    A new view is made only when the agent's users change.
    """

    def __init__(self, cluster: int, welcome: Welcome) -> None:
        self.fusion = _fusion_for(welcome)
        self.transmitter = transmitter = Transmitter(cluster, welcome)
        self._welcome, self._extensions = welcome, transmitter.extensions
        # An oracle of an earlier protocol sends no ids, so the users are then numbered from 0.
        relays = len(welcome.relay_users)
        numbered = (*range(-1, -relays - 1, -1), *range(len(welcome.gain) - relays))
        self._set_users(numbered if welcome.user_ids is None else welcome.user_ids)
        self._set_links(welcome.gain, welcome.priority)

    def _set_users(self, user_ids: tuple[int, ...]) -> None:
        users, subchannels = len(user_ids), self._welcome.subchannels
        self._user_ids, self._csit_error = user_ids, np.full(users, self._welcome.csit_error)
        self.transmitter.shape = links = (subchannels, users)
        self.view = View(
            frame=-1,
            user_ids=np.array(user_ids, np.int64),
            path_gain=np.zeros(users),
            weight=np.zeros(users),
            average=np.zeros(users),
            acknowledged=np.zeros(users),
            estimate=np.zeros(links),
            sensed=np.zeros(links, bool),
            primary_belief=np.zeros((subchannels, 1)),
            primary_snr=np.zeros((users, 0)),
            idle_probability=np.zeros(links),
            safe_gain=np.zeros(links),
            leak=np.zeros(links),
            value=np.zeros(links),
            backlog=np.full(users, np.inf),
            wait_ms=np.zeros(users),
            held=np.zeros(users),
            buffer_size=None,
            _transmitter=self.transmitter,
        )

    def _set_links(self, gain: Floats, priority: Floats) -> None:
        self.view.path_gain, self._priority = gain, priority
        self._coded_gain = gain / self._extensions.coding_gap  # l/Γ

    def observe(self, observation: Observation) -> View:
        if observation.user_ids is not None or self._extensions.moving:
            self._follow_users(observation)
        view = self.view
        view.frame, view.estimate, view.sensed = observation.frame, observation.estimate, observation.sensed
        view.average, view.acknowledged = observation.average, observation.acknowledged
        if observation.backlog is not None and observation.wait_ms is not None:
            view.backlog, view.wait_ms = observation.backlog, observation.wait_ms
            if LARGEST in view.backlog.tolist():  # An observation gives a saturated user the backlog LARGEST.
                view.backlog = np.where(view.backlog < LARGEST, view.backlog, np.inf)
        if observation.held is not None:
            view.held, view.buffer_size = observation.held, observation.buffer_size
        if observation.csit_error is not None:
            self._csit_error = observation.csit_error
        if observation.air_time is not None:
            self.transmitter.set_air_time(observation.air_time)
        self.fusion.fuse(observation, view)
        priority = self._priority
        if least_wait_ms := self._extensions.least_wait_ms:  # M-LWDF
            priority = priority * np.maximum(view.wait_ms, least_wait_ms)
        self._find_values(priority, proportional=self._welcome.proportional)
        return view

    def use_belief(self, belief: Floats) -> None:
        """Replace this frame's belief [subchannel, primary], and all that follows from it."""
        self.fusion.declare(belief, self.view)
        self._find_values(self.view.weight, proportional=False)

    def use_weights(self, weight: Floats) -> None:
        """Replace this frame's weights [user], and all that follows from them."""
        self._find_values(weight, proportional=False)

    def _follow_users(self, observation: Observation) -> None:
        user_ids, gain, priority = observation.user_ids, observation.gain, observation.priority
        if not self._extensions.moving or user_ids is None or gain is None or priority is None:
            raise MessageError("malformed", "an observation has ids, gains and priorities if and only if users move")
        if user_ids != self._user_ids:
            self._set_users(user_ids)
        self._set_links(gain, priority)

    def _find_values(self, priority: Floats, *, proportional: bool) -> None:
        """Fill in w, φ and c. A link that may not be used gets φ = c = 0."""
        welcome, view, max_collision = self._welcome, self.view, self._extensions.max_collision
        find_values(
            view.estimate,
            self._coded_gain,
            self._csit_error,
            welcome.quantiles,
            priority,
            view.average,
            proportional,
            view.idle_probability,
            welcome.outage,
            view.safe_gain,
            view.weight,
            view.value,
        )
        if max_collision < 1.0:
            forbidden = self.fusion.collision(view) > max_collision
            view.safe_gain[forbidden] = view.value[forbidden] = 0.0
        if not self.transmitter.air_time:
            view.safe_gain[:] = view.value[:] = 0.0
