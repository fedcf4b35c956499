from channel_oracle.truth.geometry import make_drop
from common.system.text import Source
from tests.support import scenario


def on_site(text, **changes):
    return scenario(cell__users=Source("site.csv", text.encode()), **changes)


def test_traffic_lists_are_dealt_to_each_clusters_users_in_turn():
    cell = {"cell__relays": 1, "cell__direct_users": 3, "cell__users_per_relay": 2}
    drop = make_drop(scenario(**cell, traffic__model=["poisson", "bursty"], traffic__rate_kbps=200))
    assert drop.traffic.tolist() == ["poisson", "bursty", "poisson", "poisson", "bursty"]
    assert drop.rate_kbps.tolist() == [200] * 5


def test_a_sites_traffic_comes_before_the_scenarios():
    text = "x_m,y_m,traffic,rate_kbps\n3000,0,Poisson,0\n100,0,,\n200,0,constant,\n"
    drop = make_drop(on_site(text, traffic__rate_kbps=[10, 20]))
    assert drop.traffic.tolist() == ["saturated", "constant", "poisson"]
    assert drop.rate_kbps.tolist() == [10, 20, 0]


def test_a_traffic_column_about_something_else_changes_nothing():
    drop = make_drop(on_site("x_m,y_m,traffic\n100,0,heavy\n200,0,constant\n"))
    assert drop.traffic.tolist() == ["saturated"] * 2
