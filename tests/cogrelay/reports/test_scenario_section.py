from cogrelay.reports.scenario_section import scenario_section
from common.system.text import Source
from tests.support import scenario

SITE = Source("s", b"role,x_m,y_m,priority\nrelay,0,2500,\nuser,300,100,2\nuser,0,3000,1\n")
OCCUPANCY = b"frame,cluster,subchannel,busy\n0,0,0,1\n0,0,1,0\n0,0,2,0\n0,0,3,0\n"


def unused(base, varied):
    return {key: meaning for key, _, meaning in scenario_section(base, varied).blocks[1].rows if "no effect" in meaning}


def test_keys_that_a_site_overrides_say_why():
    reasons = unused(scenario(cell__users=SITE), {})
    assert "places its own relays" in reasons["cell.relay_distance_m"]
    assert {"cell.direct_users", "scheduler.priorities"} <= reasons.keys()
    assert "traffic.on_ms" in unused(scenario(), {}).keys() - unused(scenario(traffic__model="bursty"), {}).keys()
    assert "cell.direct_users" not in unused(scenario(), {})


def test_each_option_of_a_plug_in_has_a_row():
    base = scenario(scheduler__options={"step": 0.5, "greedy": True})
    rows = scenario_section(base, {"scheduler.options.step": [1, 2]}).blocks[1].rows
    shown = [row[:2] for row in rows if "options" in row[0]]
    assert shown == [("scheduler.options.greedy", "true"), ("scheduler.options.step", "(varied)")]


def test_a_sweep_calls_no_key_unused_that_some_runs_used():
    base = scenario(cell__relays=0, traffic__model="bursty", primary__occupancy=Source("o", OCCUPANCY))
    assert "primary.coherence_frames" in unused(base, {"radio.snr_db": [0.0, 10.0]})
    assert "primary.coherence_frames" not in unused(base, {"primary.memory": [False, True]})
    assert not unused(scenario(cell__users=SITE), {"cell.users": [None, "other.csv"]})
