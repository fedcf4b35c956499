"""Path loss, and the conversion between dBm and the model's units.

In the model, a long-term gain l is relative to the access path loss at the cell's edge (*rim* in names). A power p
is scaled so that p·l is the SNR on one whole subchannel.
"""

import math
from dataclasses import dataclass

import numpy as np

from channel_oracle.scenario.model import Scenario
from common.arrays import Floats

THERMAL_NOISE_DBM_PER_HZ = -174.0
_LIGHT_SPEED_M_PER_S = 299_792_458.0


def linear(decibels: float) -> float:
    return float(10.0 ** (decibels / 10.0))


def path_loss_db(scenario: Scenario, model: tuple[float, float], distance_m: Floats | float) -> Floats:
    """a + b·log10(distance in km), for the model (a, b)."""
    loss: Floats = model[0] + model[1] * np.log10(np.maximum(distance_m, scenario.cell.min_distance_m) / 1000.0)
    return loss


def rim_loss_db(scenario: Scenario) -> float:
    return float(path_loss_db(scenario, scenario.radio.access_loss_db, scenario.cell.radius_m))


def mbps_per_rate(scenario: Scenario) -> float:
    """The Mbit/s in 1 bit/s/Hz of one subchannel."""
    return scenario.radio.bandwidth_mhz / scenario.cell.subchannels


def wavelength_m(scenario: Scenario) -> float:
    return _LIGHT_SPEED_M_PER_S / (scenario.radio.carrier_ghz * 1e9)


@dataclass(frozen=True)
class LinkBudget:
    """A scenario's powers in real units, without shadowing and fading."""

    bs_power_dbm: float  # on all subchannels together
    relay_power_dbm: float  # of each relay, on all subchannels together
    noise_dbm: float  # in the whole band, with the noise figure
    subchannel_noise_dbm: float
    rim_loss_db: float  # the access path loss at cell.radius_m
    rim_snr_db: float  # with the BS's power spread evenly over the subchannels
    interference_limit_dbm: float  # at a primary user, on one subchannel

    def model_power(self, power_dbm: float) -> float:
        """A transmit power in the model's units."""
        return linear(power_dbm - self.rim_loss_db - self.subchannel_noise_dbm)


def link_budget(scenario: Scenario) -> LinkBudget:
    """The BS's power is `radio.power_dbm` if that is set. Otherwise it is the power that gives `radio.snr_db`."""
    radio, loss_db = scenario.radio, rim_loss_db(scenario)
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(radio.bandwidth_mhz * 1e6) + radio.noise_figure_db
    subchannel_noise_dbm = noise_dbm - 10 * math.log10(scenario.cell.subchannels)
    snr_db = radio.snr_db if radio.power_dbm is None else radio.power_dbm - loss_db - noise_dbm
    power_dbm = snr_db + loss_db + noise_dbm if radio.power_dbm is None else radio.power_dbm
    return LinkBudget(
        bs_power_dbm=power_dbm,
        relay_power_dbm=power_dbm + radio.relay_power_db,
        noise_dbm=noise_dbm,
        subchannel_noise_dbm=subchannel_noise_dbm,
        rim_loss_db=loss_db,
        rim_snr_db=snr_db,
        interference_limit_dbm=subchannel_noise_dbm + scenario.primary.interference_db,
    )
