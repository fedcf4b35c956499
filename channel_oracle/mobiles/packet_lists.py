"""The compiled part of the queues. Only a run with traffic imports this module, so no other run compiles it.

Each user's queue is a linked list of *slots*. A slot holds packets of one size that arrived at one instant. All users
share one array of slots, and the slots that are not in use form one more list.
"""

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import IntMatrix, IntVector, Matrix, Vector, inlined, kernel

# The rows of `counts` [row, user]. The first five count packets. QUEUED_BITS includes the whole of the oldest packet.
OFFERED, DELIVERED, DROPPED, EXPIRED, QUEUED, DELIVERED_BITS, QUEUED_BITS, LARGEST_BITS, _HEAD, _TAIL = range(10)
# The rows of `values` [row, user]. SENT_BITS is the part of the oldest packet that is already delivered.
SENT_BITS, DELAY_FRAMES, OLDEST_FRAME = range(3)
_INSTANT, _FIRST_FRAME, _BITS, _PACKETS, _NEXT = range(5)  # the columns of `slots`
_FIRST_FREE, _IN_USE, _LOGGED = range(3)  # the items of `usage`
_NONE = -1  # in place of a slot, at the end of a list
_HALF_A_BIT = 0.5  # a packet with less than this left is delivered, because rates are not whole numbers of bits


@kernel(allocates=False)
def _append(
    batches: Matrix,
    frame: int,
    expiry_instant: float,
    most_packets: int,
    counts: IntMatrix,
    values: Matrix,
    slots: Matrix,
    usage: IntVector,
    rejected: IntVector,
) -> None:
    for row in range(len(batches)):
        user, bits, packets = int(batches[row, 0]), 8 * int(batches[row, 1]), int(batches[row, 2])
        counts[OFFERED, user] += packets
        if batches[row, 3] < expiry_instant:
            counts[EXPIRED, user] += packets
            continue
        taken = min(packets, most_packets - counts[QUEUED, user])
        rejected[row] = packets - taken
        counts[DROPPED, user] += packets - taken
        if not taken:
            continue
        slot = usage[_FIRST_FREE]
        usage[_FIRST_FREE] = int(slots[slot, _NEXT])
        usage[_IN_USE] += 1
        slots[slot, _INSTANT], slots[slot, _FIRST_FRAME], slots[slot, _BITS] = batches[row, 3], frame, bits
        slots[slot, _PACKETS], slots[slot, _NEXT] = taken, _NONE
        if counts[QUEUED, user]:
            slots[counts[_TAIL, user], _NEXT] = slot
        else:
            counts[_HEAD, user], values[OLDEST_FRAME, user] = slot, frame
        counts[_TAIL, user] = slot
        counts[QUEUED, user] += taken
        counts[QUEUED_BITS, user] += taken * bits
        counts[LARGEST_BITS, user] = max(counts[LARGEST_BITS, user], bits)


@inlined
def _remove(user: int, packets: int, counts: IntMatrix, values: Matrix, slots: Matrix, usage: IntVector) -> None:
    """Remove packets from the user's first slot, and free the slot if that empties it."""
    slot = counts[_HEAD, user]
    counts[QUEUED, user] -= packets
    counts[QUEUED_BITS, user] -= packets * int(slots[slot, _BITS])
    slots[slot, _PACKETS] -= packets
    if not slots[slot, _PACKETS]:
        head = counts[_HEAD, user] = int(slots[slot, _NEXT])
        values[OLDEST_FRAME, user] = np.inf if head == _NONE else slots[head, _FIRST_FRAME]
        slots[slot, _NEXT], usage[_FIRST_FREE] = usage[_FIRST_FREE], slot
        usage[_IN_USE] -= 1


@kernel(allocates=False)
def _deliver(
    rates: Vector,
    bits_per_rate: float,
    frame: int,
    warm_up_frames: float,
    counts: IntMatrix,
    values: Matrix,
    slots: Matrix,
    usage: IntVector,
    log: Matrix,
) -> None:
    for user in range(rates.size):
        if not rates[user]:
            continue
        bits = rates[user] * bits_per_rate + values[SENT_BITS, user]
        while counts[QUEUED, user]:
            slot = counts[_HEAD, user]
            size, done = slots[slot, _BITS], int(slots[slot, _PACKETS])
            if bits + _HALF_A_BIT < done * size:
                done = int((bits + _HALF_A_BIT) // size)
            if not done:
                break
            bits, delay = max(bits - done * size, 0.0), frame + 1 - slots[slot, _INSTANT]
            counts[DELIVERED, user] += done
            counts[DELIVERED_BITS, user] += done * int(size)
            values[DELAY_FRAMES, user] += done * delay
            if slots[slot, _FIRST_FRAME] >= warm_up_frames:
                row = usage[_LOGGED]
                log[row, 0], log[row, 1], log[row, 2] = user, delay, done
                usage[_LOGGED] += 1
            _remove(user, done, counts, values, slots, usage)
        values[SENT_BITS, user] = bits if counts[QUEUED, user] else 0.0


@kernel(allocates=False)
def _expire(before_instant: float, counts: IntMatrix, values: Matrix, slots: Matrix, usage: IntVector) -> None:
    for user in range(counts.shape[1]):
        while counts[QUEUED, user] and slots[counts[_HEAD, user], _INSTANT] < before_instant:
            packets = int(slots[counts[_HEAD, user], _PACKETS])
            counts[EXPIRED, user] += packets
            values[SENT_BITS, user] = 0.0
            _remove(user, packets, counts, values, slots, usage)


class PacketLists:
    """The queues of all users. This class keeps the arrays large enough, because the kernels check no index."""

    def __init__(self, users: int) -> None:
        self.counts, self.values = np.zeros((_TAIL + 1, users), np.int64), np.zeros((OLDEST_FRAME + 1, users))
        self.values[OLDEST_FRAME] = np.inf
        self._slots, self._log = np.zeros((0, _NEXT + 1)), np.zeros((0, 3))
        self._usage = np.array([_NONE, 0, 0], np.int64)

    def append(self, batches: Floats, frame: int, expiry_instant: float, most_packets: int) -> Ints:
        """Queue the batches. Returns how many packets of each were rejected by a full queue."""
        if (needed := self._usage[_IN_USE] + len(batches)) > len(self._slots):
            self._add_free_slots(needed)
        rejected = np.zeros(len(batches), np.int64)
        _append(
            batches, frame, expiry_instant, most_packets, self.counts, self.values, self._slots, self._usage, rejected
        )
        return rejected

    def _add_free_slots(self, number: int) -> None:
        first, new = len(self._slots), np.zeros((number, _NEXT + 1))
        new[:, _NEXT] = [*range(first + 1, first + number), self._usage[_FIRST_FREE]]
        self._slots, self._usage[_FIRST_FREE] = np.concatenate([self._slots, new]), first

    def deliver(self, rates: Floats, bits_per_rate: float, frame: int, warm_up_frames: float) -> None:
        """Deliver the rates [user] at the end of the frame, and log the delays of the packets after the warm-up."""
        if (needed := self._usage[_LOGGED] + self._usage[_IN_USE]) > len(self._log):
            self._log = np.concatenate([self._log, np.zeros((needed, 3))])
        _deliver(
            rates, bits_per_rate, frame, warm_up_frames, self.counts, self.values, self._slots, self._usage, self._log
        )

    def expire(self, before_instant: float) -> None:
        """Discard the packets that arrived before this instant, even one that is partly delivered."""
        _expire(before_instant, self.counts, self.values, self._slots, self._usage)

    @property
    def delay_log(self) -> Floats:
        """Rows of a user, a delay in frames and a number of packets, since the log was last cleared."""
        return self._log[: self._usage[_LOGGED]]

    def clear_delay_log(self) -> None:
        self._usage[_LOGGED] = 0

    def bits(self) -> Floats:
        """The bits that are still to be delivered [user]."""
        bits: Floats = self.counts[QUEUED_BITS] - self.values[SENT_BITS]
        return bits

    def fates(self) -> Ints:
        """The packets offered, delivered, rejected, expired and still queued [fate, user]."""
        return self.counts[: QUEUED + 1]

    @property
    def delivered_bits(self) -> Ints:
        row: Ints = self.counts[DELIVERED_BITS]
        return row

    @property
    def largest_bits(self) -> Ints:
        row: Ints = self.counts[LARGEST_BITS]
        return row

    @property
    def delay_frames(self) -> Floats:
        row: Floats = self.values[DELAY_FRAMES]
        return row

    @property
    def oldest_frame(self) -> Floats:
        row: Floats = self.values[OLDEST_FRAME]
        return row
