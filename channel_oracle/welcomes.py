"""What the oracle tells each agent of the scenario, which is only what its decisions need."""

import msgspec
import numpy as np

from channel_oracle.link_map import RELAY_EFFICIENCY, LinkMap
from channel_oracle.quantile import quantile_table
from channel_oracle.scenario.model import Scenario, activities_of, moves, sensing_samples
from channel_oracle.truth.arrivals import has_queue
from channel_oracle.truth.detector import EnergyDetector
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.link_budget import linear
from channel_oracle.truth.topology import Topology
from common.arrays import Floats
from common.protocol.messages import BS, Extensions, LocatedPrimaries, Refused, Welcome, agent_names
from common.scheduling.scheme import SchemeSpec
from common.version import PROTOCOL

# For each extension: the protocol version that added it, and its name in a refusal.
_EXTENSIONS = {
    "traffic": (2, "traffic"),
    "least_wait_ms": (2, 'scheduler.fairness = "delay"'),
    "max_collision": (2, "primary.max_collision"),
    "subcarriers": (2, "cell.subcarriers"),
    "max_bits_per_symbol": (2, "radio.max_bits_per_symbol"),
    "coding_gap": (2, "radio.coding_gap_db"),
    "options": (2, "scheduler.options"),
    "period_frames": (3, "control.period_frames"),
    "delay_frames": (3, "control.delay_frames"),
    "coding": (3, "control.coding"),
    "forward_next_frame": (3, "control.forward_next_frame"),
    "moving": (3, "moving users"),
    "primaries": (3, "located primary users"),
}


def _extensions(scenario: Scenario, scheme: SchemeSpec, drop: Drop) -> Extensions:
    cell, radio, control = scenario.cell, scenario.radio, scenario.control
    return Extensions(
        traffic=bool(has_queue(scenario, drop).any()),
        least_wait_ms=scenario.run.frame_ms if scenario.scheduler.fairness == "delay" else None,
        max_collision=scenario.primary.max_collision,
        subcarriers=cell.subcarriers and cell.subcarriers // cell.subchannels,
        max_bits_per_symbol=radio.max_bits_per_symbol,
        coding_gap=linear(radio.coding_gap_db or 0.0),
        options=dict(scenario.scheduler.options),
        period_frames=control.period_frames,
        delay_frames=control.delay_frames,
        coding=control.coding,
        forward_next_frame=control.forward_next_frame and scheme.buffers,
        moving=moves(scenario),
    )


def _with_primaries(welcome: Welcome, scenario: Scenario, drop: Drop, gains: Floats) -> Welcome:
    """Add the located primary users. `gains` [primary] are those from this agent."""
    log_miss, highest_snr = EnergyDetector(sensing_samples(scenario), scenario.primary.false_alarm).miss_table()
    primaries = LocatedPrimaries(
        activities=tuple(each.activity for each in drop.primaries),
        subchannels=tuple(each.subchannel for each in drop.primaries),
        gains=tuple(gains.tolist()),
        blocking_snr=linear(scenario.primary.blocking_db),
        highest_snr=highest_snr,
    )
    extensions = msgspec.structs.replace(welcome.extensions or Extensions(), primaries=primaries)
    return msgspec.structs.replace(welcome, extensions=extensions, log_miss=log_miss, primary_gain=float(gains.max()))


def make_welcomes(
    scenario: Scenario, scheme: SchemeSpec, drop: Drop, topology: Topology, link_map: LinkMap, *, realtime: bool
) -> dict[str, Welcome]:
    """Each agent's welcome, by name, with the BS first. A relay that the scheme does not use has no links."""
    extensions, activities = _extensions(scenario, scheme, drop), activities_of(scenario)
    cluster = np.concatenate([np.zeros(drop.backhauls, np.int64), topology.cluster])  # [link]
    priority = np.concatenate([np.zeros(drop.backhauls), drop.priority])
    welcomes = {}
    for agent, name in enumerate(agent_names(scenario.cell.relays)):
        links, is_bs = link_map.links[agent], name == BS
        clusters = slice(agent, agent + 1) if drop.uses_relays else slice(None if is_bs else 0)
        welcome = Welcome(
            scheme=scenario.scheduler.scheme,
            solver=scenario.scheduler.solver,
            segments=scenario.scheduler.segments,
            proportional=scenario.scheduler.fairness != "weighted",
            subchannels=scenario.cell.subchannels,
            gain=topology.gain[links],
            priority=priority[links],
            cluster_sizes=tuple(np.bincount(cluster[links], minlength=len(activities))[clusters].tolist()),
            activities=tuple(activities[clusters]),
            relay_users=tuple(map(len, link_map.relay_user_ids)) if is_bs else (),
            across_cell=not drop.uses_relays,
            efficiency=link_map.bs_efficiency if is_bs else RELAY_EFFICIENCY,
            power_budget=drop.power_bs if is_bs else drop.power_rs,
            interference_limit=drop.interference_limit,
            primary_gain=drop.primary_gain,
            false_alarm=scenario.primary.false_alarm,
            detection=scenario.primary.detection,
            csit_error=0.0 if scheme.trusts_estimates else scenario.radio.csit_error,
            outage=scenario.radio.outage,
            quantiles=quantile_table(scenario.radio.outage),
            frame_ms=scenario.run.frame_ms if realtime else None,
            extensions=extensions,
            protocol=PROTOCOL,
            user_ids=link_map.user_ids[agent],
            relay_user_ids=link_map.relay_user_ids if is_bs else None,
        )
        if drop.primaries:
            welcome = _with_primaries(welcome, scenario, drop, topology.primary_gain[agent])
        welcomes[name] = welcome
    return welcomes


def older_greeting(
    scenario: Scenario, scheme: SchemeSpec, name: str, welcome: Welcome, protocol: int
) -> Welcome | Refused:
    """The answer to a node of an earlier protocol: its welcome, unless the cell needs something that it lacks."""
    chosen, plain, radio = welcome.extensions or Extensions(), Extensions(), scenario.radio
    scheme_needs = scheme.least_protocol["bs" if name == BS else "relay"]
    needs = {
        f"the scheme {scheme.name}": max(scheme_needs, 2 if scheme.buffers and name != BS else 1),
        "primary.memory": 2 if scenario.primary.memory else 1,
        "control.bits_per_symbol": 3 if scenario.control.bits_per_symbol else 1,
        "radio.csit_delay_frames": 3 if radio.csit_delay_frames else 1,
        "radio.backhaul_rice_db": 3 if radio.backhaul_rice_db is not None else 1,
    }
    for field, (since, what) in _EXTENSIONS.items():
        needs[what] = since if getattr(chosen, field) != getattr(plain, field) else 1
    if lacking := ", ".join(what for what, needed in needs.items() if needed > protocol):
        reason = f"it speaks protocol {protocol}, and this cell needs protocol {max(needs.values())} for {lacking}"
        return Refused(f"{reason}; upgrade it", may_retry=False)
    extensions = welcome.extensions if protocol >= 2 else None
    return msgspec.structs.replace(welcome, extensions=extensions, protocol=None, user_ids=None, relay_user_ids=None)
