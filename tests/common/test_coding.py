"""The packed forms: what survives a round trip, and what an invalid payload does."""

import numpy as np
import pytest

from common.coding.buffers import read_buffers, write_buffers
from common.coding.cqi import read_both_phases, read_cqi, write_both_phases, write_cqi
from common.coding.curves import read_curve, write_curve
from common.coding.grants import read_grant, write_grant
from common.compiler.kernels import load_kernels
from common.limits import LARGEST

SCALES = [1e-18, 1e-3, 1.0, 1e4, 1e18]
READERS = {
    "curve": lambda payload: read_curve(payload, 5),
    "buffers": lambda payload: read_buffers(payload, 5),
    "grant": lambda payload: read_grant(payload, 4, 5),
    "cqi": lambda payload: read_cqi(payload, 4, 5),
    "both phases": lambda payload: read_both_phases(payload, 4, 5),
}


@pytest.fixture(scope="module", autouse=True)
def _kernels():
    load_kernels()


def sparse(random, *shape):
    """Positive numbers over four decades, of which about a third are 0."""
    return 10 ** random.uniform(-2, 2, shape) * (random.random(shape) > 0.3)


def decoded(reader, payload, *sizes):
    *arrays, is_valid = reader(bytearray(payload), *sizes)
    assert is_valid
    return arrays


def assert_within(found, wanted, ratio):
    assert np.all(found <= wanted * ratio)
    assert np.all(found >= wanted / ratio)


def concave_curve(random, points, users, scale):
    bits = scale * np.cumsum(sparse(random, points, users) + np.eye(points, users)[0] * 50, axis=0)
    rate = bits.sum(axis=1)
    slope = np.sort(random.uniform(0.1, 10, points))[::-1] / scale
    return rate, np.cumsum(slope * np.diff(rate, prepend=0)), bits


def test_a_grant_has_the_bits_that_the_manual_describes():
    """Subchannel 0 is unused. Subchannel 1 has rate 2, which is level 64, and all of it is for user 1 of 2."""
    fields = ["0", "1", "0100000000", "1", "101", "11", "1000"]
    payload = write_grant(np.array([0.0, 2.001]), np.array([[0.0, 0.0], [0.0, 1.0]]))
    assert "".join(map(str, np.unpackbits(payload))) == "".join(fields).ljust(24, "0")


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("users", [1, 5, 300])
def test_a_grant_only_lowers_rates_and_fills_each_packet(scale, users):
    random = np.random.default_rng(1)
    rate, partition = scale * sparse(random, 16), sparse(random, 8, users).repeat(2, axis=0)
    partition[:, 0] += 0.01
    partition /= partition.sum(axis=1, keepdims=True)
    new_rate, new_partition = decoded(read_grant, write_grant(rate, partition), 16, users)
    assert np.all((0.989 * rate <= new_rate) & (new_rate <= rate * (1 + 1e-12)))
    assert_within(new_partition, partition * (rate > 0)[:, None], 1.13)
    assert new_partition.sum(axis=1) == pytest.approx(1.0 * (rate > 0), abs=1e-12)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("users", [1, 5, 300])
def test_a_short_curve_keeps_its_bits_and_slopes(scale, users):
    rate, value, bits = concave_curve(np.random.default_rng(2), 3, users, scale)
    new_rate, new_value, new_bits = decoded(read_curve, write_curve(rate, value, bits, np.full(users, np.inf)), users)
    assert_within(new_bits, bits, 1.13)
    assert new_rate == pytest.approx(new_bits.sum(axis=1), rel=1e-12, abs=0)
    slope = np.diff(value, prepend=0) / np.diff(rate, prepend=0)
    assert_within(np.diff(new_value, prepend=0), slope * np.diff(new_rate, prepend=0), 1.05)


def test_a_long_curve_keeps_its_corners():
    rate = np.arange(1.0, 17.0)
    value = np.interp(rate, [0, 2, 8, 16], [0, 20, 38, 42])
    new_rate, new_value, _ = decoded(read_curve, write_curve(rate, value, rate[:, None].copy(), np.full(1, np.inf)), 1)
    assert new_rate == pytest.approx([2, 8, 16])
    assert_within(new_value, np.array([20, 38, 42]), 1.05)


@pytest.mark.parametrize("points", [0, 2])
def test_a_curve_without_value_becomes_empty(points):
    payload = write_curve(np.ones(points), np.zeros(points), np.ones((points, 3)), np.full(3, np.inf))
    assert [each.shape for each in decoded(read_curve, payload, 3)] == [(0,), (0,), (0, 3)]


def test_a_queue_is_emptied_although_its_report_and_its_grant_are_both_quantized():
    random = np.random.default_rng(3)
    for _ in range(100):
        queued = sparse(random, 5) + np.eye(5)[0]
        payload = write_curve(queued.sum(keepdims=True), np.ones(1), queued[None, :], queued)
        (total,), _, (bits,) = decoded(read_curve, payload, 5)
        grant = write_grant(total * random.dirichlet(np.ones(4)), np.tile(bits / total, (4, 1)))
        rate, partition = decoded(read_grant, grant, 4, 5)
        assert np.all((queued <= rate @ partition) & (rate @ partition <= 1.3 * queued))


@pytest.mark.parametrize("scale", SCALES)
def test_buffers_keep_their_weights_sizes_fills_and_queues(scale):
    random = np.random.default_rng(4)
    weight, size = sparse(random, 60) / scale, scale * random.uniform(1, 50, 60)
    held = size * random.uniform(0, 0.9, 60)
    backlog = np.where(np.arange(60) % 2, np.inf, held + 0.05 * size)
    new_weight, new_held, new_size, new_backlog = decoded(read_buffers, write_buffers(weight, held, size, backlog), 60)
    served = weight > 0
    assert_within(new_weight, weight, 1.05)
    assert_within(new_size, size * served, 1.1)
    assert new_held[served] / new_size[served] == pytest.approx((held / size)[served], abs=1 / 14)
    assert_within((new_backlog - new_held)[served], 1.15 * (backlog - held)[served], 1.15)


@pytest.mark.parametrize("scale", SCALES)
def test_cqis_are_within_half_a_step_however_far_apart_the_users_are(scale):
    random = np.random.default_rng(5)
    snr = scale * random.uniform(0.01, 1, (8, 20)) * 10 ** random.uniform(-4, 4, 20)
    snr[0, :2] = 0.0, 1e-3 * snr[1:, 1].max()
    idle, ceiling, weight = random.random(8), 10 ** random.uniform(-6, 0, 8), random.uniform(0.1, 10, 20) / scale
    backlog = np.where(np.arange(20) % 2, np.inf, random.uniform(0.1, 10, 20))
    new = decoded(read_cqi, write_cqi(snr, idle, ceiling, weight, backlog), 8, 20)
    snr[0, 1] = 0.0  # It is below the range of the table.
    assert_within(new[0], snr, 10**0.075)
    assert new[1] == pytest.approx(idle, abs=1 / 30)
    assert_within(new[2], ceiling, 10**0.075)
    assert_within(new[3], weight, 1.05)
    assert_within(new[4], 1.15 * backlog, 1.15)


def test_a_grant_of_both_phases_keeps_shares_and_powers():
    random = np.random.default_rng(6)
    rate, partition, share = sparse(random, 4), random.dirichlet(np.ones(7), 4), sparse(random, 4, 7) / 100
    power = share * random.random((4, 7))
    new = decoded(read_both_phases, write_both_phases(rate, partition, share, power), 4, 7)
    assert_within(new[0][:, None] * new[1], rate[:, None] * partition, 1.15)
    assert_within(new[2], share, 1.06)
    assert_within(new[3], power, 10**0.075)


def test_numbers_at_the_ends_of_the_range_are_clipped():
    extreme = np.tile([1e-300, LARGEST], 20)
    rate, partition = decoded(read_grant, write_grant(extreme, np.tile(extreme, (40, 1))), 40, 40)
    assert np.all(rate <= extreme)
    assert partition[1].sum() == pytest.approx(1)
    curve = decoded(read_curve, write_curve(np.array([LARGEST]), np.array([1e-300]), extreme[None, :], extreme), 40)
    buffers = decoded(read_buffers, write_buffers(extreme, 0 * extreme, extreme, np.full(40, np.inf)), 40)
    assert all(np.all(each <= LARGEST) for each in (*curve, *buffers[:3]))


def valid_payloads():
    random = np.random.default_rng(7)
    by_user, by_link, by_subchannel = random.random(5), random.random((4, 5)), random.random(4)
    return {
        "curve": write_curve(*concave_curve(random, 4, 5, 1.0), np.full(5, np.inf)),
        "buffers": write_buffers(by_user, by_user / 3, by_user, by_user / 2),
        "grant": write_grant(by_subchannel, by_link),
        "cqi": write_cqi(by_link, by_subchannel, by_subchannel, by_user, by_user),
        "both phases": write_both_phases(by_subchannel, by_link, by_link, by_link),
    }


@pytest.mark.parametrize("form", READERS)
def test_a_payload_that_is_cut_short_or_too_long_is_invalid(form):
    payload = bytearray(valid_payloads()[form])
    assert READERS[form](payload)[-1]
    assert not any(READERS[form](payload[:length])[-1] for length in range(len(payload)))
    assert not READERS[form](payload + b"\0")[-1]


@pytest.mark.parametrize("form", READERS)
def test_a_damaged_payload_is_invalid_or_gives_usable_numbers(form):
    random, payload, invalid = np.random.default_rng(8), valid_payloads()[form], 0
    for _ in range(300):
        flips = np.packbits(random.random(8 * len(payload)) < random.choice([0.01, 0.1, 0.5]))
        *arrays, is_valid = READERS[form](bytearray(payload ^ flips))
        invalid += not is_valid
        assert all(np.all((each >= 0) & ((each <= LARGEST) | (each == np.inf))) for each in arrays)
    assert invalid > 100
