import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from channel_oracle.truth.doppler import ClarkeProcesses
from cogrelay import simulate
from tests.channel_oracle.cells import fading_of
from tests.laws import assert_frequency
from tests.support import scenario


def normals(cycles_per_frame, frames, processes):
    process = ClarkeProcesses(np.random.default_rng(1), cycles_per_frame, (processes,))
    return np.array([process.next_frame() for _ in range(frames)])


def correlation(series, lag):
    return np.corrcoef(series[:-lag].ravel(), series[lag:].ravel())[0, 1]


@pytest.mark.parametrize("cycles_per_frame", [0.03, 0.2, 0.5, 1.0, 1.7])
def test_the_autocorrelation_is_j0(cycles_per_frame):
    series = normals(cycles_per_frame, 3000, 300)
    lags = np.unique(np.linspace(1, 5 / cycles_per_frame, 20).astype(int))
    found = [np.mean(series[:-lag] * series[lag:]) for lag in lags]
    np.testing.assert_allclose(found, special.j0(2 * np.pi * cycles_per_frame * lags), atol=0.03)


def test_every_frame_is_standard_normal_even_during_a_crossfade():
    series = normals(1.0, 130, 3000)
    assert min(stats.kstest(frame, "norm").pvalue for frame in series[::8]) > 1e-4


def test_one_link_alone_has_the_law_in_the_long_run_and_no_tie_to_the_others():
    series = normals(0.3, 10_000, 20)
    np.testing.assert_allclose(series.T @ series / len(series), np.eye(20), atol=0.1)


def test_slow_fading_never_jumps():
    steps = np.diff(normals(0.01, 11_000, 20), axis=0)
    assert np.abs(steps).max() < 6 * np.sqrt(2 * (1 - special.j0(2 * np.pi * 0.01)))


@pytest.mark.parametrize("doppler_hz", [0, 1e-300])
def test_without_motion_the_channel_stands_still(doppler_hz):
    _, fading = fading_of(scenario(radio__doppler_hz=doppler_hz, radio__csit_error=0), 100)
    np.testing.assert_allclose(fading[-1], fading[0], rtol=1e-9)
    assert stats.kstest(fading[0].ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize("error", [0, 0.3])
def test_a_cells_powers_are_correlated_as_j0_squared(error):
    estimate, fading = fading_of(scenario(radio__doppler_hz=40, run__frame_ms=2, radio__csit_error=error), 1500)
    for lag in (1, 2, 5, 8, 14):
        j0 = special.j0(2 * np.pi * 40 * 0.002 * lag)
        assert correlation(estimate, lag) == pytest.approx(j0**2, abs=0.025)
        assert correlation(fading, lag) == pytest.approx(((1 - error) * j0) ** 2, abs=0.025)
    assert stats.kstest(fading[::150].ravel(), "expon").pvalue > 1e-3
    between = np.corrcoef(fading.reshape(len(fading), -1).T)[np.triu_indices(fading[0].size, 1)]
    assert abs(between.mean()) < 0.005
    assert np.abs(between).max() < 0.4


def test_given_its_estimate_the_channel_has_the_papers_law_whatever_went_before():
    estimate, fading = fading_of(scenario(radio__doppler_hz=0.5, radio__csit_error=0.2), 100)
    ranks = stats.ncx2.cdf(fading / 0.1, 2, estimate / 0.1)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3
    assert abs(correlation(ranks, 1)) < 0.03


def test_outage_stays_at_its_target_though_the_scheduler_reacts_to_losses():
    cell = scenario(run__frames=600, radio__doppler_hz=0.5, radio__outage=0.2, scheduler__window=10, cell__relays=1)
    summary = simulate(cell).summary
    lost = summary["losses"]["outage"]["count"]
    assert_frequency("outage", lost, lost / summary["outage_measured"], 0.2)


def test_schemes_and_lengths_of_run_meet_the_same_channels():
    cell = scenario(radio__doppler_hz=300)
    with_relays, without = fading_of(cell, 150), fading_of(cell, 150, uses_relays=False)
    np.testing.assert_array_equal(with_relays[..., 6:16], without[..., :10])
    assert not np.isin(without[..., 10:], with_relays).any()
    np.testing.assert_array_equal(fading_of(cell.replace({"run.frames": 7}), 7), with_relays[:, :7])
    assert not np.isin(fading_of(cell.replace({"run.seed": 2}), 7), with_relays).any()


@pytest.mark.parametrize("cycles_per_frame", [1e-9, 1.0])
def test_memory_grows_neither_with_time_nor_with_slowness(cycles_per_frame):
    tracemalloc.start()
    try:
        process = ClarkeProcesses(np.random.default_rng(1), cycles_per_frame, (400,))
        for _ in range(1000):
            process.next_frame()
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()
