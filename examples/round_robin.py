"""Round robin: the BS and each relay give the subchannels to their users in turn, whatever the channels are.

Run it with: cogrelay run --plugin examples/round_robin.py --scheme round-robin
"""

import numpy as np

import cogrelay


def take_turns(view, users, cap=np.inf):
    """Give each subchannel that is probably idle to the next of `users`, at equal power."""
    share = np.zeros((view.subchannels, view.users))
    idle = np.flatnonzero(view.idle_probability[:, users[0]] > 0.5)
    for turn, subchannel in enumerate(idle, start=view.frame):
        share[subchannel, users[turn % len(users)]] = 1.0
    return view.fit(share, share * view.power_budget / max(len(idle), 1), cap)


class BaseStation(cogrelay.BaseStationScheduler):
    def phase_one(self, view, curves):
        return take_turns(view, range(view.users))


class Relay(cogrelay.RelayScheduler):
    def phase_two(self, view, backlog):
        return take_turns(view, np.flatnonzero(backlog), cap=backlog)


SCHEMES = {"round-robin": cogrelay.Scheme(bs=BaseStation, relay=Relay)}
