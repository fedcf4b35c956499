"""A run's main figures as labelled text, for the terminal and for the report.

A row is left out if the summary, being of an earlier format, lacks its figures.
"""

from collections.abc import Iterator
from typing import Any

from channel_oracle.mobiles.queues import FATES
from channel_oracle.results.timing import timing_rows
from channel_oracle.results.traffic import DELAYS

_FEW_PACKETS = 100  # with fewer, the 99th percentile is simply the worst
Rows = Iterator[tuple[str, str]]


def _number(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def _rounded(value: float | None) -> str:
    """Three digits, and no exponent for the sizes that people read."""
    return _number(value, ".0f" if value and 100 <= value < 1e6 else ".3g")


def _share(part: float) -> str:
    return "under 0.01%" if 0 < part < 5e-5 else f"{part:.2%}"


def _goodput_rows(summary: dict[str, Any]) -> Rows:
    total, starved = summary["goodput_total"], summary["starved_users"]
    yield "Total goodput", f"{summary['goodput_total_mbps']:.4g} Mbit/s"
    yield "  inner users", f"{summary['goodput_inner_mbps']:.4g} Mbit/s"
    yield "  outer users", f"{summary['goodput_outer_mbps']:.4g} Mbit/s"
    mbps_per_rate = summary["goodput_total_mbps"] / total if total else 0.0
    yield "  5th percentile user", f"{summary['goodput_p5'] * mbps_per_rate:.4g} Mbit/s"
    if summary.get("traffic_offered") and (whole_mbps := summary.get("traffic_delivered_mbps")) is not None:
        yield "  in whole packets", f"{whole_mbps:.4g} Mbit/s (to the users who have queues)"
    yield "Spectral efficiency", f"{summary['spectral_efficiency']:.3g} bit/s/Hz over the whole band"
    yield (
        "Sum of log goodput",
        f"-inf ({starved} of the users got nothing)"
        if starved
        else f"{summary['sum_log_goodput']:.2f} (goodput in bit/s/Hz of one subchannel)",
    )
    caveat = " (this and the last also reflect what each user was offered)" * bool(summary.get("traffic_offered"))
    yield "Jain's index", _number(summary["jain_index"], ".3f") + caveat


def _traffic_rows(summary: dict[str, Any]) -> Rows:
    """Rejected packets are shown beside the delay, because a full queue stops the delay from growing."""
    if offered := summary.get("traffic_offered"):
        gone = {fate: f"{_share(summary[f'traffic_{fate}'] / offered)} {fate}" for fate in FATES}
        yield "Packets", f"{offered} offered: {gone['delivered']}, {summary['traffic_queued']} still queued"
        mean, median, tail = (_rounded(summary[name]) for name in DELAYS)
        timed = sum(summary["delay_distribution"].values())
        few = f" (of only {timed})" * (timed < _FEW_PACKETS)
        delay = f"mean {mean} ms, p50 {median}, p99 {tail}{few}" if timed else "n/a"
        yield "Packet delay", f"{delay}; {gone['dropped']}, {gone['expired']}"
    padding = summary.get("bits_padding", 0.0)
    if padding > 1e-4 * (carried := padding + summary["goodput_total"] * summary["frames"]):
        yield "Padding", f"{_share(padding / carried)} of the bits that arrived"


def _interference_rows(summary: dict[str, Any]) -> Rows:
    limit = f"limit {summary['interference_limit']:.4g}"
    yield "Collisions with primary users", str(summary["primary_collisions"])
    if "interference_received_mean" in summary:
        yield "Interference received", f"mean {_rounded(summary['interference_received_mean'])} ({limit}, noise 1)"
    if summary.get("interference_exceeded") is not None:
        mean, peak = (_rounded(summary[f"interference_received_{key}"]) for key in ("active_mean", "peak"))
        above = f"above the limit in {_share(summary['interference_exceeded'])} of active slots"
        yield "  by active primary users", f"mean {mean}, peak {peak}; {above}"
    yield "Interference expected", f"peak {summary['interference_peak']:.4g} ({limit}), by the agents' own belief"


def _link_rows(summary: dict[str, Any]) -> Rows:
    yield "Outage", f"{_number(summary['outage_measured'], '.4f')} (target ε = {summary['outage_target']:g})"
    if decoded := summary["bits_decoded_at_relays"]:
        yield "Bits dropped at relays", f"{summary['bits_dropped_at_relays'] / decoded:.2%} of those decoded"
    if summary.get("rounding_loss") is not None:
        yield "Lost to whole subcarriers", f"{_share(summary['rounding_loss'])} of the solver's objective"
    yield "Control bytes per frame", f"{summary['control_bytes_per_frame']:.0f}"
    if share := summary.get("control_air_share"):
        yield "  air time", f"{_share(share)}, for {summary['control_bits_per_frame']:.0f} bits a frame"
    if age_frames := summary.get("report_age_frames"):
        yield "  mean age of a report", f"{age_frames:.3g} frames"
    if summary.get("handovers"):
        yield "Handovers", f"{summary['handovers']}, of which {summary['ping_pongs']} went back within a second"
    for reason, label in (
        ("lost_message", "Messages lost"),
        ("late", "Messages late"),
        ("node_down", "Node-frames down"),
    ):
        if loss := summary["losses"][reason]["count"]:
            yield label, str(loss)
    if summary["solver_stopped"]:
        yield "Solves stopped early", f"{summary['solver_stopped']} (worst gap {summary['solver_worst_gap']:.2g})"


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        *_goodput_rows(summary),
        *_traffic_rows(summary),
        *_interference_rows(summary),
        *_link_rows(summary),
        *timing_rows(summary),
    ]
