"""The model's laws, checked on a traced run from its files alone."""

import numpy as np

from cogrelay import load_result
from cogrelay.verification.constraints import broken_constraints
from cogrelay.verification.frames import capacity, clusters_of, safe_fading, transmitters


def assert_constraints_hold(folder):
    header, *records = load_result(folder).trace()
    assert records
    pairs = zip(records, [None, *records], strict=False)
    assert [broken for record, previous in pairs for broken in broken_constraints(header, record, previous)] == []
    return header, records


def assert_frequency(what, hits, trials, expected, memory=1):
    spread = 5 * np.sqrt(expected * (1 - expected) * trials * memory) + (0 < expected < 1)
    assert abs(hits - expected * trials) <= spread, f"{what}: {hits} of {trials}, expected a share of {expected}"


def assert_laws_hold(folder):
    """For a built-in scheme with no faults: constraints, trimmed power, decoding, frequencies and accounts."""
    header, records = assert_constraints_hold(folder)
    result, radio = load_result(folder), header["scenario"]["radio"]
    naive = result.summary["scheme"] == "no-relay-naive"
    frames = [clusters_of(record) for record in records]
    sent = lost = 0
    for clusters in frames:
        for links, efficiency, _ in transmitters(header, clusters):
            used = links["rate"] > 0
            assert not links["power"][~used].any()
            assert not links["decoded"][~used].any()
            share, power, rate, gain, estimate = (
                links[key][used] for key in ("share", "power", "rate", "gain", "estimate")
            )
            trusted = estimate if naive else safe_fading(radio, estimate)
            np.testing.assert_allclose(rate, capacity(efficiency, share, power, gain * trusted), rtol=1e-6)
            carried = capacity(efficiency, share, power, gain * links["fading"][used])
            clear, decoded = links["clear"][used] > 0, links["decoded"][used] > 0
            np.testing.assert_array_equal(decoded, clear & (rate <= carried * (1 + 1e-9)))
            sent, lost = sent + clear.sum(), lost + (clear & ~decoded).sum()
    assert result.summary["losses"]["outage"]["count"] == lost
    if not naive:
        assert_frequency("outage", lost, sent, radio["outage"] if radio["csit_error"] else 0)
    _assert_channel_statistics(header, frames)
    _assert_accounts(result, frames)


def _assert_channel_statistics(header, frames):
    radio, primary = header["scenario"]["radio"], header["scenario"]["primary"]
    for index, cluster in enumerate(header["clusters"]):
        real = np.array(cluster["gain"]) > 0  # idle relays have no link
        idle = np.stack([frame[index]["idle"] for frame in frames]) > 0
        sensed, fading, estimate = (
            np.stack([frame[index][key][:, real] for frame in frames]) for key in ("sensed", "fading", "estimate")
        )
        if "occupancy" not in primary:
            activity = primary.get("relay_activity", primary["activity"]) if index else primary["activity"]
            assert_frequency("activity", (~idle).sum(), idle.size, activity, 2 * primary["coherence_frames"] - 1)
        assert_frequency("false alarm", (sensed[idle] == 0).sum(), sensed[idle].size, primary["false_alarm"])
        assert_frequency("detection", (sensed[~idle] == 0).sum(), sensed[~idle].size, primary["detection"])
        assert_frequency("fading", (fading < np.log(2)).sum(), fading.size, 0.5)
        if radio["csit_error"] < 1:
            assert_frequency("estimate", (estimate < (1 - radio["csit_error"]) * np.log(2)).sum(), fading.size, 0.5)


def _assert_accounts(result, frames):
    def by_mobile(quantity):
        rows = [np.concatenate([quantity(cluster) for cluster in frame]) for frame in frames]
        return np.array(rows)[:, result.scenario.cell.relays :]

    delivered = by_mobile(lambda cluster: (cluster["rate"] * cluster["decoded"]).sum(axis=0))
    np.testing.assert_allclose(result.users["goodput"], delivered.mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(result.frames["goodput_total"], delivered.sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(result.summary["goodput_total"], delivered.sum(axis=1).mean(), rtol=1e-9)

    scheduler = result.scenario.scheduler
    counted = delivered if scheduler.average == "delivered" else by_mobile(lambda cluster: cluster["rate"].sum(axis=0))
    average = np.full(delivered.shape[1], 0.1)
    for weight, rate in zip(by_mobile(lambda cluster: cluster["weight"]), counted, strict=True):
        expected = result.users["priority"] / (average if scheduler.fairness == "proportional" else 1.0)
        np.testing.assert_allclose(weight, expected, rtol=1e-9)
        average = np.maximum(average + (rate - average) / scheduler.window, 1e-6)


def assert_bits_are_conserved(result):
    """Every bit that left the BS was delivered, lost for one reason, left over or held at a relay, or padding."""
    header, *records = result.trace()
    from_bs = slice(None) if header["scenario"]["scheduler"]["scheme"].startswith("no-relay") else slice(1)
    sent = sum(np.sum(cluster["rate"]) for record in records for cluster in record["clusters"][from_bs])
    summary = result.summary
    accounted = summary["goodput_total"] * summary["frames"] + summary["bits_dropped_at_relays"]
    accounted += summary["bits_held_at_relays"] + summary["bits_padding"]
    np.testing.assert_allclose(accounted + sum(loss["bits"] for loss in summary["losses"].values()), sent, rtol=1e-8)
