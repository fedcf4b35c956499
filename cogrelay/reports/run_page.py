"""The page of one run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from channel_oracle.results.folder import CHECKPOINT, SUMMARY
from channel_oracle.results.summary_table import summary_rows
from cogrelay.reports import time_figures, user_figures
from cogrelay.reports.cluster_figures import cluster_goodput
from cogrelay.reports.frame_section import frame_section
from cogrelay.reports.interference_section import interference_section
from cogrelay.reports.loss_section import loss_section
from cogrelay.reports.page import Block, Notice, Page, Section, Table, Text
from cogrelay.reports.scenario_section import scenario_section
from cogrelay.reports.traced_frame import read_frame
from cogrelay.reports.traffic_section import traffic_section
from cogrelay.reports.wording import counted, mbps_per_rate, number
from cogrelay.runs.result import Result
from common.errors import InputError

_USERS_AT_EACH_END = 50
_NO_FRAMES = "The run summed up no frames, so it has no results for its users."
_MEANINGS = {
    "Total goodput": "Data that reached users, as a mean over frames.",
    "inner users": "Those in the BS's own cluster.",
    "outer users": "Those in the relays' clusters.",
    "Sum of log goodput": "The proportional-fair score. Higher is better, and one neglected user costs much.",
    "Jain's index": "1 if all users get the same, and 1/users if one gets it all.",
    "5th percentile user": "95% of the users got at least this.",
    "Outage": "The share of packets on free subchannels that the channel could not carry.",
    "Collisions with primary users": "Times that a station sent on a subchannel whose owner was active.",
    "Interference received": "Over every transmitter, subchannel and frame: the figure that the limit bounds.",
    "by active primary users": "Over the slots in which a primary user was there to be harmed.",
    "Interference expected": "The agents hold this under the limit by design, so it says nothing of the harm done.",
    "Packets": "Those of the users who have traffic. The others always have data.",
    "Packet delay": "Of the delivered packets, in whole frames. It levels off once full queues drop packets.",
    "Padding": "Sent beyond a user's backlog. It is not goodput.",
    "Lost to whole subcarriers": "The weighted rate that rounding the shares gave up.",
    "Spectral efficiency": "Total goodput over the bandwidth.",
    "Bits dropped at relays": "Decoded, but neither forwarded nor kept.",
    "Control bytes per frame": "Reports from the relays and grants from the BS.",
    "Messages lost": "Reports and grants that never came.",
    "Messages late": "Those that missed their frame.",
    "Node-frames down": "Frames missed, summed over nodes.",
    "Solves stopped early": "Their allocations are lawful, but may be this far from the best.",
    "Frames on time": "Those that ended within run.frame_ms.",
    "Behind the clock": "How far a paced run had fallen behind one frame every run.frame_ms.",
    "Frames per second": "The speed of the emulation, not of the radio.",
}


def _notices(result: Result) -> list[Notice]:
    summary, folder = result.summary, result.folder
    done = f"{summary['frames']:,} of {counted(result.scenario.run.frames, 'frame')}"
    notices = []
    if folder and (folder / CHECKPOINT).exists() and not (folder / SUMMARY).exists():
        notices.append(Notice(f"This run is still going, or was killed. Its last checkpoint has {done}."))
    elif summary["status"] != "complete":
        ending = "was interrupted" if summary["status"] == "interrupted" else "failed"
        notices.append(Notice(f"This run {ending} after {done}.", summary.get("error") or ""))
    return notices + [Notice(warning) for warning in summary.get("warnings", ())]


def _figure_rows(result: Result) -> list[tuple[str, str]]:
    efficiency = result.summary["goodput_total"] / result.scenario.cell.subchannels  # which format 1 lacks
    rows = summary_rows({"spectral_efficiency": efficiency, **result.summary})
    return [(label.replace("  ", "\N{EM SPACE}"), value) for label, value in rows]


def _overview(result: Result) -> Section:
    cell = result.scenario.cell
    lead = (
        f"A base station (BS) and {counted(cell.relays, 'relay')} share {counted(cell.subchannels, 'subchannel')} "
        f"among {counted(len(result.users['user']), 'user')}. The subchannels belong to primary users, who come and "
        f"go and must be protected. The band is {number(result.scenario.radio.bandwidth_mhz)} MHz wide, so 1 bit/s/Hz "
        f"of one subchannel, the unit of the result files, is {number(mbps_per_rate(result.scenario))} Mbit/s."
    )
    rows = [(label, value, _MEANINGS.get(label.strip(), "")) for label, value in _figure_rows(result)]
    return Section("Summary", [Text(lead), Table("Main figures", ("Figure", "Value", "Meaning"), rows)])


def _user_table(result: Result) -> Table:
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
        ("Cluster", "cluster", str),
        ("Distance from the BS (m)", "distance_m", "{:,.0f}".format),
        ("Link gain over the rim's (dB)", "gain_db", "{:z.1f}".format),
        ("Priority", "priority", number),
        ("Goodput (Mbit/s)", "goodput_mbps", number),
        ("Goodput (bit/s/Hz of one subchannel)", "goodput", number),
    ]
    rows = [[text(users[key][user]) for _, key, text in columns] for user in shown]
    starved = np.flatnonzero(users["goodput"][shown] == 0).tolist()
    return Table(title, [column[0] for column in columns], rows, range(1 + named, len(columns)), starved, folded=True)


def _events_section(result: Result) -> Section:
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
        blocks.append(Table("Messages that a node threw away", ("Node", "Reason", "Count"), rows, {2}))
    return Section("Node events", blocks)


def _traced_section(result: Result, frame: int | None) -> Section:
    if result.folder is None or not (path := result.folder / "trace.msgpack").exists():
        if frame is not None:
            raise InputError(f"{result.folder} has no trace, so frame {frame} cannot be explained; run it with --trace")
        hint = "Run with --trace, or from Python with out and trace=True, to see who got which subchannel in one frame."
        return Section("One frame", [Text(hint)])
    if traced := read_frame(path, frame):
        return frame_section(traced, result)
    return Section("One frame", [Text("The trace has no frames.")])


def _result_sections(result: Result) -> list[Section]:
    users = [user_figures.cell_map(result), user_figures.goodput_spread(result)]
    sections = [_overview(result), Section("Users", [*users, _user_table(result)])]
    if not len(result.frames["frame"]):
        return [*sections, loss_section(result)]
    if result.summary.get("traffic_offered"):
        sections.append(traffic_section(result))
    over_time = [time_figures.convergence(result)]
    if "goodput_cluster_1" in result.frames:
        over_time.append(cluster_goodput(result))
    return [*sections, interference_section(result), loss_section(result), Section("Over time", over_time)]


def _facts(result: Result) -> list[str]:
    summary = result.summary
    return [counted(summary["frames"], "frame"), f"seed {result.scenario.run.seed}", f"{summary['engine']} engine"]


def run_page(result: Result, frame: int | None) -> Page:
    traced = _traced_section(result, frame)  # first, so that a wrong frame is refused at once
    sections = _result_sections(result) if result.summary["frames"] else [Section("Summary", [Text(_NO_FRAMES)])]
    sections += [_events_section(result), traced, scenario_section(result.scenario, {})]
    title = f"cogrelay run: {result.scenario.scheduler.scheme}"
    return Page(title, _facts(result), result.folder, _notices(result), sections)


def run_in_brief(result: Result) -> list[Block]:
    if not result.summary["frames"]:
        return [*_notices(result), Text(_NO_FRAMES)]
    title = " · ".join([result.scenario.scheduler.scheme, *_facts(result)])
    return [*_notices(result), Table(title, ("Figure", "Value"), _figure_rows(result))]
