"""The oracle's socket and the frame clock."""

import gc
import logging
import secrets
import time
from typing import Any

from channel_oracle.core import OracleCore
from channel_oracle.live.recorder import LiveRecorder
from channel_oracle.pace import Pace
from channel_oracle.results.recorder import LATE, Recorder
from channel_oracle.roll_calls import RollCalls
from channel_oracle.welcomes import older_greeting
from common.errors import RunError
from common.protocol.messages import BS, Failure, Hello, Message, Outbox, PhaseOne, PhaseTwo, Ready, Stop
from common.protocol.wire import FIRST_RUN, sizes_of
from common.system.clock import awake_s
from common.system.watchdog import stall_limit_s
from common.transport.hub import Hub
from common.transport.options import NodeOptions
from common.transport.sockets import SLICE_MS, milliseconds_until

_FAREWELL_S = 2.0
log = logging.getLogger("cogrelay")


class _Interrupted(Exception):
    pass


class OracleProcess:
    """Runs the frames in lock step as fast as they go, or at a `pace`: in real time, or still in lock step."""

    def __init__(self, core: OracleCore, hub: Hub, recorder: Recorder, options: NodeOptions, pace: Pace | None) -> None:
        self._core, self._hub, self._recorder, self._options = core, hub, recorder, options
        self._pace = pace
        self._live = recorder if isinstance(recorder, LiveRecorder) else None
        self._frame_s = pace.frame_s if pace and pace.realtime else None
        self._roll_calls = RollCalls()
        self._stall_s = stall_limit_s()
        self._has_plugin = core.scheme.is_plugin
        self._ready: set[str] = set()
        self._stalled: set[str] = set()
        self._running = False
        self._bs_seen_s = 0.0
        hub.run, hub.greetings = FIRST_RUN | secrets.randbits(31), dict(core.welcomes)
        hub.older_greetings = {
            name: older_greeting(core.scenario, core.scheme, name, welcome) for name, welcome in core.welcomes.items()
        }
        hub.sizes = {name: sizes_of(welcome) for name, welcome in core.welcomes.items()}

    def run(self) -> dict[str, Any]:
        """Run the scenario, close its results, and only then dismiss the agents. Returns the summary."""
        try:
            self._assemble()
            gc.freeze()  # start-up's objects would make each full collection longer than a frame
            self._run_frames()
            if self._frame_s and self._has_plugin:
                self._call_roll()
        except _Interrupted:
            summary = self._recorder.finish("interrupted", self._options.interruption.reason)
        except RunError as error:
            summary = self._recorder.finish("failed", str(error))
        else:
            summary = self._recorder.finish("complete")
        self._dismiss(Stop(summary["status"], (summary["error"] or "").partition("\n")[0][:1000]))
        return summary

    def _send(self, outbox: Outbox) -> None:
        for name, message in self._roll_calls.filtered(outbox) if self._frame_s else outbox:
            self._hub.send(name, message)
        self._note_departures()

    def _note_departures(self) -> None:
        while self._hub.departed:
            self._lose(self._hub.departed.pop(), "its connection closed or went silent")

    def _lose(self, name: str, detail: str) -> None:
        self._stalled.discard(name)
        self._roll_calls.forget(name)
        if name in self._ready:
            self._ready.discard(name)
            if self._running:
                self._send(self._core.node_down(name, detail))

    def _listen(self, timeout_ms: int) -> bool:
        """Take one message if any comes. Raises _Interrupted once that has been asked for."""
        if self._options.interruption.reason:
            raise _Interrupted
        received = self._hub.receive(timeout_ms)
        self._note_departures()
        if received is None:
            return False
        name, message = received
        if self._frame_s:
            self._note_answer(name, message)
        if type(message) is Hello:
            self._lose(name, "it connected anew")
        elif type(message) is Ready or (name in self._stalled and isinstance(message, PhaseOne | PhaseTwo)):
            self._stalled.discard(name)
            self._ready.add(name)
            self._core.node_up(name)
        elif self._running or type(message) is Failure:
            self._send(self._core.handle(name, message))
        else:
            self._core.ledger.dropped["oracle"]["out_of_role"] += 1
        return True

    def _note_answer(self, name: str, message: Message) -> None:
        self._roll_calls.hear(name, message)
        if self._pace and isinstance(message, PhaseOne | PhaseTwo):
            self._pace.add_late_answer(message.frame, time.monotonic())

    def _idle(self, timeout_ms: int = SLICE_MS) -> None:
        self._listen(timeout_ms)
        self._hub.keep_alive()
        self._note_departures()

    def _assemble(self) -> None:
        deadline_s = awake_s() + self._options.wait_s
        while len(self._ready) < len(self._core.names):
            self._idle()
            if awake_s() > deadline_s:
                unseen = [name for name in self._core.names if name not in self._hub.members]
                unready = [name for name in self._core.names if name not in self._ready]
                what = "never came to" if unseen else "could not reach the bs, though connected to"
                raise RunError(
                    f"{', '.join(unseen or unready)} {what} the oracle at {self._hub.address} "
                    f"within {self._options.wait_s:g} s{self._refusals(unseen)}"
                )
        self._running = True

    def _refusals(self, names: list[str]) -> str:
        refusals = self._hub.refusals
        return "".join(f". It refused {name}: {refusals[name]}" for name in names if name in refusals)

    def _run_frames(self) -> None:
        core, pace = self._core, self._pace
        while core.frame < core.scenario.run.frames:
            if pace:
                self._run_frame_when_due(pace)
            else:
                self._await_bs()
                observations = core.open_frame()
                self._run_frame(observations, time.monotonic())

    def _run_frame_when_due(self, pace: Pace) -> None:
        """The pace is a measurement, like the latencies, so on its clock the time spent frozen counts."""
        while pace.due_s - time.monotonic() > 2 * SLICE_MS / 1e3:
            self._idle()
        self._await_bs()
        # In real time the channel is drawn ahead of the clock, for that is nature's work and no node's.
        # A live frame cannot be, since its packets come until it is due.
        drawn = self._core.open_frame() if pace.realtime and not self._live else None
        time.sleep(max(pace.due_s - time.monotonic(), 0.0))
        opened_s = time.monotonic()
        if self._live:
            self._live.exchange()
        observations = self._core.open_frame() if drawn is None else drawn
        complete, lost_bits = self._run_frame(observations, opened_s)
        pace.add_frame(opened_s, time.monotonic(), complete=complete, lost_bits=lost_bits)
        if warning := pace.review(time.monotonic()):
            log.warning(warning)

    def _run_frame(self, observations: Outbox, opened_s: float) -> tuple[bool, bool]:
        """See the open frame through. Returns whether every transmission came, and whether anything was late."""
        deadline_s = awake_s() + (self._frame_s or self._stall_s)
        self._send(observations)
        if self._live:
            self._live.note_opening()
        self._collect(deadline_s)
        completed_s, complete = time.monotonic(), not self._core.awaited
        record = self._core.close_frame()
        self._recorder.add_frame(record, opened_s, completed_s)
        self._hub.keep_alive()
        self._note_departures()
        return complete, bool(record.loss_counts[LATE])

    def _await_bs(self) -> None:
        """No frame is of use without the BS, so in lock step none is spent until it is back."""
        while BS not in self._ready:
            self._idle(0 if self._frame_s else SLICE_MS)
            if awake_s() - self._bs_seen_s > self._options.wait_s:
                raise RunError(
                    f"frame {self._core.frame}: the bs went down and did not come back to the oracle at "
                    f"{self._hub.address} within {self._options.wait_s:g} s{self._refusals([BS])}"
                )
            if self._frame_s:
                return
        self._bs_seen_s = awake_s()

    def _collect(self, deadline_s: float) -> None:
        """Hear the frame's transmissions, until all are in or its time is up."""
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
                    self._hub.probe(core.names[agent] for agent in core.awaited)
                    self._hub.keep_alive()
                    self._note_departures()
                if len(core.awaited) == awaited and awake_s() >= deadline_s:
                    self._drop_stalled()
                if len(core.awaited) < awaited:
                    deadline_s = awake_s() + self._stall_s

    def _drop_stalled(self) -> None:
        core = self._core
        for agent in [0] if 0 in core.awaited else sorted(core.awaited):
            if self._has_plugin:
                raise self._hang(core.names[agent], core.frame)
            self._lose(core.names[agent], f"connected, but no answer for {self._stall_s:g} s")
            self._stalled.add(core.names[agent])

    def _hang(self, name: str, frame: int) -> RunError:
        return RunError(
            f"{name}, frame {frame}: no answer for {self._stall_s:g} s; its plug-in is slow, or hangs in compiled code"
        )

    def _call_roll(self) -> None:
        """The clock waits for nobody, so a plug-in may still be stuck. Its run must not pass for complete."""
        called, self._ready = self._ready, set()
        for name, call in self._roll_calls.call(called):
            self._hub.send(name, call)
        self._note_departures()
        deadline_s = awake_s() + self._stall_s
        while silent := self._roll_calls.silent():
            self._idle()
            if awake_s() > deadline_s:
                raise self._hang(silent[0], self._core.frame - 1)

    def _dismiss(self, stop: Stop) -> None:
        """Say stop, and stay until the agents have hung up: closing first could reset it out of their queues."""
        hub, deadline_s = self._hub, awake_s() + _FAREWELL_S
        for name in list(hub.members):
            hub.send(name, stop)
        while hub.members and awake_s() < deadline_s:
            received = hub.receive(SLICE_MS)
            if received is None:
                hub.probe(hub.members)
            elif type(received[1]) is Hello:
                hub.send(received[0], stop)
