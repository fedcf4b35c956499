import pickle
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

from channel_oracle.scenario.file import commented_scenario, parse_value, scenario_from
from channel_oracle.scenario.keys import KEYS
from cogrelay import InputError, Scenario, load_scenario, simulate
from common import limits
from tests.laws import assert_laws_hold
from tests.support import scenario

CLEAN = '# Zürich\n[cell]\nrelays = 3\n\n[primary]\nactivity = 0.5\n\n[scheduler]\nfairness = "weighted"\n'


def load(tmp_path, content):
    path = tmp_path / "my scénario.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("[cell]", "[ Cell ]").replace("relays = 3", "RELAYS\t=\xa03.0").replace("weighted", "Weighted"),
        'cell.relays = 3\nprimary = {activity = 0.5}\nscheduler.fairness = "weighted"',
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(content, tmp_path):
    assert load(tmp_path, content) == scenario(cell__relays=3, primary__activity=0.5, scheduler__fairness="weighted")


def test_the_commented_scenario_has_every_key_at_its_default(tmp_path):
    assert load(tmp_path, commented_scenario()) == Scenario()
    uncommented = tomllib.loads(re.sub(r"(?m)^# ([\w.]+ = )", r"\1", commented_scenario()))
    assert [f"{table}.{key}" for table, keys in uncommented.items() for key in keys] == list(KEYS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"primary.activity": 30}, r"primary.activity = 30: wanted a probability from 0 to 1. For 30%, write 0.3"),
        ({"primary.activity": "0.5%"}, "For 0.5%, write 0.005"),
        ({"radio.snr_db": float("nan")}, "radio.snr_db = nan: wanted a number from -150 to 150"),
        ({"cell.radius_m": float("inf")}, "cell.radius_m = inf"),
        ({"cell.relays": 2.5}, "cell.relays = 2.5: wanted a whole number from 0 to 100"),
        ({"cell.relays": True}, "cell.relays = true"),
        ({"run.seed": 10**30}, "run.seed = 1000"),
        ({"run.frames": 0}, "run.frames = 0"),
        ({"scheduler.fairness": "fair"}, 'wanted "proportional" or "weighted"'),
        ({"scheduler.priorities": []}, "one or more numbers"),
        ({"scheduler.scheme": "../x"}, "a scheme's name"),
        ({"radio.access_loss_db": [128]}, r"a pair \[a, b\]"),
        ({"cell.relais": 2}, "Did you mean cell.relays"),
        ({"radio.snr": 2}, "Did you mean radio.snr_db"),
        ({"radio.activity": 0.1}, "Did you mean primary.activity"),
        ({"frames": 5}, "Did you mean run.frames"),
        ({"cell.inner_radius_m": 5000}, "less than cell.radius_m = 5000"),
        ({"cell.radius_m": 2500}, "cell.relay_distance_m = 3000: wanted at most cell.radius_m = 2500"),
        ({"cell.direct_users": 0, "cell.relays": 0}, "the cell has 0 users"),
        ({"cell.users_per_relay": 2000}, "12010 users.*1 to 10000"),
        ({"cell.users_per_relay": 200, "cell.subchannels": 256}, "past the limit of 256000"),
        ({"faults.outages": [{"relay": 7, "start": 0, "stop": 5}]}, "but cell.relays = 6"),
        ({"faults.outages": [{"relay": 1, "start": 5, "stop": 5}]}, "wanted stop after start"),
        ({"faults.outages": [{"relay": 1, "begin": 5}]}, r"such as \[\{relay = 3"),
        ({"cell.users": "no such file.csv"}, "cell.users: no such file.csv"),
    ],
)
def test_a_bad_value_is_named_with_what_is_allowed(changes, message):
    with pytest.raises(InputError, match=message) as caught:
        Scenario().replace(changes)
    assert len(caught.value.problems) == 1


def test_all_of_a_files_problems_are_listed_together_with_their_lines(tmp_path):
    (tmp_path / "site.csv").write_text("x_m,y_m\n1,here\n")
    text = '[radio]\nsnr_db = 2,5\noutage = 5\n[cell]\nrelais = 2\nusers = "site.csv"\n[scheduler]\nscheme = ssa\n'
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    expected = [
        "line 2",
        "decimals with a point",
        "line 8",
        '"quotes"',
        "line 5",
        "cell.relays?",
        "line 3",
        "site.csv, line 2",
    ]
    assert [part for part in expected if part not in str(caught.value)] == []
    assert len(caught.value.problems) == 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[cell]\nrelays = 2\nrelays = 3", "line 3.*set twice"),
        ("[cell]\nrelays = 2\nRelays = 3", "set twice"),
        ('[cell]\nusers = "C:\\users\\site.csv"', "single quotes"),
        ("[cell\nrelays = 2", "line 1"),
        ("[scheduler]\npriorities = [1,", "not valid TOML"),
        ("x = " + "[" * 5000, "not valid TOML"),
        (b"#" * (limits.MAX_SCENARIO_BYTES + 1), "limit of 1 MiB"),
    ],
    ids=range(7),
)
def test_a_broken_file_gets_its_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_command_line_values_are_toml_or_else_text():
    texts = ("6", "0.5", "[1, 2]", '"a b"', "paper-pfs", "1\nother = 2")
    assert [parse_value(text) for text in texts] == [6, 0.5, [1, 2], "a b", "paper-pfs", "1\nother = 2"]


def test_numpy_values_serve_and_a_scenario_can_travel():
    cell = scenario(cell__relays=np.int64(2), scheduler__priorities=np.array([1.0, 2.0]))
    assert pickle.loads(pickle.dumps(cell)) == cell == scenario(cell__relays=2, scheduler__priorities=[1, 2])


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "données à moi"
    (folder / "in").mkdir(parents=True)
    rows = [
        "name;x_m;y_m;cluster;priority",
        "far;-50000;0;;",
        "=2+2;0;0;;5",
        '"a, ""b""";2500,5;0;;',
        "held;100;0;2;",
        "rim;0;2000;;",
    ]
    (folder / "in" / "users.csv").write_text("\n".join(rows), encoding="utf-16")
    start = [f"0,{cluster},{n},{int(cluster == n == 1)}" for cluster in range(5) for n in range(2)]
    (folder / "in" / "busy.csv").write_text("\n".join(["frame,cluster,subchannel,busy", *start, "7,0,1,1", "50,0,1,0"]))
    text = "[run]\nframes = 60\n[cell]\nrelays = 4\nsubchannels = 2\nusers = 'in\\users.csv'\n"
    text += "[primary]\noccupancy = 'in/busy.csv'\n"
    (folder / "site.toml").write_text(text + "[scheduler]\npriorities = [1, 2]\n")
    return folder / "site.toml"


def test_a_site_is_clustered_and_its_names_stay_text(site, tmp_path):
    result = simulate(load_scenario(site), out=tmp_path / "run", trace=True)
    assert result.users["name"].tolist() == ["=2+2", "rim", 'a, "b"', "held", "far"]
    assert result.users["cluster"].tolist() == [0, 0, 1, 2, 3]
    assert result.users["priority"].tolist() == [5, 2, 1, 1, 1]
    assert (result.users["goodput"] > 0).all()
    assert ",'=2+2" in (tmp_path / "run" / "users.csv").read_text()
    assert_laws_hold(tmp_path / "run")


def test_a_measured_state_holds_until_its_next_change_and_a_far_prior_is_warned_of(site, tmp_path):
    result = simulate(load_scenario(site, {"primary.activity": 0.6}), out=tmp_path / "run", trace=True)
    idle = np.array([[cluster["idle"] for cluster in record["clusters"]] for record in list(result.trace())[1:]])
    expected = np.ones((60, 5, 2), bool)
    expected[:, 1, 1] = expected[7:50, 0, 1] = False
    np.testing.assert_array_equal(idle, expected)
    far_user, far_prior = result.summary["warnings"]
    assert 'the furthest, "far", at 50000 m' in far_user
    assert "activity over these frames is 0.17" in far_prior
    assert simulate(load_scenario(site, {"primary.activity": 0.2})).summary["warnings"] == [far_user]


def test_a_runs_folder_repeats_the_run_anywhere(site, tmp_path):
    first = simulate(load_scenario(site), out=tmp_path / "run")
    site.parent.rename(tmp_path / "gone")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert simulate(load_scenario(moved / "scenario.toml")).summary["digest"] == first.summary["digest"]


@pytest.mark.parametrize(
    "changes",
    [
        {"cell.relays": limits.MAX_RELAYS, "scheduler.segments": limits.MAX_SEGMENTS},
        {"cell.subchannels": limits.MAX_SUBCHANNELS},
        {"cell.relays": 1, "cell.direct_users": 5000, "cell.users_per_relay": 5000},
        {"cell.relays": 100, "cell.direct_users": 0, "cell.users_per_relay": 9, "cell.subchannels": 256},
    ],
    ids=["relays", "subchannels", "users", "product"],
)
def test_at_each_limit_a_run_works(changes):
    summary = simulate(Scenario().replace({**changes, "run.frames": 2})).summary
    assert (summary["frames"], summary["solver_stopped"], summary["goodput_total"] > 0) == (2, 0, True)


def test_likely_slips_are_warned_of(tmp_path, caplog):
    (tmp_path / "km.csv").write_text("x_m,y_m,weight\n0.4,0.2,1\n3.2,0.9,5\n")
    late = [{"relay": 1, "start": 500, "stop": 600}]
    simulate(scenario(run__frames=1, cell__users=tmp_path / "km.csv", cell__direct_users=3, faults__outages=late))
    slips = ("name it priority", "in metres?", "have no effect", "starts at frame 500")
    assert [slip for slip in slips if slip not in caplog.text] == []


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("my $run; 2", ["my $run; 2/scenario.toml"]),
        ("it's (new).py", ["--plugin", "it's (new).py"]),
        ("a b&c.npy", ["--set", "radio.fading=a b&c.npy"]),
        ("cell.origin=[1, 2]", ["--set", "cell.origin=[1, 2]"]),
    ],
)
def test_a_hint_can_be_pasted_into_a_shell(given, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my $run; 2").mkdir()
    Path("my $run; 2/scenario.toml").touch()
    with pytest.raises(InputError) as refusal:
        scenario_from(Path(given), [])
    assert shlex.split(re.split(r" (?:give|as|write) ", str(refusal.value))[-1]) == words
