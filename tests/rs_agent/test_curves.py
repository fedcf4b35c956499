"""The relays' reports against the true G**, which Clarabel finds at any total rate."""

import itertools

import numpy as np
import pytest

from cogrelay.runs.engine import Cell
from rs_agent import curves
from tests.reference import reference_solve
from tests.support import scenario, summary_of

CELLS = {
    "default": {},
    "classes": {"scheduler__fairness": "weighted", "scheduler__priorities": [1, 2, 4], "cell__users_per_relay": 12},
    "low power": {"radio__snr_db": -15, "cell__subchannels": 6},
    "tight limit": {"primary__interference_db": -20, "scheduler__priorities": [1, 30]},
}


def relay_views(changes, count=4):
    cell = Cell(scenario(**changes))
    for _ in range(40):
        cell.step()
    return [relay.observer.view for relay in cell.relays[:count]]


def true_value(view, total_rate=None, cap=np.inf):
    limits = {"power_budget": view.power_budget, "interference_limit": view.interference_limit}
    caps = np.full(view.users, cap)
    return reference_solve(
        view.value, view.safe_gain, view.leak, caps, efficiency=0.25, total_rate=total_rate, **limits
    ).objective


@pytest.mark.parametrize("changes", CELLS.values(), ids=CELLS)
def test_measured_breakpoints_lie_on_the_true_curve_and_their_bits_earn_them(changes):
    for view in relay_views(changes, 3):
        curve = curves.measured_curve(view)
        assert 1 <= len(curve.rate) <= 8
        assert (np.diff(np.diff([0, *curve.value]) / np.diff([0, *curve.rate])) < 0).all()
        np.testing.assert_allclose(curve.bits.sum(axis=1), curve.rate)
        assert curve.value[-1] == pytest.approx(true_value(view), rel=1e-5)
        for rate, value, bits in zip(curve.rate, curve.value, curve.bits, strict=True):
            assert value == pytest.approx(true_value(view, rate), rel=1e-5)
            assert view.solve(cap=bits).objective == pytest.approx(value, rel=1e-5)


def breakpoints_by_full_solves(view):
    """The rule for splitting chords, with one complete solve for every chord. Returns (rate, value) of each."""

    def furthest(slope):
        rate = view.solve(np.maximum(view.value - slope, 0.0), view.backlog).rate
        return np.array([rate.sum(), np.sum(view.value * rate)])

    def above(start, end):
        slope = (end[1] - start[1]) / (end[0] - start[0])
        point = furthest(slope)
        return point[1] - start[1] - slope * (point[0] - start[0]), point

    points = [np.zeros(2), furthest(0.0)]
    while len(points) <= view.segments:
        distance, point = max(itertools.starmap(above, itertools.pairwise(points)), key=lambda found: found[0])
        if distance <= curves.CLOSENESS * points[-1][1]:
            break
        points = sorted([*points, point], key=lambda each: each[0])
    return points[1:]


@pytest.mark.parametrize("changes", CELLS.values(), ids=CELLS)
def test_skipping_solves_loses_no_breakpoint_of_a_capped_curve(changes):
    random = np.random.default_rng(5)
    views = relay_views(changes, 6)
    for view, mean_backlog in itertools.product(views, (0.3, 2.0, 10.0)):
        view.backlog = random.exponential(mean_backlog, view.users)
        curve = curves.measured_curve(view)
        np.testing.assert_allclose(np.c_[curve.rate, curve.value], breakpoints_by_full_solves(view), rtol=1e-3)
    for rate, value in zip(curve.rate, curve.value, strict=True):
        assert value == pytest.approx(true_value(view, rate, view.backlog), rel=1e-5)


def test_with_enough_segments_no_chord_is_a_thousandth_below_the_curve():
    for view in relay_views({"scheduler__segments": 64}, 2):
        curve = curves.measured_curve(view)
        assert len(curve.rate) < 64
        for rate in np.linspace(0, curve.rate[-1], 12)[1:]:
            chord = np.interp(rate, [0, *curve.rate], [0, *curve.value])
            assert true_value(view, rate) - chord <= 1.01e-3 * curve.value[-1]


@pytest.mark.parametrize("lemma", [curves.lemma_two_curve, curves.lemma_three_curve])
@pytest.mark.parametrize("changes", CELLS.values(), ids=CELLS)
def test_the_lemmas_curves_never_lie_above_the_true_one(lemma, changes):
    for view in relay_views(changes):
        curve = lemma(view)  # the true curve is concave, so it is enough to check the breakpoints
        assert len(curve.rate) >= 1
        for rate, value in zip(curve.rate, curve.value, strict=True):
            assert 0 < value <= true_value(view, rate) * (1 + 1e-5)


def test_lemma_two_is_the_hull_of_the_classes_served_alone():
    for view in relay_views(CELLS["classes"], 6):
        curve = curves.lemma_two_curve(view)
        alone = [view.solve(view.value * (view.weight == weight)) for weight in (1, 2, 4)]
        assert curve.value[-1] == pytest.approx(max(each.objective for each in alone), rel=1e-5)
        for value, bits in zip(curve.value, curve.bits, strict=True):
            [weight] = set(view.weight[bits > 0])
            assert value == pytest.approx(alone[[1, 2, 4].index(weight)].objective, rel=1e-5)


def test_the_hull_keeps_the_corners_that_rise_and_the_highest_if_there_are_too_many():
    rate, value = np.array([[0, 0], [6, 9], [1, 4], [2, 4.5], [3, 7], [8, 8]], float).T
    assert (curves._hull(rate, value, 8), curves._hull(rate, value, 1)) == ([2, 4, 1], [1])


def test_lemma_three_is_the_papers_formula_clipped_to_the_limit():
    for view in relay_views({}):
        idle = view.idle_probability[:, 0]
        power = np.minimum(40 * idle / idle.sum(), 1 / view.leak[:, 0])
        rates = np.log2(1 + power[:, None] * view.safe_gain) / 4
        best = (np.arange(4), (view.weight * rates).argmax(axis=1))
        curve = curves.lemma_three_curve(view)
        assert curve.rate == pytest.approx([rates[best].sum()])
        assert curve.value == pytest.approx([(0.95 * idle * (view.weight * rates)[best]).sum()])


def test_lemma_three_serves_a_user_whom_no_primary_user_blocks():
    [view] = relay_views({}, count=1)
    view.idle_probability[:], view.idle_probability[:, 3] = 0.0, 0.9
    view.value[:] = 0.95 * view.idle_probability * view.weight
    curve = curves.lemma_three_curve(view)
    assert np.flatnonzero(curve.bits[0]).tolist() == [3]
    assert curve.value == pytest.approx(0.95 * 0.9 * view.weight[3] * curve.rate)


def test_a_report_does_not_grow_with_the_number_of_users():
    few, many = (summary_of({"run.frames": 60, "cell.users_per_relay": users}) for users in (20, 500))
    assert many["report_bytes_per_frame"] < 1.5 * few["report_bytes_per_frame"]
