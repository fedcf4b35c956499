"""Seeded random scenarios: small cells that combine any of the scenario's keys, with input files to match."""

import random

import numpy as np

from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import FILE_KEYS
from cogrelay.schemes.table import BUILT_IN

# These keys are set in every scenario, so that the cell is small and the run is short.
SIZES = {
    "run.frames": [1, 12, 25, 25, 40],
    "run.seed": range(1000),
    "cell.relays": [0, 1, 2, 2, 2, 3, 3],
    "cell.direct_users": [0, 1, 2, 3],
    "cell.users_per_relay": [0, 1, 2, 2, 3, 3],
    "cell.subchannels": [1, 2, 3, 4],
    "scheduler.scheme": [*BUILT_IN, *["buffered"] * 4, *["decentralized"] * 2],
}
# These keys switch on a large feature, so they are set more often than the others.
FEATURES = {
    "traffic.model": ["poisson", "constant", "bursty", ["poisson", "saturated", "bursty"]],
    "mobility.model": ["waypoint"],
    "mobility.time_to_trigger_ms": [0, 0, 12],
    "control.period_frames": [2, 3, 7],
    "control.delay_frames": [1, 1, 2, 5],
    "control.coding": ["compact"],
    "control.bits_per_symbol": [0.01, 0.3, 1, 4],
    "control.forward_next_frame": [True],
}
DETAILS = {
    "run.frame_ms": [0.5, 1, 20, 1000, 1000],
    "cell.subcarriers": [12, 24, 1200],
    "cell.radius_m": [3000, 20_000],
    "cell.inner_radius_m": [0, 500, 2900],
    "cell.relay_distance_m": [0, 800, 2500],
    "cell.min_distance_m": [1, 500],
    "cell.origin": [[0, 0], [300, -200]],
    "radio.snr_db": [-30, 0, 40],
    "radio.power_dbm": [30, 46, 70],
    "radio.noise_figure_db": [0, 20],
    "radio.relay_power_db": [-20, 10],
    "radio.backhaul_gain_db": [-10, 0, 50],
    "radio.access_loss_db": [[100, 20], [140, 50]],
    "radio.backhaul_loss_db": [[100, 20], [140, 40]],
    "radio.shadowing_db": [0, 3, 20],
    "radio.shadowing_distance_m": [1, 50, 5000],
    "radio.csit_delay_frames": [1, 3],
    "radio.csit_error": [0, 1e-9, 0.3, 1],
    "radio.outage": [0.001, 0.3, 0.9],
    "radio.bandwidth_mhz": [0.2, 1.4, 100],
    "radio.max_bits_per_symbol": [0.5, 2, 8],
    "radio.coding_gap_db": [0, 3, 10],
    "radio.doppler_hz": [0, 5, 400],
    "radio.backhaul_doppler_hz": [0, 30],
    "radio.backhaul_rice_db": [-10, 10, 40],
    "radio.carrier_ghz": [0.1, 28],
    "primary.activity": [0, 0.05, 0.7, 1],
    "primary.relay_activity": [0, 0.5, 1],
    "primary.false_alarm": [0, 0.01, 0.6, 1],
    "primary.detection": [0, 0.5, 0.99, 1],
    "primary.interference_db": [-30, 10, 60],
    "primary.distance_m": [0, 300, 50_000],
    "primary.coherence_frames": [1, 2.5, 1000],
    "primary.memory": [True],
    "primary.max_collision": [0, 0.05, 0.5, 0.5],
    "primary.sensing_ms": [0.02, 0.4, 2],
    "primary.blocking_db": [-20, 20],
    "traffic.rate_kbps": [0, 50, 3000, 50_000, [100, 8000]],
    "traffic.packet_bytes": [40, 300, 9000],
    "traffic.queue_packets": [1, 3, 20],
    "traffic.deadline_ms": [1, 10, 32, 2500],
    "traffic.warm_up_ms": [20, 1e6],
    "traffic.on_ms": [0.1, 15],
    "traffic.off_ms": [0.1, 15],
    "traffic.arrivals_user": [0],
    "traffic.arrivals_to": ["10.45.1.2"],
    "mobility.speed_kmh": [0, 120, 1000, [3, 1000]],
    "mobility.hysteresis_db": [0, 0, 10],
    "mobility.interruption_ms": [0, 0, 5, 3000],
    "scheduler.fairness": ["weighted", "delay"],
    "scheduler.priorities": [[1, 4], [0.001, 1, 1000]],
    "scheduler.window": [1, 5, 1e4],
    "scheduler.average": ["scheduled"],
    "scheduler.segments": [1, 2, 30],
    "scheduler.solver": ["subgradient"],
    "scheduler.buffer_frames": [1, 3, 500],
    "scheduler.options": [{"unused": 1}],
    "faults.report_loss": [0.1, 0.5, 1],
    "faults.grant_loss": [0.1, 0.5, 1],
    "faults.outages": [
        [{"relay": 1, "start": 0, "stop": 6}],
        [{"relay": 1, "start": 5, "stop": 6}, {"relay": 1, "start": 8, "stop": 1000}],
        [{"relay": 2, "start": 3, "stop": 15}, {"relay": 1, "start": 9, "stop": 20}],
    ],
}
VALUES = SIZES | FEATURES | DETAILS


def _place(rng):
    return f"{rng.uniform(-3500, 3500):.0f},{rng.uniform(-3500, 3500):.0f}"


def _users_in(changes):
    return changes["cell.direct_users"] + changes["cell.relays"] * changes["cell.users_per_relay"]


def _write_rows(path, header, rows):
    path.with_suffix(".csv").write_text("\n".join([header, *rows, ""]))
    return path.with_suffix(".csv")


def _site(rng, changes, path):
    """As many users as the random placement would have, and often relays and located primary users."""
    rows = [f"user{user},user,{_place(rng)},,," for user in range(_users_in(changes))]
    rows += [f"mast{relay},relay,{_place(rng)},,," for relay in range(rng.choice([0, changes["cell.relays"]]))]
    for primary in range(rng.choice([0, 1, 2, 4])):
        subchannel = rng.choice(["", *range(changes["cell.subchannels"])])
        power_dbm, activity = rng.choice([0, 30, 45, 70]), rng.choice(["", "", 0, 0.5, 1])
        rows.append(f"primary{primary},primary,{_place(rng)},{power_dbm},{subchannel},{activity}")
    return _write_rows(path, "name,role,x_m,y_m,power_dbm,subchannel,activity", rows)


def _fading(rng, changes, path):
    """Shorter than most runs, and with some links that have no signal at all."""
    shape = (7, changes["cell.subchannels"], changes["cell.relays"] + _users_in(changes))
    power = np.random.default_rng(rng.randrange(1000)).exponential(size=shape)
    np.save(path.with_suffix(".npy"), power * (power > 0.1))
    return path.with_suffix(".npy")


def _occupancy(rng, changes, path):
    rows = [
        f"{frame},{cluster},{subchannel},{rng.choice([0, 0, 1])}"
        for frame in (0, 4, 15)
        for cluster in range(changes["cell.relays"] + 1)
        for subchannel in range(changes["cell.subchannels"])
    ]
    return _write_rows(path, "frame,cluster,subchannel,busy", rows)


def _times_s(rng, changes, count):
    run_s = changes["run.frames"] * changes.get("run.frame_ms", KEYS["run.frame_ms"].default) / 1e3
    return sorted(round(rng.uniform(0, 1.1 * run_s), 7) for _ in range(count))


def _arrivals(rng, changes, path):
    """A capture as tshark exports it if the scenario names an address, and otherwise a table of our own form."""
    packets = [f"{time_s},{rng.choice([1, 60, 1500, 60_000])}" for time_s in _times_s(rng, changes, 30)]
    if address := changes.get("traffic.arrivals_to"):
        return _write_rows(path, "frame.time_relative,frame.len,ip.dst", [f"{each},{address}" for each in packets])
    users = max(_users_in(changes), 1)
    return _write_rows(path, "time_s,bytes,user", [f"{each},{rng.randrange(users)}" for each in packets])


def _tracks(rng, changes, path):
    """Users who cross the cell within a few frames. Those with new names also enter and leave during the run."""
    names = rng.sample(["car", "bus", *map(str, range(_users_in(changes)))], 2)
    rows = [f"{time_s},{name},{_place(rng)}" for name in names for time_s in _times_s(rng, changes, 5)]
    return _write_rows(path, "time_s,user,x_m,y_m", rows)


# For each key that names a file: how likely it is to be set, and the function that writes the file.
FILES = {
    "cell.users": (0.4, _site),
    "radio.fading": (0.08, _fading),
    "primary.occupancy": (0.12, _occupancy),
    "traffic.arrivals": (0.2, _arrivals),
    "mobility.trace": (0.4, _tracks),
}


def random_changes(seed, folder):
    """The changes to the default scenario for this seed. Its input files are written into the folder.

    Each key has its own random stream, so a new key does not change what a seed draws for the other keys.
    """
    changes, detail_chance = {}, random.Random(seed).choice([0.05, 0.2, 0.4])
    for key in KEYS.keys() - FILE_KEYS:
        rng = random.Random(f"{seed} {key}")
        if key in SIZES or rng.random() < (0.45 if key in FEATURES else detail_chance):
            changes[key] = rng.choice(VALUES[key])
    for key, (chance, write) in FILES.items():
        rng = random.Random(f"{seed} {key}")
        if rng.random() < chance:
            changes[key] = str(write(rng, changes, folder / key.replace(".", "_")))
    return dict(sorted(changes.items()))
