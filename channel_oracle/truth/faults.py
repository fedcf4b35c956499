"""The scenario's [faults]: which messages are lost and which relays are out, frame by frame."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.streams import stream


class FrameFaults(NamedTuple):
    """Sets of relays."""

    out: frozenset[int] = frozenset()
    lost_reports: frozenset[int] = frozenset()
    lost_grants: frozenset[int] = frozenset()


def scripted_faults(scenario: Scenario, relays: int) -> Iterator[FrameFaults]:
    """Every frame's faults among the relays 1..relays, without end."""
    faults, generator = scenario.faults, stream(scenario.run.seed, "faults")
    changes = {frame for outage in faults.outages for frame in (outage.start, outage.stop)}
    current = FrameFaults()
    for frame in itertools.count():
        if frame in changes and relays:
            current = FrameFaults(frozenset(each.relay for each in faults.outages if each.start <= frame < each.stop))
        if faults.report_loss or faults.grant_loss:
            reports, grants = (
                frozenset(relay for relay, draw in enumerate(draws, 1) if draw < loss)
                for draws, loss in zip(
                    generator.random((2, relays)).tolist(), (faults.report_loss, faults.grant_loss), strict=True
                )
            )
            current = FrameFaults(current.out, reports, grants)
        yield current
