"""What needs no rights: the choice of mobiles, the refusals and the display."""

import logging
import sys

import pytest
from click.testing import CliRunner

from channel_oracle.live.network import Network
from channel_oracle.results.folder import write_json
from common.errors import InputError
from common.system.text import Source
from launcher.cli import cli
from launcher.commands import live, run
from launcher.live import namespaces
from launcher.live.choice import chosen_mobiles
from launcher.live.display import Display, commands
from tests.support import scenario

SITE = Source("site.csv", b"name,x_m,y_m\nFarm,4000,0\nSchool,100,0\n0,4000,50\n17,4000,90\n")  # the school is user 0


def test_live_takes_runs_options():
    assert {each.name for each in run.command.params} < {each.name for each in live.command.params}


def test_a_mobile_is_chosen_by_its_number_or_name(caplog):
    assert chosen_mobiles(scenario(cell__users=SITE), ["farm ", "17", "1", "0", "School"]) == [1, 3, 0]
    assert "the one of that name is number 2" in caplog.text


@pytest.mark.parametrize(
    ("site", "given", "words"),
    [
        (None, "40", "from 0 to 39.$"),
        (None, "-1", "from 0 to 39"),
        (None, "", "from 0 to 39"),
        (None, "3,12", "repeat --mobile"),
        (SITE, "Schol", 'its name in the site. Did you mean "School"'),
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
