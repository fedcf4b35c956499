"""What the oracle tells each agent of the scenario, which is as little as its decisions need."""

import msgspec
import numpy as np

from channel_oracle.quantile import quantile_table
from channel_oracle.scenario.model import Scenario, activities_of
from channel_oracle.truth.arrivals import has_queue
from channel_oracle.truth.geometry import Drop
from common.protocol.messages import BS, Extensions, Refused, Welcome
from common.scheduling.scheme import Declaration

BS_EFFICIENCY, RELAY_EFFICIENCY, FULL_EFFICIENCY = 0.5, 0.25, 1.0  # g
_KEY_OF_EXTENSION = {
    "traffic": "traffic",
    "least_wait_ms": 'scheduler.fairness = "delay"',
    "max_collision": "primary.max_collision",
    "subcarriers": "cell.subcarriers",
    "max_bits_per_symbol": "radio.max_bits_per_symbol",
    "coding_gap": "radio.coding_gap_db",
    "options": "scheduler.options",
}


def served_clusters(drop: Drop, agent: int) -> range:
    """The clusters whose users an agent transmits to. Agent 0 is the BS, and agent m is relay m."""
    if drop.uses_relays:
        return range(agent, agent + 1)
    return range(len(drop.bounds) - 1 if agent == 0 else 0)


def _extensions(scenario: Scenario, drop: Drop) -> Extensions:
    cell, radio = scenario.cell, scenario.radio
    return Extensions(
        traffic=bool(has_queue(scenario, drop).any()),
        least_wait_ms=scenario.run.frame_ms if scenario.scheduler.fairness == "delay" else None,
        max_collision=scenario.primary.max_collision,
        subcarriers=cell.subcarriers and cell.subcarriers // cell.subchannels,
        max_bits_per_symbol=radio.max_bits_per_symbol,
        coding_gap=10.0 ** ((radio.coding_gap_db or 0.0) / 10.0),
        options=dict(scenario.scheduler.options),
    )


def make_welcome(
    scenario: Scenario, scheme: Declaration, drop: Drop, clusters: range, *, realtime: bool = False
) -> Welcome:
    """The welcome of the agent that serves these clusters. A relay that the scheme leaves idle has none."""
    is_bs = 0 in clusters
    links = slice(drop.bounds[clusters.start], drop.bounds[clusters.stop])
    sizes = np.diff(drop.bounds).tolist()
    bs_efficiency = BS_EFFICIENCY if drop.uses_relays else FULL_EFFICIENCY
    return Welcome(
        scheme=scenario.scheduler.scheme,
        solver=scenario.scheduler.solver,
        segments=scenario.scheduler.segments,
        proportional=scenario.scheduler.fairness != "weighted",
        subchannels=scenario.cell.subchannels,
        gain=drop.gain[links],
        priority=np.concatenate([np.zeros(drop.backhauls), drop.priority])[links],
        cluster_sizes=tuple(sizes[clusters.start : clusters.stop]),
        activities=tuple(activities_of(scenario)[clusters.start : clusters.stop]),
        relay_users=tuple(sizes[1:]) if is_bs and drop.uses_relays else (),
        across_cell=not drop.uses_relays,
        efficiency=bs_efficiency if is_bs else RELAY_EFFICIENCY,
        power_budget=drop.power_bs if is_bs else drop.power_rs,
        interference_limit=drop.interference_limit,
        primary_gain=drop.primary_gain,
        false_alarm=scenario.primary.false_alarm,
        detection=scenario.primary.detection,
        csit_error=0.0 if scheme.trusts_estimates else scenario.radio.csit_error,
        outage=scenario.radio.outage,
        quantiles=quantile_table(scenario.radio.outage),
        frame_ms=scenario.run.frame_ms if realtime else None,
        extensions=_extensions(scenario, drop),
    )


def older_greeting(scenario: Scenario, scheme: Declaration, name: str, welcome: Welcome) -> Welcome | Refused:
    """The answer to a node of protocol 1: its welcome, unless it would have to do something that it cannot."""
    chosen, plain = welcome.extensions or Extensions(), Extensions()
    needs = {
        f"the scheme {scheme.name}": ("bs" if name == BS else "relay") in scheme.new_to
        or (scheme.buffers and name != BS),
        "primary.memory": scenario.primary.memory,
        **{key: getattr(chosen, field) != getattr(plain, field) for field, key in _KEY_OF_EXTENSION.items()},
    }
    if needed := [what for what, is_needed in needs.items() if is_needed]:
        return Refused(
            f"it speaks protocol 1, and this cell needs protocol 2 for {', '.join(needed)}; upgrade it", False
        )
    return msgspec.structs.replace(welcome, extensions=None)
