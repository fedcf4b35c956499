"""One drop, which is the cell at the start of a run: where everyone stands, and the long-term gain of each link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_oracle.inputs.site import Link, SiteUser
from channel_oracle.scenario.model import (
    Scenario,
    moves,
    primaries_of,
    relay_positions_m,
    site_of,
    site_users_of,
    user_names_of,
)
from channel_oracle.truth.link_budget import linear, link_budget, path_loss_db
from channel_oracle.truth.movement import Route, make_routes
from channel_oracle.truth.propagation import AccessGains, PrimaryUser, station_power_db
from channel_oracle.truth.streams import stream
from common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Drop:
    """Users are listed by id. The *links* are the BS-relay links, if the scheme uses them, and then the users'.

    A moving user has the position and cluster in which it first appears. `Topology` follows it from there.
    """

    names: list[str]  # [user]
    cluster: Ints
    position_m: Floats  # [user, 2]
    priority: Floats
    traffic: NDArray[np.object_]  # the name of each user's traffic model
    rate_kbps: Floats
    speed_kmh: Floats  # used only by the users who follow random waypoints
    moving: Ints  # the ids of the users who move, in ascending order
    relay_position_m: Floats  # [relay, 2]
    uses_relays: bool
    backhauls: int  # how many links come before the users'
    gain: Floats  # l, [link]
    bs_gain: Floats  # l from the BS, even if a relay serves the user, [user]
    primary_gain: float  # τ, from any station to the primary users of the paper's model
    power_bs: float
    power_rs: float
    interference_limit: float
    primaries: tuple[PrimaryUser, ...]  # the located primary users, if the site has any

    @property
    def station_position_m(self) -> Floats:
        """The BS and then the relays, [station, 2]."""
        return _stations_m(self.relay_position_m)


def _stations_m(relays_m: Floats) -> Floats:
    return np.concatenate([np.zeros((1, 2)), relays_m])


def _place_at_random(scenario: Scenario) -> tuple[Ints, Floats]:
    cell = scenario.cell
    cluster = np.repeat(np.arange(cell.relays + 1), [cell.direct_users] + [cell.users_per_relay] * cell.relays)
    area, turn = stream(scenario.run.seed, "positions").random((len(cluster), 2)).T
    inner, outer = cell.inner_radius_m**2, cell.radius_m**2
    radius_m = np.sqrt(np.where(cluster == 0, area * inner, inner + area * (outer - inner)))
    angle = 2 * np.pi * np.where(cluster == 0, turn, (cluster - 1.5 + turn) / max(cell.relays, 1))
    return cluster, np.stack([radius_m * np.cos(angle), radius_m * np.sin(angle)], axis=1)


def place_users(scenario: Scenario) -> tuple[list[SiteUser], Ints, Floats]:
    """The site's users, if there is a site, and each user's cluster and position, by id, ignoring movement."""
    if site_of(scenario) is None:
        return [], *_place_at_random(scenario)
    users, cluster = site_users_of(scenario)
    return users, cluster, np.array([(user.x_m, user.y_m) for user in users], float).reshape(-1, 2)


def per_user_values(setting: object, rank: Ints, own: list[Any], kind: type) -> NDArray[Any]:
    """Each user's `own` value, or else the setting's. The users of a cluster take a list's entries in turn."""
    values: NDArray[Any] = np.take(np.array(setting, kind, ndmin=1), rank, mode="wrap")
    for user, value in enumerate(own):
        if value is not None:
            values[user] = value
    return values


def bs_link_of(user: SiteUser, cluster: int) -> Link:
    """What the site gives for the link from the BS. In cluster 0, that is also the user's own link."""
    return user.link if user.link.is_given and cluster == 0 else user.bs_link


def relay_link_of(user: SiteUser) -> Link:
    """What the site gives for the link from the user's relay.

    A scheme without relays writes the BS's link into both columns of `users.csv`. When that file is used as a site,
    the two equal values say nothing about the relay's link.
    """
    return Link() if user.link == user.bs_link else user.link


def _with_given(loss_db: Floats, links: list[Link], rim_db: float, antenna_db: float = 0.0) -> Floats:
    """The links' net losses, with the site's values in place of the model's. A given gain includes the antennas."""
    loss_db = loss_db.copy()
    for index, link in enumerate(links):
        if link.gain_db is not None:
            loss_db[index] = rim_db - link.gain_db
        elif link.path_loss_db is not None:
            loss_db[index] = link.path_loss_db - antenna_db
    return loss_db


def has_shadowing_field(scenario: Scenario) -> bool:
    """Whether shadowing is a field over the map. Otherwise each link has an independent value."""
    return scenario.radio.shadowing_distance_m is not None or moves(scenario)


def _shadowing_db(scenario: Scenario, stations_m: Floats, cluster: Ints, position_m: Floats) -> list[Floats]:
    """The shadowing of the BS-relay links, of each user's link from the BS, and of that from its cluster's station.

    All three are drawn for every scheme, so that all schemes get the same cell.
    """
    if not has_shadowing_field(scenario):
        generator, counts = stream(scenario.run.seed, "shadowing"), (scenario.cell.relays, len(cluster), len(cluster))
        return [scenario.radio.shadowing_db * generator.standard_normal(count) for count in counts]

    def field_db(station: int, receivers_m: Floats) -> Floats:
        return AccessGains(scenario, stations_m[[station]]).shadowing_db(receivers_m[None])[0, :, 0]

    from_station_db = np.zeros(len(cluster))
    for station in np.unique(cluster):
        from_station_db[cluster == station] = field_db(station, position_m[cluster == station])
    return [field_db(0, stations_m[1:]), field_db(0, position_m), from_station_db]


def _strongest_stations(scenario: Scenario, stations_m: Floats, starts_m: Floats, routes: list[Route]) -> Ints:
    """The station at which each moving user starts. A relay that has an outage when the user appears is left out."""
    received_db = AccessGains(scenario, stations_m).gain_db(starts_m[None])[0] + station_power_db(scenario)
    first_frame = np.array([route.first_frame for route in routes])
    for outage in scenario.faults.outages:
        received_db[(outage.start <= first_frame) & (first_frame < outage.stop), outage.relay] = -np.inf
    strongest: Ints = received_db.argmax(axis=1)
    return strongest


def _located_primaries(scenario: Scenario) -> tuple[PrimaryUser, ...]:
    budget, activity = link_budget(scenario), scenario.primary.activity
    return tuple(
        PrimaryUser(
            name=row.name,
            position_m=(row.x_m, row.y_m),
            power=budget.model_power(row.power_dbm),
            subchannel=row.subchannel,
            activity=activity if row.activity is None else row.activity,
        )
        for row in primaries_of(scenario)
    )


def _net_losses_db(
    scenario: Scenario, cluster: Ints, position_m: Floats, still_users: dict[int, SiteUser]
) -> tuple[Floats, Floats, Floats]:
    """The losses of the BS-relay links, of each user's link from the BS, and of that from its cluster's station.

    A gain or path loss that the site gives belongs to one place, so it applies only to the `still_users`.
    """
    cell, radio, site = scenario.cell, scenario.radio, site_of(scenario)
    own_relays = site.relays if site else ()
    stations_m, rim_db = _stations_m(relay_positions_m(scenario)), link_budget(scenario).rim_loss_db
    backhaul_db, from_bs_db, from_relay_db = _shadowing_db(scenario, stations_m, cluster, position_m)
    backhaul_m = np.hypot(*stations_m[1:].T) if own_relays else cell.relay_distance_m
    backhaul_db += path_loss_db(scenario, radio.backhaul_loss_db, backhaul_m) - radio.backhaul_gain_db
    from_bs_db += path_loss_db(scenario, radio.access_loss_db, np.hypot(*position_m.T))
    from_relay_db += path_loss_db(scenario, radio.access_loss_db, np.hypot(*(position_m - stations_m[cluster]).T))

    bs_links, relay_links = [Link()] * len(cluster), [Link()] * len(cluster)
    for user, row in still_users.items():
        bs_links[user], relay_links[user] = bs_link_of(row, cluster[user]), relay_link_of(row)
    return (
        _with_given(backhaul_db, [relay.link for relay in own_relays], rim_db, radio.backhaul_gain_db),
        _with_given(from_bs_db, bs_links, rim_db),
        _with_given(from_relay_db, relay_links, rim_db),
    )


def make_drop(scenario: Scenario, *, uses_relays: bool = True) -> Drop:
    cell, radio, budget = scenario.cell, scenario.radio, link_budget(scenario)
    relays_m, names = relay_positions_m(scenario), user_names_of(scenario)
    users, cluster, position_m = place_users(scenario)
    # A list of settings is assigned within the clusters of this placement. Users added by tracks form one more group.
    sizes, added = np.bincount(cluster, minlength=cell.relays + 1), len(names) - len(cluster)
    rank = np.concatenate([np.arange(size) for size in (*sizes, added)])
    cluster, position_m = np.pad(cluster, (0, added)), np.pad(position_m, ((0, added), (0, 0)))
    speed_kmh = per_user_values(scenario.mobility.speed_kmh, rank, [], float)

    routes = make_routes(scenario, speed_kmh)
    moving = np.array(list(routes), np.int64)
    if routes:
        position_m[moving] = [route.positions_m(np.zeros(1))[0] for route in routes.values()]
        cluster[moving] = _strongest_stations(scenario, _stations_m(relays_m), position_m[moving], [*routes.values()])

    still_users = {user: row for user, row in enumerate(users) if user not in routes}
    backhaul_db, from_bs_db, from_relay_db = _net_losses_db(scenario, cluster, position_m, still_users)
    backhauls, rim_db = cell.relays if uses_relays else 0, budget.rim_loss_db
    link_db = np.concatenate(
        [backhaul_db[:backhauls], np.where((cluster > 0) & uses_relays, from_relay_db, from_bs_db)]
    )
    power_bs = cell.subchannels * linear(budget.rim_snr_db)
    return Drop(
        names=names,
        cluster=cluster,
        position_m=position_m,
        priority=per_user_values(scenario.scheduler.priorities, rank, [user.priority for user in users], float),
        traffic=per_user_values(scenario.traffic.model, rank, [user.traffic for user in users], object),
        rate_kbps=per_user_values(scenario.traffic.rate_kbps, rank, [user.rate_kbps for user in users], float),
        speed_kmh=speed_kmh,
        moving=moving,
        relay_position_m=relays_m,
        uses_relays=uses_relays,
        backhauls=backhauls,
        gain=10.0 ** ((rim_db - link_db) / 10.0),
        bs_gain=10.0 ** ((rim_db - from_bs_db) / 10.0),
        primary_gain=linear(rim_db - float(path_loss_db(scenario, radio.access_loss_db, scenario.primary.distance_m))),
        power_bs=power_bs,
        power_rs=power_bs * linear(radio.relay_power_db),
        interference_limit=linear(scenario.primary.interference_db),
        primaries=_located_primaries(scenario),
    )
