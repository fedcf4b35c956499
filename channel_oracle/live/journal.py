"""Collects what the replay of a live run needs: the packets' arrivals, the number of frames, and relay outages."""

from collections.abc import Collection, Iterable
from typing import Any

from channel_oracle.frame_status import FrameStatus
from channel_oracle.live.bridge import Offer
from channel_oracle.scenario.file import saved_tables
from channel_oracle.scenario.model import Scenario, arrivals_of, files_of
from common.errors import InputError
from common.limits import MAX_ARRIVALS_BYTES
from common.protocol.messages import BS, relay_name
from common.system.text import Source

MOST_SAVED_REJECTS = 100_000  # packets that a full queue rejected change no decision, so not all need to be saved
_KEY = "traffic.arrivals"
_LIMIT = f"the limit of {MAX_ARRIVALS_BYTES >> 20} MiB"


def with_live_mobiles(scenario: Scenario, mobiles: Collection[int]) -> Scenario:
    """The scenario with a new arrivals file, in which these mobiles have a queue but no packets.

    The other users keep their packets from the scenario's own file.
    """
    own = arrivals_of(scenario)
    rows = [f"0,{user},0\n" for user in sorted({*mobiles, *(own.users.tolist() if own else ())})]
    if own:
        packets = zip(own.time_s.tolist(), own.user.tolist(), own.size_bytes.tolist(), strict=True)
        rows += (f"{time_s!r},{user},{size}\n" for time_s, user, size in packets if user not in mobiles)
    data = "".join(["time_s,user,bytes\n", *rows]).encode()
    if len(data) > MAX_ARRIVALS_BYTES:
        raise InputError(f"{_KEY} leaves no room for live packets within {_LIMIT}. Give a shorter file.")
    return scenario.replace({_KEY: Source("arrivals.csv", data), f"{_KEY}_user": None, f"{_KEY}_to": None})


class Journal:
    """For each frame, call `add_offers`, then `note_opening`, then `close_frame`. It writes no file.

    A relay that was down is saved as a scripted outage, which lasts whole frames. The replay is then exact if the relay
    went down between two frames. It is not if the relay went down during a frame, or if its plug-in lost its state.
    """

    def __init__(self, scenario: Scenario, *, is_plugin: bool) -> None:
        self._scenario, self._is_plugin = scenario, is_plugin
        self._frames = 0
        self._rows = bytearray()
        self._room_bytes = MAX_ARRIVALS_BYTES - len(files_of(scenario)[_KEY].data)
        self._full_at: int | None = None  # the first frame whose packets did not fit
        self._rejects = 0
        self._down_at_opening: set[int] = set()
        self._down_since: dict[int, int] = {}
        self._outages: list[tuple[int, int, int]] = []  # relay, start and stop, of those that are over
        self._divergence: tuple[int, str] | None = None  # the first frame that a replay may not match, and why

    def add_offers(self, offers: Iterable[Offer]) -> None:
        if self._full_at is not None:
            return
        rows = bytearray()
        for user, size_bytes, time_s, rejected in offers:
            self._rejects += rejected
            if not rejected or self._rejects <= MOST_SAVED_REJECTS:
                rows += f"{time_s!r},{user},{size_bytes}\n".encode()
        if len(rows) > self._room_bytes:
            self._full_at = self._frames
        else:
            self._rows += rows
            self._room_bytes -= len(rows)

    def note_opening(self, down: Collection[int]) -> None:
        """Record the agents that were already down when the frame opened, and so got no observation of it."""
        self._down_at_opening = set(down)

    def close_frame(self, status: FrameStatus) -> None:
        down = (status.down | status.unlinked) - status.faults.down
        for relay in down - {0}:
            self._down_since.setdefault(relay, self._frames)
        back = sorted(self._down_since.keys() - down)
        self._outages += ((relay, self._down_since.pop(relay), self._frames) for relay in back)
        if not self._divergence and (reason := self._why_a_replay_may_differ(status, down)):
            self._divergence = self._frames, reason
        self._frames += 1

    def _why_a_replay_may_differ(self, status: FrameStatus, down: set[int]) -> str | None:
        if 0 in down:
            return f"the {BS} was down"
        if lost_in_frame := down - self._down_at_opening:
            return f"{relay_name(min(lost_in_frame))} was lost in the middle of it"
        if status.late or status.late_reports:
            return "a message was late"
        if self._is_plugin and self._down_at_opening:
            return f"{relay_name(min(self._down_at_opening))} was down, and its plug-in may have lost its state"
        return None

    def take_rows(self) -> bytes:
        """The new rows for the arrivals file since the last call."""
        rows, self._rows = self._rows, bytearray()
        return bytes(rows)

    @property
    def saved_frames(self) -> int:
        return self._frames if self._full_at is None else self._full_at

    @property
    def exact_frames(self) -> int:
        """How many frames a replay is sure to match."""
        return min(self.saved_frames, self._divergence[0]) if self._divergence else self.saved_frames

    def tables(self) -> dict[str, dict[str, Any]]:
        """The scenario.toml that replays the frames so far."""
        tables = saved_tables(self._scenario)
        tables["run"]["frames"] = max(self.saved_frames, 1)
        outages = self._outages + [(relay, start, self._frames) for relay, start in self._down_since.items()]
        tables["faults"]["outages"] += [
            {"relay": relay, "start": start, "stop": stop}
            for relay, start, stop in outages
            if start < self.saved_frames
        ]
        return tables

    def warnings(self) -> list[str]:
        """How a replay will differ from the run."""
        warnings = []
        if self._divergence:
            frame, reason = self._divergence
            warnings.append(f"a replay may differ from frame {frame} on, and so have another digest: {reason}")
        if self._full_at is not None:
            warnings.append(
                f"the saved arrivals reached {_LIMIT}, so scenario.toml replays only the first {self._full_at} frames"
            )
        if self._rejects > MOST_SAVED_REJECTS:
            warnings.append(
                f"only the first {MOST_SAVED_REJECTS} packets that a full queue rejected are saved, so a replay counts "
                "fewer as offered and dropped; that does not change its digest"
            )
        return warnings
