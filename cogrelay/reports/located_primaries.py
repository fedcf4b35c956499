"""The primary users that a site places on the map: who can hear each one, and what each one received."""

import numpy as np
from scipy import stats

from channel_oracle.scenario.model import primaries_of, sensing_samples
from channel_oracle.truth.detector import EnergyDetector
from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.propagation import PrimaryGains
from cogrelay.reports.data import RunData
from cogrelay.reports.page import Block, Table, Text
from cogrelay.reports.wording import counted, number, percent, shortened, user_name
from common.arrays import Bools

HEARING_PROBABILITY = 0.9
HEARING = (
    f"A user can hear a primary user if its detection probability is at least {HEARING_PROBABILITY:.0%} "
    "when only that primary user is on."
)
_MOST_NAMED_USERS = 8


def primary_names(result: RunData) -> list[str]:
    return [row.name or f"primary user {index}" for index, row in enumerate(primaries_of(result.scenario))]


def can_hear(result: RunData) -> Bools:
    """Whether each user can hear each primary user, [user, primary user]. A moving user is at its starting place."""
    scenario, positions_m = result.scenario, np.stack([result.users["x_m"], result.users["y_m"]], axis=1)
    snr = PrimaryGains(scenario, make_drop(scenario).primaries).snr(positions_m[None])[0]
    detector = EnergyDetector(sensing_samples(scenario), scenario.primary.false_alarm)
    degrees, threshold = detector.degrees, detector.threshold
    # Above this SNR detection is certain, and SciPy cannot handle much higher values.
    hears: Bools = stats.ncx2.sf(threshold, degrees, degrees * np.minimum(snr, 1e3)) >= HEARING_PROBABILITY
    return hears


def _listeners(result: RunData, hears: Bools) -> str:
    users = np.flatnonzero(hears).tolist()
    if not users or len(users) == len(hears):
        return "every user" if users else "nobody"
    names = ", ".join(user_name(result.users, user) for user in users[:_MOST_NAMED_USERS])
    return names + f" and {len(users) - _MOST_NAMED_USERS:,} more" * (len(users) > _MOST_NAMED_USERS)


def primary_tables(result: RunData) -> list[Block]:
    received, limit, hears = result.primaries, result.summary["interference_limit"], can_hear(result)
    rows = [
        (
            shortened(name, 60),
            f"{row.x_m:z.0f}, {row.y_m:z.0f}",
            number(row.power_dbm),
            "all" if row.subchannel is None else str(row.subchannel),
            percent(received["active_share"][index]),
            *(number(received[f"interference_{key}"][index] / limit, 3) for key in ("mean", "peak")),
            percent(received["interference_exceeded"][index]),
            _listeners(result, hears[:, index]),
        )
        for index, (name, row) in enumerate(zip(primary_names(result), primaries_of(result.scenario), strict=True))
    ]
    header = ["Name", "x, y (m)", "Power (dBm)", "Subchannel", "Frames on", "Mean received (× the limit)"]
    header += ["Peak (× the limit)", "Active slots above the limit", "Who can hear it"]
    lead = (
        f"The site has {counted(len(rows), 'primary user')}. What each one received is measured over the frames in "
        "which it was on, and over its subchannels. It is the larger of the BS's power in phase 1 and the power of "
        f"all relays together in phase 2. A row is shaded if its mean is above the limit. {HEARING}"
    )
    above = np.flatnonzero(received["interference_mean"] > limit).tolist()
    return [Text(lead), Table("Each primary user", header, rows, range(1, 8), above)]
