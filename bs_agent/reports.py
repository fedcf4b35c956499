"""The relays' reports at the BS: which ones it expects, which it has received, and which it may use."""

from collections import deque
from collections.abc import Callable

from common.errors import MessageError
from common.protocol.messages import PackedReport, Report
from common.scheduling.curve import Curve, empty_curve, for_present_users

LIFE_PERIODS = 4  # A report is used for its own period, and in place of the next three if they are missing.

UserIds = tuple[int, ...]
AnyReport = Report | PackedReport
ReadPayload = Callable[[int, bytes, UserIds], Curve | None]  # takes the relay; returns None if the payload is invalid


class ReportStore:
    """A report that was made in frame f may be used from frame f + delay on."""

    def __init__(self, relays: int, *, period_frames: int, delay_frames: int, users_move: bool) -> None:
        self._delay_frames, self._users_move = delay_frames, users_move
        self._oldest_age = delay_frames + LIFE_PERIODS * period_frames - 1
        # For each frame whose reports can still arrive in time: the relays that must send one, and every relay's users.
        self._expected: dict[int, tuple[set[int], tuple[UserIds, ...]]] = {}
        self._unread: list[deque[tuple[AnyReport, UserIds]]] = [deque() for _ in range(relays)]
        self._newest: list[tuple[int, Curve] | None] = [None] * relays  # the last that was read, with its frame
        self._last_frames = [-1] * relays  # of the last report that arrived from each relay

    def expect(self, frame: int, relays: set[int], user_ids: tuple[UserIds, ...]) -> None:
        """Open a frame in which these relays report. `user_ids` is by relay."""
        self._expected[frame] = (relays, user_ids)
        while (oldest := next(iter(self._expected))) < frame - self._delay_frames:
            del self._expected[oldest]

    def missing(self, frame: int) -> set[int]:
        """The relays whose report becomes usable in this frame, and has not arrived."""
        expected = self._expected.get(frame - self._delay_frames)
        return expected[0] if expected else set()

    def can_still_arrive(self, frame: int) -> set[int]:
        """The relays in `missing` that have sent no later report. A relay's reports arrive in order."""
        made_in, last_frames = frame - self._delay_frames, self._last_frames
        return {relay for relay in self.missing(frame) if last_frames[relay - 1] < made_in}

    def expects_any(self) -> bool:
        return any(relays for relays, _ in self._expected.values())

    def stop_expecting(self, relay: int, last_frame: float) -> None:
        """Stop waiting for the reports that this relay made in the frames up to `last_frame`."""
        for frame, (relays, _) in self._expected.items():
            if frame <= last_frame:
                relays.discard(relay)

    def add(self, relay: int, report: AnyReport) -> None:
        """Keep a report until it may be used. Raises MessageError if it is not expected, or has the wrong users."""
        expected = self._expected.get(report.frame)
        if expected is None or relay not in expected[0] or report.frame <= self._last_frames[relay - 1]:
            raise MessageError("stale", f"report of frame {report.frame}")
        user_ids = expected[1][relay - 1]
        if report.user_ids != (user_ids if self._users_move else None):
            raise MessageError("malformed", f"the report of frame {report.frame} has the wrong users")
        expected[0].remove(relay)
        self._last_frames[relay - 1] = report.frame
        self._unread[relay - 1].append((report, user_ids))

    def curves(self, frame: int, user_ids: tuple[UserIds, ...], read_payload: ReadPayload) -> list[Curve]:
        """Each relay's newest usable curve, for its present users. Reports that are still missing are then too late."""
        newest_frame, curves = frame - self._delay_frames, []
        self._expected.pop(newest_frame, None)
        for index, unread in enumerate(self._unread):
            while unread and unread[0][0].frame <= newest_frame:
                report, users = unread.popleft()
                if isinstance(report, Report):
                    curve: Curve | None = Curve(report.rate, report.value, report.bits)
                else:
                    curve = read_payload(index + 1, report.payload, users) if users else empty_curve(0)
                if curve is not None:
                    curve.user_ids, self._newest[index] = users, (report.frame, curve)
            newest, present = self._newest[index], user_ids[index]
            if newest is None or frame - newest[0] > self._oldest_age:
                curve = empty_curve(len(present))
                curve.user_ids = present
            else:
                curve = newest[1] if newest[1].user_ids == present else for_present_users(newest[1], present)
                curve.age_frames = frame - newest[0]
            curves.append(curve)
        return curves
