"""Sensing with memory."""

from common.arrays import Floats


def carried_forward(active: Floats, activity: Floats, coherence_frames: float) -> Floats:
    """Next frame's prior, (1 - 1/L)·(1 - β) + q/L: a primary user stays as it is, or once in L frames is redrawn.

    `active` is this frame's 1 - β, and `activity` is q. Both are [subchannel, cluster].
    """
    return active + (activity - active) / coherence_frames
