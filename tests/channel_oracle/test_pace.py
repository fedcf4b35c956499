"""The frame clock's decisions, on made-up times."""

import re

import numpy as np
import pytest

from channel_oracle.pace import Pace


def run(frame_ms, work_ms, *, realtime):
    """Drive a pace with frames that need these times. Returns it, when each opened, and its (time, warning)s."""
    pace, now_s, opened, warned, pending = Pace(frame_ms, realtime=realtime), 1000.0, [], [], []
    for frame, needed_s in enumerate(np.divide(work_ms, 1e3).tolist()):
        opened.append(max(now_s, pace.due_s))
        cut_short = realtime and needed_s > pace.frame_s
        now_s = opened[-1] + (pace.frame_s if cut_short else needed_s)
        for answer in [each for each in pending if each[1] <= now_s]:
            pace.add_late_answer(*answer)
            pending.remove(answer)
        if cut_short and np.isfinite(needed_s):
            pending.append((frame, opened[-1] + needed_s))
        pace.add_frame(opened[-1], now_s, complete=not cut_short, lost_bits=cut_short)
        if warning := pace.review(now_s):
            warned.append((now_s - 1000.0, warning))
    return pace, np.array(opened) - 1000.0, warned


def advised_ms(warning):
    return float(re.search(r"run\.frame_ms = ([\d.]+) should be long enough", warning)[1])


either_clock = pytest.mark.parametrize("realtime", [False, True], ids=["paced", "realtime"])


@either_clock
def test_a_fast_host_keeps_to_the_clock_and_is_not_warned(realtime):
    pace, opened, warned = run(5, [2] * 1000, realtime=realtime)
    np.testing.assert_allclose(opened, 0.005 * np.arange(1000), atol=1e-9)
    assert (pace.behind_s, warned, pace.warnings()) == (0, [], [])


def test_a_slow_host_falls_behind_by_the_time_that_it_lacks():
    pace, _, _ = run(5, [8] * 1000, realtime=False)
    assert pace.behind_s == pytest.approx(1000 * 0.003 - 0.005)  # one frame can still be made up
    assert f"frames 0 to 999 fell {pace.behind_s:.3g} s behind the clock" in pace.warnings()[0]


def test_one_stall_is_neither_made_up_in_a_burst_nor_blamed_on_the_host():
    pace, opened, warned = run(5, [1] * 100 + [3000] + [1] * 900, realtime=False)
    assert (opened[111:] - opened[101:-10]).min() >= 9 * 0.005 - 1e-9
    assert pace.behind_s == pytest.approx(3.0, abs=0.015)
    assert (warned, pace.warnings()) == ([], [])


def test_jitter_that_the_next_frame_makes_up_for_is_no_cause_to_warn():
    pace, _, warned = run(5, [7, 1] * 500, realtime=False)
    assert (pace.behind_s, warned, pace.warnings()) == (0, [], [])


def test_a_frozen_node_is_not_blamed_on_the_host():
    pace, _, warned = run(5, [2] * 100 + [np.inf] * 600 + [2] * 600, realtime=True)
    assert (warned, pace.warnings()) == ([], [])


@either_clock
@pytest.mark.parametrize("usual_ms", [5.5, 12, 70])
def test_a_slow_host_is_warned_within_seconds_of_a_frame_that_then_holds(realtime, usual_ms):
    work_ms = np.random.default_rng(1).gamma(20, usual_ms / 20, 1500)
    pace, _, warned = run(5, work_ms, realtime=realtime)
    assert len(warned) == 1
    assert warned[0][0] < 3
    for warning in (warned[0][1], *pace.warnings()):
        assert work_ms.max() * 0.9 < advised_ms(warning) < 5 * usual_ms
        assert run(advised_ms(warning), work_ms, realtime=realtime)[0].warnings() == []


@either_clock
def test_a_host_that_is_busy_for_a_while_is_warned_then_and_in_the_summary(realtime):
    pace, _, warned = run(50, [10] * 2000 + [90] * 60 + [10] * 200, realtime=realtime)
    assert 100 < warned[0][0] < 105
    assert pace.warnings() == [warned[-1][1]]


def test_the_advice_ignores_the_warm_up_and_a_hiccup():
    pace, _, _ = run(5, [900] + [8] * 20 + [700] + [8] * 20, realtime=False)
    assert advised_ms(pace.warnings()[0]) == 15


def test_no_frame_is_advised_that_a_scenario_may_not_have():
    pace, _, _ = run(5000, [9000] * 10, realtime=False)
    assert "Even the longest run.frame_ms may be too short" in pace.warnings()[0]
