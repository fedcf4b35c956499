"""Works out an agent's view from its welcome and an observation, and from nothing else."""

import numpy as np

from common.link.safe_gain import find_safe_gain
from common.link.sensing import fuse_sensing, spread_over_links
from common.link.weights import find_fair_weight, find_value
from common.protocol.messages import Observation, Welcome
from common.scheduling.transmitter import Transmitter
from common.scheduling.view import View


class Observer:
    """There is one view, refilled each frame: making its arrays anew would cost more than the arithmetic does."""

    def __init__(self, cluster: int, welcome: Welcome) -> None:
        self.transmitter = transmitter = Transmitter(cluster, welcome)
        self._welcome = welcome
        self._bounds = np.cumsum([0, *welcome.cluster_sizes])
        self._activity = np.tile(np.array(welcome.activities, float), (welcome.subchannels, 1))
        self._idle, self._active = np.zeros((2, *self._activity.shape))
        average, acknowledged = np.zeros((2, len(welcome.gain)))
        estimate, idle, safe_gain, leak, value = np.zeros((5, *transmitter.shape))
        weight = welcome.priority.copy()
        self.view = View(
            -1, welcome.gain, weight, average, acknowledged, estimate, idle, safe_gain, leak, value, transmitter
        )

    def observe(self, observation: Observation) -> View:
        welcome, view, bounds, idle, active = self._welcome, self.view, self._bounds, self._idle, self._active
        view.frame, view.estimate = observation.frame, observation.estimate
        view.average, view.acknowledged = observation.average, observation.acknowledged
        fuse_sensing(observation.sensed, bounds, self._activity, welcome.false_alarm, welcome.detection, idle, active)
        spread_over_links(
            idle, active, bounds, welcome.across_cell, welcome.primary_gain, view.idle_probability, view.leak
        )
        find_safe_gain(view.estimate, welcome.gain, welcome.csit_error, welcome.quantiles, view.safe_gain)
        if welcome.proportional:
            find_fair_weight(welcome.priority, view.average, view.weight)
        find_value(view.idle_probability, view.weight, welcome.outage, view.value)
        return view
