"""One frame explained: who got which subchannel in each phase, and what came of it."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.link_budget import mbps_per_rate
from cogrelay.reports import marks
from cogrelay.reports.data import RunData
from cogrelay.reports.located_primaries import primary_names
from cogrelay.reports.page import FIGURE_WIDTH_IN, Block, Picture, Section, Table, Text
from cogrelay.reports.plot_style import new_figure
from cogrelay.reports.traced_frame import Fate, Packet, TracedFrame
from cogrelay.reports.wording import NEGLIGIBLE, counted, number, percent, shortened, station_name

_COLOURS = {
    Fate.DECODED: marks.DELIVERED,
    Fate.OUTAGE: marks.OUTAGE,
    Fate.PRIMARY_USER: marks.PRIMARY_USER,
    Fate.RELAY_DOWN: marks.RELAY_DOWN,
}
_BUSY = "#e2e2e2"
_MOST_ROWS_PER_PHASE, _MOST_LABELLED_SENDERS, _MOST_RULED_SUBCHANNELS = 100, 20, 32
_CHARACTERS_ACROSS = 110


def _receiver(packet: Packet) -> str:
    return station_name(packet.receiver) if packet.to_relay else f"user {packet.receiver}"


def _rate_and_capacity(packet: Packet, mbps: float, whole: float) -> tuple[str, str]:
    """Both as text, with enough digits to differ if there was an outage. A rate far below `whole` is shown as ≈0."""
    if max(packet.rate, packet.capacity) <= NEGLIGIBLE * whole:
        return "≈0", "≈0"
    for digits in range(4, 12):
        rate, capacity = number(mbps * packet.rate, digits), number(mbps * packet.capacity, digits)
        if rate != capacity or packet.fate is not Fate.OUTAGE:
            break
    return rate if packet.rate > NEGLIGIBLE * whole else "≈0", capacity


def _total(packets: Sequence[Packet]) -> float:
    return sum(packet.rate for packet in packets)


def _decoded(packets: Sequence[Packet]) -> list[Packet]:
    return [packet for packet in packets if packet.fate is Fate.DECODED]


def _draw_packets(axes: Axes, frame: TracedFrame, *, labelled: bool) -> None:
    subchannels = frame.idle.shape[1]
    boxes = []
    for (sender, subchannel), packets in itertools.groupby(frame.packets, lambda each: (each.sender, each.subchannel)):
        left, top, bottom = subchannel - 0.47, sender - 0.33, sender + 0.33
        for packet in packets:
            right = left + 0.94 * packet.share
            boxes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
            name, room = _receiver(packet), _CHARACTERS_ACROSS * (right - left) / subchannels
            sign = "✓" if packet.fate is Fate.DECODED else "✗"
            fitting = [text for text in (f"{name} {sign}", name.removeprefix("user ")) if len(text) <= room]
            if labelled and fitting:
                axes.text((left + right) / 2, sender, fitting[0], ha="center", va="center", size=9)
            left = right
    colours, ruled = [_COLOURS[packet.fate] for packet in frame.packets], subchannels <= _MOST_RULED_SUBCHANNELS
    axes.add_collection(PolyCollection(boxes, facecolors=colours, alpha=0.8, edgecolors="white", lw=0.8 * ruled))


def _grid(frame: TracedFrame, scenario: Scenario) -> Picture:
    busy, is_random = ~frame.idle, frame.primaries_on is None
    if not frame.uses_relays:
        busy = busy[:1] if is_random else np.atleast_2d(busy.any(axis=0))
    senders, subchannels = busy.shape
    labelled = senders <= _MOST_LABELLED_SENDERS
    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=1.3 + 0.42 * min(senders, 15))
    (axes,) = figure.axes
    axes.grid(False)
    axes.imshow(busy, ListedColormap(["white", _BUSY]), vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    _draw_packets(axes, frame, labelled=labelled)
    if subchannels <= _MOST_RULED_SUBCHANNELS:
        axes.vlines(np.arange(subchannels) + 0.5, -0.5, senders - 0.5, color="#bbbbbb", linewidth=0.6)
    if senders > 1:
        axes.axhline(0.5, color="black", linewidth=1.2 if labelled else 0.5)
    shown = range(0, senders, 1 if labelled else 5)
    phases = ["Phase 1: " * frame.uses_relays, "Phase 2: " * labelled]
    names = [f"{phases[row > 0]}{station_name(row)}{' (down)' * (row in frame.down)}" for row in shown]
    axes.set_yticks(shown, names)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1))
    axes.set(xlim=(-0.5, subchannels - 0.5), ylim=(senders - 0.5, -0.5), xlabel="Subchannel", ylabel="Sender")
    fates = {packet.fate for packet in frame.packets}
    handles = [Patch(color=colour, alpha=0.8, label=fate.value) for fate, colour in _COLOURS.items() if fate in fates]
    grey = "primary user in the sender's cluster" if is_random else "a primary user blocks some receiver"
    marks.legend_below(figure, [*handles, Patch(color=_BUSY, label=grey)], 4)
    caption = (
        "Each coloured box is a packet, as wide as its share of the subchannel and labelled with its receiver "
        "where there is room. Senders do not know which subchannels are grey. They know only their users' noisy "
        f"sensing results{', in this frame and those before it' * scenario.primary.memory}."
    )
    if is_random and not frame.uses_relays:
        caption += " A packet to an outer user is lost if a primary user is active in any cluster."
    return Picture(figure, f"Who got which subchannel in frame {frame.number}", caption)


def _outcome(packets: Sequence[Packet]) -> str:
    counts = ((fate, sum(packet.fate is fate for packet in packets)) for fate in Fate)
    return ", ".join(f"{count:,} {fate.value}" for fate, count in counts if count)


def _why_silent(frame: TracedFrame) -> str:
    if not frame.air_time:
        return "control messages took the whole frame"
    if 0 in frame.down:
        return "it was down or late"
    if frame.backlog is not None and not any(frame.backlog.values()):
        return "no user had data waiting"
    return "it found no subchannel that it could use, or it was late"


def _what_relays_forward(frame: TracedFrame, scenario: Scenario) -> str:
    if frame.held is None:
        return "what it has just decoded"
    if scenario.control.forward_next_frame:
        return "what it holds from earlier frames"
    return "what it has just decoded or holds from earlier frames"


def _description(frame: TracedFrame, first: list[Packet], second: list[Packet], scenario: Scenario) -> str:
    mbps = mbps_per_rate(scenario)
    if not frame.packets:
        return f"The BS sent nothing in this frame: {_why_silent(frame)}."
    if not frame.uses_relays or len(frame.idle) == 1:
        text = f"With no relays in use, the BS sent {counted(len(first), 'packet')} to users ({_outcome(first)})."
    else:
        to_relays = sum(packet.to_relay for packet in first)
        sent = f"{counted(len(first), 'packet')}, {to_relays} of them to relays ({_outcome(first)})"
        text = (
            f"In phase 1 the BS sent {sent if first else f'nothing: {_why_silent(frame)}'}. In phase 2 all relays may "
            f"reuse all subchannels, but each can forward only {_what_relays_forward(frame, scenario)}. They sent "
            f"{counted(len(second), 'packet')}{f' ({_outcome(second)})' if second else ''}."
        )
    received, padding = _total([each for each in _decoded(frame.packets) if not each.to_relay]), frame.padding
    text += f" Users received {number(mbps * (received - padding), 3, whole=mbps * _total(frame.packets))} Mbit/s"
    if padding > NEGLIGIBLE * received:
        return f"{text} of goodput, and {number(mbps * padding, 3)} Mbit/s of padding beyond what they had waiting."
    return f"{text} in all."


def _rules(frame: TracedFrame, scenario: Scenario) -> str:
    radio = scenario.radio
    rules = [
        "A packet is decoded if no active primary user blocks it and its rate is at most the true capacity.",
        "The sender only estimates the capacity; a rate above it is an outage. Rates are means over the whole frame.",
    ]
    if frame.air_time < 1:
        rules.append(f"Sensing and control messages left {percent(frame.air_time)} of this frame for data.")
    if radio.coding_gap_db:
        rules.append(f"Capacity here is what a code {radio.coding_gap_db:g} dB from the Shannon limit can carry.")
    if radio.max_bits_per_symbol:
        rules.append(f"No rate uses more than {radio.max_bits_per_symbol:g} bits a symbol, whatever the capacity.")
    if frame.backlog is not None:
        rules.append("A packet here is one transmission, which may carry several queued packets or a part of one.")
    if frame.held is not None:
        rules.append("A relay keeps the bits of a packet that it fails to deliver, as far as it has room.")
    return " ".join(rules)


def _share(packet: Packet, scenario: Scenario) -> str:
    if not scenario.cell.subcarriers:
        return percent(packet.share)
    subcarriers = scenario.cell.subcarriers // scenario.cell.subchannels
    return f"{round(packet.share * subcarriers)} of {counted(subcarriers, 'subcarrier')}"


def _packet_table(title: str, frame: TracedFrame, packets: list[Packet], result: RunData) -> Table:
    if len(packets) > _MOST_ROWS_PER_PHASE:
        title += f": the first {_MOST_ROWS_PER_PHASE} of {len(packets):,}"
    rows, mbps, largest = [], mbps_per_rate(result.scenario), max(packet.rate for packet in frame.packets)
    for packet in packets[:_MOST_ROWS_PER_PHASE]:
        name = "" if packet.to_relay else shortened(result.users["name"][packet.receiver], 60)
        outcome = packet.fate.value
        if packet.fate is Fate.PRIMARY_USER and not frame.uses_relays and frame.primaries_on is None:
            busy = np.flatnonzero(~frame.idle[:, packet.subchannel])
            outcome += f" in cluster {busy[0]}"
        receiver = _receiver(packet) + f" ({name})" * bool(name)
        numbers = (_share(packet, result.scenario), percent(packet.power), *_rate_and_capacity(packet, mbps, largest))
        rows.append((station_name(packet.sender), receiver, str(packet.subchannel), *numbers, outcome))
    header = ("From", "To", "Subchannel", "Share", "Part of the power budget", "Rate (Mbit/s)")
    lost = {row for row, packet in enumerate(packets) if packet.fate is not Fate.DECODED}
    return Table(title, (*header, "True capacity (Mbit/s)", "Outcome"), rows, range(2, 7), lost, len(rows) > 30)


def _relay_table(frame: TracedFrame, mbps: float) -> Table:
    rows, sent = [], mbps * _total(frame.packets)
    for relay in range(1, len(frame.idle)):
        incoming = [packet for packet in frame.packets if packet.to_relay and packet.receiver == relay]
        outgoing = [packet for packet in frame.packets if packet.sender == relay]
        stages = [] if frame.held is None else [frame.held[relay]]
        stages += map(_total, (incoming, _decoded(incoming), outgoing, _decoded(outgoing)))
        if any(stages):
            rows.append((station_name(relay), *(number(mbps * stage, whole=sent) for stage in stages)))
    held = ["It held (as a rate for one frame)"] * (frame.held is not None)
    header = ("Relay", *held, "Sent to it", "It decoded", "It forwarded", "Its users decoded")
    return Table("Through the relays (Mbit/s)", header, rows, range(1, len(header)), folded=len(rows) > 30)


def frame_section(frame: TracedFrame, result: RunData) -> Section:
    scenario, mbps = result.scenario, mbps_per_rate(result.scenario)
    first = [packet for packet in frame.packets if not packet.sender]
    second = [packet for packet in frame.packets if packet.sender]
    text = _description(frame, first, second, scenario)
    if frame.primaries_on is not None:
        names = [shortened(primary_names(result)[index], 40) for index in frame.primaries_on]
        text += f" These primary users were on: {', '.join(names)}." if names else " No primary user was on."
    blocks: list[Block] = [Text(text), _grid(frame, scenario)]
    if frame.packets:
        blocks.append(Text(_rules(frame, scenario)))
    if first:
        blocks.append(_packet_table("Packets of phase 1" if frame.uses_relays else "Packets", frame, first, result))
    if second:
        blocks.append(_packet_table("Packets of phase 2", frame, second, result))
    if (relays := _relay_table(frame, mbps)).rows:
        blocks.append(relays)
    blocks.append(Text("To see another frame, run “cogrelay report DIR --frame N”."))
    return Section(f"Frame {frame.number} explained", blocks)
