import numpy as np
import pytest

from channel_oracle.truth.geometry import make_drop
from cogrelay import InputError, load_scenario, simulate
from common.system.text import Source
from tests.support import ROOT, scenario, warnings_about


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


def gains_db(cell, **options):
    return 10 * np.log10(make_drop(cell, **options).gain)


RIM_DB = 128.1 + 37.6 * np.log10(5)
OWN_RELAYS = "role,x_m,y_m\nuser,100,4100\nrelay,100,3100\nbs,100,100\nRelay,-900,100\nuser,-2900,100\n,600,100\n"


def test_relay_rows_set_the_relays_and_their_links():
    cell = on_site(OWN_RELAYS, radio__shadowing_db=0)
    drop = make_drop(cell)
    assert cell.cell.relays == 2
    assert drop.relay_position_m.tolist() == [[0, 3000], [-1000, 0]]
    assert drop.cluster.tolist() == [0, 1, 2]
    loss_db = [*(128.1 - 20 + 28.8 * np.log10([3, 1])), *(128.1 + 37.6 * np.log10([0.5, 1, 2]))]
    np.testing.assert_allclose(gains_db(cell), RIM_DB - np.array(loss_db))


def test_other_keys_are_checked_against_the_sites_relays():
    assert on_site(OWN_RELAYS, cell__radius_m=2500).replace({"cell.relays": 5}).cell.relays == 2
    with pytest.raises(InputError, match=r"relay = 3.*but cell.relays = 2"):
        on_site(OWN_RELAYS, faults__outages=[{"relay": 3, "start": 0, "stop": 1}])
    assert make_drop(on_site("role,x_m,y_m,cluster\n" + "relay,1,1,\n" * 8 + "user,1,1,8\n")).cluster.tolist() == [8]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("bs,0,0,\nbs,1,1,\nuser,5,5,", "line 3: a cell has one BS, and line 2 gives it"),
        ("bs,0,0,\nrelay,1,1,", "the cell has 0 users"),
        ("bs,0,0,\nrealy,1,1,", "line 3: role is 'realy'"),
        ("bs,0,0,\nrelay,1,1,2\nrelay,2,2,\nuser,5,5,", "line 3: cluster is 2, but .* this is relay 1"),
        ("bs,0,0,\nrelay,1,1,\nuser,5,5,2", "line 4: cluster is 2; it must be 0 or 1"),
        ("bs,0,0,\nuser,5,5,\n" + "relay,1,1,\n" * 101, "101 relays"),
    ],
    ids=range(6),
)
def test_refused_roles(rows, cause):
    with pytest.raises(InputError, match=cause):
        on_site(f"role,easting,northing,cluster\n{rows}\n")


def test_a_given_link_replaces_the_model_and_leaves_the_others_alone():
    rows = ["relay,3000,0", "relay,-3000,0", "user,500,0", "user,900,0", "user,4000,0", "user,-4000,0"]
    links = ["30,,", ",140,", ",120,", ",,", "7,,-3", ",130,"]
    plain = on_site("\n".join(["role,x_m,y_m", *rows]))
    header = "role,x_m,y_m,gain_db,path_loss_db,bs_gain_db"
    given = on_site("\n".join([header, *map(",".join, zip(rows, links, strict=True))]))
    expected = [30, RIM_DB - 140 + 20, RIM_DB - 120, gains_db(plain)[3], 7, RIM_DB - 130]
    np.testing.assert_allclose(gains_db(given), expected)
    modelled = gains_db(plain, uses_relays=False)
    np.testing.assert_allclose(gains_db(given, uses_relays=False), [RIM_DB - 120, modelled[1], -3, modelled[3]])
    np.testing.assert_array_equal(make_drop(given).bs_gain, make_drop(given, uses_relays=False).gain)


def test_the_bs_link_given_twice_is_not_taken_for_the_relays():
    twice = on_site("x_m,y_m,gain_db,bs_gain_db\n4000,0,-3,-3\n")
    np.testing.assert_array_equal(gains_db(twice), gains_db(on_site("x_m,y_m\n4000,0\n")))


def test_a_runs_users_fed_back_give_the_same_gains_under_another_seed(tmp_path):
    first = simulate(scenario(run__frames=1), out=tmp_path / "run")
    again = simulate(scenario(run__frames=1, run__seed=2, cell__users=tmp_path / "run" / "users.csv"))
    for column in ("gain_db", "cluster", "x_m", "y_m"):
        np.testing.assert_allclose(again.users[column], first.users[column], rtol=0, atol=1e-10)
    assert [warning for warning in again.summary["warnings"] if "cell.users" in warning] == []


def test_the_folder_of_a_run_in_degrees_repeats_it(tmp_path):
    first = simulate(load_scenario(ROOT / "examples" / "valley.toml", {"run.frames": 5}), out=tmp_path / "run")
    again = simulate(load_scenario(tmp_path / "run" / "scenario.toml"))
    assert again.summary["digest"] == first.summary["digest"]
    assert first.users["cluster"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert list(warnings_about(again.scenario)) == []
