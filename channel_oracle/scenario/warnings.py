"""What a scenario is allowed to say, but probably does not mean."""

import math
from collections.abc import Iterator

from channel_oracle.scenario.model import Scenario, occupancy_of, site_of

_FAR_FROM_PRIOR = 0.15


def warnings_about(scenario: Scenario) -> Iterator[str]:
    yield from _about_site(scenario)
    yield from _about_occupancy(scenario)
    if unreached := [outage.start for outage in scenario.faults.outages if outage.start >= scenario.run.frames]:
        yield f"an outage starts at frame {min(unreached)}, but the run has only {scenario.run.frames} frames"


def _about_site(scenario: Scenario) -> Iterator[str]:
    if (site := site_of(scenario)) is None:
        return
    cell, default = scenario.cell, Scenario().cell
    distances_m = [math.hypot(user.x_m, user.y_m) for user in site]
    if max(distances_m) < cell.min_distance_m:
        yield f"every user of the site is within {cell.min_distance_m:g} m of the BS; are its positions in metres?"
    if outside := sum(distance_m > cell.radius_m for distance_m in distances_m):
        yield (
            f"{outside} of the site's users lie beyond cell.radius_m = {cell.radius_m:g}, the furthest at "
            f"{max(distances_m):.0f} m; they are served, but may get almost nothing"
        )
    if (cell.direct_users, cell.users_per_relay) != (default.direct_users, default.users_per_relay):
        yield "cell.direct_users and cell.users_per_relay have no effect, because cell.users names a site"


def _about_occupancy(scenario: Scenario) -> Iterator[str]:
    if (occupancy := occupancy_of(scenario)) is None:
        return
    measured = occupancy.activity(scenario.run.frames).mean(axis=1)
    groups = {"activity": (measured, scenario.primary.activity)}
    if scenario.primary.relay_activity is not None and scenario.cell.relays:
        groups["activity"] = (measured[:1], scenario.primary.activity)
        groups["relay_activity"] = (measured[1:], scenario.primary.relay_activity)
    for key, (busy, prior) in groups.items():
        if abs(busy.mean() - prior) > _FAR_FROM_PRIOR:
            yield (
                f"primary.{key} = {prior:g} is the agents' prior, but the occupancy file's activity over these "
                f"frames is {busy.mean():.2f}. Consider --set primary.{key}={busy.mean():.2f}"
            )
