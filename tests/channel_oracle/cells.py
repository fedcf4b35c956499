"""Steps a cell's topology and fading, without any scheduling."""

import copy

import numpy as np

from channel_oracle.truth.fading import Fading
from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.topology import Topology


def frames_of(cell, frames, *, uses_relays=True):
    """Yields each frame's topology, estimate and true fading."""
    drop = make_drop(cell, uses_relays=uses_relays)
    topology = Topology(cell, drop)
    fading = Fading(cell, drop, topology)
    for frame in range(frames):
        topology.advance(frame, set())
        yield topology, *fading.next_frame()


def fading_of(cell, frames, **options):
    """|Ĥ|² and |H|², each [frame, subchannel, link]."""
    return np.array([pair for _, *pair in frames_of(cell, frames, **options)]).swapaxes(0, 1)


def history_of(cell, frames, *, uses_relays=True, down=lambda _frame: set()):
    """Each frame's topology, and all handovers."""
    topology, states, handovers = Topology(cell, make_drop(cell, uses_relays=uses_relays)), [], []
    for frame in range(frames):
        handovers += topology.advance(frame, down(frame))
        states.append(copy.copy(topology))
    return states, handovers
