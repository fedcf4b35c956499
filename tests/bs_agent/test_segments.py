"""The flows that the BS makes from the relays' curves."""

import numpy as np
import pytest

from bs_agent.segments import flows_of
from cogrelay import Curve, InputError
from tests.support import messages_of, scenario


@pytest.fixture
def view():
    _, cell = messages_of(scenario(cell__relays=2, cell__direct_users=1), 1)
    return cell.bs.observer.view


def test_each_segment_is_a_flow_with_its_slope_and_its_length_and_the_direct_users_follow(view):
    flows = flows_of(view, [Curve([2, 5], [8, 11], None), Curve(np.array([4.0]), np.array([2.0]), None)])
    assert flows.user_of.tolist() == [0, 0, 1, 2]
    assert flows.cap.tolist() == [2, 3, 4, np.inf]
    arrives = (1 - view.outage) * view.idle_probability[:, flows.user_of]
    assert flows.value == pytest.approx(arrives * [4, 1, 0.5, view.weight[2]], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("rate", "value", "cause"),
    [
        ([1, 2], [1], "one value for each of its rates"),
        ([1], [-1], "negative"),
        ([np.nan], [1], "NaN"),
        ([1], [np.inf], "infinite"),
        ([1j], [1], "complex"),
    ],
)
def test_an_invalid_curve_is_refused_with_its_relay_and_the_cause(view, rate, value, cause):
    with pytest.raises(InputError, match=f"the curve of relay 2 is invalid: .*{cause}"):
        flows_of(view, [Curve([1], [1], None), Curve(rate, value, None)])
