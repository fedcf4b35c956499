"""The text of a compose file: one container for each node of a cell."""

import json
import re

from common.errors import InputError
from common.protocol.messages import BS, ORACLE, agent_names
from launcher.processes.node import BS_ADDRESS, ORACLE_ADDRESS, wait_for_cell_s

WORK_FOLDER = "/work"  # the oracle's working folder, in which the next three folders are mounted
RUNS_FOLDER, SCENARIO_FOLDER, PROJECT_FOLDER = "runs", "scenario", "project"
PLUGIN_FILE = "/run/secrets/plugin.py"
ORACLE_PORT, BS_PORT = (address.rpartition(":")[2] for address in (ORACLE_ADDRESS, BS_ADDRESS))


def _variable(name: str, default: str) -> str:
    """A YAML string that Compose replaces with the variable's value."""
    if re.search(r"[${}]", default) or not default.isprintable():
        raise InputError(f"{default!r}: a compose file cannot hold a path with $, braces or control characters")
    return json.dumps(f"${{{name}:-{default}}}", ensure_ascii=False)


def compose_file(relays: int, scenario_folder: str = ".", scenario_file: str = "") -> str:
    """The compose file for a cell with this number of relays. By default it runs `scenario_file`."""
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
    COGRELAY_PLUGIN: ${{COGRELAY_PLUGIN:-}}  # Compose makes new containers when this changes.
    COGRELAY_PLUGIN_TIMEOUT_S:
  secrets: [plugin.py]
  networks: [cell]
  # Looking up a node that is down must fail at once, because ZeroMQ does nothing else during a lookup.
  dns: [127.0.0.1]
  dns_search: [.]
  dns_opt: ["timeout:1", "attempts:1"]
  cap_drop: [ALL]
  # Under SELinux, a labelled container cannot read the mounts or the secret. Relabelling them with :z would change
  # the user's own folders, and a secret has no such option. So the containers run without a label. This is untested.
  security_opt: ["no-new-privileges:true", "label=disable"]

services:
  {ORACLE}:
    <<: *node
    command: oracle --bind 0.0.0.0:{ORACLE_PORT} --insecure {shared}
    depends_on: [{", ".join(agents)}]  # Ctrl-C then stops the oracle first, and it stops the others.
    # The oracle starts as root, gives runs/ to this folder's owner, and then takes that user's id.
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
    build: .  # Only one service builds, because two builds of one tag would conflict.
    pull_policy: build
    command: bs --bind 0.0.0.0:{BS_PORT} --insecure {oracle} {shared}
{relay_services}
networks:
  cell:
    internal: true

# The plug-in is a secret, because only then does every version of Compose accept relative and absolute paths.
secrets:
  plugin.py:
    file: ${{COGRELAY_PLUGIN:-docker/no_plugin.py}}
"""
