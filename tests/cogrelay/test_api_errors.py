"""Errors raised to a Python caller speak of arguments, not of flags."""

import pytest

import cogrelay
from tests.support import scenario

CALLS = {
    "changes={'run.frames': 3}": lambda: cogrelay.load_scenario("run.frames=3"),
    "plugins=['mine.py']": lambda: cogrelay.load_scenario("mine.py"),
    "changes={'cell.users': 'FILE'}": lambda: cogrelay.load_scenario("site.csv"),
    "changes={'radio.fading': 'channel.npy'}": lambda: cogrelay.load_scenario("channel.npy"),
    "each given on its own": lambda: cogrelay.sweep(schemes="ssa,no-relay"),
    "given with `plugins`": lambda: cogrelay.sweep(schemes=["mine"]),
    "needs `out`": lambda: cogrelay.simulate(trace=True),
    "trace=True": lambda: cogrelay.simulate(scenario(run__frames=1)).trace(),
}


@pytest.mark.parametrize("says", CALLS)
def test_an_error_names_the_argument(says):
    with pytest.raises(cogrelay.InputError) as caught:
        CALLS[says]()
    assert says in str(caught.value)
    assert "--" not in str(caught.value)
