"""How the commands end: their tables, and --report."""

import sys

import pytest
from click.testing import CliRunner

from cogrelay import load_sweep
from cogrelay.sweeps.workers import CallingProcess
from launcher import cli, container

TINY = ["--frames=10", "--set=cell.relays=0", "--set=cell.direct_users=2"]


@pytest.fixture
def sweep(monkeypatch, tmp_path):
    monkeypatch.setattr("cogrelay.sweeps.choose_workers.open_workers", lambda *_: CallingProcess())
    return lambda *flags: CliRunner().invoke(cli.cli, ["sweep", *TINY, f"--out={tmp_path / 'out'}", *flags])


def test_a_sweep_ends_with_its_means_and_intervals(sweep, tmp_path):
    done = sweep("--vary=radio.snr_db=0,10", "--drops=2", "--set=traffic.model=poisson")
    assert done.exit_code == 0, done.output
    first, second = load_sweep(tmp_path / "out").rows["goodput_total_mbps"][2:]
    row, _ = (line.split() for line in done.stdout.splitlines() if line.startswith("  10 "))
    assert float(row[2]) == pytest.approx((first + second) / 2, abs=0.05 * float(row[4]))
    assert float(row[4]) == pytest.approx(12.706 * abs(first - second) / 2, rel=0.05)
    for heading in ("(Mbit/s)", "(ms)", "expired"):
        assert heading in done.stdout
    assert not (tmp_path / "out" / "report.html").exists()


@pytest.mark.slow
def test_a_sweep_with_failed_runs_still_leaves_its_report(sweep, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import cogrelay\n"
        "class Bad(cogrelay.BaseStationScheduler):\n"
        "    def phase_one(self, view, curves): raise ValueError('no idea')\n"
        "SCHEMES = {'bad': cogrelay.Scheme(bs=Bad)}\n"
    )
    done = sweep(f"--plugin={tmp_path / 'bad.py'}", "--scheme=ssa", "--scheme=bad", "--report")
    assert done.exit_code == 1
    assert "1 failed" in done.stdout
    assert done.stdout.endswith(f"Report: {tmp_path / 'out' / 'report.html'}\n")
    assert "no idea" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_oracles_container_asks_for_a_report_whichever_version_wrote_the_file(monkeypatch):
    for name in ("_become_owner_of_results", "_check_plugin"):
        monkeypatch.setattr(container, name, lambda: None)
    for name, value in {"RELAY_CONTAINERS": "6", "ARGS": "--frames 5", "SCENARIO": ""}.items():
        monkeypatch.setenv(f"COGRELAY_{name}", value)
    monkeypatch.setattr(sys, "argv", ["container", "oracle", "--bind", "0.0.0.0:5750", "--insecure", "--wait-s", "60"])
    monkeypatch.setattr(cli, "main", sys.exit)
    with pytest.raises(SystemExit):
        container._run_oracle()
    assert cli.cli.get_command(None, "oracle").make_context("oracle", sys.argv[2:]).params["report"]


@pytest.mark.slow
def test_an_oracle_started_by_hand_leaves_a_report(nodes):
    oracle = nodes.oracle(*TINY, "--wait-s=600", "--report")
    nodes.bs(oracle.address)
    assert oracle.exit_code(200) == 0
    assert f"Report: {nodes.out / 'report.html'}" in oracle.log
    assert "Cell map" in (nodes.out / "report.html").read_text(encoding="utf-8")
