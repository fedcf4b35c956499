"""The fusion rule for primary users that have a place on the map."""

import numpy as np

from common.arrays import Bools, Floats
from common.errors import MessageError
from common.link.joint_sensing import find_chance_of_any, find_posterior
from common.protocol.messages import LocatedPrimaries, Observation, Welcome
from common.scheduling.view import View


class LocatedFusion:
    """A `Fusion`. Each subchannel is fused alone, and its prior and posterior are [subchannel, joint state]."""

    def __init__(self, welcome: Welcome, located: LocatedPrimaries) -> None:
        assert welcome.log_miss is not None
        self._detector, self._blocking_snr = (welcome.log_miss, located.highest_snr), located.blocking_snr
        self._holds = np.array([[own in (n, None) for own in located.subchannels] for n in range(welcome.subchannels)])
        self._holders = np.full((welcome.subchannels, self._holds.sum(axis=1).max()), -1)
        for holders, holds in zip(self._holders, self._holds, strict=True):
            holders[: holds.sum()] = np.flatnonzero(holds)
        self._activity = np.array([*located.activities, 0.0])[self._holders]  # [subchannel, slot]
        self._gains = np.array(located.gains)
        self._in_reach = self._gains * welcome.power_budget > welcome.interference_limit
        self._each_alone = np.eye(len(self._gains), dtype=bool)
        all_off = np.zeros((welcome.subchannels, 1 << self._holders.shape[1]))
        all_off[:, 0] = 1.0
        self._steady = self._redrawn(all_off, 1.0)
        self._posterior = self._steady.copy()
        self._is_declared = False

    def fuse(self, observation: Observation, view: View) -> None:
        if observation.primary_snr is None:
            raise MessageError("malformed", "the observation lacks the SNRs of the primary users")
        prior = self._steady if observation.joint_prior is None else observation.joint_prior
        if prior[self._steady == 0.0].any():
            raise MessageError("malformed", "the prior has a state that the primary users cannot be in")
        view.primary_snr, self._is_declared = observation.primary_snr, False
        find_posterior(view.sensed, view.primary_snr, self._holders, *self._detector, prior, self._posterior)
        view.primary_belief = self._chance_of_any(self._each_alone, view)
        self._fill_links(view)

    def declare(self, belief: Floats, view: View) -> None:
        view.primary_belief, self._is_declared = belief * self._holds, True
        self._fill_links(view)

    def collision(self, view: View) -> Floats:
        """A primary user counts if it would destroy the packet, or if the station's whole power would disturb it."""
        return self._chance_of_any((view.primary_snr > self._blocking_snr) | self._in_reach, view)

    def first_prior(self) -> Floats:
        return self._steady

    def next_prior(self, coherence_frames: float) -> Floats:
        return self._redrawn(self._posterior, 1.0 / coherence_frames)

    def _fill_links(self, view: View) -> None:
        """The limit must hold for every primary user, so the leak is the largest gain times probability."""
        view.idle_probability[:] = 1.0 - self._chance_of_any(view.primary_snr > self._blocking_snr, view)
        view.leak[:] = (view.primary_belief * self._gains).max(axis=1, keepdims=True)

    def _chance_of_any(self, chosen: Bools, view: View) -> Floats:
        """For each set in `chosen` [set, primary], the probability that one of them is on, [subchannel, set].

        A declared belief has no joint states, so its primary users are taken to be independent.
        """
        if self._is_declared:
            all_off: Floats = (1.0 - view.primary_belief[:, None] * chosen).prod(axis=2)
            return 1.0 - all_off
        chance = np.empty((len(self._holders), len(chosen)))
        find_chance_of_any(self._posterior, self._holders, chosen, chance)
        return chance

    def _redrawn(self, joint: Floats, chance: float) -> Floats:
        """The distribution after each primary user's state was drawn again with this probability."""
        for slot, activity in enumerate(self._activity.T):
            split = joint.reshape(len(joint), -1, 2, 1 << slot)  # the third axis is this slot's bit
            steady = np.stack([1.0 - activity, activity], axis=1)[:, None, :, None]
            joint = ((1.0 - chance) * split + chance * split.sum(axis=2, keepdims=True) * steady).reshape(joint.shape)
        return joint
