"""One drop: where everyone stands, and the long-term gain of every link that a scheme uses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_oracle.inputs.site import Link, SiteUser
from channel_oracle.scenario.model import Scenario, site_of
from channel_oracle.truth.streams import stream
from common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Drop:
    """Mobiles are listed cluster by cluster. The *links* are the BS-relay links, if used, then the mobiles'.

    Cluster m owns the links bounds[m]..bounds[m+1]-1, so cluster 0 starts with the relays.
    """

    names: list[str]  # [mobile]
    cluster: Ints
    position_m: Floats  # [mobile, 2]
    priority: Floats
    traffic: NDArray[np.object_]  # each mobile's traffic model, by name
    rate_kbps: Floats
    relay_position_m: Floats  # [relay, 2]
    uses_relays: bool
    backhauls: int  # how many links come before the mobiles'
    bounds: Ints
    gain: Floats  # l, [link]
    bs_gain: Floats  # l from the BS, whoever serves the mobile, [mobile]
    primary_gain: float  # τ
    power_bs: float
    power_rs: float
    interference_limit: float


def _linear(decibels: float) -> float:
    return float(10.0 ** (decibels / 10.0))


def _at(radius_m: Floats | float, angle: Floats) -> Floats:
    return np.stack([radius_m * np.cos(angle), radius_m * np.sin(angle)], axis=1)


def relay_positions_m(scenario: Scenario) -> Floats:
    cell, site = scenario.cell, site_of(scenario)
    if site and site.relays:
        return np.array([(relay.x_m, relay.y_m) for relay in site.relays])
    return _at(cell.relay_distance_m, 2 * np.pi * np.arange(cell.relays) / max(cell.relays, 1))


def _place_at_random(scenario: Scenario) -> tuple[Ints, Floats]:
    cell = scenario.cell
    cluster = np.repeat(np.arange(cell.relays + 1), [cell.direct_users] + [cell.users_per_relay] * cell.relays)
    area, turn = stream(scenario.run.seed, "positions").random((len(cluster), 2)).T
    inner, outer = cell.inner_radius_m**2, cell.radius_m**2
    radius_m = np.sqrt(np.where(cluster == 0, area * inner, inner + area * (outer - inner)))
    turn = np.where(cluster == 0, turn, (cluster - 1.5 + turn) / max(cell.relays, 1))
    return cluster, _at(radius_m, 2 * np.pi * turn)


def place_users(scenario: Scenario) -> tuple[list[SiteUser], Ints, Floats]:
    """The site's users, if there is a site, then every mobile's cluster and position, all in the drop's order."""
    site = site_of(scenario)
    if site is None:
        cluster, position_m = _place_at_random(scenario)
        return [], cluster, position_m
    users, relays_m = site.users, relay_positions_m(scenario)
    position_m = np.array([(user.x_m, user.y_m) for user in users], float)
    cluster = np.zeros(len(users), np.int64)
    if len(relays_m):
        nearest = 1 + np.linalg.norm(position_m[:, None] - relays_m, axis=2).argmin(axis=1)
        cluster = np.where(np.hypot(*position_m.T) <= scenario.cell.inner_radius_m, 0, nearest)
    cluster = np.array(
        [own if user.cluster is None else user.cluster for user, own in zip(users, cluster, strict=True)]
    )
    order = np.argsort(cluster, kind="stable")
    return [users[index] for index in order], cluster[order], position_m[order]


def _dealt(setting: object, rank: Ints, own: list[Any], kind: type) -> NDArray[Any]:
    """Each mobile's `own` value, or else the setting's. A list is dealt out by the mobiles' `rank` in their cluster."""
    values: NDArray[Any] = np.take(np.array(setting, kind, ndmin=1), rank, mode="wrap")
    for mobile, value in enumerate(own):
        if value is not None:
            values[mobile] = value
    return values


def bs_link_of(user: SiteUser, cluster: int) -> Link:
    """What the site says of the link from the BS. In a relay's cluster, the user's own link is another one."""
    return user.link if user.link.is_given and cluster == 0 else user.bs_link


def relay_link_of(user: SiteUser) -> Link:
    """What it says of the link from the relay. The results of a scheme without relays give the BS's link twice."""
    return Link() if user.link == user.bs_link else user.link


def _with_given(loss_db: Floats, links: list[Link], rim_db: float, antenna_db: float = 0.0) -> Floats:
    """The links' net losses, with the site's in place of the model's. A gain is l itself, antennas included."""
    loss_db = loss_db.copy()
    for index, link in enumerate(links):
        if link.gain_db is not None:
            loss_db[index] = rim_db - link.gain_db
        elif link.path_loss_db is not None:
            loss_db[index] = link.path_loss_db - antenna_db
    return loss_db


def make_drop(scenario: Scenario, *, uses_relays: bool = True) -> Drop:
    cell, radio = scenario.cell, scenario.radio
    site, relays_m = site_of(scenario), relay_positions_m(scenario)
    own_relays = site.relays if site else ()
    users, cluster, position_m = place_users(scenario)
    sizes = np.bincount(cluster, minlength=cell.relays + 1)
    rank = np.arange(len(cluster)) - (np.cumsum(sizes) - sizes)[cluster]

    def loss_db(model: tuple[float, float], distance_m: Floats | float) -> Floats:
        loss: Floats = model[0] + model[1] * np.log10(np.maximum(distance_m, cell.min_distance_m) / 1000.0)
        return loss

    # Shadowing is drawn for the links of every scheme, so that all schemes meet the same cell.
    shadowing = stream(scenario.run.seed, "shadowing")
    backhaul_db, from_bs_db, from_relay_db = (
        radio.shadowing_db * shadowing.standard_normal(count) for count in (cell.relays, len(cluster), len(cluster))
    )
    backhaul_m = np.hypot(*relays_m.T) if own_relays else cell.relay_distance_m
    backhaul_db += loss_db(radio.backhaul_loss_db, backhaul_m) - radio.backhaul_gain_db
    from_bs_db += loss_db(radio.access_loss_db, np.hypot(*position_m.T))
    servers_m = np.concatenate([np.zeros((1, 2)), relays_m])[cluster]
    from_relay_db += loss_db(radio.access_loss_db, np.hypot(*(position_m - servers_m).T))

    rim_db = float(loss_db(radio.access_loss_db, cell.radius_m))
    backhaul_db = _with_given(backhaul_db, [relay.link for relay in own_relays], rim_db, radio.backhaul_gain_db)
    bs_links = [bs_link_of(user, cluster[mobile]) for mobile, user in enumerate(users)]
    from_bs_db = _with_given(from_bs_db, bs_links, rim_db)
    from_relay_db = _with_given(from_relay_db, [relay_link_of(user) for user in users], rim_db)

    backhauls = cell.relays if uses_relays else 0
    link_db = np.concatenate(
        [backhaul_db[:backhauls], np.where((cluster > 0) & uses_relays, from_relay_db, from_bs_db)]
    )
    power_bs = cell.subchannels * _linear(radio.snr_db)
    return Drop(
        names=[user.name for user in users] or [""] * len(cluster),
        cluster=cluster,
        position_m=position_m,
        priority=_dealt(scenario.scheduler.priorities, rank, [user.priority for user in users], float),
        traffic=_dealt(scenario.traffic.model, rank, [user.traffic for user in users], object),
        rate_kbps=_dealt(scenario.traffic.rate_kbps, rank, [user.rate_kbps for user in users], float),
        relay_position_m=relays_m,
        uses_relays=uses_relays,
        backhauls=backhauls,
        bounds=np.concatenate([[0], backhauls + np.cumsum(sizes)]),
        gain=10.0 ** ((rim_db - link_db) / 10.0),
        bs_gain=10.0 ** ((rim_db - from_bs_db) / 10.0),
        primary_gain=_linear(rim_db - float(loss_db(radio.access_loss_db, scenario.primary.distance_m))),
        power_bs=power_bs,
        power_rs=power_bs * _linear(radio.relay_power_db),
        interference_limit=_linear(scenario.primary.interference_db),
    )
