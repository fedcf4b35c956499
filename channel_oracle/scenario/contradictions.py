"""Checks of keys that are each valid, but cannot be used together."""

from collections.abc import Iterator, Sequence

from channel_oracle.inputs.site import SitePrimary
from channel_oracle.scenario.tables import Cell, Faults, Primary, Radio, Run
from common.limits import MAX_PRIMARIES_PER_SUBCHANNEL

Contradiction = tuple[tuple[str, ...], str]  # the keys that are involved, and the message


def samples_of(primary: Primary, radio: Radio, cell: Cell) -> float:
    """The sensing time multiplied by the bandwidth of one subchannel."""
    return primary.sensing_ms * radio.bandwidth_mhz * 1e3 / cell.subchannels


def about_cell(cell: Cell, *, site_places_relays: bool) -> Iterator[Contradiction]:
    has_ring = cell.users is None and cell.relays * cell.users_per_relay > 0
    relays_on_ring = cell.relays > 0 and not site_places_relays
    for key, may_equal in (("inner_radius_m", not has_ring), ("relay_distance_m", True), ("min_distance_m", False)):
        length_m = getattr(cell, key)
        too_long = length_m > cell.radius_m or (length_m == cell.radius_m and not may_equal)
        if too_long and (relays_on_ring or key != "relay_distance_m"):
            wanted = f"{'at most' if may_equal else 'less than'} cell.radius_m = {cell.radius_m:g}"
            yield (f"cell.{key}", "cell.radius_m"), f"cell.{key} = {length_m:g}: wanted {wanted}."
    if cell.subcarriers is not None and cell.subcarriers % cell.subchannels:
        wanted = f"a multiple of cell.subchannels = {cell.subchannels}"
        yield ("cell.subcarriers", "cell.subchannels"), f"cell.subcarriers = {cell.subcarriers}: wanted {wanted}."


def about_outages(faults: Faults, cell: Cell) -> Iterator[Contradiction]:
    for outage in faults.outages:
        given = f"faults.outages has {{relay = {outage.relay}, start = {outage.start}, stop = {outage.stop}}}"
        if outage.relay > cell.relays:
            yield ("faults.outages", "cell.relays"), f"{given}, but cell.relays = {cell.relays}."
        if outage.stop <= outage.start:
            yield ("faults.outages",), f"{given}: wanted stop after start."


def about_primaries(
    primaries: Sequence[SitePrimary], primary: Primary, radio: Radio, cell: Cell, run: Run
) -> Iterator[Contradiction]:
    """Problems of a site that has these located primary users, of which there is at least one."""
    subchannels, sensing_ms, frame_ms = cell.subchannels, primary.sensing_ms, run.frame_ms
    held = [each.subchannel for each in primaries]
    highest = max(subchannel or 0 for subchannel in held)
    if highest >= subchannels:
        yield (
            ("cell.subchannels", "cell.users"),
            f"the site has a primary user on subchannel {highest}, but cell.subchannels = {subchannels} and they "
            "count from 0.",
        )
    fullest = max(range(subchannels), key=held.count)
    if (count := held.count(fullest) + held.count(None)) > MAX_PRIMARIES_PER_SUBCHANNEL:
        yield (
            ("cell.users",),
            f"the site has {count} primary users on subchannel {fullest}, which is past the limit of "
            f"{MAX_PRIMARIES_PER_SUBCHANNEL}. One whose subchannel is empty counts on every subchannel.",
        )
    if primary.occupancy:
        yield (
            ("primary.occupancy", "cell.users"),
            "primary.occupancy gives the states of each cluster's own primary users, which the site's primary users "
            "replace. Use one of the two.",
        )
    if sensing_ms >= frame_ms:
        yield (
            ("primary.sensing_ms", "run.frame_ms"),
            f"primary.sensing_ms = {sensing_ms:g} fills the frame: wanted less than run.frame_ms = {frame_ms:g}.",
        )
    if (samples := samples_of(primary, radio, cell)) < 1 - 1e-5:  # the margin accepts the rounded value that is advised
        yield (
            ("primary.sensing_ms", "radio.bandwidth_mhz", "cell.subchannels"),
            f"primary.sensing_ms = {sensing_ms:g} gives the detector only {samples:.3g} of a sample on each "
            f"subchannel: wanted at least {sensing_ms / samples:g}.",
        )
