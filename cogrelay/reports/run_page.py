"""The page of one run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from channel_oracle.results.folder import CHECKPOINT, SUMMARY
from channel_oracle.results.summary_table import summary_rows
from channel_oracle.truth.link_budget import mbps_per_rate
from cogrelay.reports import time_figures, user_figures
from cogrelay.reports.budget_section import budget_section
from cogrelay.reports.cell_map import cell_map
from cogrelay.reports.cluster_figures import cluster_goodput
from cogrelay.reports.data import RunData
from cogrelay.reports.frame_section import frame_section
from cogrelay.reports.interference_section import interference_section
from cogrelay.reports.loss_section import loss_section
from cogrelay.reports.movement_section import movement_section
from cogrelay.reports.page import Block, Highlights, Notice, Page, Section, Table, Text
from cogrelay.reports.scenario_section import scenario_section
from cogrelay.reports.signalling_section import signalling_section
from cogrelay.reports.traced_frame import read_frame
from cogrelay.reports.traffic_section import traffic_section
from cogrelay.reports.wording import counted, number, percent
from common.errors import InputError

_USERS_AT_EACH_END = 50
_NO_FRAMES = "The run finished no frames, so it has no results for its users."
_MEANINGS = {
    "Total goodput": "Data that reached users, as a mean over frames.",
    "in whole packets": "Goodput also counts the parts of packets that expired or were not finished.",
    "inner users": "Those in the BS's own cluster.",
    "outer users": "Those in the relays' clusters.",
    "Sum of log goodput": "The proportional-fair score. Higher is better. One poorly served user lowers it a lot.",
    "Jain's index": "It is 1 if all users get the same, and 1/K if one of K users gets everything.",
    "5th percentile user": "95% of the users got at least this.",
    "Outage": "The share of packets on free subchannels that the channel could not carry.",
    "Collisions with primary users": (
        "Times that a station sent on the subchannel of an active primary user. For a primary user on the map, only "
        "the slots above the interference limit count."
    ),
    "Interference received": "Over all slots, active or not. This is the figure that the limit bounds.",
    "by active primary users": "Over the slots in which a primary user was active.",
    "Interference expected": "The agents must keep this under the limit. It is not what was received.",
    "Packets": "Only users with traffic have packets. Saturated users always have data.",
    "Packet delay": "Of the delivered packets only. It stops growing when full queues reject packets.",
    "Padding": "Bits sent beyond a user's backlog. They are not goodput.",
    "Lost to whole subcarriers": "The weighted rate that was lost by rounding the shares.",
    "Spectral efficiency": "Total goodput over the bandwidth.",
    "Bits dropped at relays": "Bits that a relay decoded, but neither forwarded nor kept.",
    "Control bytes per frame": "Reports from the relays and grants from the BS.",
    "air time": "The share of the frames that control messages took from the data.",
    "mean age of a report": "How old the relays' reports were when the BS used them.",
    "Handovers": "Times that a moving user changed its station.",
    "Messages lost": "Reports and grants that never arrived.",
    "Messages late": "Reports and grants that arrived after their frame.",
    "Node-frames down": "The frames that each node missed, summed over the nodes.",
    "Solves stopped early": "Their allocations are feasible. The gap bounds their distance from the optimum.",
    "Frames on time": "The frames that were finished within run.frame_ms.",
    "Behind the clock": "How far a real-time run had fallen behind its schedule.",
    "Frames per second": "The speed of the emulation, not of the radio.",
}


def _notices(result: RunData) -> list[Notice]:
    summary, folder = result.summary, result.folder
    done = f"{summary['frames']:,} of {counted(result.scenario.run.frames, 'frame')}"
    notices = []
    if folder and (folder / CHECKPOINT).exists() and not (folder / SUMMARY).exists():
        notices.append(Notice(f"This run is still running, or was killed. Its last checkpoint has {done}."))
    elif summary["status"] != "complete":
        ending = "was interrupted" if summary["status"] == "interrupted" else "failed"
        notices.append(Notice(f"This run {ending} after {done}.", summary.get("error") or ""))
    return notices + [Notice(f"Warning: {warning.removesuffix('.')}.") for warning in summary.get("warnings", ())]


def _figure_rows(result: RunData) -> list[tuple[str, str]]:
    efficiency = result.summary["goodput_total"] / result.scenario.cell.subchannels  # which format 1 lacks
    rows = summary_rows({"spectral_efficiency": efficiency, **result.summary})
    return [(label.replace("  ", "\N{EM SPACE}"), value) for label, value in rows]


def _highlights(result: RunData) -> Highlights:
    summary, figures = result.summary, dict[str, str]()
    figures["Total goodput"] = f"{number(summary['goodput_total_mbps'], 3)} Mbit/s"
    if offered := summary.get("traffic_offered"):
        if (delivered_mbps := summary.get("traffic_delivered_mbps")) is not None:
            figures["Whole packets, to the users with traffic"] = f"{number(delivered_mbps, 3)} Mbit/s"
        if summary["delay_mean_ms"] is not None:
            figures["Mean delay of delivered packets"] = f"{number(summary['delay_mean_ms'], 3)} ms"
        figures["Packets not delivered"] = percent(1 - summary["traffic_delivered"] / offered)
    else:
        edge_mbps = summary["goodput_p5"] * mbps_per_rate(result.scenario)
        figures["Goodput of the 5th-percentile user"] = f"{number(edge_mbps, 3)} Mbit/s"
        if summary["jain_index"] is not None:
            figures["Jain's fairness index (1 is equal shares)"] = f"{summary['jain_index']:.2f}"
    if result.primaries:  # a mean over all of them would hide the one that suffers
        if np.isfinite(shares := result.primaries["interference_exceeded"]).any():
            figures["Active slots above the interference limit, for the worst primary user"] = percent(
                np.nanmax(shares)
            )
    elif summary.get("interference_exceeded") is not None:
        figures["Active slots with interference above the limit"] = percent(summary["interference_exceeded"])
    if share := summary.get("control_air_share"):
        figures["Air time used for control"] = percent(share)
    if result.movement:
        figures["Handovers"] = f"{summary['handovers']:,}"
    return Highlights(figures)


def _overview(result: RunData) -> Section:
    cell = result.scenario.cell
    lead = (
        f"A base station (BS) and {counted(cell.relays, 'relay')} share {counted(cell.subchannels, 'subchannel')} "
        f"among {counted(len(result.users['user']), 'user')}. The subchannels belong to primary users, who switch "
        f"on and off and must be protected. The band is {number(result.scenario.radio.bandwidth_mhz)} MHz wide. "
        "The result files give rates in bit/s/Hz of one subchannel, and one such unit is "
        f"{number(mbps_per_rate(result.scenario))} Mbit/s."
    )
    rows = [(label, value, _MEANINGS.get(label.strip(), "")) for label, value in _figure_rows(result)]
    table = Table("All figures, with their meanings", ("Figure", "Value", "Meaning"), rows, folded=True)
    return Section("Summary", [_highlights(result), cell_map(result), Text(lead), table])


def _user_table(result: RunData) -> Table:
    users, title = result.users, "All users"
    shown = users["user"]
    if len(shown) > 2 * _USERS_AT_EACH_END:
        ranked = np.argsort(users["goodput"], kind="stable")
        shown = np.concatenate([ranked[:_USERS_AT_EACH_END], ranked[-_USERS_AT_EACH_END:]])
        title = f"The {_USERS_AT_EACH_END} worst and best served of {len(ranked):,} users"
    named = any(users["name"])
    columns: list[tuple[str, str, Callable[[Any], str]]] = [
        ("User", "user", str),
        *[("Name", "name", str)] * named,
        ("Cluster at the start" if result.movement else "Cluster", "cluster", str),
        ("Distance from the BS (m)", "distance_m", "{:,.0f}".format),
        ("Link gain relative to the cell's edge (dB)", "gain_db", "{:z.1f}".format),
        ("Priority", "priority", number),
        ("Goodput (Mbit/s)", "goodput_mbps", number),
        ("Goodput (bit/s/Hz of one subchannel)", "goodput", number),
    ]
    rows = [[text(users[key][user]) for _, key, text in columns] for user in shown]
    starved = np.flatnonzero(users["goodput"][shown] == 0).tolist()
    return Table(title, [column[0] for column in columns], rows, range(1 + named, len(columns)), starved, folded=True)


def _events_section(result: RunData) -> Section:
    summary = result.summary
    events, blocks = summary.get("events"), list[Block]()
    if events:
        if summary["frames"]:
            blocks.append(time_figures.timeline(result))
        rows = [[str(event[key]) for key in ("frame", "node", "event", "detail")] for event in events]
        header = ("Frame", "Node", "Event", "Cause")
        blocks.append(Table(counted(len(rows), "event"), header, rows, numeric={0}, folded=len(rows) > 20))
        if summary["events_omitted"]:
            blocks.append(Notice(f"The run kept no record of {counted(summary['events_omitted'], 'later event')}."))
    else:
        blocks.append(Text("No node went down or lost its link." if summary["frames"] else "None were recorded."))
    if refused := summary.get("dropped_messages"):
        rows = [[node, reason, f"{count:,}"] for node, counts in refused.items() for reason, count in counts.items()]
        blocks.append(Table("Messages that a node discarded", ("Node", "Reason", "Count"), rows, {2}))
    return Section("Node events", blocks)


def _traced_section(result: RunData, frame: int | None) -> Section:
    if result.folder is None or not (path := result.folder / "trace.msgpack").exists():
        if frame is not None:
            raise InputError(f"{result.folder} has no trace, so frame {frame} cannot be explained; run it with --trace")
        hint = "To see who got which subchannel in one frame, run with --trace. In Python, pass out and trace=True."
        return Section("One frame", [Text(hint)])
    if traced := read_frame(path, frame):
        return frame_section(traced, result)
    return Section("One frame", [Text("The trace has no frames.")])


def _result_sections(result: RunData) -> list[Section]:
    sections = [_overview(result), Section("Users", [user_figures.goodput_spread(result), _user_table(result)])]
    if result.movement:
        sections.append(movement_section(result))
    if not len(result.frames["frame"]):
        return [*sections, loss_section(result)]
    if result.summary.get("traffic_offered"):
        sections.append(traffic_section(result))
    over_time = [time_figures.convergence(result)]
    if "goodput_cluster_1" in result.frames:
        over_time.append(cluster_goodput(result))
    sections += [interference_section(result), loss_section(result)]
    if result.summary.get("control_bits_per_frame"):
        sections.append(signalling_section(result))
    return [*sections, Section("Over time", over_time)]


def _facts(result: RunData) -> list[str]:
    summary = result.summary
    return [counted(summary["frames"], "frame"), f"seed {result.scenario.run.seed}", f"{summary['engine']} engine"]


def run_page(result: RunData, frame: int | None) -> Page:
    traced = _traced_section(result, frame)  # first, so that a wrong frame is refused at once
    sections = _result_sections(result) if result.summary["frames"] else [Section("Summary", [Text(_NO_FRAMES)])]
    sections += [
        _events_section(result),
        traced,
        budget_section(result.scenario),
        scenario_section(result.scenario, {}),
    ]
    title = f"cogrelay run: {result.scenario.scheduler.scheme}"
    return Page(title, _facts(result), result.folder, _notices(result), sections)


def run_in_brief(result: RunData) -> list[Block]:
    if not result.summary["frames"]:
        return [*_notices(result), Text(_NO_FRAMES)]
    title = " · ".join([result.scenario.scheduler.scheme, *_facts(result)])
    return [*_notices(result), Table(title, ("Figure", "Value"), _figure_rows(result))]
