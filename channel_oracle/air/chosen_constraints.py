"""The constraints that a scenario can add to the paper's. Arrays are [subchannel, user] over one sender's links."""

from collections.abc import Iterator

import numpy as np

from channel_oracle.air.constraints import ROUNDING
from common.arrays import Floats
from common.protocol.messages import Extensions


def has_any(chosen: Extensions) -> bool:
    return bool(chosen.max_collision < 1.0 or chosen.max_bits_per_symbol or chosen.subcarriers)


def chosen_breaches(
    share: Floats, power: Floats, rate: Floats, idle: Floats, efficiency: float, chosen: Extensions
) -> Iterator[str]:
    for n, k in np.argwhere((power > 0.0) & (1.0 - idle > chosen.max_collision)):
        yield (
            f"collision constraint: it used subchannel {n}, where a primary user is active with probability "
            f"{1.0 - idle[n, k]:.9g}, above primary.max_collision = {chosen.max_collision:g}"
        )
    if most := chosen.max_bits_per_symbol:
        for n, k in np.argwhere(rate > efficiency * share * most * (1.0 + ROUNDING)):
            yield f"modulation constraint: its packet to user {k} on subchannel {n} needs over {most:g} bits a symbol"
    if subcarriers := chosen.subcarriers:
        counts = share * subcarriers
        for n, k in np.argwhere(np.abs(counts - np.round(counts)) > ROUNDING * counts):
            yield f"subcarrier constraint: user {k} has {counts[n, k]:.9g} subcarriers of subchannel {n}"
