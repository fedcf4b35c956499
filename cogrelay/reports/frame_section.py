"""One frame explained: who got which subchannel in each phase, and what came of it."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cogrelay.reports import marks
from cogrelay.reports.page import FIGURE_WIDTH_IN, Block, Picture, Section, Table, Text, counted, picture, shortened
from cogrelay.reports.plot_style import new_figure
from cogrelay.reports.traced_frame import Fate, Packet, TracedFrame

_COLOURS = {
    Fate.DECODED: marks.DELIVERED,
    Fate.OUTAGE: marks.OUTAGE,
    Fate.PRIMARY_USER: marks.PRIMARY_USER,
    Fate.RELAY_DOWN: marks.RELAY_DOWN,
}
_BUSY = "#e2e2e2"
_MOST_ROWS_PER_PHASE, _MOST_LABELLED_SENDERS, _MOST_RULED_SUBCHANNELS = 100, 20, 32
_CHARACTERS_ACROSS = 110


def _station(number: int) -> str:
    return f"rs{number}" if number else "BS"


def _receiver(packet: Packet) -> str:
    return _station(packet.receiver) if packet.to_relay else f"user {packet.receiver}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "<0.1%"


def _rate_and_capacity(packet: Packet) -> tuple[str, str]:
    """With digits enough to show why an outage was one."""
    for digits in range(4, 12):
        rate, capacity = f"{packet.rate:.{digits}g}", f"{packet.capacity:.{digits}g}"
        if rate != capacity or packet.fate is not Fate.OUTAGE:
            break
    return rate, capacity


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


def _grid(frame: TracedFrame) -> Picture:
    busy = ~frame.idle if frame.uses_relays else ~frame.idle[:1]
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
    names = [f"{phases[row > 0]}{_station(row)}{' (down)' * (row in frame.down)}" for row in shown]
    axes.set_yticks(shown, names)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1))
    axes.set(xlim=(-0.5, subchannels - 0.5), ylim=(senders - 0.5, -0.5), xlabel="Subchannel", ylabel="Sender")
    fates = {packet.fate for packet in frame.packets}
    handles = [Patch(color=colour, alpha=0.8, label=fate.value) for fate, colour in _COLOURS.items() if fate in fates]
    marks.legend_below(figure, [*handles, Patch(color=_BUSY, label="primary user in the sender's cluster")], 4)
    caption = (
        "Each coloured box is a packet, as wide as its share of the subchannel and labelled with its receiver "
        "where there is room. Senders cannot see the grey: they only have their users' noisy sensing to go by."
    )
    if not frame.uses_relays:
        caption += " A packet to an outer user is lost if a primary user is active in any cluster."
    return picture(figure, f"Who got which subchannel in frame {frame.number}", caption)


def _outcome(packets: Sequence[Packet]) -> str:
    counts = ((fate, sum(packet.fate is fate for packet in packets)) for fate in Fate)
    return ", ".join(f"{count:,} {fate.value}" for fate, count in counts if count)


def _story(frame: TracedFrame, first: list[Packet], second: list[Packet]) -> str:
    to_relays = [packet for packet in first if packet.to_relay]
    delivered = _total([packet for packet in _decoded(frame.packets) if not packet.to_relay])
    if not first:
        reason = "it was down or late" if 0 in frame.down else "no subchannel was worth using, or it was late"
        return f"The BS sent nothing in this frame: {reason}."
    if not frame.uses_relays or len(frame.idle) == 1:
        story = f"With no relays in use, the BS sent {counted(len(first), 'packet')} to users ({_outcome(first)})."
    else:
        story = (
            f"In phase 1 the BS sent {counted(len(first), 'packet')}, {len(to_relays)} of them to relays "
            f"({_outcome(first)}). In phase 2 all relays may reuse all subchannels, but each can pass on only what it "
            f"has just decoded. They sent {counted(len(second), 'packet')}{f' ({_outcome(second)})' if second else ''}."
        )
    return f"{story} Users received {delivered:.3g} bit/s/Hz in all."


def _packet_table(title: str, frame: TracedFrame, packets: list[Packet], names: Sequence[str]) -> Table:
    if len(packets) > _MOST_ROWS_PER_PHASE:
        title += f": the first {_MOST_ROWS_PER_PHASE} of {len(packets):,}"
    rows = []
    for packet in packets[:_MOST_ROWS_PER_PHASE]:
        name = "" if packet.to_relay else shortened(names[packet.receiver], 60)
        outcome = packet.fate.value
        if packet.fate is Fate.PRIMARY_USER and not frame.uses_relays:
            busy = np.flatnonzero(~frame.idle[:, packet.subchannel])
            outcome += f" in cluster {busy[0]}"
        receiver = _receiver(packet) + f" ({name})" * bool(name)
        numbers = (_percent(packet.share), _percent(packet.power), *_rate_and_capacity(packet))
        rows.append((_station(packet.sender), receiver, str(packet.subchannel), *numbers, outcome))
    header = ("From", "To", "Subchannel", "Share", "Part of the power budget", "Rate (bit/s/Hz)")
    lost = {row for row, packet in enumerate(packets) if packet.fate is not Fate.DECODED}
    return Table(title, (*header, "True capacity (bit/s/Hz)", "Outcome"), rows, range(2, 7), lost, len(rows) > 30)


def _relay_table(frame: TracedFrame) -> Table:
    rows = []
    for relay in sorted({packet.receiver for packet in frame.packets if packet.to_relay}):
        incoming = [packet for packet in frame.packets if packet.to_relay and packet.receiver == relay]
        outgoing = [packet for packet in frame.packets if packet.sender == relay]
        stages = (incoming, _decoded(incoming), outgoing, _decoded(outgoing))
        rows.append((_station(relay), *(f"{_total(stage):.4g}" for stage in stages)))
    header = ("Relay", "Sent to it", "It decoded", "It forwarded", "Its users decoded")
    return Table("Through the relays (bit/s/Hz)", header, rows, range(1, 5), folded=len(rows) > 30)


def frame_section(frame: TracedFrame, names: Sequence[str]) -> Section:
    first = [packet for packet in frame.packets if not packet.sender]
    second = [packet for packet in frame.packets if packet.sender]
    blocks: list[Block] = [Text(_story(frame, first, second)), _grid(frame)]
    if first:
        rule = "A packet is decoded if no primary user is in its way and its rate is at most the true capacity."
        blocks += [Text(f"{rule} The sender only estimates the capacity; a rate above it is an outage.")]
        blocks += [_packet_table("Packets of phase 1" if frame.uses_relays else "Packets", frame, first, names)]
    if second:
        blocks.append(_packet_table("Packets of phase 2", frame, second, names))
    if any(packet.to_relay for packet in first):
        blocks.append(_relay_table(frame))
    blocks.append(Text("To see another frame, run “cogrelay report DIR --frame N”."))
    return Section(f"Frame {frame.number} explained", blocks)
