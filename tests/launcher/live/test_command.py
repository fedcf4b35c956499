"""What needs no rights: the choice of mobiles, the refusals and the display."""

import logging
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from channel_oracle.live.journal import with_live_mobiles
from channel_oracle.live.network import Network
from channel_oracle.results.folder import write_json
from cogrelay.schemes.plugins import Plugins
from common.errors import InputError
from common.system.text import Source
from launcher.cli import cli
from launcher.commands import live, run
from launcher.live import namespaces
from launcher.live.choice import chosen_mobiles, live_warnings
from launcher.live.display import Display, commands
from launcher.live.ownership import results_folder
from tests.support import scenario

SITE = Source("site.csv", b"name,x_m,y_m\nFarm,4000,0\nSchool,100,0\n0,4000,50\n17,4000,90\n")  # the school is user 0


def test_live_takes_runs_options():
    assert {each.name for each in run.command.params} < {each.name for each in live.command.params}


def test_a_mobile_is_chosen_by_its_number_or_name(caplog):
    assert chosen_mobiles(scenario(cell__users=SITE), ["farm ", "17", "1", "0", "School"]) == [1, 3, 0]
    assert "also the name of user 2" in caplog.text


@pytest.mark.parametrize(
    ("site", "given", "words"),
    [
        (None, "40", "from 0 to 39"),
        (None, "-1", "from 0 to 39"),
        (None, "", "from 0 to 39"),
        (None, "3,12", "repeat --mobile"),
        (SITE, "Schol", "Did you mean.*School"),
    ],
)
def test_a_mobile_that_does_not_exist_is_refused(site, given, words):
    with pytest.raises(InputError, match=words):
        chosen_mobiles(scenario(cell__users=site), [given])


@pytest.mark.parametrize(
    ("lacks", "words"),
    [
        ({"platform": "darwin"}, "needs Linux"),
        ({"_has_rights": lambda: False}, "root"),
        ({"_find_ip": lambda: None}, "iproute2"),
        ({"_TUN": "no-such-device"}, "modprobe tun"),
    ],
)
def test_one_line_says_what_the_host_lacks(lacks, words, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("cogrelay"), "handlers", [])
    for name, value in ({"platform": "linux", "_has_rights": lambda: True, "_find_ip": lambda: "ip"} | lacks).items():
        monkeypatch.setattr(sys if name == "platform" else namespaces, name, value)
    result = CliRunner().invoke(cli, ["live", "--mobile", "12"])
    assert (result.exit_code, len(result.output.splitlines()), list(tmp_path.iterdir())) == (2, 1, [])
    assert words in result.output


def test_a_mount_that_is_forbidden_despite_the_capabilities_points_to_apparmor(monkeypatch):
    refusal = subprocess.CompletedProcess([], 1, "", "mount --make-shared /run/netns failed: Permission denied\n")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: refusal)
    with pytest.raises(InputError, match="apparmor=unconfined"):
        namespaces._ip("netns add any")


def warnings_with_mobile_12(**changes):
    given = scenario(**changes)
    return list(live_warnings(given, with_live_mobiles(given, [12]), Plugins({}).find("decentralized")))


def test_only_the_keys_that_a_live_mobile_does_not_use_are_warned_of():
    assert not warnings_with_mobile_12(traffic__queue_packets=50, traffic__deadline_ms=100)
    (warning,) = warnings_with_mobile_12(traffic__queue_packets=50, traffic__rate_kbps=100)
    assert "traffic.rate_kbps" in warning
    assert "queue_packets" not in warning


def test_the_scenarios_own_arrivals_file_keeps_its_warnings():
    own = Source("own.csv", b"time_s,bytes,colour\n0,100,red\n")
    (warning,) = warnings_with_mobile_12(traffic__arrivals=own, traffic__arrivals_user=3)
    assert "colour" in warning


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="only root can give files away")
@pytest.mark.parametrize("out", [None, "new/deeper/run", "there/run"])
def test_under_sudo_all_that_a_run_made_belongs_to_the_caller_and_nothing_else_does(out, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "5678")
    (tmp_path / "there").mkdir()
    (tmp_path / "there" / "file").touch()
    before = {tmp_path, *tmp_path.rglob("*")}

    def callers():
        return {
            path
            for path in [tmp_path, *tmp_path.rglob("*")]
            if (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)
        }

    with results_folder(scenario(cell__users=SITE), out and tmp_path / out) as folder:
        assert callers() == set(tmp_path.rglob("*")) - before  # already, in case the run is killed
        (folder / "summary.json").touch()
        made = set(tmp_path.rglob("*")) - before
        (folder / "link").symlink_to(tmp_path / "there")
        (folder / "second name").hardlink_to(tmp_path / "there" / "file")
    assert callers() == made


def test_the_commands_name_the_server_and_keep_sudo(monkeypatch):
    monkeypatch.setenv("SUDO_USER", "someone")
    assert list(commands(Network("net", (12,)), scenario(), uses_relays=True))[:2] == [
        "# Mobile 12, served by rs1: a ping, and a download",
        "sudo ip netns exec net-core ping -c 10 10.45.1.12",
    ]


def test_the_display_shows_each_interval_and_is_quiet_while_a_mobile_is_idle(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cogrelay")
    display = Display(tmp_path, scenario(), [])
    display.refresh()
    names = ("delivered", "delivered_bytes", "delay_frames", "queued", "dropped", "expired")
    for frames, *totals in [
        (200, 10, 1000, 40, 0, 0, 0),
        (200, 10, 1000, 40, 0, 0, 0),
        (400, 10, 1000, 40, 0, 0, 0),
        (600, 10, 1000, 40, 0, 0, 0),
        (1000, 20, 26_000, 5040, 900, 7, 0),
    ]:
        mobiles = {"12": dict(zip(names, totals, strict=True))}
        write_json(tmp_path / "checkpoint.json", {"frames": frames, "live": {"mobiles": mobiles}})
        display.refresh()
    *lines, warning = (" ".join(message.split()) for message in caplog.messages)
    assert lines == [
        "1.0 s mobile 12: 8.0 kbit/s, queue 0, delay 20 ms",
        "2.0 s mobile 12: 0.0 kbit/s, queue 0, delay n/a",
        "5.0 s mobile 12: 100.0 kbit/s, queue 900, delay 2500 ms, 7 dropped",
    ]
    assert "traffic.queue_packets=50" in warning
