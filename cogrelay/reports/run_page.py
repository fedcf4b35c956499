"""The page of one run."""

from pathlib import Path

import numpy as np

from channel_oracle.results.folder import SUMMARY
from channel_oracle.results.summary_table import summary_rows
from cogrelay.reports import time_figures, user_figures
from cogrelay.reports.frame_section import frame_section
from cogrelay.reports.loss_section import loss_section
from cogrelay.reports.page import Block, Notice, Page, Section, Table, Text, counted
from cogrelay.reports.scenario_section import scenario_section
from cogrelay.reports.traced_frame import read_frame
from cogrelay.runs.result import Result
from common.errors import InputError

_USERS_AT_EACH_END = 50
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
    "Bits dropped at relays": "Decoded but not forwarded.",
    "Control bytes per frame": "Reports from the relays and grants from the BS.",
    "Messages lost": "Reports and grants that never came.",
    "Messages late": "Those that missed their frame.",
    "Node-frames down": "Frames missed, summed over nodes.",
    "Solves stopped early": "Their allocations are lawful, but may be this far from the best.",
    "Frames on time": "Those that ended within run.frame_ms.",
    "Frames per second": "The speed of the emulation, not of the radio.",
}


def _notices(result: Result, folder: Path) -> list[Notice]:
    summary = result.summary
    done = f"{summary['frames']:,} of {counted(result.scenario.run.frames, 'frame')}"
    notices = []
    if not (folder / SUMMARY).exists():
        notices.append(Notice(f"This run is still going, or was killed. Its last checkpoint has {done}."))
    elif summary["status"] != "complete":
        ending = "was interrupted" if summary["status"] == "interrupted" else "failed"
        notices.append(Notice(f"This run {ending} after {done}.", summary.get("error") or ""))
    return notices + [Notice(warning) for warning in summary.get("warnings", ())]


def _overview(result: Result) -> Section:
    cell = result.scenario.cell
    lead = (
        f"A base station (BS) and {counted(cell.relays, 'relay')} share {counted(cell.subchannels, 'subchannel')} "
        f"among {counted(len(result.users['user']), 'user')}. The subchannels belong to primary users, who come and "
        "go and must be protected. Rates are in bit/s/Hz of one subchannel; here 1 bit/s/Hz is "
        f"{result.scenario.radio.bandwidth_mhz / cell.subchannels:.4g} Mbit/s."
    )
    rows = [
        (label.replace("  ", "\N{EM SPACE}"), value, _MEANINGS.get(label.strip(), ""))
        for label, value in summary_rows(result.summary)
    ]
    return Section("Summary", [Text(lead), Table("Main figures", ("Figure", "Value", "Meaning"), rows)])


def _user_table(result: Result) -> Table:
    users, title = result.users, "All users"
    shown = users["user"]
    if len(shown) > 2 * _USERS_AT_EACH_END:
        ranked = np.argsort(users["goodput"], kind="stable")
        shown = np.concatenate([ranked[:_USERS_AT_EACH_END], ranked[-_USERS_AT_EACH_END:]])
        title = f"The {_USERS_AT_EACH_END} worst and best served users; users.csv has all {len(ranked):,}"
    named = any(users["name"])
    columns = [
        ("User", "user", "d"),
        *[("Name", "name", "")] * named,
        ("Cluster", "cluster", "d"),
        ("Distance from the BS (m)", "distance_m", ",.0f"),
        ("Link gain over the rim's (dB)", "gain_db", ".1f"),
        ("Priority", "priority", "g"),
        ("Goodput (bit/s/Hz)", "goodput", ".4g"),
        ("Goodput (Mbit/s)", "goodput_mbps", ".4g"),
    ]
    rows = [[format(users[key][user], form) for _, key, form in columns] for user in shown]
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


def _traced_section(result: Result, folder: Path, frame: int | None) -> Section:
    path = folder / "trace.msgpack"
    if not path.exists():
        if frame is not None:
            raise InputError(f"{folder} has no trace, so frame {frame} cannot be explained; run it with --trace")
        return Section("One frame", [Text("Run with --trace to see here who got which subchannel in one frame.")])
    if traced := read_frame(path, frame):
        return frame_section(traced, result.users["name"].tolist())
    return Section("One frame", [Text("The trace has no frames.")])


def run_page(result: Result, folder: Path, frame: int | None) -> Page:
    try:
        return _page(result, folder, frame)
    except KeyError as error:  # a figure or a column that every run writes
        raise InputError(f"the results in {folder} are damaged or were edited: {error} is missing") from None


def _page(result: Result, folder: Path, frame: int | None) -> Page:
    summary, scenario = result.summary, result.scenario
    traced = _traced_section(result, folder, frame)  # first, so that a wrong frame is refused at once
    if summary["frames"]:
        users: list[Block] = [user_figures.cell_map(result), user_figures.goodput_spread(result), _user_table(result)]
        sections = [_overview(result), Section("Users", users), loss_section(summary)]
    else:
        sections = [Section("Summary", [Text("The run summed up no frames, so it has no results for its users.")])]
    if len(result.frames.get("frame", ())):
        sections.append(Section("Over time", [time_figures.convergence(result), time_figures.interference(result)]))
    sections += [_events_section(result), traced, scenario_section(scenario)]
    facts = f"{counted(summary['frames'], 'frame')} · seed {scenario.run.seed} · {summary['engine']} engine"
    title = f"cogrelay run: {scenario.scheduler.scheme}"
    return Page(title, f"{folder.resolve().name} · {facts}", _notices(result, folder), sections)
