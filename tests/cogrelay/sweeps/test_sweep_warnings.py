"""A sweep warns of a varied key that an input file overrides, and only if that is so in every run."""

import pytest

from cogrelay import Scheme
from cogrelay.sweeps.plan import make_plan
from tests.support import scenario

FILES = {
    "ranked.csv": "x_m,y_m,priority,traffic\n100,0,1,saturated\n3000,500,2,saturated\n",
    "plain.csv": "x_m,y_m\n100,0\n3000,500\n",
    "measured.csv": "x_m,y_m,cluster,gain_db\n100,0,0,-90\n",
}
PRIORITIES, SHADOWING = {"scheduler.priorities": [[1], [1, 2]]}, {"radio.shadowing_db": [0, 4]}
PACKETS = {"traffic.packet_bytes": [100, 200]}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize(
    ("site", "vary", "schemes", "warned"),
    [
        (
            "ranked.csv",
            PRIORITIES,
            [],
            "scheduler.priorities has no effect, because the site gives every user's priority",
        ),
        ("ranked.csv", {"scheduler.priorities": [[1]]}, [], None),
        ("ranked.csv", PRIORITIES | {"cell.users": ["ranked.csv", "plain.csv"]}, [], None),
        (
            None,
            {"cell.direct_users": [1, 2], "cell.users": ["ranked.csv", "plain.csv"]},
            [],
            "cell.direct_users has no",
        ),
        (None, {"cell.direct_users": [1, 2], "cell.users": ["ranked.csv", None]}, [], None),
        ("measured.csv", SHADOWING, ["no-relay"], "radio.shadowing_db has no effect"),
        ("measured.csv", SHADOWING, ["no-relay", "decentralized"], None),
        ("ranked.csv", PACKETS, ["ssa"], "traffic.packet_bytes has no effect"),
        ("ranked.csv", PACKETS, ["ssa", "keeping"], None),
    ],
)
def test_a_varied_key_without_effect(site, vary, schemes, warned, caplog):
    make_plan(scenario(cell__users=site), vary.items(), schemes, 1, ({"keeping": Scheme(buffers=True)},))
    found = [message for message in caplog.messages if message.startswith("varying")]
    assert [message.startswith(f"varying {warned}") for message in found] == [True] * bool(warned)


def test_warnings_about_the_base_scenario_heed_whether_the_schemes_use_relays():
    base = scenario(cell__users="measured.csv", radio__shadowing_db=4)
    for schemes, expected in (["no-relay"], True), (["no-relay", "ssa"], False), (["ssa"], False):
        assert (
            "radio.shadowing_db have no effect" in " ".join(make_plan(base, [], schemes, 1, ()).warnings)
        ) == expected


@pytest.mark.parametrize(
    ("changes", "vary", "expected"),
    [
        ({}, {"cell.relays": [2, 3]}, True),
        ({}, {"cell.relays": [2]}, False),
        ({}, {"cell.relays": [2, 3], "radio.shadowing_distance_m": [50, None]}, True),
        ({"radio__shadowing_distance_m": 50}, {"cell.relays": [2, 3]}, False),
        ({"radio__shadowing_db": 0}, {"cell.relays": [2, 3]}, False),
        ({"mobility__model": "waypoint"}, {"cell.relays": [2, 3]}, False),
    ],
)
def test_varying_the_relays_warns_if_it_redraws_the_shadowing(changes, vary, expected):
    warnings = make_plan(scenario(**changes), vary.items(), [], 1, ()).warnings
    assert any("varying cell.relays" in warning for warning in warnings) == expected


def test_a_key_is_not_called_unused_if_a_varied_key_puts_it_to_use():
    base = scenario(mobility__speed_kmh=90)
    assert "speed_kmh" in " ".join(make_plan(base, [], [], 1, ()).warnings)
    assert not make_plan(base, [("mobility.model", ["still", "waypoint"])], [], 1, ()).warnings
