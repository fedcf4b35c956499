"""Every built-in scheme, each declared whole. To add one, add a row."""

from bs_agent.schedulers import BaseStationScheduler, LiteralScheduler, OneSubchannelScheduler
from cogrelay.schemes.centralized import Controller, Informant
from common.scheduling.scheme import Declaration
from rs_agent.schedulers import (
    LemmaThreeScheduler,
    LemmaTwoScheduler,
    MaxFadingScheduler,
    RelayScheduler,
    SequentialScheduler,
)

_TABLE = (
    Declaration(
        name="decentralized",
        summary="Algorithm 1 with the measured curve and pooled caps",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
    ),
    Declaration(
        name="buffered",
        summary="decentralized, with relays that keep bits from frame to frame",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
        buffers=True,
        new_to=("bs", "relay"),
    ),
    Declaration(
        name="paper-pfs",
        summary="the paper's Lemmas 1 and 3: one subchannel a relay, and a one-segment report",
        bs=OneSubchannelScheduler,
        relay=LemmaThreeScheduler,
        new_to=("bs",),
    ),
    Declaration(
        name="paper-qos",
        summary="the paper's Lemmas 1 and 2: one subchannel a relay, and a segment a QoS class",
        bs=OneSubchannelScheduler,
        relay=LemmaTwoScheduler,
        new_to=("bs",),
    ),
    Declaration(
        name="pfs-literal",
        summary="what becomes of paper-pfs without the premise of one subchannel a relay",
        bs=LiteralScheduler,
        relay=LemmaThreeScheduler,
        new_to=("bs", "relay"),
    ),
    Declaration(
        name="pfs-pooled",
        summary="Lemma 3's report with pooled caps",
        bs=BaseStationScheduler,
        relay=LemmaThreeScheduler,
    ),
    Declaration(
        name="max-fading",
        summary="Theorem 1's rule: each subchannel to the largest estimate",
        bs=BaseStationScheduler,
        relay=MaxFadingScheduler,
    ),
    Declaration(
        name="centralized",
        summary="Problem 1 exactly, in one process only",
        bs=Controller,
        relay=Informant,
        is_centralized=True,
    ),
    Declaration(
        name="ssa",
        summary="baseline 1, as we read it: the two hops are scheduled apart",
        bs=BaseStationScheduler,
        relay=SequentialScheduler,
    ),
    Declaration(
        name="no-relay",
        summary="baseline 2: the BS serves everyone",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
        uses_relays=False,
    ),
    Declaration(
        name="no-relay-naive",
        summary="baseline 0: no relays, and estimates taken for the truth",
        bs=BaseStationScheduler,
        relay=RelayScheduler,
        uses_relays=False,
        trusts_estimates=True,
    ),
)
BUILT_IN = {scheme.name: scheme for scheme in _TABLE}
DEFAULT = _TABLE[0]


def rules_of(name: str) -> Declaration:
    """For reading results, with no plug-in at hand. A plug-in is played by the default scheme's rules."""
    return BUILT_IN.get(name, DEFAULT)
