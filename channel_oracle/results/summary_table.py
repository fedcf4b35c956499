"""A run's main figures as labelled text, for the terminal and for the report."""

from typing import Any


def _number(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def goodput(part: str) -> str:
        return f"{summary[f'goodput_{part}']:.4g} bit/s/Hz = {summary[f'goodput_{part}_mbps']:.4g} Mbit/s"

    starved, decoded = summary["starved_users"], summary["bits_decoded_at_relays"]
    dropped = summary["bits_dropped_at_relays"]
    rows = [
        ("Total goodput", goodput("total")),
        ("  inner users", goodput("inner")),
        ("  outer users", goodput("outer")),
        (
            "Sum of log goodput",
            f"-inf ({starved} of the users got nothing)" if starved else f"{summary['sum_log_goodput']:.2f}",
        ),
        ("Jain's index", _number(summary["jain_index"], ".3f")),
        ("5th percentile user", f"{summary['goodput_p5']:.4g} bit/s/Hz"),
        ("Outage", f"{_number(summary['outage_measured'], '.4f')} (target ε = {summary['outage_target']:g})"),
        ("Collisions with primary users", str(summary["primary_collisions"])),
        ("Peak interference", f"{summary['interference_peak']:.4g} (limit {summary['interference_limit']:.4g})"),
        (
            "Bits dropped at relays",
            f"{dropped:.4g}" + (f" ({dropped / decoded:.2%} of those decoded)" if decoded else ""),
        ),
        ("Control bytes per frame", f"{summary['control_bytes_per_frame']:.0f}"),
    ]
    for reason, label in (
        ("lost_message", "Messages lost"),
        ("late", "Messages late"),
        ("node_down", "Node-frames down"),
    ):
        if loss := summary["losses"][reason]["count"]:
            rows.append((label, str(loss)))
    if summary["solver_stopped"]:
        rows.append(
            ("Solves stopped early", f"{summary['solver_stopped']} (worst gap {summary['solver_worst_gap']:.2g})")
        )
    if summary["realtime"]:
        latency = f"latency p50 {summary['latency_p50_ms']:.2f} ms, p99 {summary['latency_p99_ms']:.2f} ms"
        rows.append(("Frames on time", f"{summary['frames_on_time']:.2%} ({latency})"))
    return [*rows, ("Frames per second", _number(summary["frames_per_second"], ".0f"))]
