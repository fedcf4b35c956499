"""The largest inputs accepted. Each is checked before anything of that size is allocated."""

from common.errors import InputError

LARGEST = 1e100  # limit on any number in a message or a problem, so that a product of three cannot overflow
MAX_RELAYS = 100
MAX_SUBCHANNELS = 256
MAX_USERS = 10_000
MAX_LINK_SUBCHANNELS = 256_000  # (users + relays) x subchannels
MAX_PRIMARIES = 64  # located primary users in a site
MAX_PRIMARIES_PER_SUBCHANNEL = 8  # Bayes' rule runs over their joint states, of which there are then 256
MAX_SEGMENTS = 64
MAX_FRAMES = 1_000_000_000
ROUNDING_FRAMES = 1e-6  # A time that is this close to the start of a frame counts as that start.
MAX_SWEEP_RUNS = 100_000
MAX_SCENARIO_BYTES = 1 << 20
MAX_PLUGIN_BYTES = 1 << 20
MAX_SITE_BYTES = 8 << 20
MAX_OCCUPANCY_BYTES = 32 << 20
MAX_ARRIVALS_BYTES = 64 << 20
MAX_CAPTURE_BYTES = 4 << 30  # of a packet capture, which is streamed
MAX_CAPTURE_PACKETS = 1_000_000
MAX_TRACK_BYTES = 1 << 30  # of a file of tracks, which is streamed; a gzip file is measured after unpacking
MAX_TRACK_POINTS = 5_000_000
MAX_TIME_S = 1e8  # in an input file: about three years, and far less than a time counted from 1970
MAX_PACKET_BYTES = 100_000_000
MAX_RATE_KBPS = 1e8
MAX_DISTANCE_M = 1_000_000.0
MIN_PRIORITY = 1e-6
MAX_PRIORITY = 1e6


def check_sweep_size(points: int, schemes: int, drops: int) -> None:
    if points * schemes * drops > MAX_SWEEP_RUNS:
        raise InputError(
            f"the sweep has {points * schemes * drops} runs (points x schemes x drops = {points} x {schemes} x "
            f"{drops}), which is past the limit of {MAX_SWEEP_RUNS}. Split it into several."
        )
