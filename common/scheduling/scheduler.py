"""The methods that the BS's scheduler and a relay's scheduler share."""

from common.arrays import Floats
from common.scheduling.view import View


class Scheduler:
    """An agent calls these two methods at the start of each frame, in this order, before all others."""

    def fuse_sensing_bits(self, view: View) -> Floats:
        """The probability that each primary user is on, [subchannel, primary]. By default it is from Bayes' rule.

        `view.idle_probability`, `view.leak` and `view.value` are then computed from the result.
        """
        return view.primary_belief

    def weights(self, view: View) -> Floats:
        """The weight w of each user, [user]. By default it is from the scenario's fairness rule.

        `view.weight` and `view.value` are then computed from the result. The BS ignores the entries of the relays.
        """
        return view.weight
