"""Late estimates, the fading of moving users, and Rice fading on the BS-relay links."""

import pickle

import numpy as np
import pytest
from scipy import constants, special, stats

from channel_oracle.truth.doppler import MovingClarkeProcesses
from channel_oracle.truth.fading import Fading
from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.topology import Topology
from common.errors import InputError
from tests.channel_oracle.cells import fading_of, frames_of
from tests.support import scenario

LATE = {
    "still": {"radio__doppler_hz": 25, "radio__csit_delay_frames": 2},
    "negative correlation": {"radio__doppler_hz": 120, "radio__csit_delay_frames": 1},
    "independent frames": {"radio__csit_delay_frames": 1},
    "moving": {"mobility__model": "waypoint", "mobility__speed_kmh": [3, 10, 40], "radio__csit_delay_frames": 3},
    "rice": {"radio__backhaul_rice_db": 6, "cell__relays": 40, "cell__users_per_relay": 0},
    "late rice": {
        **{"radio__backhaul_rice_db": 6, "cell__relays": 40, "cell__users_per_relay": 0},
        **{"radio__backhaul_doppler_hz": 30, "radio__doppler_hz": 10, "radio__csit_delay_frames": 1},
    },
}


@pytest.mark.parametrize("changes", LATE.values(), ids=LATE)
def test_given_its_estimate_the_channel_has_the_stated_error_variance_from_frame_0(changes):
    cell = scenario(radio__csit_error=0.05, cell__subchannels=16, **changes)
    ranks = [
        special.chndtr(2 * fading / topology.csit_error, 2, 2 * estimate / topology.csit_error)
        for frame, (topology, estimate, fading) in enumerate(frames_of(cell, 281))
        if frame % 40 == 0
    ]
    assert stats.kstest(ranks[0].ravel(), "uniform").pvalue > 1e-3
    assert stats.kstest(np.ravel(ranks), "uniform").pvalue > 1e-3


def test_the_error_variance_follows_each_links_own_doppler_shift():
    cell = scenario(
        mobility__model="waypoint",
        mobility__speed_kmh=[3, 30],
        radio__backhaul_doppler_hz=0,
        radio__csit_delay_frames=1,
    )
    topology = Topology(cell, make_drop(cell))
    doppler_hz = np.array([0] * 6 + [3, 30]) * constants.kmh * 2e9 / constants.c
    rho = np.sqrt((1 - topology.csit_error) / 0.99)
    np.testing.assert_allclose(rho[:8], special.j0(2 * np.pi * doppler_hz * 0.005))


@pytest.mark.parametrize("name", ["still", "moving"])
def test_a_delay_does_not_change_the_true_channel(name):
    late = scenario(**LATE[name])
    np.testing.assert_allclose(
        fading_of(late, 100)[1], fading_of(late.replace({"radio.csit_delay_frames": 0}), 100)[1], atol=1e-9
    )


def test_a_rice_backhaul_has_the_rice_law_and_leaves_the_users_alone():
    rayleigh, factor = scenario(), 10**0.6
    fading = fading_of(rayleigh.replace({"radio.backhaul_rice_db": 6}), 200)[1]
    law = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(0.5 / (factor + 1)))
    assert stats.kstest(np.sqrt(fading[..., :6]).ravel(), law.cdf).pvalue > 1e-3
    np.testing.assert_array_equal(fading[..., 6:], fading_of(rayleigh, 200)[1][..., 6:])


def test_a_moving_users_correlation_is_j0_of_the_distance_whatever_the_speed():
    steps = np.tile([[0.05, 0.4], [0.25, 0.4], [0.0, 0.1]], (500, 1))
    process = MovingClarkeProcesses(np.random.default_rng(1), steps[0], (300,))
    series, travelled = np.array([process.next_frame(step) for step in steps]), steps.cumsum(axis=0)
    for lag in (0, 1, 2, 4, 9):
        found = (series[lag::3][:490] * series[::3][:490]).mean(axis=(0, 1))
        np.testing.assert_allclose(found, special.j0(2 * np.pi * (travelled[lag] - travelled[0])), atol=0.03)


@pytest.mark.parametrize("name", ["still", "moving", "file"])
def test_a_pickled_copy_continues_in_the_same_way(name, tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(1).exponential(size=(23, 4, 46)))
    cell = scenario(**LATE.get(name, {"radio__fading": tmp_path / "h.npy"}))
    drop = make_drop(cell)
    topology = Topology(cell, drop)
    original = (topology, Fading(cell, drop, topology))

    def run(topology, fading, frames):
        return [(topology.advance(frame, set()), topology.gain, *fading.next_frame()) for frame in frames]

    run(*original, range(37))
    copy = pickle.loads(pickle.dumps(original))
    np.testing.assert_equal(run(*copy, range(37, 120)), run(*original, range(37, 120)))


def test_a_fading_file_cannot_have_late_estimates(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((2, 4, 46)))
    with pytest.raises(InputError, match="csit_delay_frames"):
        scenario(radio__fading=tmp_path / "h.npy", radio__csit_delay_frames=1)
