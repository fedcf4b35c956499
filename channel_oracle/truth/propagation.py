"""Long-term gains as functions of position: path loss, and shadowing that is a field over the map."""

from dataclasses import dataclass

import numpy as np

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.link_budget import path_loss_db, rim_loss_db
from channel_oracle.truth.shadowing import DEFAULT_DISTANCE_M, ShadowingFields
from common.arrays import Floats


@dataclass(frozen=True)
class PrimaryUser:
    """A primary user that the site places on the map."""

    name: str
    position_m: tuple[float, float]
    power: float  # on each subchannel that it holds, in the units of `Drop.power_bs`
    subchannel: int | None  # None means all of them at once
    activity: float


def linear_gain(gain_db: Floats) -> Floats:
    gain: Floats = np.exp(gain_db * (np.log(10.0) / 10.0))
    return gain


def station_power_db(scenario: Scenario) -> Floats:
    """Each station's transmit power, relative to the BS's."""
    return np.array([0.0] + [scenario.radio.relay_power_db] * scenario.cell.relays)


class AccessGains:
    """The gains from some transmitters, [transmitter, 2], to any place, with the path loss of access links."""

    def __init__(self, scenario: Scenario, transmitters_m: Floats, purpose: str = "shadowing field") -> None:
        self._scenario, self._transmitters_m = scenario, transmitters_m
        self._rim_db = rim_loss_db(scenario)
        distance_m = scenario.radio.shadowing_distance_m or DEFAULT_DISTANCE_M
        self._fields = ShadowingFields(scenario.run.seed, purpose, transmitters_m, distance_m)

    def shadowing_db(self, positions_m: Floats) -> Floats:
        """The loss by shadowing at positions [frame, receiver, 2], as [frame, receiver, transmitter]."""
        if not self._scenario.radio.shadowing_db:
            return np.zeros((*positions_m.shape[:2], len(self._transmitters_m)))
        return self._scenario.radio.shadowing_db * self._fields.along(positions_m)

    def gain_db(self, positions_m: Floats) -> Floats:
        """l in dB at positions [frame, receiver, 2], as [frame, receiver, transmitter]."""
        x_m, y_m = (positions_m[..., axis, None] - self._transmitters_m[:, axis] for axis in (0, 1))
        loss_db = path_loss_db(self._scenario, self._scenario.radio.access_loss_db, np.sqrt(x_m * x_m + y_m * y_m))
        return self._rim_db - (loss_db + self.shadowing_db(positions_m))


class PrimaryGains:
    """The gains between the located primary users and any place. A gain is the same in both directions."""

    def __init__(self, scenario: Scenario, primaries: tuple[PrimaryUser, ...]) -> None:
        positions_m = np.array([primary.position_m for primary in primaries])
        self._gains = AccessGains(scenario, positions_m, "primary shadowing") if primaries else None
        self._power = np.array([primary.power for primary in primaries])

    def gain(self, positions_m: Floats) -> Floats:
        """l at positions [frame, receiver, 2], as [frame, receiver, primary user]."""
        return linear_gain(self._gains.gain_db(positions_m)) if self._gains else np.zeros((*positions_m.shape[:2], 0))

    def snr(self, positions_m: Floats) -> Floats:
        """The power received on one subchannel, relative to noise, with the same axes."""
        snr: Floats = self.gain(positions_m) * self._power
        return snr
