"""The table of the built-in schemes. To add a scheme, add a row."""

import functools

from bs_agent.schedulers import BaseStationScheduler, LiteralScheduler, OneSubchannelScheduler
from cogrelay.schemes.centralized import CentralizedRelay, Controller
from common.scheduling.scheme import SchemeSpec
from rs_agent.schedulers import (
    LemmaThreeScheduler,
    LemmaTwoScheduler,
    MaxFadingScheduler,
    RelayScheduler,
    SequentialScheduler,
)


# These functions import their classes only when they are called, so that other cells do not compile their kernels.
def compact_bs(scheduler: BaseStationScheduler) -> BaseStationScheduler:
    from cogrelay.schemes.compact import CompactBaseStation

    return CompactBaseStation(scheduler)


def compact_relay(scheduler: RelayScheduler) -> RelayScheduler:
    from cogrelay.schemes.compact import CompactRelay

    return CompactRelay(scheduler)


def _compact_controller(scheduler: BaseStationScheduler) -> BaseStationScheduler:
    from cogrelay.schemes.compact_centralized import CompactController

    return CompactController(scheduler)


def _compact_centralized_relay(scheduler: RelayScheduler) -> RelayScheduler:
    from cogrelay.schemes.compact_centralized import CompactCentralizedRelay

    return CompactCentralizedRelay(scheduler)


def _cqi_bs() -> BaseStationScheduler:
    from cogrelay.schemes.central_cqi import CqiBaseStation

    return CqiBaseStation()


def _cqi_relay() -> RelayScheduler:
    from cogrelay.schemes.central_cqi import CqiRelay

    return CqiRelay()


# A scheme whose relays report curves. Compact coding packs its reports and grants.
_with_curves = functools.partial(SchemeSpec, compact_bs=compact_bs, compact_relay=compact_relay)

_TABLE = (
    _with_curves(
        name="decentralized",
        summary="Algorithm 1 with the measured curve and pooled caps",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
    ),
    _with_curves(
        name="buffered",
        summary="decentralized, with relays that keep bits from frame to frame",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
        buffers=True,
        least_protocol={"bs": 2, "relay": 2},
    ),
    _with_curves(
        name="paper-pfs",
        summary="the paper's Lemmas 1 and 3: one subchannel a relay, and a one-segment report",
        bs=OneSubchannelScheduler,
        relay=LemmaThreeScheduler,
        least_protocol={"bs": 2, "relay": 1},
    ),
    _with_curves(
        name="paper-qos",
        summary="the paper's Lemmas 1 and 2: one subchannel a relay, and a segment a QoS class",
        bs=OneSubchannelScheduler,
        relay=LemmaTwoScheduler,
        least_protocol={"bs": 2, "relay": 1},
    ),
    _with_curves(
        name="pfs-literal",
        summary="paper-pfs without the premise of one subchannel a relay",
        bs=LiteralScheduler,
        relay=LemmaThreeScheduler,
        least_protocol={"bs": 2, "relay": 2},
    ),
    _with_curves(
        name="pfs-pooled",
        summary="Lemma 3's report with pooled caps",
        bs=BaseStationScheduler,
        relay=LemmaThreeScheduler,
    ),
    _with_curves(
        name="max-fading",
        summary="Theorem 1's rule: each subchannel to the largest estimate",
        bs=BaseStationScheduler,
        relay=MaxFadingScheduler,
    ),
    SchemeSpec(
        name="centralized",
        summary="Problem 1 exactly, in one process only",
        bs=Controller,
        relay=CentralizedRelay,
        is_centralized=True,
        compact_bs=_compact_controller,
        compact_relay=_compact_centralized_relay,
    ),
    SchemeSpec(
        name="central-cqi",
        summary="relays report 4-bit CQIs, and the BS decides both phases",
        bs=_cqi_bs,
        relay=_cqi_relay,
        least_protocol={"bs": 3, "relay": 3},
    ),
    _with_curves(
        name="ssa",
        summary="baseline 1, as we read it: the two hops are scheduled separately",
        bs=BaseStationScheduler,
        relay=SequentialScheduler,
    ),
    SchemeSpec(
        name="no-relay",
        summary="baseline 2: the BS serves everyone",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
        uses_relays=False,
    ),
    SchemeSpec(
        name="no-relay-naive",
        summary="baseline 0: no relays, and estimates are treated as exact",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
        uses_relays=False,
        trusts_estimates=True,
    ),
)
BUILT_IN = {scheme.name: scheme for scheme in _TABLE}
DEFAULT = _TABLE[0]


def rules_of(name: str) -> SchemeSpec:
    """The rules of a scheme, for reading results without loading a plug-in. A plug-in gets the default rules."""
    return BUILT_IN.get(name, DEFAULT)
