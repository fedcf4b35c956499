"""`cogrelay compose`, without Docker."""

import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest
import yaml

from launcher.cli import cli

CHECKOUT = Path(__file__).resolve().parents[2]


def compose(*arguments, cwd=CHECKOUT):
    command = [sys.executable, "-m", "launcher", "compose", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def services_for(scenario, cwd):
    done = compose(scenario, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


def test_the_committed_file_is_the_commands_output():
    assert (CHECKOUT / "docker-compose.yml").read_text() == compose().stdout, "cogrelay compose > docker-compose.yml"


@pytest.mark.parametrize("relays", [0, 1, 12])
def test_each_node_has_a_service_whose_command_parses(tmp_path, relays):
    (tmp_path / "cell.toml").write_text(f"[cell]\nrelays = {relays}\n")
    services = services_for("cell.toml", tmp_path)
    assert list(services) == ["oracle", "bs", *(f"rs{relay}" for relay in range(1, relays + 1))]
    assert services["oracle"]["environment"]["COGRELAY_RELAY_CONTAINERS"] == str(relays)
    assert [name for name, service in services.items() if "build" in service] == ["bs"]
    for name, service in services.items():
        kind, *arguments = shlex.split(service["command"])
        parsed = cli.get_command(click.Context(cli), kind).make_context(kind, arguments).params
        assert parsed.get("name", kind) == name
        assert "label=disable" in service["security_opt"]  # Under SELinux it could not read its mounts otherwise.
        assert name == "oracle" or not {"volumes", "user", "cap_add"} & service.keys()


@pytest.mark.parametrize(
    ("scenario", "users", "folder", "file"),
    [
        ("clone/sites/a #1.toml", "users.csv", ".", "sites/a #1.toml"),
        ("other/cell.toml", "users.csv", "{top}/other", "cell.toml"),
        ("other/cells/cell.toml", "../users.csv", "{top}/other", "cells/cell.toml"),
    ],
)
def test_the_file_mounts_its_scenario_and_the_inputs(tmp_path, scenario, users, folder, file):
    scenario = tmp_path / scenario
    scenario.parent.mkdir(parents=True)
    (tmp_path / "clone").mkdir(exist_ok=True)
    scenario.write_text(f'[cell]\nusers = "{users}"\n')
    (scenario.parent / users).write_text("x_m,y_m\n400,0\n")
    oracle = services_for(scenario, tmp_path / "clone")["oracle"]
    assert oracle["volumes"][-1]["source"] == f"${{COGRELAY_SCENARIO_DIR:-{folder.format(top=tmp_path)}}}"
    assert oracle["environment"]["COGRELAY_SCENARIO"] == f"${{COGRELAY_SCENARIO:-{file}}}"


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("cell.toml", "[cell]\nrelays = -1\n", "cell.relays"),
        ("cell.toml", '[scheduler]\nscheme = "centralized"\n', "cannot run over sockets"),
        ("$cell.toml", "", "cannot hold a path with $"),
    ],
)
def test_a_scenario_that_containers_cannot_run_gives_no_file(tmp_path, name, text, problem):
    (tmp_path / name).write_text(text)
    done = compose(name, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert problem in done.stderr


def test_the_build_context_holds_the_packages_and_no_other_folder():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    rules = (CHECKOUT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == {"pyproject.toml", "README.md", *packages}
