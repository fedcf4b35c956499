import io

import numpy as np
import pytest

from channel_oracle.truth.geometry import make_drop
from cogrelay import InputError, Scheme, simulate
from cogrelay.runs.engine import run_in_process
from common.system.text import Source
from tests.support import ROOT, overridden_keys, scenario, warnings_about

SITES = ROOT / "tests" / "data" / "sites"


def file(text):
    return Source("file.csv", text.encode())


def warnings(text, **changes):
    return list(warnings_about(scenario(cell__users=file(text), **changes)))


@pytest.mark.parametrize(
    ("name", "users", "warning"),
    [
        ("degrees_as_metres", 3, "look like degrees"),
        ("degrees_as_metres", 3, "the column 'description' is ignored"),
        ("commented_out_row", 2, "skipped line 4"),
        ("trace_repeats_users", 6, "names repeat in the column 'name' ('car1' and 'car2')"),
    ],
)
def test_files_that_load_but_mislead(name, users, warning):
    cell = scenario(cell__users=SITES / f"{name}.csv")
    assert len(make_drop(cell).cluster) == users
    assert warning in "\n".join(warnings_about(cell))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x_m,y_m\n0.4,0.2\n1.2,0.9", "Kilometres or degrees"),
        ("x_m,y_m\n37.7749,-122.4194", "look like degrees"),
        ("x_m,y_m\n431200,287400\n431900,287100", "look like projected"),
        ("x_m,y_m,Node type\n400,0,UE\n3000,0,Relay", "'Node type' names a station or a primary user on line 3"),
        ("x_m,y_m,name\n0,0,BS\n3000,0,Mill", "'name' names a station or a primary user on line 2"),
        ("t,vehicle_id,x_m,y_m\n0,7,400,0\n1,7,410,0", "names repeat in the column 'vehicle_id'"),
        ("timestamp,x_m,y_m\n0,400,0\n1,410,0", "'timestamp' varies"),
        ("x_m,y_m,height,owner\n400,0,1,a", "the columns 'height' and 'owner' are ignored"),
        ("x_m,y_m,rate_mbps\n400,0,1", "name it rate_kbps (in kbit/s)"),
        ("x_m,y_m,gain_db\n400,0,-110", "change its sign and name the column path_loss_db"),
        ("x_m,y_m,gain_db,path_loss_db\n400,0,1,100", "gain_db is used"),
        ("role,x_m,y_m\nrelay,900,0\nuser,1200,0", "relays serve nobody"),
        ("role,x_m,y_m\nrelay,3000,0\nuser,-2500,0", "further away than the BS serves 1"),
        ("role,x_m,y_m\nrelay,6000,0\nuser,4000,0", "relay 1 lies beyond"),
    ],
)
def test_likely_slips_in_a_site(text, warning):
    assert warning in "\n".join(warnings(text))


@pytest.mark.parametrize(
    "text",
    [
        "x_m,y_m\n50,50",
        "x_m,y_m\n40.125,12.5\n-60.25,33.333",
        "name,x_m,y_m\n,400,0\n,500,0",
        "user,x_m,y_m,goodput,goodput_mbps,distance_m,traffic,rate_kbps,traffic_offered,delay_p99_ms\n"
        "0,400,0,1,1,400,saturated,nan,0,nan",
    ],
)
def test_sound_sites_draw_no_warning(text):
    assert warnings(text) == []


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("role", ("admin", "user")),
        ("traffic", ("heavy", "bursty")),
        ("traffic", ("120", "80")),
        ("type", ("relay", "house")),
        ("rate_kbps", ("fast", "-1")),
        ("path_loss_db", ("-100", "unknown")),
        ("roles", ("a", "b")),
        ("lat", ("north", "south")),
        ("gain_db,gain_db", ("1,2", "3,4")),
    ],
)
def test_someone_elses_column_is_named_and_changes_nothing(heading, cells):
    text = f"x_m,y_m,{heading}\n400,0,{cells[0]}\n3000,0,{cells[1]}\n"
    drop, plain = (make_drop(scenario(cell__users=file(each))) for each in (text, "x_m,y_m\n400,0\n3000,0\n"))
    for array in ("gain", "cluster", "traffic", "rate_kbps"):
        np.testing.assert_array_equal(getattr(drop, array), getattr(plain, array))
    assert heading.partition(",")[0] in warnings(text)[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x_m,y_m,traffic\n1,1,poison", "line 2: traffic is 'poison'"),
        ("easting,northing,path_loss_db\n1,1,-100", "line 2: path_loss_db is -100"),
    ],
)
def test_a_bad_cell_that_is_plainly_ours_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        warnings(text, cell__origin=[0, 0])


def test_a_scheme_without_relays_says_that_it_cannot_use_a_relays_link():
    cell = scenario(cell__users=file("x_m,y_m,gain_db\n400,0,30\n4000,0,20\n"))
    assert list(warnings_about(cell)) == []
    (warning,) = warnings_about(cell.replace({"scheduler.scheme": "no-relay"}))
    assert "bs_gain_db" in warning


OTHER_VALUES = {
    "cell.direct_users": 3,
    "cell.users_per_relay": 1,
    "cell.relays": 0,
    "cell.relay_distance_m": 2500,
    "cell.inner_radius_m": 100,
    "cell.origin": [50, 50],
    "radio.shadowing_db": 2,
    "radio.backhaul_loss_db": [160, 30],
    "radio.backhaul_gain_db": -10,
    "scheduler.priorities": [1, 9],
    "primary.coherence_frames": 1,
    "radio.doppler_hz": 5,
}
FULL_SITE = """role,x_m,y_m,cluster,priority,gain_db
bs,0,0,,,
relay,3000,0,,,20
user,400,0,0,1,15
user,900,0,0,2,12
user,4000,0,1,1,10
"""
OCCUPANCY = "frame,cluster,subchannel,busy\n0,0,0,0\n0,1,0,0\n"
np.save(_saved := io.BytesIO(), np.ones((12, 1, 4)))
FADING = Source("fading.npy", _saved.getvalue())


@pytest.mark.parametrize(
    ("files", "overridden"),
    [
        ({}, 0),
        ({"cell__users": file("x_m,y_m,priority\n400,0,1\n900,0,\n4000,0,\n")}, 2),
        (
            {"cell__users": file(FULL_SITE), "primary__occupancy": file(OCCUPANCY), "radio__fading": FADING},
            len(OTHER_VALUES),
        ),
    ],
)
def test_the_overridden_keys_are_those_that_leave_the_run_unchanged(files, overridden):
    base = scenario(run__frames=12, cell__relays=1, cell__subchannels=1, **files)
    keys = [key for key in OTHER_VALUES if files or key != "cell.origin"]
    digest = simulate(base).summary["digest"]
    unchanged = {key for key in keys if simulate(base.replace({key: OTHER_VALUES[key]})).summary["digest"] == digest}
    assert unchanged == overridden_keys(base).keys() & keys
    assert len(unchanged) == overridden
    for key in unchanged:
        assert f"changes to {key} have no effect" in "\n".join(warnings_about(base.replace({key: OTHER_VALUES[key]})))


OTHER_TRAFFIC = {
    "traffic.model": "constant",
    "traffic.rate_kbps": 700,
    "traffic.packet_bytes": 100_000,
    "traffic.queue_packets": 1,
    "traffic.deadline_ms": 0.1,
    "traffic.on_ms": 2,
    "traffic.off_ms": 2,
}


def site_with(*traffic):
    rows = (f"{x_m},0,{cells}\n" for x_m, cells in zip((400, 4000), traffic, strict=True))
    return file("x_m,y_m,traffic,rate_kbps\n" + "".join(rows))


def replaying(*users):
    return file("time_s,user,bytes\n" + "".join(f"{step / 500},{user},900\n" for step in range(30) for user in users))


@pytest.mark.parametrize(
    ("changes", "overridden"),
    [
        ({}, 0),
        ({"traffic__model": "saturated"}, 6),
        ({"cell__users": site_with("saturated,", ",")}, 0),
        ({"cell__users": site_with("saturated,", "saturated,")}, 7),
        ({"cell__users": site_with("saturated,", "saturated,"), "scheduler__scheme": "buffered"}, 6),
        ({"cell__users": site_with("poisson,", "saturated,")}, 3),
        ({"cell__users": site_with(",5000", ",5000")}, 1),
        ({"cell__users": site_with("bursty,5000", "constant,5000")}, 2),
        ({"traffic__arrivals": replaying(0)}, 0),
        ({"traffic__arrivals": replaying(0, 1)}, 5),
        ({"cell__users": site_with("saturated,", "bursty,"), "traffic__arrivals": replaying(1)}, 5),
    ],
)
def test_the_overridden_traffic_keys_are_those_that_leave_the_run_unchanged(changes, overridden):
    cell = scenario(run__frames=20, cell__relays=1, cell__direct_users=1, cell__users_per_relay=1, primary__activity=0)
    busy = {"traffic.model": "bursty", "traffic.rate_kbps": 5000, "traffic.on_ms": 20, "traffic.off_ms": 10}
    busy["radio.bandwidth_mhz"] = 2  # so narrow that packets wait, and a deadline matters
    base = cell.replace(busy | {key.replace("__", "."): value for key, value in changes.items()})
    digest = run_in_process(base)[0]["digest"]
    unchanged = {
        key for key, value in OTHER_TRAFFIC.items() if run_in_process(base.replace({key: value}))[0]["digest"] == digest
    }
    assert unchanged == overridden_keys(base).keys() & OTHER_TRAFFIC.keys()
    assert len(unchanged) == overridden


def test_memory_keeps_the_coherence_in_use():
    cell = scenario(cell__relays=1, cell__subchannels=1, primary__occupancy=file(OCCUPANCY), primary__memory=True)
    assert "primary.coherence_frames" not in overridden_keys(cell)


@pytest.mark.parametrize(
    ("prior", "busy_frames", "advice"),
    [
        (0.01, 150, "0.15"),
        (0.15, 10, "0.01"),
        (0.99, 900, "0.90"),
        (0.001, 4, "0.0040"),
        (0, 1, "0.0010"),
        (0.3, 0, "0.01"),
        (0.3, 400, None),
        (0.01, 0, None),
        (0, 0, None),
        (0.99, 1000, None),
        (0.004, 4, None),
    ],
)
def test_a_prior_is_compared_with_the_file_by_odds(prior, busy_frames, advice):
    text = f"frame,cluster,subchannel,busy\n0,0,0,{int(busy_frames > 0)}\n{busy_frames},0,0,0\n"
    cell = scenario(run__frames=1000, cell__relays=0, cell__subchannels=1, primary__occupancy=file(text))
    found = [warning.rpartition("= ")[2] for warning in warnings_about(cell.replace({"primary.activity": prior}))]
    assert found == [advice] * bool(advice)


@pytest.mark.parametrize("buffers", [False, True])
def test_the_packet_size_sizes_a_plug_ins_buffers_even_when_saturated(buffers):
    cell = scenario(scheduler__scheme="mine", traffic__packet_bytes=100, run__frames=1)
    warned = simulate(cell, plugins={"mine": Scheme(buffers=buffers)}).summary["warnings"]
    assert any("traffic.packet_bytes" in warning for warning in warned) != buffers


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"radio__max_bits_per_symbol": 64}, "For 64-QAM, write 6"),
        ({"traffic__model": "poisson", "traffic__deadline_ms": 0.15}, "acts as 5 ms"),
        ({"traffic__model": "poisson", "traffic__warm_up_ms": 10_000}, "lasts the whole run"),
        ({"scheduler__buffer_frames": 5}, "has no buffers"),
        ({"cell__users": site_with(",200", "saturated,200")}, "rate_kbps for 1 of its users who are saturated"),
        ({"cell__users": site_with("poisson,200", ","), "traffic__rate_kbps": 9}, "the site gives the other users"),
        ({"cell__users": file("name,x_m,y_m\nnear,400,0\nfarm,77000,0\n")}, 'the furthest, "farm", at 77000 m'),
        ({"radio__max_bits_per_symbol": 8, "scheduler__buffer_frames": 5, "scheduler__scheme": "buffered"}, None),
        ({"cell__users": site_with(",200", ","), "traffic__model": "poisson", "traffic__deadline_ms": 10}, None),
    ],
)
def test_likely_slips_are_named(changes, warning):
    assert [warning in found for found in warnings_about(scenario(**changes))] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"radio__max_bits_per_symbol": 256}, "For 256-QAM, write 8"),
        ({"faults__outages": [{"relay": 1, "start": 1, "end": 5}]}, "unknown field `end`"),
        ({"faults__outages": [{"relay": 0, "start": 1, "stop": 5}]}, r"outages\[0\].relay"),
    ],
)
def test_a_refusal_names_the_slip(changes, hint):
    with pytest.raises(InputError, match=hint):
        scenario(**changes)


NEWER_VALUES = {
    "radio.snr_db": 0,
    "radio.noise_figure_db": 20,
    "radio.carrier_ghz": 30,
    "radio.backhaul_rice_db": 10,
    "primary.activity": 0.9,
    "primary.relay_activity": 0.9,
    "primary.detection": 0.3,
    "primary.distance_m": 300,
    "primary.sensing_ms": 2,
    "primary.blocking_db": 90,
    "mobility.speed_kmh": 300,
    "control.delay_frames": 2,
    "control.bits_per_symbol": 0.1,
    "control.forward_next_frame": True,
}
LOCATED = file("role,x_m,y_m,power_dbm,activity\nuser,400,0,,\nuser,4000,0,,\nprimary,2000,0,50,0.5\n")


@pytest.mark.parametrize(
    "changes",
    [
        {"scheduler__scheme": "no-relay"},
        {"cell__users": LOCATED, "radio__power_dbm": 70, "scheduler__scheme": "buffered"},
        {"mobility__model": "waypoint", "cell__users": file("x_m,y_m\n400,0\n3200,0\n")},
    ],
    ids=["no relays", "located", "moving"],
)
def test_keys_for_sensing_movement_and_signalling_are_called_unused_only_if_they_are(changes):
    base = scenario(run__frames=30, cell__relays=1, cell__direct_users=1, cell__users_per_relay=1, **changes)

    def digest(change):
        return run_in_process(base.replace(change))[0]["digest"]

    first = digest({})
    unchanged = {key for key, value in NEWER_VALUES.items() if digest({key: value}) == first}
    assert unchanged == overridden_keys(base).keys() & NEWER_VALUES.keys()
