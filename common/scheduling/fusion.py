"""How an agent turns its users' sensing bits into a belief about the primary users."""

from typing import Protocol

import numpy as np

from common.arrays import Floats
from common.link.sensing import EPSILON, fuse_sensing
from common.protocol.messages import Observation, Welcome
from common.scheduling.view import View


class Fusion(Protocol):
    """Both `fuse` and `declare` fill the view's `primary_belief`, `idle_probability` and `leak`."""

    def fuse(self, observation: Observation, view: View) -> None:
        """Apply Bayes' rule to the observation."""

    def declare(self, belief: Floats, view: View) -> None:
        """Replace the result with a scheduler's own belief [subchannel, primary]."""

    def collision(self, view: View) -> Floats:
        """The probability that a packet meets an active primary user, [subchannel, user]."""

    def first_prior(self) -> Floats:
        """The prior before anything was sensed."""

    def next_prior(self, coherence_frames: float) -> Floats:
        """The prior of the next frame, from Bayes' rule in this one. A state is redrawn once in L frames."""


class ClusterFusion:
    """The paper's model: on each subchannel a cluster has one primary user, and all sensors are equally good."""

    def __init__(self, welcome: Welcome) -> None:
        self._sensing = (welcome.false_alarm, welcome.detection, welcome.primary_gain)
        self._activity = np.tile(np.array(welcome.activities, float), (welcome.subchannels, 1))  # q
        self._active = np.zeros(self._activity.shape)  # 1 - β; both are [subchannel, cluster]
        self._cluster_of = np.repeat(np.arange(len(welcome.cluster_sizes)), welcome.cluster_sizes)

    def fuse(self, observation: Observation, view: View) -> None:
        if observation.clusters is not None:
            self._cluster_of = observation.clusters.astype(np.int64)
        elif observation.user_ids is not None:
            self._cluster_of = np.zeros(len(observation.user_ids), np.int64)
        prior = self._activity if observation.prior is None else observation.prior
        view.primary_belief = active = self._active
        false_alarm, detection, primary_gain = self._sensing
        idle, leak = view.idle_probability, view.leak
        fuse_sensing(view.sensed, self._cluster_of, prior, false_alarm, detection, primary_gain, active, idle, leak)

    def declare(self, belief: Floats, view: View) -> None:
        view.primary_belief = belief
        view.idle_probability[:] = 1.0 - belief
        view.leak[:] = view.primary_gain * (belief + EPSILON) * (belief > 0.0)

    def collision(self, view: View) -> Floats:
        return 1.0 - view.idle_probability

    def first_prior(self) -> Floats:
        return self._activity

    def next_prior(self, coherence_frames: float) -> Floats:
        """(1 - 1/L)·(1 - β) + q/L."""
        prior: Floats = self._active + (self._activity - self._active) / coherence_frames
        return prior
