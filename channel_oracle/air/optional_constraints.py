"""The constraints that a scenario can add to the paper's. Arrays are [subchannel, user] over one sender's links."""

from collections.abc import Iterator

import numpy as np

from channel_oracle.air.constraints import ROUNDING
from common.arrays import Floats
from common.protocol.messages import Extensions
from common.scheduling.observer import Observer


def has_optional_constraints(extensions: Extensions) -> bool:
    return bool(extensions.max_collision < 1.0 or extensions.max_bits_per_symbol or extensions.subcarriers)


def optional_violations(share: Floats, power: Floats, rate: Floats, observer: Observer) -> Iterator[str]:
    view, max_collision = observer.view, observer.transmitter.extensions.max_collision
    if max_collision < 1.0:
        collision = observer.fusion.collision(view)
        for n, k in np.argwhere((power > 0.0) & (collision > max_collision)):
            yield (
                f"collision constraint: it used subchannel {n}, where a primary user is active with probability "
                f"{collision[n, k]:.9g}, above primary.max_collision = {max_collision:g}"
            )
    if most := view.max_bits_per_symbol:
        for n, k in np.argwhere(rate > view.efficiency * share * most * (1.0 + ROUNDING)):
            yield f"modulation constraint: its packet to user {k} on subchannel {n} needs over {most:g} bits a symbol"
    if subcarriers := view.subcarriers:
        counts = share * subcarriers
        for n, k in np.argwhere(np.abs(counts - np.round(counts)) > ROUNDING * counts):
            yield f"subcarrier constraint: user {k} has {counts[n, k]:.9g} subcarriers of subchannel {n}"
