import pickle
import re
import textwrap

import pytest

from cogrelay import InputError, RelayScheduler, RunError, Scheme, load_result, simulate
from tests.launcher.test_engines import assert_equals_the_in_process_run
from tests.laws import assert_laws_hold
from tests.support import ROOT, cogrelay, read_json, scenario

EXAMPLE = ROOT / "examples" / "round_robin.py"
MINE = scenario(scheduler__scheme="mine", run__frames=30, cell__relays=2, primary__activity=0.1)
SIGNATURES = {
    "phase_one": "view, curves",
    "partition": "index, curve, rate",
    "report": "view",
    "phase_two": "view, backlog",
}


def plugin(folder, method, body):
    """A scheme `mine` whose method is `body`, in which `result` is what the built-in scheduler decided."""
    role, base = ("bs", "BaseStationScheduler") if method in ("phase_one", "partition") else ("relay", "RelayScheduler")
    path = folder / "my plug-in.py"
    path.write_text(
        "import re, sys, time\nimport numpy as np\nimport cogrelay\n\n"
        f"class Mine(cogrelay.{base}):\n"
        f"    def {method}(self, {SIGNATURES[method]}):\n"
        f"        result = super().{method}({SIGNATURES[method]})\n"
        f"{textwrap.indent(body, ' ' * 8)}\n"
        "        return result\n\n"
        f"SCHEMES = {{'mine': cogrelay.Scheme({role}=Mine)}}\n"
    )
    return path


def limit_s_for(message):
    """Short only where the plug-in is meant to hang, for on a busy host any call can take a second."""
    return "1" if "did not return" in message or "hangs" in message else "100"


@pytest.mark.slow
def test_the_round_robin_example_runs_the_same_in_both_engines(tmp_path):
    done = cogrelay(
        "run", "--plugin", EXAMPLE, "--scheme=round-robin", "--frames=150", "--trace", "--out", tmp_path / "run"
    )
    assert done.returncode == 0, done.stderr
    assert_laws_hold(tmp_path / "run")
    changes = {"scheduler.scheme": "round-robin", "run.frames": 150}
    assert_equals_the_in_process_run(tmp_path / "run", changes, tmp_path, [EXAMPLE])
    ours = simulate(scenario(run__frames=150)).summary
    assert read_json(tmp_path / "run" / "summary.json")["goodput_total"] < ours["goodput_total"]


@pytest.mark.parametrize("method", SIGNATURES)
def test_a_plug_in_that_changes_nothing_is_the_built_in_scheme(method, tmp_path):
    mine = simulate(MINE, plugins=[plugin(tmp_path, method, "pass")])
    assert mine.summary["digest"] == simulate(MINE.replace({"scheduler.scheme": "decentralized"})).summary["digest"]


def test_what_a_plug_in_keeps_or_changes_is_its_own(tmp_path):
    body = (
        "self.kept = [*getattr(self, 'kept', []), (view.estimate, view.estimate.copy())]\n"
        "assert all((kept == copy).all() for kept, copy in self.kept)\n"
        "view.safe_gain[:] = view.path_gain[:] = 0"
    )
    mine = simulate(MINE, plugins=[plugin(tmp_path, "report", body)])
    assert mine.summary["digest"] == simulate(MINE.replace({"scheduler.scheme": "decentralized"})).summary["digest"]


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("report", "1 / (view.frame - 3)", r"rs1, frame 3: Mine.report raised.*plug-in.py., line 8.*ZeroDivisionError"),
        ("phase_one", "sys.exit(0)", r"bs, frame 0: .*SystemExit"),
        ("phase_one", "time.sleep(30)", r"bs, frame 0: Mine.phase_one did not return within 1 s.*time.sleep\(30\)"),
        ("phase_two", "while True: pass", r"rs\d, frame \d+: Mine.phase_two did not return.*while True"),
        ("phase_one", "result.share *= 2", r"bs, frame 0: broke the subchannel constraint"),
        ("phase_one", "result.power += 50", r"bs, frame 0: broke the power constraint"),
        (
            "phase_one",
            "result.power[:], result.rate[:] = 40 / result.power.size, 0",
            r"bs, frame \d+: broke the interference constraint",
        ),
        ("phase_two", "result.rate *= 1.001", r"rs\d, frame \d+: broke the outage constraint"),
        ("phase_two", "result = view.solve(cap=2 * backlog)", r"rs\d, frame \d+: broke the flow constraint"),
        ("partition", "result *= 2", r"bs, frame \d+: broke the partition constraint"),
        ("phase_one", "result.share[result.rate > 0] = 1e-320", "broke the outage constraint"),
        ("phase_two", "super().phase_two(view, backlog[:1])", r"backlog has the shape \(1,\), wanted \(5,\)"),
        ("phase_one", "super().phase_one(view, 3 * curves)", "wanted 2 curves"),
        ("phase_one", "view.leak = view.leak[:1]; super().phase_one(view, curves)", "view.leak has the shape"),
        ("partition", "curve.bits = curve.bits[:0]; super().partition(index, curve, rate)", "one row of bits"),
        ("phase_one", "result = None", "wanted an Allocation, got NoneType"),
        ("phase_two", "result.power[0, 0] = np.nan", "power holds a negative, NaN"),
        ("phase_two", "result.rate = result.rate[0]", r"rate has the shape \(5,\), wanted \(4, 5\)"),
        ("report", "result = cogrelay.Curve(np.arange(9.), np.arange(9.), np.ones((9, 5)))", "scheduler.segments = 8"),
    ],
)
def test_a_faulty_plug_in_fails_the_run_and_says_where(method, body, message, tmp_path, monkeypatch):
    monkeypatch.setenv("COGRELAY_PLUGIN_TIMEOUT_S", limit_s_for(message))
    with pytest.raises(RunError, match=f"(?s){message}"):
        simulate(MINE, plugins=[plugin(tmp_path, method, body)], out=tmp_path / "run")
    assert read_json(tmp_path / "run" / "summary.json")["status"] == "failed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "body", "flags", "message"),
    [
        ("report", "1 / (view.frame - 3)", [], r"Error: rs\d, frame 3: .*ZeroDivisionError"),
        ("phase_one", "while True: pass", [], r"Error: bs, frame 0: Mine.phase_one did not return"),
        ("report", "time.sleep(60)", ["--realtime"], r"Error: rs\d, frame \d+: Mine.report did not return"),
        ("phase_two", "result = view.solve(cap=2 * backlog)", [], r"Error: rs\d, frame \d+: broke the flow constraint"),
        ("report", "import ctypes; ctypes.string_at(0)", ["--frames=100000"], r"line 8 in report.*Error: rs\d crashed"),
        (
            "phase_one",
            "import ctypes; ctypes.PyDLL(None).sleep(99)",
            [],
            r"Error: bs, frame 0: .*hangs in compiled code",
        ),
    ],
)
def test_over_sockets_too(method, body, flags, message, tmp_path):
    arguments = (
        "--plugin",
        plugin(tmp_path, method, body),
        "--scheme=mine",
        "--set=cell.relays=2",
        "--frames=30",
        *flags,
    )
    done = cogrelay(
        "run", *arguments, "--out", tmp_path / "run", env={"COGRELAY_PLUGIN_TIMEOUT_S": limit_s_for(message)}
    )
    assert done.returncode == 1
    assert re.search(message, done.stderr, re.DOTALL), done.stderr
    assert read_json(tmp_path / "run" / "summary.json")["status"] == "failed"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def broken(:", "SyntaxError"),
        ("x = 1", "must define SCHEMES"),
        ("import cogrelay\nSCHEMES = {'ssa': cogrelay.Scheme()}", "exists already"),
        ("import cogrelay\nSCHEMES = {'mien': cogrelay.Scheme()}", "Did you mean mien"),
    ],
)
def test_a_bad_plug_in_file_is_bad_input(text, message, tmp_path):
    (tmp_path / "bad.py").write_text(text)
    with pytest.raises(InputError, match=message):
        simulate(MINE, plugins=[tmp_path / "bad.py"], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_scenario_cannot_name_code_but_can_name_an_installed_scheme(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import pathlib, cogrelay\npathlib.Path('ran').touch()\nSCHEME = cogrelay.Scheme()\n"
    )
    run = ("run", "--engine=inprocess", "--frames=2")
    for name in ("mine", "mine.py", "mine:SCHEME"):
        assert cogrelay(*run, "--scheme", name, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)}).returncode == 2
    assert not (tmp_path / "ran").exists()
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[cogrelay.schemes]\nmine = mine:SCHEME\n")
    assert cogrelay(*run, "--scheme=mine", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)}).returncode == 0
    assert (tmp_path / "ran").exists()


@pytest.mark.slow
def test_an_agent_without_the_plug_in_ends_the_run_and_says_so(nodes):
    oracle = nodes.oracle("--plugin", EXAMPLE, "--scheme=round-robin", "--set=cell.relays=0")
    bs = nodes.bs(oracle.address)
    assert [oracle.exit_code(), bs.exit_code()] == [1, 1]
    assert re.match(r"bs, before its first frame: .*round-robin.*--plugin", nodes.summary()["error"])


@pytest.mark.slow
def test_a_hang_in_compiled_code_ends_even_an_in_process_run(tmp_path):
    arguments = (
        "--plugin",
        plugin(tmp_path, "report", "re.match('(a+)+b', 'a' * 99)"),
        "--scheme=mine",
        "--engine=inprocess",
    )
    done = cogrelay("run", *arguments, "--out", tmp_path / "run", env={"COGRELAY_PLUGIN_TIMEOUT_S": "0.5"})
    assert done.returncode != 0
    assert 'plug-in.py", line 8 in report' in done.stderr
    assert load_result(tmp_path / "run").summary["status"] == "failed"


def test_the_default_bs_heeds_a_changed_value_and_fit_survives_a_softmax(tmp_path):
    body = "view.value = np.asfortranarray(view.value * 0)\nresult = super().phase_one(view, curves)"
    summary = simulate(MINE, plugins=[plugin(tmp_path, "phase_one", body)]).summary
    assert summary["goodput_inner"] == 0 < summary["goodput_outer"]
    body = "result = view.fit(np.exp(-np.linspace(0, 744, view.users)), 1.0)"
    assert simulate(MINE, plugins=[plugin(tmp_path, "phase_one", body)]).summary["status"] == "complete"


def test_a_misspelt_method_or_an_unchosen_scheme_does_not_pass_for_the_plug_in(tmp_path, caplog):
    path = plugin(tmp_path, "phase_two", "pass")
    path.write_text(path.read_text().replace("def phase_two", "def phase2"))
    with pytest.raises(RunError, match=r"Mine overrides none of .*phase_two"):
        simulate(MINE, plugins=[path])
    simulate(scenario(run__frames=1), plugins=[path])
    assert "no scheme of the plug-in is used; choose one of: mine" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sockets", "inprocess"])
def test_a_file_that_a_plug_in_leaves_open_is_written_out(engine, tmp_path):
    body = "self.log = getattr(self, 'log', None) or open('log.txt', 'w')\nself.log.write(f'{view.frame} ')"
    arguments = ("--plugin", plugin(tmp_path, "phase_one", body), "--scheme=mine", "--set=cell.relays=0", "--frames=3")
    assert cogrelay("run", *arguments, "--engine", engine, cwd=tmp_path).returncode == 0
    assert (tmp_path / "log.txt").read_text() == "0 1 2 "


class Counting(RelayScheduler):
    def report(self, view):
        self.seen = (view.cluster, view.frame, dict(view.options))
        return super().report(view)


def test_a_scheme_can_be_an_object_and_its_instances_come_back_with_the_result():
    result = simulate(MINE.replace({"scheduler.options.Step": 0.5}), plugins={"mine": Scheme(relay=Counting)})
    assert {node: each.seen for node, each in result.schedulers.items()} == {
        "rs1": (1, 29, {"Step": 0.5}),
        "rs2": (2, 29, {"Step": 0.5}),
    }
    assert pickle.loads(pickle.dumps(result)).schedulers == {}


def test_files_and_objects_can_be_mixed_and_options_cannot_be_changed(tmp_path):
    with pytest.raises(RunError, match="does not support item assignment"):
        simulate(MINE, plugins=[plugin(tmp_path, "report", "view.options['a'] = 1"), {"other": Scheme()}])


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        ({"mine": Counting}, "or a dict such as"),
        (Scheme(relay=Counting), "or a dict such as"),
        ({"mine": Scheme(relay=Counting())}, "wanted a class"),
        ({"my own": Scheme()}, "wanted a scheme's name"),
        ([{"mine": Scheme()}, {"mine": Scheme()}], "exists already"),
        ({}, "or a scheme given with `plugins`"),
    ],
)
def test_bad_objects_are_bad_input(plugins, message):
    with pytest.raises(InputError, match=message):
        simulate(MINE, plugins=plugins)
