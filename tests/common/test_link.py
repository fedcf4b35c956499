"""β and φ as an agent computes them, against SciPy and arithmetic by hand."""

import msgspec
import numpy as np
import pytest
from scipy import stats

from cogrelay.runs.engine import Cell
from common.protocol.messages import Observation
from common.scheduling.observer import Observer
from tests.support import scenario


def view_of(estimate, sensed, **changes):
    """The view of a BS that has one subchannel, and a user of unit gain for each estimate."""
    cell = scenario(cell__relays=0, cell__direct_users=len(estimate), cell__subchannels=1, **changes)
    ones = np.ones(len(estimate))
    observer = Observer(0, msgspec.structs.replace(Cell(cell).oracle.welcomes["bs"], gain=ones))
    return observer.observe(Observation(0, np.array([estimate], float), np.array([sensed], bool), ones, ones, (), ()))


@pytest.mark.parametrize("outage", [1e-6, 1e-3, 0.05, 0.5, 0.99])
@pytest.mark.parametrize("csit_error", [1e-5, 0.01, 0.3, 0.999])
def test_the_safe_gain_is_scipys_quantile(outage, csit_error):
    estimate = np.concatenate([[0.0], 10 ** np.random.default_rng(1).uniform(-8, 1.3, 150)])
    view = view_of(estimate, np.ones(151), radio__outage=outage, radio__csit_error=csit_error)
    expected = csit_error / 2 * stats.ncx2.ppf(outage, 2, estimate / (csit_error / 2))
    np.testing.assert_allclose(view.safe_gain[0], expected, rtol=1e-7)


def test_the_true_channel_falls_below_the_safe_gain_with_probability_epsilon():
    view = view_of([0.8], [True], radio__csit_error=0.2, radio__outage=0.1)
    error = np.random.default_rng(2).normal(scale=np.sqrt(0.1), size=(2, 400_000))
    fading = (np.sqrt(0.8) - error[0]) ** 2 + error[1] ** 2
    assert np.mean(fading < view.safe_gain[0, 0]) == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 400_000))


def test_perfect_estimates_are_their_own_safe_gain():
    assert view_of([0.7, 2.0], [True, True], radio__csit_error=0).safe_gain.tolist() == [[0.7, 2.0]]


@pytest.mark.parametrize(
    ("sensed", "changes", "idle"),
    [
        ([1, 1, 0], {"primary__detection": 0.9}, 0.7 * 0.128 / (0.7 * 0.128 + 0.3 * 0.009)),
        ([1] * 3000, {}, 1.0),  # the likelihoods themselves underflow
        ([1, 0] * 1500, {}, 0.7),
        ([0, 0], {"primary__activity": 0}, 1.0),
        ([1, 1], {"primary__activity": 1}, 0.0),
        ([1], {"primary__false_alarm": 0, "primary__detection": 1}, 1.0),
        ([0], {"primary__false_alarm": 0, "primary__detection": 1, "primary__activity": 0}, 0.0),
    ],
)
def test_the_idle_probability_follows_bayes(sensed, changes, idle):
    view = view_of(np.ones(len(sensed)), sensed, **changes)
    assert view.idle_probability[0, 0] == pytest.approx(idle, rel=1e-9)
    assert view.leak[0, 0] == pytest.approx((5000 / 2000) ** 3.76 * (1 - idle), rel=1e-9, abs=1e-13)
    assert view.value[0, 0] == pytest.approx(0.95 * idle, rel=1e-9)
