"""What a live run's replay needs: when packets came, how many frames ran, and which relays were really down."""

from collections.abc import Collection, Iterable
from typing import Any

from channel_oracle.attendance import Attendance
from channel_oracle.live.bridge import Offer
from channel_oracle.scenario.file import saved_tables
from channel_oracle.scenario.model import Scenario, arrivals_of, files_of
from common.errors import InputError
from common.limits import MAX_ARRIVALS_BYTES
from common.protocol.messages import BS, relay_name
from common.system.text import Source

MOST_SAVED_DROPS = 100_000  # they change no decision, so a flood need not fill the file
_KEY = "traffic.arrivals"
_LIMIT = f"the limit of {MAX_ARRIVALS_BYTES >> 20} MiB"


def with_live_mobiles(scenario: Scenario, mobiles: Collection[int]) -> Scenario:
    """The scenario with an arrivals file that gives these mobiles a queue and no packet, and others what they had."""
    own = arrivals_of(scenario)
    rows = [f"0,{user},0\n" for user in sorted({*mobiles, *(own.users.tolist() if own else ())})]
    if own:
        packets = zip(own.time_s.tolist(), own.user.tolist(), own.size_bytes.tolist(), strict=True)
        rows += (f"{time_s!r},{user},{size}\n" for time_s, user, size in packets if user not in mobiles)
    data = "".join(["time_s,user,bytes\n", *rows]).encode()
    if len(data) > MAX_ARRIVALS_BYTES:
        raise InputError(f"{_KEY} leaves no room for live packets within {_LIMIT}. Give a shorter file.")
    return scenario.replace({_KEY: Source("arrivals.csv", data)})


class Journal:
    """For each frame, call `add_offers`, then `note_opening`, then `close_frame`. It writes no file.

    A scripted outage takes a relay out for whole frames. So it stands exactly for a relay that was gone before it
    could hear of a frame, and only roughly for one that went in the middle, or whose plug-in forgot what it knew.
    """

    def __init__(self, scenario: Scenario, *, is_plugin: bool) -> None:
        self._scenario, self._is_plugin = scenario, is_plugin
        self._frames = 0
        self._rows = bytearray()
        self._room_bytes = MAX_ARRIVALS_BYTES - len(files_of(scenario)[_KEY].data)
        self._full_at: int | None = None  # the first frame whose packets did not fit
        self._saved_drops = self._unsaved_drops = 0
        self._down_at_opening: set[int] = set()
        self._down_since: dict[int, int] = {}
        self._outages: list[tuple[int, int, int]] = []  # relay, start and stop, of those that are over
        self._doubt: tuple[int, str] | None = None  # the first frame that a replay may not match, and why

    def add_offers(self, offers: Iterable[Offer]) -> None:
        if self._full_at is not None:
            return
        time_s = round(self._frames * self._scenario.run.frame_ms / 1e3, 11)
        rows = bytearray()
        for user, size_bytes, taken, dropped in offers:
            saved = min(dropped, MOST_SAVED_DROPS - self._saved_drops)
            self._saved_drops += saved
            self._unsaved_drops += dropped - saved
            rows += f"{time_s!r},{user},{size_bytes}\n".encode() * (taken + saved)
        if len(rows) > self._room_bytes:
            self._full_at = self._frames
        else:
            self._rows += rows
            self._room_bytes -= len(rows)

    def note_opening(self, down: Collection[int]) -> None:
        """These agents are known to be down, and to have had no observation of the open frame."""
        self._down_at_opening = set(down)

    def close_frame(self, attendance: Attendance) -> None:
        down = (attendance.absent | attendance.unlinked) - attendance.faults.out
        for relay in down - {0}:
            self._down_since.setdefault(relay, self._frames)
        back = sorted(self._down_since.keys() - down)
        self._outages += ((relay, self._down_since.pop(relay), self._frames) for relay in back)
        if not self._doubt and (reason := self._what_no_script_can_do(attendance, down)):
            self._doubt = self._frames, reason
        self._frames += 1

    def _what_no_script_can_do(self, attendance: Attendance, down: set[int]) -> str | None:
        if 0 in down:
            return f"the {BS} was down"
        if cut_short := down - self._down_at_opening:
            return f"{relay_name(min(cut_short))} was lost in the middle of it"
        if attendance.late or attendance.late_reports:
            return "a message was late"
        if self._is_plugin and self._down_at_opening:
            return f"{relay_name(min(self._down_at_opening))} was down, and its plug-in may have lost its state"
        return None

    def take_rows(self) -> bytes:
        """What the arrivals file has yet to be given."""
        rows, self._rows = self._rows, bytearray()
        return bytes(rows)

    @property
    def saved_frames(self) -> int:
        return self._frames if self._full_at is None else self._full_at

    @property
    def exact_frames(self) -> int:
        """How many frames a replay is sure to match."""
        return min(self.saved_frames, self._doubt[0]) if self._doubt else self.saved_frames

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
        if self._doubt:
            frame, reason = self._doubt
            warnings.append(f"a replay may differ from frame {frame} on, and so have another digest: {reason}")
        if self._full_at is not None:
            warnings.append(
                f"the saved arrivals reached {_LIMIT}, so scenario.toml replays only the first {self._full_at} frames"
            )
        if self._unsaved_drops:
            warnings.append(
                f"only the first {MOST_SAVED_DROPS} packets that met a full queue are saved, so a replay counts fewer "
                "as offered and dropped; that does not change its digest"
            )
        return warnings
