"""Works out an agent's view from its welcome and an observation, and from nothing else."""

import numpy as np

from common.limits import LARGEST
from common.link.safe_gain import find_safe_gain
from common.link.sensing import fuse_sensing
from common.link.weights import weigh
from common.protocol.messages import Observation, Welcome
from common.scheduling.transmitter import Transmitter
from common.scheduling.view import View


class Observer:
    """There is one view, refilled each frame: making its arrays anew would cost more than the arithmetic does."""

    def __init__(self, cluster: int, welcome: Welcome) -> None:
        self.transmitter = transmitter = Transmitter(cluster, welcome)
        self._welcome, self._extensions = welcome, transmitter.extensions
        self._bounds = np.cumsum([0, *welcome.cluster_sizes])
        self._coded_gain = welcome.gain / self._extensions.coding_gap  # l/Γ
        self.activity = np.tile(np.array(welcome.activities, float), (welcome.subchannels, 1))  # q
        self.active = np.zeros(self.activity.shape)  # 1 - β; both are [subchannel, cluster]
        self._sensing = (welcome.false_alarm, welcome.detection, welcome.primary_gain, welcome.across_cell)
        users, links = len(welcome.gain), transmitter.shape
        self.view = View(
            frame=-1,
            path_gain=welcome.gain,
            weight=np.zeros(users),
            average=np.zeros(users),
            acknowledged=np.zeros(users),
            estimate=np.zeros(links),
            idle_probability=np.zeros(links),
            safe_gain=np.zeros(links),
            leak=np.zeros(links),
            value=np.zeros(links),
            backlog=np.full(users, np.inf),
            wait_ms=np.zeros(users),
            held=np.zeros(users),
            buffer_size=None,
            _transmitter=transmitter,
        )

    def observe(self, observation: Observation) -> View:
        welcome, view = self._welcome, self.view
        view.frame, view.estimate = observation.frame, observation.estimate
        view.average, view.acknowledged = observation.average, observation.acknowledged
        if observation.backlog is not None and observation.wait_ms is not None:
            view.backlog = np.where(observation.backlog < LARGEST, observation.backlog, np.inf)
            view.wait_ms = observation.wait_ms
        if observation.held is not None:
            view.held, view.buffer_size = observation.held, observation.buffer_size
        idle, extensions = view.idle_probability, self._extensions
        prior = self.activity if observation.prior is None else observation.prior
        fuse_sensing(observation.sensed, self._bounds, prior, *self._sensing, self.active, idle, view.leak)
        find_safe_gain(view.estimate, self._coded_gain, welcome.csit_error, welcome.quantiles, view.safe_gain)
        priority = welcome.priority
        if extensions.least_wait_ms:  # M-LWDF
            priority = priority * np.maximum(view.wait_ms, extensions.least_wait_ms)
        weigh(priority, view.average, welcome.proportional, idle, welcome.outage, view.weight, view.value)
        if extensions.max_collision < 1.0:
            barred = 1.0 - idle > extensions.max_collision
            view.safe_gain[barred] = view.value[barred] = 0.0
        return view
