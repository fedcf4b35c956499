import gzip
import math

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from channel_oracle.inputs import large_file, track_formats
from channel_oracle.scenario.file import save_scenario
from channel_oracle.scenario.model import arrivals_of, moves, tracks_of, user_names_of, users_in
from channel_oracle.truth.geometry import make_drop
from cogrelay import InputError, load_scenario
from common.system.text import Source
from tests.support import scenario, warnings_about


def file(text):
    return Source("file", text if isinstance(text, bytes) else text.encode())


SITE = file("name,x_m,y_m\nedge,4500,0\ncentre,300,0\n")


def tracks(text, **changes):
    return tracks_of(scenario(mobility__trace=file(text), **changes))


def points(track):
    return np.column_stack([track.time_s, track.position_m]).tolist()


def fcd(*steps):
    body = "".join(f'<timestep time="{time}">\n{inside}</timestep>\n' for time, inside in steps)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- by SUMO -->\n<fcd-export>\n{body}</fcd-export>\n'


def vehicle(name, x, y):
    return f'<vehicle id="{name}" x="{x}" y="{y}" speed="13.9"/>\n'


SUMO = fcd(
    ("0.00", ""),
    ("1.00", vehicle("car", 1100, 2000)),
    ("0:01:0.50", vehicle("car", 1400, 2400) + '<person id="edge" x="1000" y="2100"/>'),
)
CSV = "user,time_s,x_m,y_m\ncar,60.5,1400,2400\nedge,60.5,1000,2100\ncar,1,1100,2000\n"


@pytest.mark.parametrize(
    "text", [CSV, SUMO, gzip.compress(SUMO.encode()), SUMO.encode("utf-16")], ids=["csv", "sumo", "gzip", "utf-16"]
)
def test_a_known_name_moves_its_user_and_another_adds_one(text):
    site = file("name,x_m,y_m\nedge,5500,2000\ncentre,1300,2000\n")
    cell = scenario(cell__users=site, cell__origin=[1000, 2000], mobility__trace=file(text))
    edge, car = tracks_of(cell)
    assert (edge.user, edge.is_added, edge.first_s, edge.last_s) == (1, False, 0, math.inf)
    assert (car.user, car.is_added, car.first_s, car.last_s) == (2, True, 1, 60.5)
    assert (points(edge), points(car)) == ([[60.5, 0, 100]], [[1, 100, 0], [60.5, 400, 400]])
    assert (moves(cell), users_in(cell), user_names_of(cell)) == (True, 3, ["centre", "edge", "car"])
    assert arrivals_of(cell.replace({"traffic.arrivals": file("time_s,user,bytes\n0,car,1")})).user.tolist() == [2]


def test_only_a_csv_file_gives_users_by_number():
    assert [track.user for track in tracks("time_s,user,x_m,y_m\n0,3,100,0\n0,77,100,0\n")] == [3, 40]
    assert [track.user for track in tracks(fcd((0, vehicle(3, 100, 0))))] == [40]


def test_a_site_of_stations_alone_gets_its_users_from_the_tracks():
    site = file("role,x_m,y_m\nbs,1000,2000\nrelay,1500,2400\n")
    cell = scenario(cell__users=site, mobility__trace=file(SUMO), run__frames=20_000)
    assert make_drop(cell).position_m.tolist() == [[100, 0], [0, 100]]
    assert [warning for warning in warnings_about(cell) if "Doppler" not in warning] == []
    with pytest.raises(InputError, match="the cell has 0 users"):
        scenario(cell__users=site)


@pytest.mark.parametrize("origin", [(48.137, 11.575), (-16.8, 179.99), (78.2, 15.6)])
def test_degrees_give_the_true_distance_and_bearing(origin):
    bearings = [0, 40, 135, 260]
    ends = [Geodesic.WGS84.Direct(*origin, bearing, 50_000) for bearing in bearings]
    sumo = fcd(*((step, vehicle("a", end["lon2"], end["lat2"])) for step, end in enumerate(ends)))
    sumo = sumo.replace("by SUMO", '<fcd-output.geo value="true"/>')
    table = "time_s,user,lat,lon\n" + "".join(f"{t},a,{end['lat2']},{end['lon2']}\n" for t, end in enumerate(ends))
    expected = 50_000 * np.column_stack([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))])
    for text in (sumo, table):
        np.testing.assert_allclose(tracks(text, cell__origin=origin)[0].position_m, expected, atol=0.01)


def test_sumos_degrees_are_recognized_by_their_values_and_placed_by_the_sites_bs():
    site = file("role,lat,lon\nbs,48.137,11.575\nuser,48.147123,11.585\n")
    cell = scenario(cell__users=site, mobility__trace=file(fcd((0, vehicle("a", 11.585, 48.147123)))))
    np.testing.assert_allclose(*make_drop(cell).position_m, atol=0.01)


def test_an_origin_in_degrees_does_not_shift_tracks_in_metres():
    (track,) = tracks(
        "time_s,user,x_m,y_m\n0,a,100,0", cell__users=file("lat,lon\n48.01,11.01"), cell__origin=[48.0, 11.0]
    )
    assert points(track) == [[0, 100, 0]]


def at(time_s, command):
    return f'$ns_ at {time_s} "$node_(0) {command}"\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (at(1.0, "setdest 25 0 5"), [[0, 0, 0], [1, 0, 0], [6, 25, 0]]),
        (
            "# $node_(1) set X_ 1\n$god_ set-dist 0 1 2\n"
            + at(4, "setdest 120 60 2")
            + at(0, "setdest 200 20 5")
            + "$node_(0) set X_ 100\n$node_(0) set Y_ 20\n$node_(0) set Z_ 0\n",
            [[0, 100, 20], [4, 120, 20], [24, 120, 60]],
        ),
        (at(0, "setdest 100 0 10") + at(2, "setdest 100 0 0"), [[0, 0, 0], [2, 20, 0]]),
        (at(0, "setdest 100 0 10") + at(2, "set X_ 7") + at(2, "set Y_ 8"), [[0, 0, 0], [2, 20, 0], [2, 7, 8]]),
        (at(1, "setdest 9 9 1") + at(1, "setdest 0 30 10"), [[0, 0, 0], [1, 0, 0], [4, 0, 30]]),
    ],
    ids=["arrives", "unsorted and interrupted", "stops", "jumps", "changes its mind"],
)
def test_ns2_commands(text, expected):
    (track,) = tracks(text)
    assert points(track) == expected
    assert (track.name, track.first_s, track.last_s) == ("0", 0, math.inf)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SUMO[:-30], "line .*damaged or incomplete"),
        (gzip.compress(SUMO.encode())[:-20], "damaged or incomplete"),
        (fcd((0, vehicle("a", "nan", 0))), "line 5: x is 'nan'"),
        (fcd((0, "")), "no positions"),
        ("<gpx><trk/></gpx>", "holds 'gpx'"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>', "DOCTYPE"),
        (fcd((0, vehicle("a", 11.575123, 48.137123))), r"cell.origin = \[lat, lon\]"),
        (at(1, "setdest 1 2"), "line 1: .* neither"),
        (at(1, "setdest 1 2 -3"), "the speed is '-3'"),
        ("time_s,user,x_m,y_m\n1.7e9,a,1,1\n", "start of the run"),
        ("time_s,x_m,y_m\n0,1,1\n", "the column user"),
        ("time_s,user,x_m,y_m\n0,a,2e6,1\n", "line 2: x_m is 2000000"),
        ("", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        tracks(text)


@pytest.mark.parametrize(("limit", "value"), [("MAX_TRACK_POINTS", 2), ("MAX_TRACK_BYTES", 50)])
@pytest.mark.parametrize("text", [CSV, SUMO, at(1, "setdest 1 2 3") * 3], ids=["csv", "sumo", "ns-2"])
def test_reading_stops_at_the_limits(limit, value, text, monkeypatch):
    monkeypatch.setattr(track_formats, limit, value)
    with pytest.raises(InputError, match="limit"):
        tracks(gzip.compress(text.encode()))


def test_added_users_count_toward_the_size_of_the_cell():
    with pytest.raises(InputError, match="10002 users"):
        tracks(CSV, cell__relays=0, cell__direct_users=10_000)


def test_a_large_file_is_read_in_blocks_and_saved_with_the_results(tmp_path, monkeypatch):
    monkeypatch.setattr(large_file, "MAX_CARRIED_BYTES", 100)
    monkeypatch.setattr(track_formats, "_BLOCK_BYTES", 64)
    (tmp_path / "fcd.xml").write_text(SUMO)
    save_scenario(scenario(mobility__trace=tmp_path / "fcd.xml"), tmp_path)
    (tmp_path / "fcd.xml").unlink()
    assert [*map(points, tracks_of(load_scenario(tmp_path / "scenario.toml")))] == [*map(points, tracks(SUMO))]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (fcd((0, vehicle("a", 100, 0))), "the BS stands at x = 0"),
        ("time_s,user,x_m,y_m\n21600,a,100,0\n21601,a,100,0\n", "start after the run ends"),
        ("time_s,user,x_m,y_m\n0,a,9000,0\n1,a,9000,0\n", "no point within cell.radius_m"),
        ("time_s,user,x_m,y_m\n0,Van,100,0\n1,VAN,110,0\n2,Van,120,0\n", "only one time for 'VAN'."),
        ("time_s,user,x_m,y_m\n0,0,100,0\n", "user 0 is 'centre'"),
        ("time_s,user,x_m,y_m,speed\n0,edge,100,0,3\n", "'speed' is ignored"),
    ],
)
def test_what_may_surprise_is_warned_of(text, warning):
    cell = scenario(cell__users=SITE, mobility__trace=file(text))
    assert [warning in found for found in warnings_about(cell) if found.startswith("mobility.trace")] == [True]
