"""--realtime and --paced on real processes. Where a test needs a slow node, a plug-in sleeps."""

import pytest
from click.testing import CliRunner

from cogrelay import InputError, load_result, simulate
from launcher.commands import oracle, run
from tests.cogrelay.test_plugins import plugin
from tests.launcher.test_node_faults import SMALL
from tests.laws import assert_bits_are_conserved, assert_constraints_hold
from tests.support import ENDLESS, cogrelay, frames_written, read_json, wait_until


@pytest.mark.parametrize(
    ("command", "flags", "reason"),
    [
        (run, ["--paced", "--realtime"], "not both"),
        (oracle, ["--paced", "--realtime"], "not both"),
        (run, ["--paced", "--engine=inprocess"], "--paced needs --engine sockets"),
    ],
)
def test_a_clock_that_cannot_be_kept_is_refused(command, flags, reason):
    with pytest.raises(InputError, match=reason):
        CliRunner().invoke(command.command, flags, catch_exceptions=False)


@pytest.mark.slow
def test_real_time_keeps_to_its_clock_and_with_time_to_spare_changes_nothing(tmp_path):
    for frame_ms in (400, 2000, 10_000):  # until this host has time to spare
        folder = tmp_path / str(frame_ms)
        done = cogrelay("run", *SMALL, "--realtime", "--frames=6", f"--set=run.frame_ms={frame_ms}", "--out", folder)
        summary = read_json(folder / "summary.json")
        assert summary["frames_per_second"] <= 6 / (5 * frame_ms / 1e3)  # no frame opens early
        if summary["frames_on_time"] == 1:
            break
    assert "100.00% (latency" in done.stdout
    assert summary["digest"] == simulate(load_result(folder).scenario).summary["digest"]


@pytest.mark.slow
def test_a_host_too_slow_for_the_clock_shows_as_late_and_never_as_outage(tmp_path):
    slow = plugin(tmp_path, "report", "time.sleep(0.015 * (view.frame % 5 == 0))")
    cell = (*SMALL, "--set=run.frame_ms=10", "--set=radio.csit_error=0", "--scheme=mine", "--plugin", slow)
    done = cogrelay("run", "--realtime", "--trace", "--frames=200", *cell, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    result = load_result(tmp_path / "run")
    assert result.summary["losses"]["late"]["count"] > 0
    assert result.summary["frames_on_time"] < 1
    assert result.summary["losses"]["outage"] == {"count": 0, "bits": 0}
    assert_constraints_hold(tmp_path / "run")
    assert_bits_are_conserved(result)


@pytest.mark.slow
def test_a_paced_run_is_never_early_and_a_slow_node_costs_it_time_but_no_bits(tmp_path):
    slow = plugin(tmp_path, "phase_one", "time.sleep(0.06 * (view.frame >= 20))")
    cell = (*SMALL, "--set=run.frame_ms=40", "--scheme=mine", "--plugin", slow)
    done = cogrelay("run", "--paced", "--frames=40", *cell, "--out", tmp_path / "run")
    result = load_result(tmp_path / "run")
    assert 40 / result.summary["frames_per_second"] >= 20 * 0.04 + 20 * 0.06
    assert result.summary["behind_clock_s"] > 20 * 0.02 - 0.04  # one frame can still be made up
    assert "Behind the clock" in done.stdout
    assert "should be long enough" in result.summary["warnings"][-1]
    assert (
        result.summary["digest"]
        == simulate(result.scenario.replace({"scheduler.scheme": "decentralized"})).summary["digest"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["--realtime", "--paced"])
def test_a_host_that_cannot_keep_up_is_warned_while_it_runs(clock, launch, tmp_path):
    slow = plugin(tmp_path, "phase_one", "time.sleep(0.05)")
    running = launch(clock, *SMALL, "--frames", ENDLESS, "--set=run.frame_ms=20", "--scheme=mine", "--plugin", slow)
    wait_until(lambda: "cannot keep up with frames of 20 ms" in running.output, "the warning")
    advice = running.interrupt()["warnings"][-1].partition("run.frame_ms = ")[2]
    assert float(advice.split()[0]) > 50


@pytest.mark.slow
def test_a_long_call_at_the_bs_costs_no_relay_its_link(launch, tmp_path, monkeypatch):
    """The call lasts for more frames than a queue holds, and then for longer than a silent link lives."""
    monkeypatch.setenv("COGRELAY_PLUGIN_TIMEOUT_S", "600")
    hold, held = tmp_path / "hold", tmp_path / "held"
    body = f"import os\nwhile os.path.exists({str(hold)!r}):\n    open({str(held)!r}, 'w').close()\n    time.sleep(0.1)"
    cell = (*SMALL, "--set=run.frame_ms=3", "--scheme=mine", "--plugin", plugin(tmp_path, "phase_one", body))
    running = launch("--realtime", "--frames", ENDLESS, *cell)

    def pass_frames(frames):
        target = frames_written(running.folder) + frames
        wait_until(lambda: frames_written(running.folder) >= target, f"frame {target}", limit_s=300)

    hold.touch()
    wait_until(held.exists, "the call")
    pass_frames(2500)
    hold.unlink()
    pass_frames(500)
    summary = running.interrupt()
    assert summary["events"] == []
    assert {reason for counts in summary["dropped_messages"].values() for reason in counts} == {"stale"}
    assert summary["dropped_messages"]["bs"]["stale"] > 0  # so it did come back
