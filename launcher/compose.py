"""The text of a compose file: one container for each node of a cell."""

import json
import re

from common.errors import InputError
from common.protocol.messages import BS, ORACLE, agent_names
from launcher.processes.node import BS_ADDRESS, ORACLE_ADDRESS, wait_for_cell_s

WORK_FOLDER = "/work"  # the oracle's; the next three are mounted in it
RUNS_FOLDER, SCENARIO_FOLDER, PROJECT_FOLDER = "runs", "scenario", "project"
PLUGIN_FILE = "/run/secrets/plugin.py"
ORACLE_PORT, BS_PORT = (address.rpartition(":")[2] for address in (ORACLE_ADDRESS, BS_ADDRESS))


def _variable(name: str, default: str) -> str:
    """A YAML string that Compose replaces with the variable's value."""
    if re.search(r"[${}]", default) or not default.isprintable():
        raise InputError(f"{default!r}: a compose file cannot hold a path with $, braces or control characters")
    return json.dumps(f"${{{name}:-{default}}}", ensure_ascii=False)


def compose_file(relays: int, scenario_folder: str = ".", scenario_file: str = "") -> str:
    """The file for a cell of so many relays. Unless a variable says otherwise, it runs `scenario_file`."""
    agents = agent_names(relays)
    shared = f"--plugin {PLUGIN_FILE} --wait-s {wait_for_cell_s(relays):g}"
    oracle = f"--oracle {ORACLE}:{ORACLE_PORT}"
    relay_services = "".join(
        f"""
  {name}:
    <<: *node
    command: rs --name {name} {oracle} --bs {BS}:{BS_PORT} {shared}
    depends_on: [{BS}]
"""
        for name in agents[1:]
    )
    return f"""\
# Written by `cogrelay compose` for cell.relays = {relays}. Keep it beside the Dockerfile, and run `docker compose up`.
#
#   COGRELAY_SCENARIO      a scenario file, relative to COGRELAY_SCENARIO_DIR
#   COGRELAY_SCENARIO_DIR  the folder that holds it and its input files; by default {scenario_folder}
#   COGRELAY_PLUGIN        a Python file of your own schemes
#   COGRELAY_ARGS          flags for `cogrelay oracle`, such as "--frames 500 --trace"
#
# See docs/deployment.md.

x-node: &node
  image: cogrelay
  pull_policy: never
  entrypoint: [python, -m, launcher.container]
  environment: &environment
    COGRELAY_PLUGIN: ${{COGRELAY_PLUGIN:-}}  # so that another plug-in makes new containers
    COGRELAY_PLUGIN_TIMEOUT_S:
  secrets: [plugin.py]
  networks: [cell]
  # The name of a node that is down must fail at once, for ZeroMQ stands still during a lookup.
  dns: [127.0.0.1]
  dns_search: [.]
  dns_opt: ["timeout:1", "attempts:1"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  {ORACLE}:
    <<: *node
    command: oracle --bind 0.0.0.0:{ORACLE_PORT} --insecure {shared}
    depends_on: [{", ".join(agents)}]  # so that Ctrl-C stops it first, and it dismisses the others
    # Root only until it has handed runs/ to this folder's owner and taken that user's id.
    user: "0:0"
    cap_add: [CHOWN, SETGID, SETUID]
    working_dir: {WORK_FOLDER}
    environment:
      <<: *environment
      COGRELAY_RELAY_CONTAINERS: "{relays}"
      COGRELAY_SCENARIO: {_variable("COGRELAY_SCENARIO", scenario_file)}
      COGRELAY_ARGS: ${{COGRELAY_ARGS:-}}
    volumes:
      - ./{RUNS_FOLDER}:{WORK_FOLDER}/{RUNS_FOLDER}
      - .:{WORK_FOLDER}/{PROJECT_FOLDER}:ro
      - type: bind
        source: {_variable("COGRELAY_SCENARIO_DIR", scenario_folder)}
        target: {WORK_FOLDER}/{SCENARIO_FOLDER}
        read_only: true

  {BS}:
    <<: *node
    build: .  # on one service only, for builds of the same tag collide
    pull_policy: build
    command: bs --bind 0.0.0.0:{BS_PORT} --insecure {oracle} {shared}
{relay_services}
networks:
  cell:
    internal: true

# A secret is the one mount whose path every Compose takes both relative and absolute.
secrets:
  plugin.py:
    file: ${{COGRELAY_PLUGIN:-docker/no_plugin.py}}
"""
