"""What a scenario is allowed to say, but probably does not mean."""

import math
from collections.abc import Iterator

import numpy as np

from channel_oracle.inputs.columns import listed
from channel_oracle.inputs.site import Site, SiteUser
from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import (
    Scenario,
    arrivals_of,
    fading_of,
    occupancy_of,
    relays_asked_of,
    site_of,
    users_in,
    value_of,
)
from channel_oracle.truth.geometry import bs_link_of, make_drop, place_users, relay_link_of, relay_positions_m
from common.errors import shown
from common.limits import MAX_FRAMES
from common.scheduling.scheme import Declaration

_FAR_ODDS = 2.0
_LEAST_PRIOR = 0.01  # a prior nearer to certainty would leave sensing no say, so none is asked for


def warnings_about(scenario: Scenario, scheme: Declaration) -> Iterator[str]:
    """The scheme decides which of a site's links count, and whether relays have buffers."""
    site = site_of(scenario)
    files = {
        "cell.users": site,
        "primary.occupancy": occupancy_of(scenario),
        "traffic.arrivals": arrivals_of(scenario),
        "radio.fading": fading_of(scenario),
    }
    for key, file in files.items():
        yield from (f"{key}: {warning}" for warning in (file.warnings if file else ()))
    if site:
        yield from _about_distances(scenario, site)
        yield from _about_site_rates(scenario) if any(user.rate_kbps is not None for user in site.users) else ()
        yield from _about_own_relays(scenario) if site.relays and scheme.uses_relays else ()
        yield from _about_modelled_links(scenario, uses_relays=scheme.uses_relays)
    elif scenario.cell.origin:
        yield "cell.origin has no effect, because cell.users names no site"
    yield from _about_overridden(scenario, scheme)
    yield from _about_slips(scenario, scheme)
    yield from _about_occupancy(scenario)
    yield from _about_fading(scenario)
    if unreached := [outage.start for outage in scenario.faults.outages if outage.start >= scenario.run.frames]:
        yield f"an outage starts at frame {min(unreached)}, but the run has only {scenario.run.frames} frames"


def overridden_keys(scenario: Scenario, scheme: Declaration) -> dict[str, str]:
    """Every key that input files or saturation make ineffective, with a reason that can follow "because"."""
    reasons = dict(_overridden_by_site(scenario, uses_relays=scheme.uses_relays))
    reasons |= _overridden_traffic(scenario, buffers=scheme.buffers)
    if scenario.primary.occupancy and not scenario.primary.memory:
        reasons["primary.coherence_frames"] = "primary.occupancy gives the primary users' states"
    if scenario.radio.fading:
        reasons["radio.doppler_hz"] = "radio.fading gives the channel"
    return reasons


def _overridden_by_site(scenario: Scenario, *, uses_relays: bool) -> Iterator[tuple[str, str]]:
    if (site := site_of(scenario)) is None:
        return
    for key in ("cell.direct_users", "cell.users_per_relay"):
        yield key, "cell.users names a site"
    if site.has_bs_row:
        yield "cell.origin", "the site has a row for the BS"
    if all(user.cluster is not None for user in site.users):
        yield "cell.inner_radius_m", "the site gives every user's cluster"
    if all(user.priority is not None for user in site.users):
        yield "scheduler.priorities", "the site gives every user's priority"
    if site.relays:
        for key in ("cell.relays", "cell.relay_distance_m"):
            yield key, f"the site places its own relays, {len(site.relays)} in all"
    backhauls = [relay.link for relay in site.relays]
    backhauls_given = bool(backhauls) and all(link.is_given for link in backhauls)
    if backhauls_given:
        yield "radio.backhaul_loss_db", "the site gives every relay's link"
        if all(link.gain_db is not None for link in backhauls):
            yield "radio.backhaul_gain_db", "the site gives every relay's gain_db, which includes the antennas"
    users, clusters, _ = place_users(scenario)
    if (backhauls_given or not (uses_relays and scenario.cell.relays)) and all(
        _is_link_given(user, cluster, uses_relays=uses_relays) for user, cluster in zip(users, clusters, strict=True)
    ):
        yield "radio.shadowing_db", "the site gives every link's gain or path loss"


def _is_link_given(user: SiteUser, cluster: int, *, uses_relays: bool) -> bool:
    return (relay_link_of(user) if cluster and uses_relays else bs_link_of(user, cluster)).is_given


def _overridden_traffic(scenario: Scenario, *, buffers: bool) -> Iterator[tuple[str, str]]:
    arrivals = arrivals_of(scenario)
    replayed = set(arrivals.users.tolist()) if arrivals else set()
    users = place_users(scenario)[0] if scenario.cell.users else []
    # The model and rate that the site gives each user who is not replayed.
    given = [(user.traffic, user.rate_kbps) for user in users] or [(None, None)] * users_in(scenario)
    given = [pair for mobile, pair in enumerate(given) if mobile not in replayed]
    models = {model for model, _ in given}
    files = " and ".join(["the site"] * bool(given) + ["traffic.arrivals"] * bool(replayed))
    reason = f"every user's traffic is settled by {files}"
    is_settled = None not in models
    if not is_settled and set(np.atleast_1d(scenario.traffic.model)) == {"saturated"}:
        given = [(model or "saturated", rate_kbps) for model, rate_kbps in given]
        models = {model for model, _ in given}
        reason = 'traffic.model is "saturated"' + ", and the site settles the other users" * (models != {"saturated"})
    is_overridden = {
        "traffic.model": is_settled,
        "traffic.rate_kbps": all(model == "saturated" or rate_kbps is not None for model, rate_kbps in given),
        "traffic.on_ms": models.isdisjoint({None, "bursty"}),
        "traffic.off_ms": models.isdisjoint({None, "bursty"}),
        # A relay's buffer holds at least two packets, whatever the traffic.
        "traffic.packet_bytes": models <= {"saturated"} and not buffers,
        "traffic.queue_packets": models == {"saturated"} and not replayed,
        "traffic.deadline_ms": models == {"saturated"} and not replayed,
    }
    yield from ((key, reason) for key, overridden in is_overridden.items() if overridden)


def _about_overridden(scenario: Scenario, scheme: Declaration) -> Iterator[str]:
    changed: dict[str, list[str]] = {}
    for key, reason in overridden_keys(scenario, scheme).items():
        asked = relays_asked_of(scenario) if key == "cell.relays" else value_of(scenario, key)
        if asked not in (None, KEYS[key].default):
            changed.setdefault(reason, []).append(key)
    for reason, keys in changed.items():
        yield f"changes to {listed(keys)} have no effect, because {reason}"


def _about_slips(scenario: Scenario, scheme: Declaration) -> Iterator[str]:
    """Lawful values that suggest another unit, or a choice that was only half made."""
    traffic, frame_ms, bits = scenario.traffic, scenario.run.frame_ms, scenario.radio.max_bits_per_symbol
    if bits in (16, 32, 64):
        yield f"radio.max_bits_per_symbol = {bits:g} is beyond any radio. For {bits:g}-QAM, write {math.log2(bits):g}"
    if traffic.deadline_ms and traffic.deadline_ms < frame_ms:
        yield f"traffic.deadline_ms = {traffic.deadline_ms:g} is under a frame, and so acts as {frame_ms:g} ms"
    if traffic.warm_up_ms >= scenario.run.frames * frame_ms:
        yield f"traffic.warm_up_ms = {traffic.warm_up_ms:g} lasts the whole run, so no delay is measured"
    if scenario.scheduler.buffer_frames != KEYS["scheduler.buffer_frames"].default and not scheme.buffers:
        yield f'scheduler.buffer_frames has no effect, because the scheme "{scheme.name}" has no buffers'


def _about_site_rates(scenario: Scenario) -> Iterator[str]:
    users, models = place_users(scenario)[0], make_drop(scenario).traffic
    ignored = sum(
        user.rate_kbps is not None and user.traffic is None and model == "saturated"
        for user, model in zip(users, models, strict=True)
    )
    if ignored:
        yield (
            f"the site gives rate_kbps for {ignored} of its users who are saturated, where it has no effect; "
            "give their model too, in the column traffic or as traffic.model"
        )


def _about_distances(scenario: Scenario, site: Site) -> Iterator[str]:
    cell = scenario.cell
    distances_m = [math.hypot(user.x_m, user.y_m) for user in site.users]
    if max(distances_m) < cell.min_distance_m:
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
    by_rule = np.array([user.cluster is None for user in users])
    if by_rule.any() and not cluster.any():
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
    """Users with a gain in the file, but not for the link that this scheme serves them by."""
    users, clusters, _ = place_users(scenario)
    modelled = sum(
        (user.link.is_given or user.bs_link.is_given) and not _is_link_given(user, cluster, uses_relays=uses_relays)
        for user, cluster in zip(users, clusters, strict=True)
    )
    if modelled and uses_relays:
        yield f"for {modelled} relayed users the site gives only the link from the BS, so the relay's link is modelled"
    elif modelled:
        yield (
            f"this scheme uses no relays, but for {modelled} users the site gives only the link from their relay, so "
            "the BS's link is modelled; give it as bs_gain_db or bs_path_loss_db"
        )


def _about_fading(scenario: Scenario) -> Iterator[str]:
    if (fading := fading_of(scenario)) is None:
        return
    if fading.frames < scenario.run.frames:
        yield (
            f"radio.fading has only {fading.frames} of the run's {scenario.run.frames} frames, and starts again from "
            "its first whenever it ends"
        )
    if (site := site_of(scenario)) and list(site.users) != place_users(scenario)[0]:
        yield (
            "radio.fading lists the mobiles as a run's users.csv does, cluster by cluster, but the site's rows are in "
            "another order; if the array follows the rows, sort both by cluster"
        )


def _about_occupancy(scenario: Scenario) -> Iterator[str]:
    if (occupancy := occupancy_of(scenario)) is None:
        return
    is_endless = scenario.run.frames == MAX_FRAMES  # as a live run is, whose mean would be that of the last state
    measured = occupancy.activity(int(occupancy.frame.max()) + 1 if is_endless else scenario.run.frames).mean(axis=1)
    groups = {"activity": (measured, scenario.primary.activity)}
    if scenario.primary.relay_activity is not None and scenario.cell.relays:
        groups["activity"] = (measured[:1], scenario.primary.activity)
        groups["relay_activity"] = (measured[1:], scenario.primary.relay_activity)
    for key, (busy, prior) in groups.items():
        fitting = float(np.clip(busy.mean(), min(prior, _LEAST_PRIOR), max(prior, 1 - _LEAST_PRIOR)))
        # Bayes' rule multiplies the prior's odds, so their ratio is what every belief is wrong by.
        odds = sorted([fitting * (1 - prior), prior * (1 - fitting)])
        if odds[1] > _FAR_ODDS * odds[0]:
            yield (
                f"primary.{key} = {prior:g} is the agents' prior, but the occupancy file's activity over these "
                f"frames is {_share(busy.mean())}. Consider primary.{key} = {_share(fitting)}"
            )


def _share(share: float) -> str:
    """With two decimals, or as many as tell it from 0 and 1."""
    margin = min(share, 1 - share)
    decimals = 1 - math.floor(math.log10(margin)) if 0 < margin < _LEAST_PRIOR else 2
    return f"{share:.{decimals}f}"
