import math

import pytest

from cogrelay.reports.wording import estimate, number, percent


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(12345.6), "12,346"),
        (number(2.5), "2.5"),
        (number(0.0001812, whole=40), "0"),
        (number(1.234e-7), "1.234e-07"),  # a remote user's goodput is small, and is not dust
        (percent(1e-5), "<0.1%"),
        (percent(0.9999), ">99.9%"),
        (estimate(46.5512, 1.234), "46.6 ± 1.2"),
        (estimate(150.31, 3e-14), "150.3 ± 0.0"),
        (estimate(-1e-9, 1e-9, size=20), "0.00 ± 0.00"),
        (estimate(46.5512, math.nan), "46.55"),
        (estimate(math.nan, math.nan), "n/a"),
    ],
)
def test_numbers_have_the_digits_that_mean_something(text, expected):
    assert text == expected
