"""Warnings about a scenario that is valid, but probably not what its author meant."""

import math
from collections.abc import Iterator

import numpy as np

from channel_oracle.inputs.columns import listed
from channel_oracle.scenario.channel_warnings import channel_warnings
from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import (
    Scenario,
    arrivals_of,
    fading_of,
    occupancy_of,
    relays_asked_of,
    site_of,
    site_users_of,
    track_file_of,
    value_of,
)
from channel_oracle.scenario.site_warnings import about_user_numbers, site_warnings
from channel_oracle.scenario.unused_keys import overridden_keys
from channel_oracle.truth.arrivals import instants_of
from channel_oracle.truth.movement import frames_in
from common.limits import MAX_FRAMES
from common.scheduling.scheme import SchemeSpec

__all__ = ["overridden_keys", "warnings_about"]

_FAR_ODDS = 2.0  # a prior is warned of if its odds differ from the measured ones by more than this factor
_LEAST_PRIOR = 0.01  # a prior nearer to 0 or 1 would outweigh any sensing result, so it is never advised


def warnings_about(scenario: Scenario, scheme: SchemeSpec) -> Iterator[str]:
    """All warnings for a run. They depend on the scheme, which may use no relays or have no buffers."""
    site = site_of(scenario)
    files = {
        "cell.users": site,
        "primary.occupancy": occupancy_of(scenario),
        "traffic.arrivals": arrivals_of(scenario),
        "radio.fading": fading_of(scenario),
        "mobility.trace": track_file_of(scenario),
    }
    for key, file in files.items():
        yield from (f"{key}: {warning}" for warning in (file.warnings if file else ()))
    if site:
        yield from site_warnings(scenario, site, uses_relays=scheme.uses_relays)
    yield from _about_overridden(scenario, scheme)
    yield from _about_doubtful_values(scenario)
    yield from channel_warnings(scenario, uses_relays=scheme.uses_relays)
    yield from _about_arrivals(scenario)
    yield from _about_tracks(scenario)
    yield from _about_occupancy(scenario)
    yield from _about_fading(scenario)
    if unreached := [outage.start for outage in scenario.faults.outages if outage.start >= scenario.run.frames]:
        yield f"an outage starts at frame {min(unreached)}, but the run has only {scenario.run.frames} frames"


def _about_overridden(scenario: Scenario, scheme: SchemeSpec) -> Iterator[str]:
    changed: dict[str, list[str]] = {}
    for key, reason in overridden_keys(scenario, scheme).items():
        asked = relays_asked_of(scenario) if key == "cell.relays" else value_of(scenario, key)
        if asked not in (None, KEYS[key].default):
            changed.setdefault(reason, []).append(key)
    for reason, keys in changed.items():
        yield f"changes to {listed(keys)} have no effect, because {reason}"


def _about_doubtful_values(scenario: Scenario) -> Iterator[str]:
    """Valid values that were probably meant in another unit, or do not fit the length of a frame or of the run."""
    traffic, frame_ms, bits = scenario.traffic, scenario.run.frame_ms, scenario.radio.max_bits_per_symbol
    if bits in (16, 32, 64):
        yield f"radio.max_bits_per_symbol = {bits:g} is unrealistic. For {bits:g}-QAM, write {math.log2(bits):g}"
    if traffic.deadline_ms and traffic.deadline_ms < 2 * frame_ms:
        rounded = f". It acts as {frame_ms:g} ms" if traffic.deadline_ms < frame_ms else ""
        yield (
            f"traffic.deadline_ms = {traffic.deadline_ms:g} is less than two frames, so a packet that arrives early in "
            f"a frame expires before it can be sent{rounded}"
        )
    if traffic.warm_up_ms >= scenario.run.frames * frame_ms:
        yield f"traffic.warm_up_ms = {traffic.warm_up_ms:g} lasts the whole run, so no delay is measured"


def _about_arrivals(scenario: Scenario) -> Iterator[str]:
    if (arrivals := arrivals_of(scenario)) is None:
        return
    yield from (f"traffic.arrivals: {warning}" for warning in about_user_numbers(scenario, arrivals.numbered))
    # A packet joins its queue when the next frame starts, so those within the last frame are never offered.
    frames, frame_s = scenario.run.frames, scenario.run.frame_ms / 1e3
    time_s = arrivals.time_s
    if late := np.count_nonzero(instants_of(time_s, scenario.run.frame_ms) > frames - 1):
        yield (
            f"traffic.arrivals: {late} of its {len(time_s)} packets come too late to be offered. The file runs from "
            f"{time_s[0]:g} s to {time_s[-1]:g} s, and the run ends at {frames * frame_s:g} s; to offer them all, "
            f"set run.frames to at least {frames_in(scenario, time_s[-1]) + 1}"
        )


def _about_tracks(scenario: Scenario) -> Iterator[str]:
    if (file := track_file_of(scenario)) is None:
        return
    yield from (f"mobility.trace: {warning}" for warning in about_user_numbers(scenario, file.numbered))
    end_s, radius_m = scenario.run.frames * scenario.run.frame_ms / 1e3, scenario.cell.radius_m
    if late := [track.time_s[0] for track in file.tracks if track.time_s[0] >= end_s]:
        yield (
            f"mobility.trace: {len(late)} of its {len(file.tracks)} tracks start after the run ends at {end_s:g} s, "
            f"the first of them at {min(late):g} s; times count from the start of the run"
        )
    nearest_m = [np.hypot(*track.position_m.T).min() for track in file.tracks]
    if outside := sum(distance_m > radius_m for distance_m in nearest_m):
        yield (
            f"mobility.trace: {outside} of its {len(file.tracks)} tracks have no point within cell.radius_m = "
            f"{radius_m:g} of the BS; check cell.origin, which places the BS among the tracks"
        )


def _about_fading(scenario: Scenario) -> Iterator[str]:
    if (fading := fading_of(scenario)) is None:
        return
    if fading.frames < scenario.run.frames:
        yield (
            f"radio.fading has only {fading.frames} of the run's {scenario.run.frames} frames, and starts again from "
            "its first whenever it ends"
        )
    if (site := site_of(scenario)) and list(site.users) != site_users_of(scenario)[0]:
        yield (
            "radio.fading lists the mobiles as a run's users.csv does, cluster by cluster, but the site's rows are in "
            "another order; if the array follows the rows, sort both by cluster"
        )


def _about_occupancy(scenario: Scenario) -> Iterator[str]:
    if (occupancy := occupancy_of(scenario)) is None:
        return
    is_endless = scenario.run.frames == MAX_FRAMES  # a live run; its mean would only show the last state
    measured = occupancy.activity(int(occupancy.frame.max()) + 1 if is_endless else scenario.run.frames).mean(axis=1)
    groups = {"activity": (measured, scenario.primary.activity)}
    if scenario.primary.relay_activity is not None and scenario.cell.relays:
        groups["activity"] = (measured[:1], scenario.primary.activity)
        groups["relay_activity"] = (measured[1:], scenario.primary.relay_activity)
    for key, (busy, prior) in groups.items():
        fitting = float(np.clip(busy.mean(), min(prior, _LEAST_PRIOR), max(prior, 1 - _LEAST_PRIOR)))
        # Bayes' rule multiplies the prior's odds, so the odds of every belief are wrong by this same ratio.
        odds = sorted([fitting * (1 - prior), prior * (1 - fitting)])
        if odds[1] > _FAR_ODDS * odds[0]:
            yield (
                f"primary.{key} = {prior:g} is the agents' prior, but the occupancy file's activity over these "
                f"frames is {_share(busy.mean())}. Consider primary.{key} = {_share(fitting)}"
            )


def _share(share: float) -> str:
    """A share with two decimals, or with more if it would otherwise look like 0 or 1."""
    margin = min(share, 1 - share)
    decimals = 1 - math.floor(math.log10(margin)) if 0 < margin < _LEAST_PRIOR else 2
    return f"{share:.{decimals}f}"
