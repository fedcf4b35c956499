"""Every timeout of the nodes and the launcher, in seconds of real time.

COGRELAY_TIMEOUT_SCALE multiplies them all by one factor, so they keep their order. It is read once, when a process
starts. A test that must wait for a timeout gives its nodes a factor below 1. The factor does not change the limits
that a user sets: `--wait-s`, and the time allowed for a call into a plug-in.
"""

import contextlib
import math
import os

from common.errors import InputError

SCALE_VARIABLE, CALL_LIMIT_VARIABLE = "COGRELAY_TIMEOUT_SCALE", "COGRELAY_PLUGIN_TIMEOUT_S"


def _from_environment(variable: str, default: float, most: float, wanted: str) -> float:
    text = os.environ.get(variable, str(default))
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return min(float(text), most)
    raise InputError(f"{variable} = {text!r}: wanted {wanted} above 0")


_SCALE = _from_environment(SCALE_VARIABLE, 1.0, 100.0, "a factor")

# Connections. ZeroMQ's own thread answers heartbeats, so a node that is only busy stays connected.
HEARTBEAT_S = 0.5 * _SCALE  # between heartbeats
DEAD_LINK_S = 3.0 * _SCALE  # a connection that is silent for this long is closed
RECENT_TRAFFIC_S = DEAD_LINK_S - HEARTBEAT_S  # a connection that closes sooner than this was closed by the peer
HELLO_RETRY_S = 0.5 * _SCALE  # between hellos, until the peer answers
DUPLICATE_NAME_S = DEAD_LINK_S + 1.5 * _SCALE  # a node retries this long while a dead node still holds its name

# Agents.
GRANT_WAIT_S = DEAD_LINK_S + 2.0 * _SCALE  # a relay waits this long for a grant, and then treats it as lost
ORACLE_GRACE_S = 5.0 * _SCALE  # an agent tries to reconnect for this long after the oracle closed the connection
RELINK_S = 1.0 * _SCALE  # a restarted BS waits this long for its relays to reconnect before it takes frames

# The end of a run.
FAREWELL_S = 2.0 * _SCALE  # the oracle waits this long for the agents to disconnect
ORPHAN_GRACE_S = 5.0 * _SCALE  # a node whose launcher died has this long to finish
ORACLE_CLOSING_S = 6.0 * _SCALE  # the launcher gives the oracle this long to close the results, and then kills it
AGENT_CLOSING_S = 1.0 * _SCALE  # the launcher gives an agent this long to exit, and then kills it


def call_limit_s() -> float:
    """How long one call into a plug-in may take."""
    return _from_environment(CALL_LIMIT_VARIABLE, 10.0, 1e6, "a number of seconds")


def report_wait_s() -> float:
    """How long the BS waits for a relay's report in lock step."""
    return call_limit_s() + 5.0 * _SCALE


def stall_limit_s() -> float:
    """How long the oracle waits for an agent in lock step. It is longer than any limit that the agent applies."""
    return 2 * report_wait_s()
