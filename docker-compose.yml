# Written by `cogrelay compose` for cell.relays = 6. Keep it beside the Dockerfile, and run `docker compose up`.
#
#   COGRELAY_SCENARIO      a scenario file, relative to COGRELAY_SCENARIO_DIR
#   COGRELAY_SCENARIO_DIR  the folder that holds it and its input files; by default .
#   COGRELAY_PLUGIN        a Python file of your own schemes
#   COGRELAY_ARGS          flags for `cogrelay oracle`, such as "--frames 500 --trace"
#
# See docs/deployment.md.

x-node: &node
  image: cogrelay
  pull_policy: never
  entrypoint: [python, -m, launcher.container]
  environment: &environment
    COGRELAY_PLUGIN: ${COGRELAY_PLUGIN:-}  # so that another plug-in makes new containers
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
  oracle:
    <<: *node
    command: oracle --bind 0.0.0.0:5750 --insecure --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs, rs1, rs2, rs3, rs4, rs5, rs6]  # so that Ctrl-C stops it first, and it dismisses the others
    # Root only until it has handed runs/ to this folder's owner and taken that user's id.
    user: "0:0"
    cap_add: [CHOWN, SETGID, SETUID]
    working_dir: /work
    environment:
      <<: *environment
      COGRELAY_RELAY_CONTAINERS: "6"
      COGRELAY_SCENARIO: "${COGRELAY_SCENARIO:-}"
      COGRELAY_ARGS: ${COGRELAY_ARGS:-}
    volumes:
      - ./runs:/work/runs
      - .:/work/project:ro
      - type: bind
        source: "${COGRELAY_SCENARIO_DIR:-.}"
        target: /work/scenario
        read_only: true

  bs:
    <<: *node
    build: .  # on one service only, for builds of the same tag collide
    pull_policy: build
    command: bs --bind 0.0.0.0:5751 --insecure --oracle oracle:5750 --plugin /run/secrets/plugin.py --wait-s 60

  rs1:
    <<: *node
    command: rs --name rs1 --oracle oracle:5750 --bs bs:5751 --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs]

  rs2:
    <<: *node
    command: rs --name rs2 --oracle oracle:5750 --bs bs:5751 --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs]

  rs3:
    <<: *node
    command: rs --name rs3 --oracle oracle:5750 --bs bs:5751 --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs]

  rs4:
    <<: *node
    command: rs --name rs4 --oracle oracle:5750 --bs bs:5751 --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs]

  rs5:
    <<: *node
    command: rs --name rs5 --oracle oracle:5750 --bs bs:5751 --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs]

  rs6:
    <<: *node
    command: rs --name rs6 --oracle oracle:5750 --bs bs:5751 --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs]

networks:
  cell:
    internal: true

# A secret is the one mount whose path every Compose takes both relative and absolute.
secrets:
  plugin.py:
    file: ${COGRELAY_PLUGIN:-docker/no_plugin.py}
