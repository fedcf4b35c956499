"""The entry point of the compose file's containers. It prepares the oracle's container, and then runs `cogrelay`."""

import contextlib
import os
import pwd
import shlex
import signal
import stat
import sys
from collections import Counter
from pathlib import Path

import click
import zmq

from cogrelay.schemes.plugins import Plugins, read_plugins
from common.errors import InputError
from common.protocol.messages import ORACLE, Stop, agent_names
from common.system.clock import awake_s
from common.transport.options import Listen
from common.transport.server import Server
from common.transport.sockets import SLICE_MS
from launcher import cli
from launcher.compose import ORACLE_PORT, PLUGIN_FILE, PROJECT_FOLDER, RUNS_FOLDER, SCENARIO_FOLDER

_IMAGE_USER = "cogrelay"
_STOP_AGENTS_S = 30.0  # how long to wait for agents that are still starting


def _become_owner_of_results() -> None:
    """Change from root to a user whose files the host's user can read and delete."""
    runs = Path(RUNS_FOLDER)
    found = runs.stat()
    owner = found if found.st_uid else Path(PROJECT_FOLDER).stat()  # Docker makes a missing runs/ as root
    with contextlib.suppress(OSError):  # Some shared file systems refuse both calls, but let anyone write.
        if not owner.st_uid:
            runs.chmod(stat.S_IMODE(found.st_mode) | stat.S_IRWXG)
        elif not found.st_uid:
            os.chown(runs, owner.st_uid, owner.st_gid)
    user, group = owner.st_uid, owner.st_gid
    if not user:  # Under rootless Docker, root is the host's user, who needs the group's rights to delete.
        user, group = pwd.getpwnam(_IMAGE_USER).pw_uid, found.st_gid
        os.umask(0o002)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    os.environ["HOME"] = "/tmp"


def _check_plugin() -> None:
    """Raise InputError if the agents, which load the same file as the image's user, will fail on it."""
    if not Path(PLUGIN_FILE).stat().st_mode & stat.S_IROTH:
        name = os.environ["COGRELAY_PLUGIN"] or "docker/no_plugin.py"
        raise InputError(f"the agents' user cannot read {name}. Run: chmod a+r {shlex.quote(name)}")
    Plugins(read_plugins([PLUGIN_FILE]))


def _users_arguments() -> list[str]:
    """The oracle's arguments from COGRELAY_ARGS and COGRELAY_SCENARIO."""
    try:
        arguments = shlex.split(os.environ["COGRELAY_ARGS"])
    except ValueError as error:
        raise InputError(f"COGRELAY_ARGS: {error}") from None
    if not (name := os.environ["COGRELAY_SCENARIO"]):
        return arguments
    file = Path(os.path.normpath(name))
    if file.is_absolute() or file.parts[:1] == ("..",):
        raise InputError(
            f"COGRELAY_SCENARIO={name}: wanted a path inside COGRELAY_SCENARIO_DIR, the folder that is mounted. Set "
            f"COGRELAY_SCENARIO_DIR={shlex.quote(str(file.parent))} COGRELAY_SCENARIO={shlex.quote(file.name)}"
        )
    return [*arguments, str(SCENARIO_FOLDER / file)]


def _stop_agents(relays: int) -> None:
    """Tell the agents that the oracle could not start, so that they do not wait for it."""
    not_stopped, deadline_s = set(agent_names(relays)), awake_s() + _STOP_AGENTS_S
    listen = Listen(f"tcp://0.0.0.0:{ORACLE_PORT}")
    with zmq.Context() as context, contextlib.closing(Server(context, listen, None, Counter())) as server:
        server.greetings = dict.fromkeys(not_stopped, Stop("failed", "the oracle was given bad input; see its message"))
        while (not_stopped or server.members) and awake_s() < deadline_s:
            if received := server.receive(SLICE_MS):
                not_stopped.discard(received[0])
            server.keep_alive()


def _run_oracle() -> None:
    _become_owner_of_results()
    _check_plugin()
    relays = int(os.environ["COGRELAY_RELAY_CONTAINERS"])
    try:
        sys.argv += ["--report", "--relay-containers", str(relays), *_users_arguments()]
        cli.main()
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
    except SystemExit as ending:
        if ending.code != cli.BAD_INPUT:
            raise
    _stop_agents(relays)
    sys.exit(cli.BAD_INPUT)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # process 1 ignores a signal with no handler
    try:
        if sys.argv[1:2] == [ORACLE]:
            _run_oracle()
        else:
            cli.main()
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(cli.BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(cli.INTERRUPTED)


if __name__ == "__main__":
    main()
