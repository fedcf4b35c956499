"""The error variance of each link's channel estimate, which depends on its age and on the link's line of sight."""

import numpy as np

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.doppler import correlation_after
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.link_budget import linear
from common.arrays import Floats


def cycles_per_frame(scenario: Scenario, *, backhaul: bool) -> float | None:
    """f times the length of a frame, for a receiver that does not move. None means that frames are independent."""
    radio = scenario.radio
    doppler_hz = radio.backhaul_doppler_hz if backhaul and radio.backhaul_doppler_hz is not None else radio.doppler_hz
    return None if doppler_hz is None else doppler_hz * scenario.run.frame_ms / 1e3


def still_correlation(scenario: Scenario, drop: Drop) -> Floats:
    """ρ, the correlation of each link's fading over the age of an estimate, if no user moved: [link]."""
    correlation = np.ones(len(drop.gain))
    if delay := scenario.radio.csit_delay_frames:
        for links, backhaul in ((slice(drop.backhauls), True), (slice(drop.backhauls, None), False)):
            cycles = cycles_per_frame(scenario, backhaul=backhaul)
            correlation[links] = 0.0 if cycles is None else correlation_after(np.array(cycles * delay))
    return correlation


def scattered_share(scenario: Scenario, drop: Drop) -> Floats:
    """The share of each link's mean power that fades, [link]. It is 1/(K + 1) for a Rice factor of K."""
    share = np.ones(len(drop.gain))
    if scenario.radio.backhaul_rice_db is not None and not scenario.radio.fading:
        share[: drop.backhauls] = 1.0 / (linear(scenario.radio.backhaul_rice_db) + 1.0)
    return share


def error_variance(csit_error: float, correlation: Floats, scattered: Floats) -> Floats:
    """The variance of H given its prediction. The line of sight is constant and known, so it adds no error."""
    return scattered * (1.0 - correlation * correlation * (1.0 - csit_error))
