"""The `centralized` scheme sends its state through the protocol, and knows the queues."""

import pytest

from tests.support import summary_of

CELL = {"cell.relays": 1, "cell.direct_users": 1, "cell.users_per_relay": 2, "cell.subchannels": 2, "run.frames": 3}


def run(changes):
    return summary_of(CELL | {"scheduler.scheme": "centralized"} | changes)


def test_each_user_adds_its_gains_and_its_weight_to_the_report():
    few, many = (run({"cell.users_per_relay": users})["report_bytes_per_frame"] for users in (2, 6))
    assert many - few == 4 * (2 + 1) * 8


@pytest.mark.parametrize("changes", [{"faults.report_loss": 1.0}, {"control.delay_frames": 3}])
def test_the_bs_knows_nothing_of_a_cluster_whose_reports_have_not_arrived(changes):
    assert run({})["goodput_outer"] > 0
    assert run(changes)["goodput_outer"] == 0


@pytest.mark.slow
def test_with_traffic_its_delay_is_near_that_of_the_decentralized_scheme():
    traffic = {"cell.direct_users": 2, "traffic.model": "poisson", "traffic.rate_kbps": 2000, "run.frames": 100}
    ours = run(traffic | {"scheduler.scheme": "decentralized"})
    assert run(traffic)["delay_mean_ms"] < 1.25 * ours["delay_mean_ms"]
