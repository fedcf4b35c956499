"""Cooperative sensing by voting: the OR rule and the majority rule, compared with Bayes' rule.

Compare the three with: python examples/voting.py
Run one with: cogrelay run --plugin examples/voting.py --scheme majority-vote
"""

import cogrelay


class OrRule:
    """A subchannel counts as busy if any sensor says so."""

    def is_busy(self, busy_votes, voters):
        return busy_votes > 0

    def fuse_sensing_bits(self, view):
        busy = self.is_busy((~view.sensed).sum(axis=1), view.users)  # [subchannel]
        can_be_on = view.primary_belief > 0  # A located primary user may hold only one subchannel.
        return busy[:, None] * can_be_on  # [subchannel, primary]


class MajorityRule(OrRule):
    """A subchannel counts as busy if at least half of the sensors say so."""

    def is_busy(self, busy_votes, voters):
        return 2 * busy_votes >= voters


def scheme_with(rule):
    class BaseStation(rule, cogrelay.BaseStationScheduler):
        pass

    class Relay(rule, cogrelay.RelayScheduler):
        pass

    return cogrelay.Scheme(bs=BaseStation, relay=Relay)


SCHEMES = {"or-vote": scheme_with(OrRule), "majority-vote": scheme_with(MajorityRule)}


def main(frames=2000):
    print(f"{'rule':<10}{'Mbit/s':>10}{'collisions':>12}{'interference/limit':>20}")
    for rule, scheme in {"Bayes": "decentralized", "OR": "or-vote", "majority": "majority-vote"}.items():
        scenario = cogrelay.Scenario().replace({"scheduler.scheme": scheme, "run.frames": frames})
        summary = cogrelay.simulate(scenario, plugins=SCHEMES if scheme in SCHEMES else ()).summary
        print(
            f"{rule:<10}{summary['goodput_total_mbps']:>10.2f}{summary['primary_collisions']:>12}"
            f"{summary['interference_received_mean'] / summary['interference_limit']:>20.2f}"
        )


if __name__ == "__main__":
    main()
