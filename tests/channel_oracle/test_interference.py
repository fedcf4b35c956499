"""What primary users really receive, recomputed from the trace."""

import numpy as np
import pytest

from channel_oracle.air.interference import Interference
from channel_oracle.results.interference import ReceivedInterference
from channel_oracle.results.summary_table import summary_rows
from cogrelay import simulate
from tests.support import scenario


def slots_of(result):
    """Whether a primary user is active, and the power that it receives, in every slot."""
    header, *records = result.trace()
    idle = np.array([[cluster["idle"] for cluster in record["clusters"]] for record in records])
    power = np.array([[np.sum(cluster["power"], axis=1) for cluster in record["clusters"]] for record in records])
    if result.summary["scheme"] != "no-relay":
        return ~idle, header["primary_gain"] * power * ~idle
    anywhere = ~idle.all(axis=1)  # the BS is the one transmitter, and reaches an outer user across every cluster
    return anywhere, header["primary_gain"] * (power[:, 0] * ~idle[:, 0] + power[:, 1:].sum(axis=1) * anywhere)


@pytest.mark.parametrize(
    "changes",
    [{}, {"scheduler__scheme": "no-relay"}, {"cell__users_per_relay": 0}, {"primary__interference_db": 7}],
    ids=str,
)
def test_the_summary_agrees_with_the_trace(changes, tmp_path):
    outage = [{"relay": 1, "start": 5, "stop": 9}]
    cell = scenario(run__frames=120, cell__direct_users=2, faults__outages=outage, **changes)
    result = simulate(cell, out=tmp_path, trace=True)
    (active, received), summary = slots_of(result), result.summary
    limit = summary["interference_limit"]
    assert summary["interference_received_mean"] == pytest.approx(received.mean())
    assert summary["interference_received_active_mean"] == pytest.approx(received[active].mean())
    assert summary["interference_received_peak"] == pytest.approx(received.max())
    assert summary["interference_exceeded"] == pytest.approx(np.mean(received[active] > limit * (1 + 1e-9)))
    assert summary["interference_received_peak"] > limit >= summary["interference_peak"] / (1 + 1e-9)
    np.testing.assert_allclose(result.frames["interference_received_peak"], received.reshape(120, -1).max(axis=1))
    np.testing.assert_allclose(result.frames["interference_received_mean"], received.reshape(120, -1).mean(axis=1))
    bins = summary["interference_distribution"]["slots_from_db"]
    assert sum(bins.values()) == np.count_nonzero(received) == summary["primary_collisions"]
    assert sum(slots for from_db, slots in bins.items() if int(from_db) >= 10) == np.sum(received > 10 * limit)


def test_with_no_primary_user_there_is_no_figure_for_the_active_ones():
    summary = simulate(scenario(run__frames=5, primary__activity=0)).summary
    assert (summary["interference_received_mean"], summary["interference_exceeded"]) == (0, None)
    assert "  by active primary users" not in dict(summary_rows(summary))


def test_a_prior_that_is_too_low_is_warned_of_and_the_right_one_is_not(tmp_path, caplog):
    rows = "".join(f"0,{cluster},{n},{int(n < 2)}\n" for cluster in range(7) for n in range(4))
    (tmp_path / "busy.csv").write_text("frame,cluster,subchannel,busy\n" + rows)
    cell = scenario(run__frames=200, primary__occupancy=tmp_path / "busy.csv")
    right, wrong = (simulate(cell.replace({"primary.activity": prior})).summary for prior in (0.5, 0.01))
    assert right["interference_received_mean"] < 1 < wrong["interference_received_mean"]
    assert [any("times the interference limit" in each for each in run["warnings"]) for run in (right, wrong)] == [
        False,
        True,
    ]
    assert caplog.text.count("times the interference limit") == 1


def test_one_unlucky_slot_is_not_enough_for_a_warning():
    totals = ReceivedInterference(limit=1.0)
    totals.add_frame(Interference(None, slots=100, active_slots=30, powers=[1000.0], collisions=1))
    assert not list(totals.warnings())
    totals.add_frame(Interference(None, slots=100, active_slots=30, powers=[300.0], collisions=1))
    assert "6.5 times" in next(totals.warnings())


def test_the_table_leads_with_mbit_per_second_and_prints_no_dust():
    summary = simulate(scenario(run__frames=60)).summary
    rows = dict(summary_rows(summary))
    assert rows["Total goodput"] == f"{summary['goodput_total'] * 10 / 4:.4g} Mbit/s"
    assert rows["Spectral efficiency"] == f"{summary['goodput_total_mbps'] / 10:.3g} bit/s/Hz over the whole band"
    assert 0 < summary["bits_dropped_at_relays"] < 1e-3
    assert rows["Bits dropped at relays"] == "0.00% of those decoded"
