"""The oracle's socket and the frame clock."""

import gc
import logging
import secrets
import time
from typing import Any

from channel_oracle.backpressure import Backpressure
from channel_oracle.core import OracleCore
from channel_oracle.live.recorder import LiveRecorder
from channel_oracle.pace import Pace
from channel_oracle.results.record import FrameRecord
from channel_oracle.results.recorder import LATE, Recorder
from channel_oracle.welcomes import older_greeting
from common.errors import RunError
from common.protocol.messages import BS, Failure, Hello, Message, Notice, Outbox, PhaseOne, PhaseTwo, Ready, Stop
from common.protocol.wire import FIRST_RUN, sizes_of
from common.system.clock import awake_s
from common.system.timeouts import FAREWELL_S, stall_limit_s
from common.transport.options import NodeOptions
from common.transport.server import Server
from common.transport.sockets import SLICE_MS, milliseconds_until
from common.version import PROTOCOL

log = logging.getLogger("cogrelay")


class _Interrupted(Exception):
    pass


class OracleProcess:
    """Runs the frames in lock step as fast as possible, or at a `pace`, which is in real time or in lock step."""

    def __init__(
        self, core: OracleCore, server: Server, recorder: Recorder, options: NodeOptions, pace: Pace | None
    ) -> None:
        self._core, self._server, self._recorder, self._options = core, server, recorder, options
        self._pace = pace
        self._live = recorder if isinstance(recorder, LiveRecorder) else None
        self._frame_s = pace.frame_s if pace and pace.realtime else None
        self._backpressure = Backpressure()
        self._stall_s = stall_limit_s()
        self._has_plugin = core.scheme.is_plugin
        self._ready: set[str] = set()
        self._timed_out: set[str] = set()  # connected, but down because they did not answer
        self._unrecorded: tuple[FrameRecord, float, float] | None = None  # with its opening and completion times
        self._running = False
        self._bs_seen_s = 0.0
        server.run, server.greetings = FIRST_RUN | secrets.randbits(31), dict(core.welcomes)
        server.older_greetings = {
            (name, protocol): older_greeting(core.scenario, core.scheme, name, welcome, protocol)
            for name, welcome in core.welcomes.items()
            for protocol in range(1, PROTOCOL)
        }
        server.sizes = {name: sizes_of(welcome) for name, welcome in core.welcomes.items()}

    def run(self) -> dict[str, Any]:
        """Run the scenario, close its results, and only then stop the agents. Returns the summary."""
        try:
            self._await_agents()
            gc.freeze()  # Otherwise the objects made at start-up make each full collection longer than a frame.
            self._run_frames()
            if self._frame_s and self._has_plugin:
                self._check_plugins_finished()
        except _Interrupted:
            summary = self._recorder.finish("interrupted", self._options.interruption.reason)
        except RunError as error:
            summary = self._recorder.finish("failed", str(error))
        else:
            summary = self._recorder.finish("complete")
        self._stop_agents(Stop(summary["status"], (summary["error"] or "").partition("\n")[0][:1000]))
        return summary

    def _send(self, outbox: Outbox) -> None:
        for name, message in self._backpressure.filtered(outbox) if self._frame_s else outbox:
            self._server.send(name, message)
        self._note_disconnections()

    def _note_disconnections(self) -> None:
        while self._server.disconnected:
            self._mark_down(self._server.disconnected.pop(), "its connection closed or went silent")

    def _mark_down(self, name: str, detail: str) -> None:
        self._timed_out.discard(name)
        self._backpressure.forget(name)
        if name in self._ready:
            self._ready.discard(name)
            if self._running:
                self._send(self._core.node_down(name, detail))

    def _listen(self, timeout_ms: int) -> bool:
        """Take one message if any comes. Raises _Interrupted once that has been asked for."""
        if self._options.interruption.reason:
            raise _Interrupted
        received = self._server.receive(timeout_ms)
        self._note_disconnections()
        if received is None:
            return False
        name, message = received
        if self._frame_s:
            self._note_answer(name, message)
        if type(message) is Hello:
            self._mark_down(name, "it connected anew")
        elif type(message) is Ready or (name in self._timed_out and isinstance(message, PhaseOne | PhaseTwo)):
            self._timed_out.discard(name)
            self._ready.add(name)
            self._core.node_up(name)
        elif self._running or type(message) in (Failure, Notice):
            self._send(self._core.handle(name, message))
        else:
            self._core.totals.dropped["oracle"]["out_of_role"] += 1
        return True

    def _note_answer(self, name: str, message: Message) -> None:
        self._backpressure.note_message(name, message)
        if self._pace and isinstance(message, PhaseOne | PhaseTwo):
            self._pace.add_late_answer(message.frame, time.monotonic())

    def _idle(self, timeout_ms: int = SLICE_MS) -> None:
        self._listen(timeout_ms)
        self._server.keep_alive()
        self._note_disconnections()

    def _await_agents(self) -> None:
        deadline_s = awake_s() + self._options.wait_s
        while len(self._ready) < len(self._core.names):
            self._idle()
            if awake_s() > deadline_s:
                unseen = [name for name in self._core.names if name not in self._server.members]
                unready = [name for name in self._core.names if name not in self._ready]
                what = "never came to" if unseen else "could not reach the bs, though connected to"
                raise RunError(
                    f"{', '.join(unseen or unready)} {what} the oracle at {self._server.address} "
                    f"within {self._options.wait_s:g} s{self._refusals(unseen)}"
                )
        self._running = True

    def _refusals(self, names: list[str]) -> str:
        refusals = self._server.refusals
        return "".join(f". It refused {name}: {refusals[name]}" for name in names if name in refusals)

    def _run_frames(self) -> None:
        core, pace = self._core, self._pace
        try:
            while core.frame < core.scenario.run.frames:
                if pace:
                    self._run_frame_when_due(pace)
                else:
                    self._await_bs()
                    observations = core.open_frame()
                    self._run_frame(observations, time.monotonic())
        finally:
            self._record_last_frame()

    def _record_last_frame(self) -> None:
        if self._unrecorded:
            finished, self._unrecorded = self._unrecorded, None
            self._recorder.add_frame(*finished)

    def _run_frame_when_due(self, pace: Pace) -> None:
        """The pace is a measurement, like the latencies, so its clock also counts time spent suspended."""
        while pace.due_s - time.monotonic() > 2 * SLICE_MS / 1e3:
            self._idle()
        self._await_bs()
        # In real time, draw the channel before the frame starts, so that it does not count toward the latency.
        # A live frame cannot be opened early, because its packets arrive until it is due.
        drawn = self._core.open_frame() if pace.realtime and not self._live else None
        time.sleep(max(pace.due_s - time.monotonic(), 0.0))
        opened_s = time.monotonic()
        if self._live:
            self._live.exchange()
        observations = self._core.open_frame() if drawn is None else drawn
        complete, lost_bits = self._run_frame(observations, opened_s)
        self._record_last_frame()
        pace.add_frame(opened_s, time.monotonic(), complete=complete, lost_bits=lost_bits)
        if warning := pace.review(time.monotonic()):
            log.warning(warning)

    def _run_frame(self, observations: Outbox, opened_s: float) -> tuple[bool, bool]:
        """Complete the open frame. Returns whether every transmission came, and whether anything was late."""
        deadline_s = awake_s() + (self._frame_s or self._stall_s)
        # Without a report delay, the BS waits for the relays' reports. So the relays get their observations first.
        self._send(observations if self._core.scenario.control.delay_frames else observations[::-1])
        if self._live:
            self._live.note_opening()
        if not self._pace:  # Use the time in which the agents decide. At a pace there is free time between frames.
            self._record_last_frame()
            self._core.work_ahead()
        self._collect(deadline_s)
        completed_s, complete = time.monotonic(), not self._core.awaited
        record = self._core.close_frame()
        self._unrecorded = record, opened_s, completed_s
        self._server.keep_alive()
        self._note_disconnections()
        return complete, bool(record.loss_counts[LATE])

    def _await_bs(self) -> None:
        """A frame without the BS carries nothing, so in lock step no frame opens until the BS is back."""
        while BS not in self._ready:
            self._record_last_frame()
            self._idle(0 if self._frame_s else SLICE_MS)
            if awake_s() - self._bs_seen_s > self._options.wait_s:
                raise RunError(
                    f"frame {self._core.frame}: the bs went down and did not come back to the oracle at "
                    f"{self._server.address} within {self._options.wait_s:g} s{self._refusals([BS])}"
                )
            if self._frame_s:
                return
        self._bs_seen_s = awake_s()

    def _collect(self, deadline_s: float) -> None:
        """Take the frame's transmissions, until all have come or its time is over."""
        core = self._core
        if not core.awaited:
            self._listen(0)
        elif self._frame_s:
            while core.awaited:
                self._listen(milliseconds_until(deadline_s))
                if awake_s() >= deadline_s:
                    break
        else:
            while awaited := len(core.awaited):
                if not self._listen(SLICE_MS):
                    self._server.probe(core.names[agent] for agent in core.awaited)
                    self._server.keep_alive()
                    self._note_disconnections()
                if len(core.awaited) == awaited and awake_s() >= deadline_s:
                    self._time_out_awaited()
                if len(core.awaited) < awaited:
                    deadline_s = awake_s() + self._stall_s

    def _time_out_awaited(self) -> None:
        core = self._core
        for agent in [0] if 0 in core.awaited else sorted(core.awaited):
            if self._has_plugin:
                raise self._hang_error(core.names[agent], core.frame)
            self._mark_down(core.names[agent], f"connected, but no answer for {self._stall_s:g} s")
            self._timed_out.add(core.names[agent])

    def _hang_error(self, name: str, frame: int) -> RunError:
        return RunError(
            f"{name}, frame {frame}: no answer for {self._stall_s:g} s; its plug-in is slow, or hangs in compiled code"
        )

    def _check_plugins_finished(self) -> None:
        """In real time the last frame ends even if a plug-in hangs. Such a run must not count as complete."""
        asked, self._ready = self._ready, set()
        for name, check in self._backpressure.check(asked):
            self._server.send(name, check)
        self._note_disconnections()
        deadline_s = awake_s() + self._stall_s
        while silent := self._backpressure.silent():
            self._idle()
            if awake_s() > deadline_s:
                raise self._hang_error(silent[0], self._core.frame - 1)

    def _stop_agents(self, stop: Stop) -> None:
        """Send stop, and wait until the agents disconnect. Closing the socket first could discard that message."""
        server, deadline_s = self._server, awake_s() + FAREWELL_S
        for name in list(server.members):
            server.send(name, stop)
        while server.members and awake_s() < deadline_s:
            received = server.receive(SLICE_MS)
            if received is None:
                server.probe(server.members)
            elif type(received[1]) is Hello:
                server.send(received[0], stop)
