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
    COGRELAY_PLUGIN: ${COGRELAY_PLUGIN:-}  # Compose makes new containers when this changes.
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
  oracle:
    <<: *node
    command: oracle --bind 0.0.0.0:5750 --insecure --plugin /run/secrets/plugin.py --wait-s 60
    depends_on: [bs, rs1, rs2, rs3, rs4, rs5, rs6]  # Ctrl-C then stops the oracle first, and it stops the others.
    # The oracle starts as root, gives runs/ to this folder's owner, and then takes that user's id.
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
    build: .  # Only one service builds, because two builds of one tag would conflict.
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

# The plug-in is a secret, because only then does every version of Compose accept relative and absolute paths.
secrets:
  plugin.py:
    file: ${COGRELAY_PLUGIN:-docker/no_plugin.py}
