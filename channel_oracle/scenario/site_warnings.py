"""Warnings about a site file that depend on the rest of the scenario."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from channel_oracle.inputs.columns import quoted
from channel_oracle.inputs.site import Site
from channel_oracle.scenario.model import (
    Scenario,
    moves,
    relay_positions_m,
    site_of,
    site_users_of,
    tracks_of,
    user_names_of,
)
from channel_oracle.scenario.unused_keys import is_link_given
from channel_oracle.truth.geometry import make_drop, place_users
from channel_oracle.truth.link_budget import link_budget
from common.errors import shown


def site_warnings(scenario: Scenario, site: Site, *, uses_relays: bool) -> Iterator[str]:
    yield from _about_distances(scenario, site)
    if any(user.rate_kbps is not None for user in site.users):
        yield from _about_site_rates(scenario)
    if scenario.mobility.model == "still":
        yield from _about_own_relays(scenario) if site.relays and uses_relays else ()
        yield from _about_modelled_links(scenario, uses_relays=uses_relays)
    if site.primaries and scenario.radio.power_dbm is None:
        yield (
            f"the site's primary users have powers in dBm, but the BS's power follows from radio.snr_db, and is "
            f"{link_budget(scenario).bs_power_dbm:.0f} dBm; to choose it, set radio.power_dbm"
        )


def about_user_numbers(scenario: Scenario, numbers: Collection[int]) -> Iterator[str]:
    """Warn if one of these users, who were given by number, may not be the one that was meant."""
    site, names, ordered = site_of(scenario), user_names_of(scenario), site_users_of(scenario)[0]
    ids = {name: user for user, name in enumerate(names)}
    for number in sorted(numbers):
        if ids.get(str(number), number) != number:
            yield f"{number} is read as a user's number, but it is also the name of user {ids[str(number)]}"
            return
        if site and number < len(ordered) and site.users[number] != ordered[number]:
            who = quoted(names[number]) if names[number] else f"row {site.users.index(ordered[number])} of the site"
            yield (
                f"user {number} is {who}, because users are numbered cluster by cluster as in users.csv, and not in "
                "the order of the site's rows; to be sure, give users by name"
            )
            return


def _about_site_rates(scenario: Scenario) -> Iterator[str]:
    users, models = place_users(scenario)[0], make_drop(scenario).traffic
    ignored = sum(
        user.rate_kbps is not None and user.traffic is None and model == "saturated"
        for user, model in zip(users, models, strict=False)
    )
    if ignored:
        yield (
            f"the site gives rate_kbps for {ignored} of its users who are saturated, where it has no effect; "
            "give their model too, in the column traffic or as traffic.model"
        )


def _about_distances(scenario: Scenario, site: Site) -> Iterator[str]:
    cell = scenario.cell
    distances_m = [math.hypot(user.x_m, user.y_m) for user in site.users]
    if distances_m and not moves(scenario) and max(distances_m) < cell.min_distance_m:
        yield (
            f"every user of the site is within {cell.min_distance_m:g} m of the BS; are its positions in metres? "
            "Kilometres or degrees would look like this"
        )
    if outside := sum(distance_m > cell.radius_m for distance_m in distances_m):
        name = site.users[distances_m.index(max(distances_m))].name
        yield (
            f"{outside} of the site's users lie beyond cell.radius_m = {cell.radius_m:g}, the furthest"
            f"{f', {shown(name)},' if name else ''} at "
            f"{max(distances_m):.0f} m; they are served, but may get almost nothing"
        )
    for number, relay in enumerate(site.relays, 1):
        if (distance_m := math.hypot(relay.x_m, relay.y_m)) > cell.radius_m:
            yield f"the site's relay {number} lies beyond cell.radius_m = {cell.radius_m:g}, at {distance_m:.0f} m"
            break


def _about_own_relays(scenario: Scenario) -> Iterator[str]:
    """The rule that forms the clusters suits a ring of relays, and may not suit the site's."""
    users, cluster, position_m = place_users(scenario)
    tracked = {track.user for track in tracks_of(scenario)}
    by_rule = np.array([row.cluster is None and user not in tracked for user, row in enumerate(users)], bool)
    if by_rule.any() and not cluster.any() and not tracked:
        yield (
            f"the site's relays serve nobody, as users within cell.inner_radius_m = {scenario.cell.inner_radius_m:g} "
            "are direct; lower it, or give the site a cluster column"
        )
    from_relay_m = np.hypot(*(position_m - relay_positions_m(scenario)[cluster - 1]).T)
    if detours := np.count_nonzero(by_rule & (cluster > 0) & (from_relay_m > np.hypot(*position_m.T))):
        yield (
            f"a relay that is further away than the BS serves {detours} of the site's users; "
            "to serve them directly, give them cluster 0 or raise cell.inner_radius_m"
        )


def _about_modelled_links(scenario: Scenario, *, uses_relays: bool) -> Iterator[str]:
    """Warn of users for whom the site gives a gain, but not that of the link which this scheme uses."""
    users, clusters = site_users_of(scenario)
    modelled = sum(
        (user.link.is_given or user.bs_link.is_given) and not is_link_given(user, cluster, uses_relays=uses_relays)
        for user, cluster in zip(users, clusters, strict=True)
    )
    if modelled and uses_relays:
        yield f"for {modelled} relayed users the site gives only the link from the BS, so the relay's link is modelled"
    elif modelled:
        yield (
            f"this scheme uses no relays, but for {modelled} users the site gives only the link from their relay, so "
            "the BS's link is modelled; give it as bs_gain_db or bs_path_loss_db"
        )
