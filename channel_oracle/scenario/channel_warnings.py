"""Warnings about the channel model and about movement."""

from collections.abc import Iterator

import numpy as np

from channel_oracle.inputs.columns import listed
from channel_oracle.inputs.tracks import Track
from channel_oracle.scenario.model import Scenario, fixed_users_in, site_users_of, tracks_of
from channel_oracle.truth.link_budget import wavelength_m

_FAST_CYCLES_PER_FRAME = 0.1  # Above this, the correlation from one frame to the next is below 0.9.


def has_still_users(scenario: Scenario) -> bool:
    tracked = sum(not track.is_added for track in tracks_of(scenario))
    return scenario.mobility.model == "still" and tracked < fixed_users_in(scenario)


def channel_warnings(scenario: Scenario, *, uses_relays: bool) -> Iterator[str]:
    if not scenario.radio.fading:
        yield from _about_estimates(scenario, has_backhauls=uses_relays and scenario.cell.relays > 0)
    yield from _about_moving_users(scenario)


def _mean_speed_m_per_s(track: Track) -> float:
    """The mean over the time in which the user moves. Jumps are left out."""
    distance_m, duration_s = np.hypot(*np.diff(track.position_m, axis=0).T), np.diff(track.time_s)
    is_moving = (distance_m > 0) & (duration_s > 0)
    return float(distance_m[is_moving].sum() / duration_s[is_moving].sum()) if is_moving.any() else 0.0


def _about_estimates(scenario: Scenario, *, has_backhauls: bool) -> Iterator[str]:
    radio = scenario.radio
    still_hz: dict[str, float | None] = {}
    if has_backhauls:
        backhaul_hz = radio.backhaul_doppler_hz
        still_hz["the BS-relay links"] = radio.doppler_hz if backhaul_hz is None else backhaul_hz
    if has_still_users(scenario):
        still_hz["the users who do not move"] = radio.doppler_hz
    if radio.csit_delay_frames:
        if independent := [links for links, doppler_hz in still_hz.items() if doppler_hz is None]:
            yield (
                f"radio.csit_delay_frames makes the estimates useless for {listed(independent)}, whose fading is "
                "independent in every frame. Set radio.doppler_hz, for example to 1"
            )
        return
    speeds_m_per_s = [_mean_speed_m_per_s(track) for track in tracks_of(scenario)]
    if scenario.mobility.model == "waypoint":
        speeds_m_per_s.append(float(np.max(scenario.mobility.speed_kmh)) / 3.6)
    fastest_hz = max([max(speeds_m_per_s, default=0) / wavelength_m(scenario), *filter(None, still_hz.values())])
    if fastest_hz * scenario.run.frame_ms / 1e3 > _FAST_CYCLES_PER_FRAME:
        yield (
            f"at a Doppler shift of {fastest_hz:.0f} Hz the channel changes quickly, but the estimates "
            "are never out of date, so goodput is too high. Set radio.csit_delay_frames = 1 to include that cost"
        )


def _about_moving_users(scenario: Scenario) -> Iterator[str]:
    tracked, all_move = {track.user for track in tracks_of(scenario)}, scenario.mobility.model != "still"
    rows = [row for user, row in enumerate(site_users_of(scenario)[0]) if all_move or user in tracked]
    if given := sum(row.link.is_given or row.bs_link.is_given or row.cluster is not None for row in rows):
        yield (
            f"the site gives a cluster, gain or path loss for {given} of the users who move. These are ignored, "
            "because a moving user's gains follow its position, and it starts at its strongest station"
        )
