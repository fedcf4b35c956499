"""What a live run shows: the commands to try, each mobile's progress, and its totals."""

import contextlib
import json
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from channel_oracle.live.network import CORE, LIVE, Network, address_of
from channel_oracle.results.folder import CHECKPOINT
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import make_drop
from common.protocol.messages import relay_name
from launcher.terminal import log

_FIRST_PORT = 5201  # iperf3's own
_LONG_DELAY_MS, _SHORT_QUEUE = 2000, 50
_DISCARDED = {
    "unroutable": "were not IPv4, or were not addressed to a live mobile in the cell",
    "overflowed": "arrived while the device was full",
    "refused": "were addressed to a device that was down",
}

Totals = dict[str, float]  # one mobile's entry in the summary


def commands(network: Network, scenario: Scenario, *, uses_relays: bool) -> Iterator[str]:
    """Example commands, as lines that can be pasted into a shell."""
    inside = f"{'sudo ' * ('SUDO_USER' in os.environ)}ip netns exec"
    core, drop = f"{inside} {network.namespace_of(CORE)}", make_drop(scenario)
    clusters = drop.cluster.tolist()
    for port, mobile in enumerate(network.mobiles, _FIRST_PORT):
        server = relay_name(clusters[mobile]) if uses_relays and clusters[mobile] else "the bs"
        name = f" ({drop.names[mobile]!r})" if drop.names[mobile] else ""
        server += " at first" * (mobile in drop.moving)
        yield f"# Mobile {mobile}{name}, served by {server}: a ping, and a download"
        yield f"{core} ping -c 10 {address_of(mobile)}"
        yield f"{core} iperf3 --server --one-off --daemon --port {port} && sleep 1"
        yield f"{inside} {network.namespace_of(mobile)} iperf3 --client {address_of(CORE)} --port {port} --reverse"


def _delay_ms(totals: Totals, frame_ms: float) -> float | None:
    return totals["delay_frames"] * frame_ms / totals["delivered"] if totals["delivered"] else None


def _delay_and_losses(totals: Totals, frame_ms: float) -> str:
    delay_ms = _delay_ms(totals, frame_ms)
    losses = "".join(f", {totals[fate]} {fate}" for fate in ("dropped", "expired") if totals[fate])
    return f"delay {'n/a' if delay_ms is None else f'{delay_ms:.0f} ms'}{losses}"


class Display:
    """Reads the oracle's checkpoints, so that a slow terminal never delays a frame. It shows the cell's own time."""

    def __init__(self, folder: Path, scenario: Scenario, commands: Sequence[str]) -> None:
        self._folder, self._frame_ms, self._commands = folder, scenario.run.frame_ms, commands
        self._frames = 0
        self._totals: dict[str, Totals] = {}
        self._idle: set[str] = set()
        self._may_warn_of_delay = scenario.traffic.queue_packets > 2 * _SHORT_QUEUE

    def refresh(self) -> None:
        with contextlib.suppress(OSError):  # there is no checkpoint, or no terminal
            if self._commands and (self._folder / LIVE).exists():
                lines, self._commands = self._commands, ()
                log.info("The cell is running, with its results in %s. In another terminal, try:", self._folder)
                click.echo("\n".join(lines))
            summary = json.loads((self._folder / CHECKPOINT).read_bytes())
            if not self._commands and summary["frames"] > self._frames:
                for mobile, totals in summary["live"]["mobiles"].items():
                    self._show(mobile, totals, summary["frames"])
                self._frames, self._totals = summary["frames"], summary["live"]["mobiles"]

    def _show(self, mobile: str, totals: Totals, frames: int) -> None:
        """An idle mobile gets one line, and then none until it has packets again."""
        before = self._totals.get(mobile, {})
        new = {name: total - before.get(name, 0) for name, total in totals.items()}
        if totals["queued"] or new["delivered"] or new["expired"]:
            self._idle.discard(mobile)
        elif mobile in self._idle:
            return
        else:
            self._idle.add(mobile)
        rate_kbps = 8 * new["delivered_bytes"] / ((frames - self._frames) * self._frame_ms)
        figures = f"{rate_kbps:7.1f} kbit/s, queue {totals['queued']}, {_delay_and_losses(new, self._frame_ms)}"
        log.info("%6.1f s  mobile %s: %s", frames * self._frame_ms / 1e3, mobile, figures)
        delay_ms = _delay_ms(new, self._frame_ms) or 0.0
        if self._may_warn_of_delay and delay_ms > _LONG_DELAY_MS and totals["queued"] > 2 * _SHORT_QUEUE:
            self._may_warn_of_delay = False
            log.warning(
                f"packets wait {delay_ms / 1e3:.1f} s in mobile {mobile}'s queue, and programs may time out. "
                f"For a shorter queue, --set traffic.queue_packets={_SHORT_QUEUE}"
            )


def closing_lines(
    summary: dict[str, Any], folder: Path, frame_ms: float, plugin_files: Sequence[Path]
) -> Iterator[str]:
    live = summary["live"]
    for mobile, totals in live["mobiles"].items():
        carried = f"{totals['delivered']} packets ({totals['delivered_bytes']} bytes) delivered"
        yield f"Mobile {mobile}: {carried}, mean {_delay_and_losses(totals, frame_ms)}"
    for reason, words in _DISCARDED.items():
        if live[reason]:
            yield f"Also discarded: {live[reason]} packets that {words}"
    replay = ["cogrelay", "run", str(folder / "scenario.toml"), "--engine", "inprocess"]
    caveat = f", sure to match for {live['exact_frames']} frames" * (live["exact_frames"] < summary["frames"])
    yield f"Replay{caveat}: {shlex.join([*replay, *(f'--plugin={path}' for path in plugin_files)])}"
