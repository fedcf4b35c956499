"""Which keys have no effect in a scenario, and why. Warnings, sweeps and reports all use this list."""

from collections.abc import Iterator

import numpy as np

from channel_oracle.inputs.site import SiteUser
from channel_oracle.scenario.channel_warnings import has_still_users
from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import (
    INTERDEPENDENT_KEYS,
    Scenario,
    arrivals_of,
    moves,
    primaries_of,
    site_of,
    site_users_of,
    track_file_of,
    tracks_of,
    users_in,
)
from channel_oracle.truth.geometry import bs_link_of, relay_link_of
from common.scheduling.scheme import SchemeSpec

Reasons = Iterator[tuple[str, str]]  # keys, each with a reason that can follow the word "because"

# The keys whose values decide whether another key has any effect.
DECIDING_KEYS = {
    *INTERDEPENDENT_KEYS,
    "primary.memory",
    "radio.backhaul_doppler_hz",
    "radio.power_dbm",
    "radio.shadowing_db",
    "traffic.model",
}


def overridden_keys(scenario: Scenario, scheme: SchemeSpec) -> dict[str, str]:
    """Every key that has no effect under this scheme, with a reason that can follow the word "because"."""
    return dict(
        [
            *_site_keys(scenario, uses_relays=scheme.uses_relays),
            *_radio_keys(scenario, uses_relays=scheme.uses_relays),
            *_primary_keys(scenario),
            *_traffic_keys(scenario, buffers=scheme.buffers),
            *_arrivals_keys(scenario),
            *_mobility_keys(scenario),
            *_relay_keys(scenario, scheme),
        ]
    )


def _all_because(reason: str, *keys: str) -> Reasons:
    return ((key, reason) for key in keys)


def _radio_keys(scenario: Scenario, *, uses_relays: bool) -> Reasons:
    if scenario.radio.power_dbm is not None:
        yield "radio.snr_db", "radio.power_dbm gives the BS's power"
    if scenario.radio.shadowing_db == 0:
        yield "radio.shadowing_distance_m", "radio.shadowing_db is 0"
    if scenario.radio.fading:
        modelled = ("radio.doppler_hz", "radio.backhaul_doppler_hz", "radio.backhaul_rice_db")
        yield from _all_because("radio.fading gives the channel", *modelled)
    backhaul_needs_it = uses_relays and scenario.cell.relays and scenario.radio.backhaul_doppler_hz is None
    if not (has_still_users(scenario) or backhaul_needs_it):
        yield "radio.doppler_hz", "every user moves, and has the Doppler shift of its own speed"


def _primary_keys(scenario: Scenario) -> Reasons:
    if scenario.primary.occupancy and not scenario.primary.memory:
        yield "primary.coherence_frames", "primary.occupancy gives the primary users' states"
    if not (primaries := primaries_of(scenario)):
        yield from _all_because("no site row has the role primary", "primary.sensing_ms", "primary.blocking_db")
        if scenario.radio.power_dbm is None:
            yield "radio.noise_figure_db", "radio.snr_db gives the SNR, and no power is given in dBm"
        return
    replaced = ("primary.detection", "primary.distance_m", "primary.relay_activity")
    yield from _all_because("the site places the primary users", *replaced)
    if all(primary.activity is not None for primary in primaries):
        yield "primary.activity", "the site gives every primary user's activity"


def _arrivals_keys(scenario: Scenario) -> Reasons:
    if (arrivals := arrivals_of(scenario)) is None:
        yield from _all_because("traffic.arrivals is not set", "traffic.arrivals_user", "traffic.arrivals_to")
    elif arrivals.has_user_column:
        yield "traffic.arrivals_user", "the arrivals file has a user column"


def _mobility_keys(scenario: Scenario) -> Reasons:
    handover = ("mobility.hysteresis_db", "mobility.time_to_trigger_ms", "mobility.interruption_ms")
    if not moves(scenario):
        reason = "no user moves (mobility.model and mobility.trace make users move)"
        yield from _all_because(reason, "mobility.speed_kmh", "radio.carrier_ghz", *handover)
        return
    if len(tracks_of(scenario)) == users_in(scenario):
        yield from _all_because("mobility.trace gives every user's track", "mobility.model", "mobility.speed_kmh")
    elif scenario.mobility.model == "still":
        yield "mobility.speed_kmh", 'mobility.model is "still", and a track has its own speed'
    if not scenario.cell.relays:
        yield from _all_because("the cell has no relays", *handover)


def _relay_keys(scenario: Scenario, scheme: SchemeSpec) -> Reasons:
    if not scheme.buffers:
        reason = f'the scheme "{scheme.name}" has no buffers'
        yield from _all_because(reason, "scheduler.buffer_frames", "control.forward_next_frame")
    if not (scheme.uses_relays and scenario.cell.relays):
        reason = "the cell has no relays" if scheme.uses_relays else f'the scheme "{scheme.name}" uses no relays'
        control = (key for key in KEYS if key.startswith("control."))
        yield from _all_because(reason, *control, "radio.backhaul_doppler_hz", "radio.backhaul_rice_db")


def _site_keys(scenario: Scenario, *, uses_relays: bool) -> Reasons:
    site, tracks = site_of(scenario), track_file_of(scenario)
    if not (tracks and tracks.uses_origin):
        if site is None:
            yield "cell.origin", "cell.users names no site"
        elif site.has_bs_row:
            yield "cell.origin", "the site has a row for the BS"
    if site is None:
        return
    for key in ("cell.direct_users", "cell.users_per_relay"):
        yield key, "cell.users names a site"
    if all(user.cluster is not None for user in site.users):
        yield "cell.inner_radius_m", "the site gives every user's cluster"
    if len(site.users) == users_in(scenario) and all(user.priority is not None for user in site.users):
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
    if moves(scenario) or primaries_of(scenario):  # Their links are always modelled.
        return
    users, clusters = site_users_of(scenario)
    if (backhauls_given or not (uses_relays and scenario.cell.relays)) and all(
        is_link_given(user, cluster, uses_relays=uses_relays) for user, cluster in zip(users, clusters, strict=True)
    ):
        reason = "the site gives every link's gain or path loss"
        yield from _all_because(reason, "radio.shadowing_db", "radio.shadowing_distance_m")


def is_link_given(user: SiteUser, cluster: int, *, uses_relays: bool) -> bool:
    """Whether the site gives the gain or path loss of the link that serves this user."""
    return (relay_link_of(user) if cluster and uses_relays else bs_link_of(user, cluster)).is_given


def _traffic_keys(scenario: Scenario, *, buffers: bool) -> Reasons:
    arrivals = arrivals_of(scenario)
    replayed = set(arrivals.users.tolist()) if arrivals else set()
    # The model and rate that the site gives each user who is not replayed.
    given = [(user.traffic, user.rate_kbps) for user in site_users_of(scenario)[0]]
    given += [(None, None)] * (users_in(scenario) - len(given))
    given = [pair for mobile, pair in enumerate(given) if mobile not in replayed]
    models = {model for model, _ in given}
    files = " and ".join(["the site"] * bool(given) + ["traffic.arrivals"] * bool(replayed))
    reason = f"every user's traffic is given by {files}"
    is_given_for_all = None not in models
    if not is_given_for_all and set(np.atleast_1d(scenario.traffic.model)) == {"saturated"}:
        given = [(model or "saturated", rate_kbps) for model, rate_kbps in given]
        models = {model for model, _ in given}
        reason = 'traffic.model is "saturated"' + ", and the site gives the other users' models" * (
            models != {"saturated"}
        )
    is_overridden = {
        "traffic.model": is_given_for_all,
        "traffic.rate_kbps": all(model == "saturated" or rate_kbps is not None for model, rate_kbps in given),
        "traffic.on_ms": models.isdisjoint({None, "bursty"}),
        "traffic.off_ms": models.isdisjoint({None, "bursty"}),
        # A relay's buffer holds at least two packets, whatever the traffic.
        "traffic.packet_bytes": models <= {"saturated"} and not buffers,
        "traffic.queue_packets": models == {"saturated"} and not replayed,
        "traffic.deadline_ms": models == {"saturated"} and not replayed,
    }
    yield from ((key, reason) for key, overridden in is_overridden.items() if overridden)
