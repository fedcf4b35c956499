"""One comparison, judged from paired drops."""

import numpy as np
import pytest
from scipy import stats

from cogrelay.reproduction.measures import SUM_LOG
from cogrelay.reproduction.verdicts import FAILS, HOLDS, UNDECIDED, Sample, judge, sample_of


def finite(*values):
    return Sample(np.array(values, float), np.zeros(len(values)))


@pytest.mark.parametrize(
    ("values", "bounds", "verdict"),
    [
        ((1, 2, 3, 2), (), HOLDS),
        ((-1, -2, -3, -2), (), FAILS),
        ((0.1, 0.1, 0.1, 9), (), UNDECIDED),
        ((0, 0, 0, 0), (), FAILS),
        ((0.99, 1.0, 1.01), (0.95, 1.05), HOLDS),
        ((1.03, 1.05, 1.07), (0.95, 1.05), UNDECIDED),
        ((1.19, 1.2, 1.21), (0.95, 1.05), FAILS),
    ],
)
def test_a_verdict_follows_the_interval(values, bounds, verdict):
    assert judge(finite(*values), *bounds).verdict == verdict


@pytest.mark.parametrize(
    ("wins", "losses", "verdict"), [(8, 0, HOLDS), (7, 1, UNDECIDED), (0, 8, FAILS), (5, 0, UNDECIDED), (6, 0, HOLDS)]
)
def test_with_starved_users_a_verdict_follows_the_sign_test(wins, losses, verdict):
    def sum_logs(goodputs):
        return sample_of(SUM_LOG, [{"users": {"goodput": goodput}} for goodput in goodputs])

    fewer, more = [0.0, 1e-9, 1e-9], [0.0, 0.0, 1e9]  # starved users count before any goodput does
    finding = judge(sum_logs([fewer] * wins + [more] * losses) - sum_logs([more] * wins + [fewer] * losses))
    assert (finding.verdict, finding.drops_for, finding.drops_against) == (verdict, wins, losses)
    assert (stats.binomtest(wins, wins + losses).pvalue <= 0.05) == (verdict != UNDECIDED)
